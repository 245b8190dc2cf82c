files = ['__init__.py']
py.install_sources(files, subdir: 'sdpfilter/_core/method')
compiled += {'sdpfilter/_core/method': ['divergence', 'driver', 'filter', 'finish', 'iterate',
  'journal', 'linesearch', 'optimality', 'progress', 'recovery', 'runner', 'units', 'yardsticks']}
