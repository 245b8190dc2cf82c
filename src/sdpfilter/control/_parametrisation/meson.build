files = ['__init__.py', 'blocks.py', 'parameters.py', 'shaping.py', 'space.py', 'starts.py',
  'symbolic.py', 'ties.py', 'tuning.py']
py.install_sources(files, subdir: 'sdpfilter/control/_parametrisation')
