files = ['__init__.py', '_atoms.py', '_branching.py', '_constants.py', '_frequencies.py',
  '_intervals.py', '_loops.py', '_lyapunov.py', '_polynomials.py', '_products.py', '_proof.py',
  '_relaxation.py', '_root.py', '_solve.py', '_stability.py', '_subtrees.py', '_tree.py', '_units.py']
py.install_sources(files, subdir: 'sdpfilter/branch_and_bound')
