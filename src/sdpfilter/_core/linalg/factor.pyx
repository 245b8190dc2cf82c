"""Factors [S + shift I, E'; E, 0], dense or sparse, and tests its inertia.

`factor` succeeds only if S + shift I is positive definite on the null space of E. A small
negative diagonal in place of the zero lets E have dependent rows.
"""

from libc.math cimport fabs, sqrt
from scipy.linalg.cython_blas cimport dtrsv
from scipy.linalg.cython_lapack cimport dsytrf, dsytrs

from sdpfilter._core.linalg.dense cimport cholesky
from sdpfilter._core.runtime.memory cimport from_array, to_array
from sdpfilter._core.linalg.vectors cimport clear, copy

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

cdef double DENSE_REGULARISATION = 1e-12
cdef double SPARSE_REGULARISATION = 1e-9  # larger, since the sparse factor does not pivot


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
    cdef int* pivots

    cdef void begin(self) noexcept nogil:
        clear(<Py_ssize_t> self.order * self.order, self.matrix)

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
        copy(<Py_ssize_t> order * order, self.matrix, a)
        for j in range(self.n):
            a[j * order + j] += shift * self.damping[j] + self.swell * a[j * order + j]
        if order == self.n:
            return cholesky(order, a)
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


cdef class SparseSystem(SymmetricSystem):
    cdef object rows, columns, values, lu, scales
    cdef int[::1] row_view, column_view
    cdef double[::1] value_view
    cdef Py_ssize_t count

    cdef void begin(self) noexcept nogil:
        self.count = 0

    cdef void add_column(self, int column, int count, const int* rows,
                         const double* values) noexcept nogil:
        cdef int k
        for k in range(count):
            self.row_view[self.count] = rows[k]
            self.column_view[self.count] = column
            self.value_view[self.count] = values[k]
            self.count += 1

    cdef bint factor(self, double shift) except -1 nogil:
        with gil:
            return self._factor(shift)

    def _factor(self, shift):
        used = slice(self.count)
        lower = sparse.csc_array((self.values[used], (self.rows[used], self.columns[used])),
                                 shape=(self.order, self.order))
        shifts = np.append(shift * to_array(self.damping, self.n),
                           np.full(self.order - self.n, -SPARSE_REGULARISATION))
        shifts += self.swell * lower.diagonal()
        self.scales = 1 / np.sqrt(np.maximum(abs(lower.diagonal() + shifts), 1))
        balance = sparse.diags_array(self.scales)
        extra = shifts - lower.diagonal()
        full = (balance @ (lower + lower.T + sparse.diags_array(extra)) @ balance).tocsc()
        self.lu = None
        if not np.isfinite(full.data).all():
            return False
        try:
            self.lu = splu(full, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0,
                           options={"SymmetricMode": True})
        except RuntimeError:  # exactly singular
            return False
        return (np.array_equal(self.lu.perm_r, self.lu.perm_c)
                and np.count_nonzero(self.lu.U.diagonal() < 0) == self.order - self.n)

    cdef int solve(self, double* right) except -1 nogil:
        with gil:
            answer = self.lu.solve(to_array(right, self.order) * self.scales) * self.scales
            return from_array(answer, right, self.order)


cdef SymmetricSystem make_system(int n, int equalities, Py_ssize_t entries, bint dense):
    """A system with room for `entries` additions."""
    cdef SymmetricSystem system = DenseSystem() if dense else SparseSystem()
    cdef DenseSystem full
    cdef SparseSystem thin
    cdef Py_ssize_t order = n + equalities
    system.arena = Arena()
    system.n = n
    system.order = order
    if dense:
        full = system
        full.matrix = full.arena.doubles(order * order)
        full.factors = full.arena.doubles(order * order)
        full.balance = full.arena.doubles(order)
        full.work = full.arena.doubles(32 * order)
        full.pivots = full.arena.ints(order)
    else:
        thin = system
        thin.row_view = thin.rows = np.empty(entries, np.intc)
        thin.column_view = thin.columns = np.empty(entries, np.intc)
        thin.value_view = thin.values = np.empty(entries)
    return system
