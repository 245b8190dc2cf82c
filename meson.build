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
libm = cc.find_library('m', required: false)

c_args = ['-I' + numpy_include, '-DNPY_NO_DEPRECATED_API=NPY_1_22_API_VERSION']
c_args += cc.get_supported_arguments('-fno-math-errno', '-fcx-limited-range', '-ftree-vectorize',
                                     '-fvect-cost-model=dynamic')
cython_args = [
  '-I', meson.project_source_root() / 'src',
  '-X', 'language_level=3,cdivision=True,cpow=True,wraparound=False',
  # Introspection and pickling of compiled classes would be a third of the C code.
  '-X', 'binding=False,auto_pickle=False',
  '-X', 'boundscheck=' + checks + ',initializedcheck=' + checks,
]

# Each folder's own file lists its sources, and adds its Cython modules here.
compiled = {}
subdir('src/sdpfilter')

foreach package, names : compiled
  foreach name : names
    stem = 'src' / package / name
    py.extension_module(name, stem + '.pyx',
      c_args: c_args,
      cython_args: cython_args,
      dependencies: libm,
      subdir: package,
      install: true,
    )
    foreach interface : [stem + '.pyi', stem + '.pxd']
      if import('fs').exists(interface)
        py.install_sources(interface, subdir: package)
      endif
    endforeach
  endforeach
endforeach
