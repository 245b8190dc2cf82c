files = ['__init__.py', 'conditioning.py', 'examples.py', 'formulations.py', 'norms.py', 'plant.py',
  'search.py', 'space.py', 'specification.py', 'starts.py', 'synthesis.py']
py.install_sources(files, subdir: 'sdpfilter/control')
subdir('_norms')
