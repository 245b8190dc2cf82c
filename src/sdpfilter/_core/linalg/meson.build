files = ['__init__.py', 'tiny.pxd', 'vectors.pxd']
py.install_sources(files, subdir: 'sdpfilter/_core/linalg')
compiled += {'sdpfilter/_core/linalg': ['dense', 'envelope', 'factor', 'operators', 'sparse_factor']}
