files = ['__init__.py', 'damping.pxd', 'limited_memory.py', 'scs_session.py']
py.install_sources(files, subdir: 'sdpfilter/_core/qsd')
compiled += {'sdpfilter/_core/qsd': ['conic', 'hessian', 'interior', 'newton', 'polish',
  'quadratic', 'reduced', 'subproblem']}
