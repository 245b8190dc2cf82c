files = ['__init__.py', 'atoms.py', 'compiler.py', 'dimensions.py', 'domains.py', 'equilibration.py', 'monomials.py', 'survey.py', 'expression.py', 'graph.py',
  'leaves.py', 'lowering.py', 'nonsmooth.py', 'numpy_functions.py', 'operations.py', 'polarity.py',
  'program.py', 'rewriting.py', 'rows.py', 'smooth.py', 'symbols.py', 'symmetry.py', 'terms.py']
py.install_sources(files, subdir: 'sdpfilter/expressions')
