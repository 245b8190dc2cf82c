from sdpfilter._core.linalg.envelope cimport EnvelopeFactor
from sdpfilter._core.linalg.factor cimport SymmetricSystem
from sdpfilter._core.problem.layout cimport Layout
from sdpfilter._core.runtime.clock cimport Clock
from sdpfilter._core.runtime.memory cimport Arena


cdef class SparseBlock:
    cdef Arena arena
    cdef Layout layout
    cdef EnvelopeFactor slack_factor
    cdef int m, start, size, first, count, touched
    cdef int* rows
    cdef int* downs
    cdef int* acrosses
    cdef int* needed
    cdef int* is_heavy
    cdef int* slots
    cdef int* indices
    cdef double* z
    cdef double* inverse
    cdef double* multiplier_factor
    cdef double* second_order
    cdef double* sums
    cdef double* column

    cdef int prepare(self, const double* c) except -1 with gil
    cdef bint factor(self, const double* rows, bint is_slack) noexcept nogil
    cdef void invert(self, const double* z) noexcept nogil
    cdef void sandwich(self, const double* rows, bint is_corrected, bint is_whole,
                       double* out) noexcept nogil
    cdef void predict(self, const double* slack_step, const double* step) noexcept nogil
    cdef double fastest_fall(self, const double* step, bint is_slack, int steps) noexcept nogil
    cdef bint add_to(self, SymmetricSystem system, const double* jacobian, double* scratch,
                     Clock clock) except -1 nogil
    cdef void _light_image(self, int index, const double* jacobian, double* out) noexcept nogil
