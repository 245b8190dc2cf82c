from sdpfilter.control._norms.loop cimport ClosedLoop
from sdpfilter._core.runtime.memory cimport Arena


cdef class Response:
    cdef Arena arena
    cdef ClosedLoop loop
    cdef double frequency, gain, slope, terms
    cdef double* states
    cdef double* matrix
    cdef double* gram
    cdef double* values
    cdef double* work
    cdef double* real_work
    cdef double* input
    cdef double* output
    cdef double* right
    cdef double* left

    cdef void _form(self, double frequency) noexcept nogil
    cdef bint exceeds(self, double frequency, double level) noexcept nogil
    cdef double measure(self, double frequency) noexcept nogil
    cdef double _top_eigenpair(self) noexcept nogil
    cdef void add_gradient(self, double weight, double* gradient) noexcept nogil
