files = ['__init__.py']
py.install_sources(files, subdir: 'sdpfilter/_core/graph')
compiled += {'sdpfilter/_core/graph': ['entrywise', 'graph_model', 'piecewise', 'products', 'spectral', 'tape']}
