files = ['__init__.py', 'errors.py', 'mat.py', 'matrices.py', 'penlab.py', 'plants.py',
  'reports.py', 'sdpa.py', 'text.py']
py.install_sources(files, subdir: 'sdpfilter/io')
