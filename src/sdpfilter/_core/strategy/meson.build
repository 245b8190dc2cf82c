files = ['__init__.py', 'course.py', 'diagnosis.py', 'engine.py', 'feasibility.py', 'lyapunov.py',
  'path.py', 'projection.py', 'starts.py']
py.install_sources(files, subdir: 'sdpfilter/_core/strategy')
compiled += {'sdpfilter/_core/strategy': ['centring']}
