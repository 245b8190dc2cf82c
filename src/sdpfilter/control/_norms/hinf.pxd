from sdpfilter.control._norms.loop cimport ClosedLoop
from sdpfilter._core.runtime.memory cimport Arena
from sdpfilter.control._norms.response cimport Response

cdef enum:
    REMEMBERED_PEAKS = 6


cdef class HinfNorm:
    cdef Arena arena
    cdef ClosedLoop loop
    cdef Response response
    cdef double value, frequency
    cdef bint is_negligible, is_flat
    cdef int peak_count, work_size
    cdef double[REMEMBERED_PEAKS] peaks
    cdef double* hamiltonian
    cdef double* real
    cdef double* imaginary
    cdef double* coupling
    cdef double* weighted
    cdef double* work

    cdef double evaluate(self, double cutoff) noexcept nogil
    cdef double _width(self, double frequency) noexcept nogil
    cdef bint _has_feedthrough(self) noexcept nogil
    cdef bint _try(self, double frequency) noexcept nogil
    cdef void _climb(self) noexcept nogil
    cdef void _remember(self) noexcept nogil
    cdef int _crossings(self, double level) noexcept nogil
    cdef void add_gradient(self, double weight, double* gradient) noexcept nogil
