files = ['__init__.py', 'blocks.py', 'parameters.py', 'space.py', 'starts.py', 'tuning.py']
py.install_sources(files, subdir: 'sdpfilter/control/_parametrisation')
