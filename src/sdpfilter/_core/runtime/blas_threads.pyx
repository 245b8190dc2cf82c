"""Holds SciPy's OpenBLAS to one thread during a solve.

Waking its threads costs more than a small factorisation, and solvers on different threads
would compete for them. With another BLAS library this does nothing.
"""

import ctypes

from scipy.linalg import cython_blas

ctypedef int (*Getter)() noexcept nogil
ctypedef void (*Setter)(int) noexcept nogil

cdef Getter get_threads = NULL
cdef Setter set_threads = NULL
cdef int holders = 0, previous = 1  # guarded by the GIL


cdef size_t _address(name):
    try:
        library = ctypes.CDLL(cython_blas.__file__)
    except OSError:
        return 0
    for prefix in ("scipy_openblas_", "openblas_"):
        if hasattr(library, prefix + name):
            return ctypes.cast(getattr(library, prefix + name), ctypes.c_void_p).value
    return 0


get_threads = <Getter> _address("get_num_threads")
set_threads = <Setter> _address("set_num_threads")


cdef class _SingleThreaded:
    def __enter__(self):
        global holders, previous
        if holders == 0 and get_threads != NULL and set_threads != NULL:
            previous = get_threads()
            if previous > 1:
                set_threads(1)
        holders += 1

    def __exit__(self, *exception):
        global holders
        holders -= 1
        if holders == 0 and previous > 1:
            set_threads(previous)


single_threaded = _SingleThreaded()
