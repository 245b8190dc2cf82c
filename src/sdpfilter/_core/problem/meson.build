files = ['__init__.py', 'structure.py']
py.install_sources(files, subdir: 'sdpfilter/_core/problem')
compiled += {'sdpfilter/_core/problem': ['callbacks', 'elastic', 'layout', 'model', 'scaling',
  'shifted']}
