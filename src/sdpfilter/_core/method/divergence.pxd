from sdpfilter._core.problem.layout cimport Layout
from sdpfilter._core.problem.model cimport Point
from sdpfilter._core.problem.scaling cimport Scaling
from sdpfilter._core.runtime.memory cimport Arena


cdef class Divergence:
    cdef Arena arena
    cdef Layout layout
    cdef Scaling scaling
    cdef double tol, start_f, start_size, start_reach, unit
    cdef double* diagonal

    cdef void begin(self, Point point, double unit) noexcept nogil
    cdef double growth(self, Point point) noexcept nogil
    cdef bint has_diverged(self, Point point) noexcept nogil
    cdef bint is_nearly_feasible(self, Point point) noexcept nogil
