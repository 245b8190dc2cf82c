files = ['__init__.py', 'lower_bound.py', 'relaxation.py']
py.install_sources(files, subdir: 'sdpfilter/control/_full_order')
