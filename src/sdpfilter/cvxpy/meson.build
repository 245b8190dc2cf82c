files = ['__init__.py', 'atoms.py', 'translation.py']
py.install_sources(files, subdir: 'sdpfilter/cvxpy')
