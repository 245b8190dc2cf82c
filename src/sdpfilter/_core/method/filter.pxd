cdef inline bint improves(double h, double f, double other_h, double other_f, double beta,
                          double gamma) noexcept nogil:
    return h < beta * other_h or f < other_f - gamma * h


cdef inline bint passes(Py_ssize_t count, const double* pairs, double h, double f, double beta,
                        double gamma) noexcept nogil:
    """Definition 2.2, against each (h, f) pair. NaN never passes."""
    cdef Py_ssize_t i
    for i in range(count):
        if not improves(h, f, pairs[2 * i], pairs[2 * i + 1], beta, gamma):
            return False
    return h == h and f == f


cdef class Filter:
    cdef double* pairs
    cdef Py_ssize_t size, capacity
    cdef public double beta, gamma, ceiling

    cdef void clear(self) noexcept nogil
    cdef bint improves_on(self, double h, double f, double other_h, double other_f) noexcept nogil
    cdef bint admits(self, double h, double f) noexcept nogil
    cdef double least_violation(self) noexcept nogil
    cdef int insert(self, double h, double f) except -1 nogil
