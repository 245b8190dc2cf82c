files = ['__init__.py', '_bases.py', '_centring.py', '_certificates.py', '_coefficients.py',
  '_constraints.py', '_expansion.py', '_gram.py', '_monomials.py', '_polynomial.py', '_printing.py',
  '_reduction.py', '_scaling.py', '_table.py', '_unknowns.py']
py.install_sources(files, subdir: 'sdpfilter/sos')
