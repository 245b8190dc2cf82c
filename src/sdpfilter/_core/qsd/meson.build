files = ['__init__.py', 'damping.pxd', 'limited_memory.py', 'plan.py', 'scs_costs.py',
  'scs_session.py', 'sparse_plan.py']
py.install_sources(files, subdir: 'sdpfilter/_core/qsd')
compiled += {'sdpfilter/_core/qsd': ['conic', 'hessian', 'interior', 'low_rank', 'newton', 'polish',
  'quadratic', 'reduced', 'schur', 'sparse_block', 'sparse_interior', 'subproblem']}
