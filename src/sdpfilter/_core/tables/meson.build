files = ['__init__.py']
py.install_sources(files, subdir: 'sdpfilter/_core/tables')
compiled += {'sdpfilter/_core/tables': ['balancing', 'gathers', 'patterns', 'records']}
