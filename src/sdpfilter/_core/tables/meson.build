files = ['__init__.py']
py.install_sources(files, subdir: 'sdpfilter/_core/tables')
compiled += {'sdpfilter/_core/tables': ['fit', 'gathers', 'patterns', 'records']}
