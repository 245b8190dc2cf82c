files = ['__init__.py', 'constants.py', 'diagnosis.py', 'elastic.py', 'engine.py', 'fallbacks.py',
  'infeasibility.py', 'lyapunov.py', 'path.py', 'projection.py', 'sizes.py', 'start.py',
  'state.py', 'unboundedness.py', 'workspace.py']
py.install_sources(files, subdir: 'sdpfilter/_core/strategy')
compiled += {'sdpfilter/_core/strategy': ['centring', 'trust_region']}
