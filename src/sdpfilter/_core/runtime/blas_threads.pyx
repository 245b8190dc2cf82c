"""Holds SciPy's BLAS to one thread while the matrices are small.

Waking its threads costs more than a small factorisation, and solvers on different threads
would compete for them. OpenBLAS is told directly, in well under a microsecond. Any other library
is told through threadpoolctl, if that is installed.
"""

import contextlib
import ctypes
import ctypes

from scipy.linalg import cython_blas

ctypedef int (*Getter)() noexcept nogil
ctypedef void (*Setter)(int) noexcept nogil

cdef Getter get_threads = NULL
cdef Setter set_threads = NULL
cdef int holders = 0, previous = 1  # guarded by the GIL
cdef object libraries = None, limiter = None
cdef double SHARED_FLOPS = 1e9  # of one factorisation, from which more threads pay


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

if get_threads == NULL or set_threads == NULL:
    with contextlib.suppress(ImportError):
        from threadpoolctl import ThreadpoolController
        libraries = ThreadpoolController()


cdef class _SingleThreaded:
    def __enter__(self):
        global holders, limiter, previous
        if holders == 0 and libraries is not None:
            limiter = libraries.limit(limits=1, user_api="blas")
        elif holders == 0 and get_threads != NULL and set_threads != NULL:
            previous = get_threads()
            if previous > 1:
                set_threads(1)
        holders += 1

    def __exit__(self, *exception):
        global holders
        holders -= 1
        if holders == 0 and limiter is not None:
            limiter.restore_original_limits()
        elif holders == 0 and previous > 1:
            set_threads(previous)


single_threaded = _SingleThreaded()


def threads_for(double flops):
    """A context for work in pieces of this size."""
    return single_threaded if flops < SHARED_FLOPS else contextlib.nullcontext()
