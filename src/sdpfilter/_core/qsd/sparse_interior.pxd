from sdpfilter._core.problem.layout cimport Layout
from sdpfilter._core.qsd.quadratic cimport Quadratic, Step
from sdpfilter._core.qsd.reduced cimport ReducedSystem
from sdpfilter._core.runtime.memory cimport Arena


cdef class SparseInterior:
    cdef Arena arena
    cdef Layout layout
    cdef ReducedSystem reduced
    cdef Quadratic qsd
    cdef list blocks
    cdef void** pointers
    cdef Step iterate, change
    cdef double degree, gap, primal, dual
    cdef double* residual
    cdef double* inverse
    cdef double* correction
    cdef double* conjugate
    cdef double* scratch

    cdef double polish(self, double margin, double accuracy, Step step) except? -1 nogil
    cdef bint _factor_blocks(self, const double* rows, bint is_slack) noexcept nogil
    cdef void _measure(self) noexcept nogil
    cdef double _imbalance(self, const double* z) noexcept nogil
    cdef bint _factor(self) except -1 nogil
    cdef void _multipliers(self, double mu, const double* slack_step, bint is_corrected,
                           bint is_whole, double* out) noexcept nogil
    cdef int _refine(self, double goal) except -1 nogil
    cdef int _direction(self, double mu, bint is_corrected, double accuracy) except -1 nogil
    cdef double _longest_step(self, bint is_slack, int steps) noexcept nogil
    cdef bint _advance(self, double accuracy) except -1 nogil
    cdef double _move(self, bint is_slack, double length) noexcept nogil
