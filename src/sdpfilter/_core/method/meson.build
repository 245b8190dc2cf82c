files = ['__init__.py', 'snapshot.py']
py.install_sources(files, subdir: 'sdpfilter/_core/method')
compiled += {'sdpfilter/_core/method': ['divergence', 'driver', 'feasibility', 'filter', 'finish',
  'iterate', 'journal', 'linesearch', 'optimality', 'progress', 'recovery', 'residual_scales',
  'runner', 'scaled_filter']}
