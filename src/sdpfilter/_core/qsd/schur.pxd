from sdpfilter._core.linalg.factor cimport SymmetricSystem
from sdpfilter._core.problem.layout cimport Layout
from sdpfilter._core.qsd.low_rank cimport LowRankTerms
from sdpfilter._core.runtime.clock cimport Clock
from sdpfilter._core.runtime.memory cimport Arena


cdef class SchurComplement:
    cdef Arena arena
    cdef Layout layout
    cdef Clock clock
    cdef LowRankTerms terms
    cdef int block, first, count, size
    cdef int* is_heavy
    cdef double* images
    cdef double* gram
    cdef double* sums
    cdef double* column
    cdef double* packed

    cdef double plan(self, int block, const double* jacobian) noexcept nogil
    cdef void _drop_heavy_terms(self, int most) noexcept nogil
    cdef bint add_to(self, SymmetricSystem system, const double* basis) except -1 nogil
    cdef void _form_gram(self, const double* basis) noexcept nogil
    cdef void _light_column(self, int k) noexcept nogil
    cdef void _heavy_column(self, int k) noexcept nogil
