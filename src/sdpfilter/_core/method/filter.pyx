"""The filter: pairs of violation h and objective f, none of which dominates another."""

from libc.math cimport INFINITY
from libc.stdlib cimport free, realloc


cdef class Filter:
    """Definitions 2.1 and 2.2 of the paper, with an upper bound `ceiling` on h."""

    def __cinit__(self, double beta, double gamma):
        self.beta = beta
        self.gamma = gamma
        self.ceiling = INFINITY

    def __dealloc__(self):
        free(self.pairs)

    cdef void clear(self) noexcept nogil:
        self.size = 0

    cdef bint improves_on(self, double h, double f, double other_h, double other_f) noexcept nogil:
        return improves(h, f, other_h, other_f, self.beta, self.gamma)

    cdef bint admits(self, double h, double f) noexcept nogil:
        return (h <= self.ceiling and f < INFINITY
                and passes(self.size, self.pairs, h, f, self.beta, self.gamma))

    cdef double least_violation(self) noexcept nogil:
        """The paper's tau."""
        cdef Py_ssize_t i
        cdef double least = INFINITY
        for i in range(self.size):
            least = min(least, self.pairs[2 * i])
        return least

    cdef int insert(self, double h, double f) except -1 nogil:
        cdef Py_ssize_t i, kept = 0
        cdef double* grown
        if not h > 0:  # recovery could never get below a stored h = 0
            return 0
        for i in range(self.size):
            if self.pairs[2 * i] <= h and self.pairs[2 * i + 1] <= f:
                return 0
        for i in range(self.size):
            if self.pairs[2 * i] < h or self.pairs[2 * i + 1] < f:
                self.pairs[2 * kept] = self.pairs[2 * i]
                self.pairs[2 * kept + 1] = self.pairs[2 * i + 1]
                kept += 1
        if kept == self.capacity:
            grown = <double*> realloc(self.pairs, 2 * (2 * kept + 16) * sizeof(double))
            if grown == NULL:
                raise MemoryError("cannot grow the filter")
            self.pairs = grown
            self.capacity = 2 * kept + 16
        self.pairs[2 * kept] = h
        self.pairs[2 * kept + 1] = f
        self.size = kept + 1
        return 0

    def accepts(self, double h, double f):
        return self.admits(h, f)

    def add(self, double h, double f):
        self.insert(h, f)

    def entries(self):
        return [(self.pairs[2 * i], self.pairs[2 * i + 1]) for i in range(self.size)]
