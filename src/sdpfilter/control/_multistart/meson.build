files = ['__init__.py', 'designer.py', 'messages.py', 'orders.py', 'scaled.py', 'task.py']
py.install_sources(files, subdir: 'sdpfilter/control/_multistart')
