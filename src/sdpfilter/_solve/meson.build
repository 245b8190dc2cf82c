files = ['__init__.py', 'callbacks.py', 'report.py', 'request.py', 'run.py',
  'statements.py', 'stored.py']
py.install_sources(files, subdir: 'sdpfilter/_solve')
