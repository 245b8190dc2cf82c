files = ['__init__.py', 'course.py', 'engine.py', 'feasibility.py', 'projection.py', 'projector.py',
  'starts.py']
py.install_sources(files, subdir: 'sdpfilter/_core/strategy')
compiled += {'sdpfilter/_core/strategy': ['nonsmooth']}
