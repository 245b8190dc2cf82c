files = ['__init__.py', 'demands.py', 'margins.py', 'outcome.py', 'quantities.py', 'report.py',
  'specification.py', 'step_response.py', 'table.py', 'wiring.py']
py.install_sources(files, subdir: 'sdpfilter/control/_requirements')
