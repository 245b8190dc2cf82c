files = ['__init__.py', 'delays.py', 'request.py', 'robust.py', 'worst_case.py']
py.install_sources(files, subdir: 'sdpfilter/control/_outer')
