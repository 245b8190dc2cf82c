from sdpfilter._core.runtime.memory cimport Arena


cdef class EnvelopeFactor:
    cdef Arena arena
    cdef int m, count, panels
    cdef double solve_cost  # in flops, per right-hand side
    cdef int* order
    cdef int* reach
    cdef int* sources
    cdef Py_ssize_t* targets
    cdef double* weights
    cdef double* lower

    cdef void scatter(self, const double* packed, double sign, double* out) noexcept nogil
    cdef bint factor(self, const double* packed) noexcept nogil
    cdef void divide(self, double* matrix, double* spare) noexcept nogil
