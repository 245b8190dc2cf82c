from sdpfilter._core.runtime.memory cimport Arena
from sdpfilter.control._norms.h2 cimport H2Norm
from sdpfilter.control._norms.hinf cimport HinfNorm
from sdpfilter.control._norms.loop cimport ClosedLoop

cpdef enum Measure:
    ABSCISSA = 0
    H2 = 1
    HINF = 2
    DAMPING = 3
    BAND = 4
    GAIN_MARGIN = 5
    PHASE_MARGIN = 6
    OVERSHOOT = 7
    SETTLING = 8
    IAE = 9
    EXPRESSION = 10


cdef class Case:
    cdef Arena arena
    cdef ClosedLoop loop
    cdef bint is_dual, has_norms
    cdef int fixed_count, slowest, least_damped
    cdef double unit, decay, slack, abscissa, damping
    cdef const double* rows
    cdef double* fixed
    cdef double* feedthrough
    cdef double* gain
    cdef double* part
    cdef int* is_fixed

    cdef bint close(self, const double* gain) noexcept nogil
    cdef void _survey_poles(self) noexcept nogil
    cdef bint prepare_norms(self) noexcept nogil
    cdef void add_part(self, double* gradient) noexcept nogil


cdef class Term:
    cdef Case case
    cdef H2Norm h2
    cdef HinfNorm hinf
    cdef Measure measure
    cdef bint is_objective
    cdef double limit, value, level, excess

    cdef double evaluate(self, double cutoff) noexcept nogil
    cdef void add_gradient(self, double weight, double* by_rows) noexcept nogil
