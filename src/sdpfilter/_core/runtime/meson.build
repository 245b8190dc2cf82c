files = ['__init__.py', 'capacity.py', 'settings.pxd']
py.install_sources(files, subdir: 'sdpfilter/_core/runtime')
compiled += {'sdpfilter/_core/runtime': ['blas_threads', 'clock', 'memory', 'outcome']}
