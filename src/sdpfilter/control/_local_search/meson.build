files = ['__init__.py', 'linearisation.py', 'metric.py', 'peaks.py', 'problem.py', 'search.py',
  'terms.py']
py.install_sources(files, subdir: 'sdpfilter/control/_local_search')
