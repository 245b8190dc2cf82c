cdef class Filter:
    cdef double* pairs
    cdef Py_ssize_t size, capacity
    cdef public double beta, gamma, ceiling

    cdef void clear(self) noexcept nogil
    cdef bint improves_on(self, double h, double f, double other_h, double other_f) noexcept nogil
    cdef bint admits(self, double h, double f) noexcept nogil
    cdef double least_violation(self) noexcept nogil
    cdef int insert(self, double h, double f) except -1 nogil
