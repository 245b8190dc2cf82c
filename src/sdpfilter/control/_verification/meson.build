files = ['__init__.py', 'feedback.py', 'loops.py', 'spectrum.py', 'transfer_loop.py']
py.install_sources(files, subdir: 'sdpfilter/control/_verification')
