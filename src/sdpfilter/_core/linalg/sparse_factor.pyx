"""A sparse L D L' factor, row by row and without pivoting, in an order that is found once."""

from libc.math cimport INFINITY, fabs, isfinite

from sdpfilter._core.linalg.factor cimport SymmetricSystem
from sdpfilter._core.linalg.vectors cimport clear
from sdpfilter._core.runtime.clock cimport Clock
from sdpfilter._core.runtime.memory cimport Arena

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

cdef double MOST_ENTRIES = 2e8  # of a factor; counting further would itself take long
cdef double REGULARISATION = 1e-9  # larger than the dense factor's, which can pivot


def _ordering(lower):
    """Each unknown's place. SciPy has minimum degree only inside a factor, so it gets a cheap one.

    Nearly full rows go last unasked, since they would make the search quadratic.
    """
    whole, order = (lower + lower.T).tocsr(), lower.shape[0]
    is_thin = np.diff(whole.indptr) <= 10 * np.sqrt(order)
    count, places = np.count_nonzero(is_thin), np.empty(order, int)
    places[~is_thin] = np.arange(count, order)
    if count:
        graph = whole[is_thin][:, is_thin].astype(bool) + 4.0 * order * sparse.eye_array(count)
        graph = graph.tocsc()
        graph.indices, graph.indptr = graph.indices.astype(np.intc), graph.indptr.astype(np.intc)
        places[is_thin] = spilu(graph, 0.9, 1, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0,
                                options={"SymmetricMode": True}).perm_c
    return places


cdef class Elimination:
    """For the pattern of a lower triangle with its diagonal: the order, the tree and the fill."""

    cdef Arena arena
    cdef int order
    cdef readonly double flops, entries
    cdef int* places
    cdef int* lower_starts
    cdef int* lower_rows
    cdef int* starts
    cdef int* rows
    cdef int* sources
    cdef int* parents
    cdef int* heights

    def __cinit__(self, lower):
        cdef int i, j, k
        cdef Arena arena = Arena()
        cdef int* seen = arena.ints(lower.shape[0])
        self.arena, self.order, places = arena, lower.shape[0], _ordering(lower)
        ends = [places[side] for side in lower.tocoo().coords]
        upper = sparse.csc_array(
            (np.arange(1, lower.nnz + 1), (np.minimum(*ends), np.maximum(*ends))), lower.shape)
        self.places, self.sources = arena.copy_ints(places), arena.copy_ints(upper.data - 1)
        self.starts, self.rows = arena.copy_ints(upper.indptr), arena.copy_ints(upper.indices)
        self.lower_starts = arena.copy_ints(lower.indptr)
        self.lower_rows = arena.copy_ints(lower.indices)
        self.parents, self.heights = arena.copy_ints(np.full(self.order, -1)), arena.ints(self.order)
        for j in range(self.order):
            if self.entries > MOST_ENTRIES:
                self.flops = INFINITY
                break
            seen[j] = j
            for k in range(self.starts[j], self.starts[j + 1]):
                i = self.rows[k]
                while seen[i] != j:
                    if self.parents[i] < 0:
                        self.parents[i] = j
                    self.heights[i] += 1
                    self.flops += 2 * self.heights[i]
                    self.entries += 1
                    seen[i] = j
                    i = self.parents[i]


