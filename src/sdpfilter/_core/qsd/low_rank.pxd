from sdpfilter._core.problem.layout cimport Layout
from sdpfilter._core.runtime.memory cimport Arena


cdef class LowRankTerms:
    cdef Arena arena
    cdef Layout layout
    cdef const double* jacobian
    cdef int order, vector_count, count
    cdef bint is_thorough
    cdef double* vectors
    cdef double* own_scales
    cdef int* starts
    cdef int* lefts
    cdef int* rights
    cdef double* scales
    cdef int* diagonals
    cdef int* is_symmetric
    cdef int* own_lefts
    cdef int* own_rights
    cdef int* marks
    cdef int* tally

    cdef void describe(self, int block, const double* jacobian) noexcept nogil
    cdef double _entry(self, int k) noexcept nogil
    cdef double _component(self, int vector, int index) noexcept nogil
    cdef double _part(self, int term, int k) noexcept nogil
    cdef void _append(self, int left, int right, double scale) noexcept nogil
    cdef void _find_vector(self, int index) noexcept nogil
    cdef bint _try_row(self, int index, int pivot, bint is_square) noexcept nogil
    cdef void _propose(self, int index) noexcept nogil
    cdef bint _lies_in_pattern(self, int index, int term) noexcept nogil
    cdef bint _complete(self, int index, int first) noexcept nogil
