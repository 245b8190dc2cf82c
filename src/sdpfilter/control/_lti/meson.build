files = ['__init__.py', 'cascade.py', 'conditioned.py', 'conditioning.py', 'equilibration.py',
  'extended.py', 'modes.py', 'norms.py', 'plant.py', 'realise.py', 'shared_poles.py', 'speeds.py',
  'state_space.py', 'systems.py', 'transfer.py']
py.install_sources(files, subdir: 'sdpfilter/control/_lti')
