from sdpfilter._core.runtime.clock cimport Clock
from sdpfilter._core.runtime.memory cimport Arena


cdef class SymmetricSystem:
    cdef Arena arena
    cdef Clock clock
    cdef int n, order
    cdef double regularisation  # share by which the diagonal of S is raised, against rounding
    cdef const double* damping

    cdef void begin(self) noexcept nogil
    cdef void add_column(self, int column, int count, const int* rows,
                         const double* values) noexcept nogil
    cdef bint factor(self, double shift) except -1 nogil
    cdef int solve(self, double* right) except -1 nogil
