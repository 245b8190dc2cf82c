files = ['__init__.py', 'atoms.py', 'cones.py', 'translation.py']
py.install_sources(files, subdir: 'sdpfilter/cvxpy')
