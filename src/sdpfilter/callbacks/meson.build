files = ['__init__.py', 'check.py', 'closures.py', 'differences.py', 'evaluator.py', 'functions.py',
  'guard.py', 'hermitian.py', 'jax_derivatives.py', 'pieces.py', 'precision.py', 'scipy_forms.py',
  'statement.py']
py.install_sources(files, subdir: 'sdpfilter/callbacks')
