project('sdpfilter', 'c',
  version: '0.1.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.4',
  default_options: ['buildtype=release', 'optimization=2', 'c_std=gnu11'],
)

py = import('python').find_installation(pure: false)
facts = run_command(py, '-c',
  'import Cython, numpy, scipy; print(numpy.get_include(), numpy.__version__, Cython.__version__, scipy.__version__, sep="\\n")',
  check: true).stdout().strip().split('\n')
checks = get_option('bounds_checks') ? 'True' : 'False'
cc = meson.get_compiler('c')
libm = cc.find_library('m', required: false)

# An isolated build has NumPy in a new place each time, so only the modules that need it are told.
numpy_args = ['-I' + facts[0], '-DNPY_NO_DEPRECATED_API=NPY_1_22_API_VERSION']
use_numpy = ['kernels', 'memory', 'runner']
c_args = cc.get_supported_arguments('-fno-math-errno', '-fcx-limited-range', '-ftree-vectorize',
                                    '-fvect-cost-model=dynamic')
cython_args = [
  # Unused, but a kept build directory is then translated anew for other versions.
  '-E', 'versions=numpy-@0@_cython-@1@_scipy-@2@'.format(facts[1], facts[2], facts[3]),
  '-I', meson.project_source_root() / 'src',
  '-X', 'language_level=3,cdivision=True,cpow=True,wraparound=False',
  # Introspection and pickling of compiled classes would be a third of the C code.
  '-X', 'binding=False,auto_pickle=False',
  '-X', 'boundscheck=' + checks + ',initializedcheck=' + checks,
]

# Each folder's own file lists its sources, and adds its Cython modules here.
compiled = {}
subdir('src/sdpfilter')

fs = import('fs')
headers = ['src/sdpfilter/_core/linalg/tiny.pxd', 'src/sdpfilter/_core/linalg/vectors.pxd',
           'src/sdpfilter/_core/qsd/damping.pxd', 'src/sdpfilter/_core/runtime/settings.pxd']
foreach package, names : compiled
  foreach name : names
    foreach interface : ['src' / package / name + '.pyi', 'src' / package / name + '.pxd']
      if fs.exists(interface)
        py.install_sources(interface, subdir: package)
        headers += interface.endswith('.pxd') ? interface : []
      endif
    endforeach
  endforeach
endforeach

# Cython takes longer to start than to translate most modules, so one run does a whole folder.
foreach package, names : compiled
  sources = []
  outputs = []
  foreach name : names
    sources += 'src' / package / name + '.pyx'
    outputs += name + '.c'
  endforeach
  translated = custom_target(package.underscorify(),
    input: sources,
    output: outputs,
    depend_files: headers,
    command: [py, '-m', 'cython', cython_args, '-o', '@OUTDIR@', '@INPUT@'],
  )
  foreach index : range(names.length())
    py.extension_module(names[index], translated[index],
      c_args: c_args + (names[index] in use_numpy ? numpy_args : []),
      dependencies: libm,
      subdir: package,
      install: true,
    )
  endforeach
endforeach
