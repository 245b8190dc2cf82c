"""Factors [S + shift I, E'; E, 0], and tests its inertia.

`factor` succeeds only if S + shift I is positive definite on the null space of E. A small
negative diagonal in place of the zero lets E have dependent rows.
"""

from libc.math cimport fabs, sqrt
from scipy.linalg.cython_blas cimport dgemm, dsyrk, dtrsm, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf, dsytrf, dsytrs

from sdpfilter._core.linalg.vectors cimport clear, copy

cdef double DENSE_REGULARISATION = 1e-12

cdef enum:
    WHOLE_ORDER = 2500  # beyond which the clock is read between panels of a Cholesky factor
    PANEL = 384


cdef class SymmetricSystem:
    """Entries are added to the lower triangle; the first n unknowns belong to S."""

    cdef void begin(self) noexcept nogil:
        pass

    cdef void add_column(self, int column, int count, const int* rows,
                         const double* values) noexcept nogil:
        pass

    cdef bint factor(self, double shift) except -1 nogil:
        raise NotImplementedError

    cdef int solve(self, double* right) except -1 nogil:
        raise NotImplementedError


cdef class DenseSystem(SymmetricSystem):
    cdef double* matrix
    cdef double* factors
    cdef double* work
    cdef double* balance
    cdef int* pivots

    def __init__(self, int n, Py_ssize_t order, Clock clock not None):
        cdef Arena arena = Arena()
        self.arena, self.clock, self.n, self.order = arena, clock, n, order
        self.matrix, self.factors = arena.doubles(order * order), arena.doubles(order * order)
        self.balance, self.work = arena.doubles(order), arena.doubles(32 * order)
        self.pivots = arena.ints(order)

    cdef void begin(self) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.order):  # the upper triangle's pages are never touched
            clear(self.order - j, self.matrix + j * self.order + j)

    cdef void add_column(self, int column, int count, const int* rows,
                         const double* values) noexcept nogil:
        cdef int k
        cdef double* target = self.matrix + <Py_ssize_t> column * self.order
        for k in range(count):
            target[rows[k]] += values[k]

    cdef bint factor(self, double shift) except -1 nogil:
        cdef int i, j, info = 0, negative = 0, order = self.order, size = 32 * self.order
        cdef double* a = self.factors
        cdef double largest
        if not self.clock.allows(<double> order * order * order / 3):
            return False
        for j in range(order):
            copy(order - j, self.matrix + j * order + j, a + j * order + j)
        for j in range(self.n):
            a[j * order + j] += shift * self.damping[j] + self.regularisation * a[j * order + j]
        if order == self.n:
            return self._cholesky()
        for j in range(self.n):
            self.balance[j] = 1 / sqrt(max(fabs(a[j * order + j]), 1))
        for i in range(self.n, order):
            largest = 0
            for j in range(self.n):
                largest = max(largest, fabs(a[j * order + i]) * self.balance[j])
            self.balance[i] = 1 / largest if largest > 0 else 1
        for j in range(self.n):
            for i in range(j, order):
                a[j * order + i] *= self.balance[i] * self.balance[j]
        for i in range(self.n, order):
            a[i * order + i] = -DENSE_REGULARISATION
        dsytrf(b"L", &order, a, &order, self.pivots, self.work, &size, &info)
        j = 0
        while j < order:  # a 2-by-2 pivot has one eigenvalue of each sign
            negative += self.pivots[j] < 0 or a[j * order + j] < 0
            j += 2 if self.pivots[j] < 0 else 1
        return info == 0 and negative == order - self.n

    cdef bint _cholesky(self) except -1 nogil:
        cdef int done = 0, width, below, info = 0, order = self.order
        cdef double one = 1, minus = -1
        cdef double* left
        cdef double* corner
        while done < order:
            width = order if order <= WHOLE_ORDER else min(PANEL, order - done)
            below, left = order - done - width, self.factors + done
            corner = left + done * order
            if done:
                dsyrk(b"L", b"N", &width, &done, &minus, left, &order, &one, corner, &order)
                dgemm(b"N", b"T", &below, &width, &done, &minus, left + width, &order, left, &order,
                      &one, corner + width, &order)
            dpotrf(b"L", &width, corner, &order, &info)
            if info or (below and self.clock.expired()):
                return False
            if below:
                dtrsm(b"R", b"L", b"T", b"N", &below, &width, &one, corner, &order, corner + width,
                      &order)
            done += width
        return True

    cdef int solve(self, double* right) except -1 nogil:
        cdef int i, one = 1, info = 0, order = self.order
        if order == self.n:
            dtrsv(b"L", b"N", b"N", &order, self.factors, &order, right, &one)
            dtrsv(b"L", b"T", b"N", &order, self.factors, &order, right, &one)
            return 0
        for i in range(order):
            right[i] *= self.balance[i]
        dsytrs(b"L", &order, &one, self.factors, &order, self.pivots, right, &order, &info)
        for i in range(order):
            right[i] *= self.balance[i]
        return 0
