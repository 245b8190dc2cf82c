files = ['__init__.py', 'blocks.py', 'conditioning.py', 'cuts.py', 'designer.py', 'examples.py',
  'formulations.py', 'job.py', 'knobs.py', 'messages.py', 'metric.py', 'norms.py', 'optimum.py', 'orders.py',
  'outcome.py', 'peaks.py', 'plant.py', 'problem.py', 'realisation.py', 'reduction.py',
  'requirements.py', 'riccati.py', 'search.py', 'space.py', 'specification.py', 'starts.py',
  'synthesis.py', 'systems.py', 'tuning.py']
py.install_sources(files, subdir: 'sdpfilter/control')
subdir('_full_order')
subdir('_lti')
subdir('_norms')
subdir('_verification')
