files = ['__init__.py']
py.install_sources(files, subdir: 'sdpfilter/_core')
subdir('graph')
subdir('linalg')
subdir('method')
subdir('problem')
subdir('qsd')
subdir('runtime')
subdir('strategy')