cdef class SparseSystem(SymmetricSystem):
    cdef Elimination plan
    cdef double* values
    cdef double* factors
    cdef double* pivots
    cdef double* row
    cdef int* factor_rows
    cdef Py_ssize_t* firsts
    cdef int* filled
    cdef int* seen
    cdef int* path

    def __init__(self, int n, Elimination plan not None, Clock clock not None):
        cdef Arena arena = Arena()
        cdef int j, order = plan.order
        self.arena, self.plan, self.clock, self.n, self.order = arena, plan, clock, n, order
        self.values = arena.doubles(plan.lower_starts[order])
        self.factors, self.factor_rows = arena.doubles(int(plan.entries)), arena.ints(int(plan.entries))
        self.pivots, self.row = arena.doubles(order), arena.doubles(order)
        self.filled, self.seen, self.path = arena.ints(order), arena.ints(order), arena.ints(order)
        self.firsts = <Py_ssize_t*> arena._allocate(order + 1, sizeof(Py_ssize_t))
        for j in range(order):
            self.firsts[j + 1] = self.firsts[j] + plan.heights[j]

    cdef void begin(self) noexcept nogil:
        clear(self.plan.lower_starts[self.order], self.values)

    cdef void add_column(self, int column, int count, const int* rows,
                         const double* values) noexcept nogil:
        cdef int k, high, middle, at = self.plan.lower_starts[column]
        cdef int* stored = self.plan.lower_rows
        for k in range(count):
            high = at if stored[at] == rows[k] else self.plan.lower_starts[column + 1] - 1
            while at < high:
                middle = (at + high) // 2
                if stored[middle] < rows[k]:
                    at = middle + 1
                else:
                    high = middle
            self.values[at] += values[k]
            at += 1

    cdef bint factor(self, double shift) except -1 nogil:
        cdef int j, negative = 0
        cdef double entry
        for j in range(self.order):
            entry = self.values[self.plan.lower_starts[j]]
            self.pivots[self.plan.places[j]] = (
                shift * self.damping[j] + self.regularisation * entry if j < self.n
                else -REGULARISATION)
            # Without pivoting, a variable that only equations hold would swamp their rows.
            if j < self.n < self.order and fabs(entry) + fabs(shift * self.damping[j]) < REGULARISATION:
                self.pivots[self.plan.places[j]] = REGULARISATION
        clear(self.order, self.row)
        for j in range(self.order):
            self._eliminate(j)
            negative += self.pivots[j] < 0
            if (not isfinite(self.pivots[j]) or self.pivots[j] == 0 or negative > self.order - self.n
                    or (j % 64 == 63 and self.clock.expired())):
                return False
        return negative == self.order - self.n

    cdef void _eliminate(self, int j) noexcept nogil:
        """Row j of L. Its pattern is the tree's paths from the matrix's own entries."""
        cdef int i, k, length, top = self.order
        cdef Py_ssize_t at, end
        cdef double entry
        self.seen[j], self.filled[j] = j, 0
        for k in range(self.plan.starts[j], self.plan.starts[j + 1]):
            i, length = self.plan.rows[k], 0
            self.row[i] = self.values[self.plan.sources[k]]
            while self.seen[i] != j:
                self.path[length], self.seen[i] = i, j
                i, length = self.plan.parents[i], length + 1
            while length:
                top, length = top - 1, length - 1
                self.path[top] = self.path[length]
        self.pivots[j], self.row[j] = self.pivots[j] + self.row[j], 0
        for k in range(top, self.order):
            i = self.path[k]
            entry, self.row[i], end = self.row[i], 0, self.firsts[i] + self.filled[i]
            for at in range(self.firsts[i], end):
                self.row[self.factor_rows[at]] -= self.factors[at] * entry
            self.factors[end], self.factor_rows[end] = entry / self.pivots[i], j
            self.pivots[j] -= self.factors[end] * entry
            self.filled[i] += 1

    cdef int solve(self, double* right) except -1 nogil:
        cdef int j
        cdef Py_ssize_t at
        cdef double* x = self.row
        for j in range(self.order):
            x[self.plan.places[j]] = right[j]
        for j in range(self.order):
            for at in range(self.firsts[j], self.firsts[j + 1]):
                x[self.factor_rows[at]] -= self.factors[at] * x[j]
        for j in reversed(range(self.order)):
            x[j] /= self.pivots[j]
            for at in range(self.firsts[j], self.firsts[j + 1]):
                x[j] -= self.factors[at] * x[self.factor_rows[at]]
        for j in range(self.order):
            right[j] = x[self.plan.places[j]]
        return 0
