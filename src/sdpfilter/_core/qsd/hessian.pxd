from sdpfilter._core.runtime.clock cimport Clock
from sdpfilter._core.linalg.dense cimport Spectral
from sdpfilter._core.problem.layout cimport Layout
from sdpfilter._core.runtime.memory cimport Arena
from sdpfilter._core.problem.model cimport Model, Point
from sdpfilter._core.qsd.quadratic cimport Quadratic
from sdpfilter._core.problem.scaling cimport Scaling
from sdpfilter._core.runtime.settings cimport HessianMode


cdef class HessianModel:
    cdef Arena arena
    cdef Model model
    cdef Layout layout
    cdef Scaling scaling
    cdef Clock clock
    cdef Spectral spectral
    cdef Point probe
    cdef object memory
    cdef HessianMode mode, requested
    cdef bint can_be_exact, is_cheap
    cdef Py_ssize_t updates, steps
    cdef int groups
    cdef int* members
    cdef int* member_starts
    cdef int* is_member
    cdef int* is_linear
    cdef double* quasi
    cdef double* step
    cdef double* change
    cdef double* image
    cdef double* weights

    cdef void begin(self) noexcept
    cdef object export(self)
    cdef int recall(self, object exported) except -1
    cdef bint repays(self) noexcept nogil
    cdef bint become_exact(self) noexcept nogil
    cdef int reset(self) except -1 nogil
    cdef int update(self, Point old, Point new) except -1 nogil
    cdef bint fill_exact(self, Point point, Quadratic qsd) except -1 nogil
    cdef int fill(self, Point point, Quadratic qsd) except -1 nogil
    cdef bint _add_differences(self, Point point, double* out) except -1 nogil
    cdef bint _uncouple(self, double* hessian) noexcept nogil
    cdef bint _convexify(self, double* hessian) noexcept nogil
    cdef void _start_quasi(self) noexcept nogil
    cdef void _damped_update(self) noexcept nogil
    cdef int _remember(self, bint forget) except -1 nogil
    cdef int _build_limited(self, Quadratic qsd) except -1 nogil
