from sdpfilter._core.qsd.interior cimport InteriorPoint
from sdpfilter._core.qsd.quadratic cimport Quadratic, Step


cdef class Polisher(InteriorPoint):
    cdef int polish(self, Quadratic qsd, bint exact, double margin, double accuracy,
                    Step step) except -1 nogil
    cdef bint _centre_again(self, Quadratic qsd, const double* hessian, double shift) except -1 nogil
    cdef bint _aim_inside_bounds(self) noexcept nogil
    cdef bint correct(self, Quadratic qsd, Step step) except -1 nogil
    cdef double _convexifying_shift(self, double shift) except -1 nogil
    cdef bint _advance(self, bint is_convex) except -1 nogil
    cdef void _export(self, Quadratic qsd, Step step) noexcept nogil
