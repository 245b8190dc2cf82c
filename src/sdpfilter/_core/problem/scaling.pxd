from sdpfilter._core.problem.layout cimport Layout
from sdpfilter._core.runtime.memory cimport Arena
from sdpfilter._core.problem.model cimport Model, Point


cdef class Scaling:
    cdef Arena arena
    cdef Model model
    cdef Layout layout
    cdef bint enabled, has_linear
    cdef double objective
    cdef double* variables
    cdef double* diagonal
    cdef double* scratch
    cdef int* is_symmetric
    cdef int* may_widen
    cdef double* sizes
    cdef double* row_factors
    cdef double* floors
    cdef double* units  # (n,) the model's typical sizes, in which a matrix's entries are alike
    cdef double* family_sizes
    cdef double* magnitudes
    cdef int* families
    cdef int* diagonals

    cdef void _measure_families(self, const double* x) noexcept nogil
    cdef int begin(self, Point point, Point probe) except -1 nogil
    cdef void _choose_floors(self, const double* x) noexcept nogil
    cdef int _widen(self, Point point, Point probe) except -1 nogil
    cdef double _reach(self, int cone, const double* jacobian) noexcept nogil
    cdef void update(self, Point point) noexcept nogil
    cdef void _balance_block(self, int cone, Point point) noexcept nogil
