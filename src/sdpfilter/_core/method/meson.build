files = ['__init__.py', 'evidence.py', 'snapshot.py']
py.install_sources(files, subdir: 'sdpfilter/_core/method')
compiled += {'sdpfilter/_core/method': ['certificates', 'divergence', 'driver', 'feasibility',
  'filter', 'finish', 'iterate', 'journal', 'linesearch', 'progress', 'recovery', 'runner',
  'scaled_filter', 'steering', 'term_sizes', 'verdict']}
