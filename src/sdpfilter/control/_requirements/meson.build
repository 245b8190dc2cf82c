files = ['__init__.py', 'outcome.py', 'quantities.py', 'report.py', 'specification.py']
py.install_sources(files, subdir: 'sdpfilter/control/_requirements')
