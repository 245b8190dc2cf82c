files = ['__init__.py', 'feedback.py', 'frequency.py', 'loops.py', 'responses.py', 'spectrum.py',
  'steps.py', 'transfer_loop.py', 'unity.py']
py.install_sources(files, subdir: 'sdpfilter/control/_verification')
