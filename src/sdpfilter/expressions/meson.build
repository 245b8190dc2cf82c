files = ['__init__.py', 'assembly.py', 'atoms.py', 'compiler.py',
  'domain_search.py', 'domains.py', 'elementary.py', 'epigraphs.py',
  'expression.py', 'extensions.py', 'graph.py', 'leaves.py', 'lifting.py', 'lowering.py',
  'multilinear.py', 'nonsmooth.py', 'numpy_functions.py', 'operations.py',
  'piecewise.py', 'polarity.py', 'powers.py', 'program.py', 'rewriting.py', 'rows.py', 'signs.py',
  'smooth.py', 'stand_ins.py', 'symbols.py', 'symmetry.py', 'terms.py', 'walls.py']
py.install_sources(files, subdir: 'sdpfilter/expressions')
