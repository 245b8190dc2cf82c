from sdpfilter._core.problem.layout cimport Layout
from sdpfilter._core.runtime.memory cimport Arena
from sdpfilter._core.qsd.quadratic cimport Quadratic, Step
from sdpfilter._core.qsd.reduced cimport ReducedSystem

cdef enum Side:
    MULTIPLIERS = 1
    SLACKS = 2
    BOTH = 3


cdef class InteriorPoint:
    cdef Arena arena
    cdef Layout layout
    cdef ReducedSystem reduced
    cdef Step iterate
    cdef double degree, gap, primal, dual
    cdef double* spectrum
    cdef double* means
    cdef double* primal_residual
    cdef double* dual_residual
    cdef double* offsets
    cdef double* slack_step
    cdef double* correction
    cdef double* scratch
    cdef double* left
    cdef double* right
    cdef double* square

    cdef bint _enter_interior(self, Quadratic qsd, Step step, double margin) noexcept nogil
    cdef bint _enter_centred(self, Quadratic qsd, Step step, double mu) noexcept nogil
    cdef void _begin(self, Quadratic qsd) noexcept nogil
    cdef bint _rescale_block(self, int block, const double* s, const double* z) noexcept nogil
    cdef void _measure(self, Quadratic qsd, const double* hessian, double shift) noexcept nogil
    cdef bint _factor_swollen(self, double shift) except -1 nogil
    cdef int _direction(self, double target, int rounds) except -1 nogil
    cdef double _longest_step(self, Side sides, bint is_rough=*) noexcept nogil
    cdef void _second_order_term(self) noexcept nogil
    cdef double _predict_and_correct(self, double least, double inflation,
                                     int rounds) except -1 nogil
    cdef bint _move(self, double length, double dual_length) noexcept nogil
