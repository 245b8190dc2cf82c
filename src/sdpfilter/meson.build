files = ['__init__.py', '__main__.py', '_arrays.py', '_observer.py', '_statement.py', '_types.py',
  '_warnings.py', '_workers.py', 'cli.py',
  'minimize.py', 'multistart.py', 'options.py', 'problem.py', 'py.typed', 'result.py',
  'solver.py']
py.install_sources(files, subdir: 'sdpfilter')
compiled += {'sdpfilter': ['capi', 'kernels']}
subdir('_core')
subdir('_solve')
subdir('branch_and_bound')
subdir('callbacks')
subdir('control')
subdir('cvxpy')
subdir('expressions')
subdir('io')
subdir('plot')
subdir('sos')
