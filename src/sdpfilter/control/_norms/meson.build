files = ['__init__.py']
py.install_sources(files, subdir: 'sdpfilter/control/_norms')
compiled += {'sdpfilter/control/_norms': ['h2', 'hinf', 'loop', 'nonsmooth', 'response', 'step',
  'sweep', 'synthesis', 'terms', 'trajectory']}
