project('sdpfilter', 'c', 'cython',
  version: '0.1.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.4',
  default_options: ['buildtype=release', 'optimization=2', 'c_std=gnu11'],
)

py = import('python').find_installation(pure: false)
numpy_include = run_command(py, '-c', 'import numpy; print(numpy.get_include())',
                            check: true).stdout().strip()
checks = get_option('bounds_checks') ? 'True' : 'False'
cc = meson.get_compiler('c')

c_args = ['-I' + numpy_include, '-DNPY_NO_DEPRECATED_API=NPY_1_22_API_VERSION']
c_args += cc.get_supported_arguments('-fno-math-errno', '-fcx-limited-range', '-ftree-vectorize',
                                     '-fvect-cost-model=dynamic')
cython_args = [
  '-I', meson.project_source_root() / 'src',
  '-X', 'language_level=3,cdivision=True,cpow=True,wraparound=False',
  '-X', 'boundscheck=' + checks + ',initializedcheck=' + checks,
]

modules = {
  'sdpfilter': ['capi', 'kernels'],
  'sdpfilter/_core': [
    'blas_threads', 'callbacks', 'clock', 'conic', 'dense', 'driver', 'elastic', 'factor', 'filter',
    'finish', 'h2', 'hessian', 'hinf', 'journal', 'layout', 'linesearch', 'loop', 'memory', 'model',
    'newton', 'nonsmooth', 'operators', 'optimality', 'polish', 'polynomial', 'progress',
    'quadratic', 'recovery', 'reduced', 'response', 'restriction', 'scaling', 'subproblem',
    'synthesis',
  ],
}
compiled_sources = []
foreach package, names : modules
  foreach name : names
    py.extension_module(name, 'src' / package / name + '.pyx',
      c_args: c_args,
      cython_args: cython_args,
      dependencies: cc.find_library('m', required: false),
      subdir: package,
      install: true,
    )
    compiled_sources += package.replace('sdpfilter', '.') / name + '.pyx'
  endforeach
endforeach

install_subdir('src/sdpfilter',
  install_dir: py.get_install_dir(),
  exclude_files: compiled_sources,
  exclude_directories: ['__pycache__', '_core/__pycache__', 'callbacks/__pycache__',
                        'control/__pycache__', 'cvxpy/__pycache__', 'expressions/__pycache__',
                        'io/__pycache__'],
  install_tag: 'python-runtime',
)
