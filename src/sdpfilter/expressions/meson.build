files = ['__init__.py', 'atoms.py', 'compiler.py', 'expression.py', 'leaves.py',
  'numpy_functions.py', 'program.py', 'symbols.py', 'terms.py']
py.install_sources(files, subdir: 'sdpfilter/expressions')
