files = ['__init__.py', 'cascade.py', 'conditioned.py', 'equilibration.py', 'extended.py',
  'modes.py', 'realise.py', 'shared_poles.py', 'speeds.py', 'transfer.py']
py.install_sources(files, subdir: 'sdpfilter/control/_lti')
