files = ['__init__.py', 'cascade.py', 'conditioned.py', 'conditioning.py', 'connections.py',
  'delayed.py', 'delays.py', 'equilibration.py', 'extended.py', 'given.py', 'loop.py', 'modes.py',
  'norms.py', 'path.py', 'plant.py', 'realise.py', 'shared_poles.py', 'speeds.py', 'state_space.py',
  'systems.py', 'transfer.py', 'uncertain.py', 'weights.py']
py.install_sources(files, subdir: 'sdpfilter/control/_lti')
