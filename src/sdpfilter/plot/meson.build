files = ['__init__.py', '_design.py', '_figures.py', '_level_set.py', '_poles.py', '_responses.py',
  '_solve.py']
py.install_sources(files, subdir: 'sdpfilter/plot')
