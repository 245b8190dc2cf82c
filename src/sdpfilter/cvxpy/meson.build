files = ['__init__.py', 'answers.py', 'atoms.py', 'cones.py', 'constraints.py', 'data.py',
         'kinks.py', 'means.py', 'method.py', 'shapes.py', 'translation.py', 'unknowns.py']
py.install_sources(files, subdir: 'sdpfilter/cvxpy')
