"""The Cholesky factor of a sparse matrix that an ordering makes banded, in dense panels."""

from scipy.linalg.cython_blas cimport dgemm, dsyrk, dtrsm
from scipy.linalg.cython_lapack cimport dpotrf

from sdpfilter._core.linalg.vectors cimport clear, copy

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

cdef enum:
    PANEL = 24


cdef class EnvelopeFactor:
    """For packed matrices of order m that are zero but at `sources`, in these rows and columns.

    `lower` is in the new order. A panel of its columns is zero from the row `reach[panel]` on.
    """

    def __cinit__(self, int m, sources, rows, columns):
        cdef int k
        cdef Arena arena = Arena()
        graph = sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), (m, m))
        order = reverse_cuthill_mckee(graph, symmetric_mode=False)
        places = np.argsort(order)
        down = np.maximum(places[rows], places[columns])
        across = np.minimum(places[rows], places[columns])
        self.arena, self.m, self.count, self.panels = arena, m, len(sources), (m + PANEL - 1) // PANEL
        reach = np.minimum(PANEL * np.arange(1, self.panels + 1), m)
        np.maximum.at(reach, across // PANEL, down + 1)
        reach = np.maximum.accumulate(reach)
        self.solve_cost = 4.0 * PANEL * (reach - PANEL * np.arange(self.panels)).sum()
        self.order, self.reach = arena.copy_ints(order), arena.copy_ints(reach)
        self.sources = arena.copy_ints(sources)
        self.weights = arena.copy_doubles(np.where(rows == columns, 1, np.sqrt(0.5)))
        self.targets = <Py_ssize_t*> arena._allocate(self.count, sizeof(Py_ssize_t))
        for k, target in enumerate((across * m + down).tolist()):
            self.targets[k] = target
        self.lower = arena.doubles(<Py_ssize_t> m * m)

    cdef void scatter(self, const double* packed, double sign, double* out) noexcept nogil:
        """The lower triangle, in the new order."""
        cdef Py_ssize_t k
        for k in range(self.m):
            clear(self.m - k, out + k * self.m + k)
        for k in range(self.count):
            out[self.targets[k]] = sign * self.weights[k] * packed[self.sources[k]]

    cdef bint factor(self, const double* packed) noexcept nogil:
        """False unless the matrix is positive definite."""
        cdef int panel, width, below, info = 0, m = self.m
        cdef double one = 1, minus = -1
        cdef double* corner
        self.scatter(packed, 1, self.lower)
        for panel in range(self.panels):
            width = min(PANEL, m - panel * PANEL)
            below = self.reach[panel] - panel * PANEL - width
            corner = self.lower + <Py_ssize_t> panel * PANEL * (m + 1)
            dpotrf(b"L", &width, corner, &m, &info)
            if info:
                return False
            if below:
                dtrsm(b"R", b"L", b"T", b"N", &below, &width, &one, corner, &m, corner + width, &m)
                dsyrk(b"L", b"N", &below, &width, &minus, corner + width, &m, &one,
                      corner + width * (m + 1), &m)
        return True

    cdef void divide(self, double* matrix, double* spare) noexcept nogil:
        """Multiply a square matrix by the inverse from the right. Both are in the given order."""
        cdef int step, panel, width, below, m = self.m
        cdef Py_ssize_t k
        cdef double one = 1, minus = -1
        cdef double* corner
        cdef double* own
        for k in range(m):
            copy(m, matrix + <Py_ssize_t> self.order[k] * m, spare + k * m)
        for step in range(2 * self.panels):
            panel = min(step, 2 * self.panels - 1 - step)
            width = min(PANEL, m - panel * PANEL)
            below = self.reach[panel] - panel * PANEL - width
            own = spare + <Py_ssize_t> panel * PANEL * m
            corner = self.lower + <Py_ssize_t> panel * PANEL * (m + 1)
            if step < self.panels:
                dtrsm(b"R", b"L", b"T", b"N", &m, &width, &one, corner, &m, own, &m)
                dgemm(b"N", b"T", &m, &below, &width, &minus, own, &m, corner + width, &m, &one,
                      own + width * m, &m)
            else:
                dgemm(b"N", b"N", &m, &width, &below, &minus, own + width * m, &m, corner + width, &m,
                      &one, own, &m)
                dtrsm(b"R", b"L", b"N", b"N", &m, &width, &one, corner, &m, own, &m)
        for k in range(m):
            copy(m, spare + k * m, matrix + <Py_ssize_t> self.order[k] * m)
