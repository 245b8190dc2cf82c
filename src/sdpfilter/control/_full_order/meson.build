files = ['__init__.py', 'lower_bound.py', 'optimum.py', 'reduction.py', 'relaxation.py',
  'riccati.py']
py.install_sources(files, subdir: 'sdpfilter/control/_full_order')
