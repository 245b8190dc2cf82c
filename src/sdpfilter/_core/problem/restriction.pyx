"""A problem with its leaders held fixed: a linear SDP in the followers."""

from sdpfilter._core.runtime.memory cimport from_array
from sdpfilter._core.problem.model cimport Model, Point

import numpy as np

from sdpfilter._core.problem.structure import HessianShape, Pattern, Structure


cdef class RestrictedModel(Model):
    cdef Model inner
    cdef Point point
    cdef int* columns
    cdef int* entries

    def __init__(self, Model inner not None):
        whole = inner.layout.structure
        columns = np.flatnonzero(whole.is_follower)
        entries = np.flatnonzero(whole.is_follower[whole.jacobian.columns])
        n, renumbered = len(columns), np.cumsum(whole.is_follower) - 1
        jacobian = Pattern.of(whole.rows, n, whole.jacobian.rows[entries],
                              renumbered[whole.jacobian.columns[entries]])
        diagonals = np.where(whole.is_follower[whole.diagonals], whole.diagonals,
                             np.arange(whole.n)[:, None])
        Model.__init__(self, Structure(
            n, whole.equalities, whole.inequalities, whole.orders, jacobian,
            HessianShape.of(n, columns[:0], columns[:0]), np.ones(whole.rows, bool),
            whole.lower[columns], whole.upper[columns], True,
            families=np.unique(whole.families[columns], return_inverse=True)[1],
            diagonals=renumbered[diagonals[columns]]))
        self.inner = inner
        self.point = Point(inner.layout)
        self.columns = self.arena.copy_ints(columns)
        self.entries = self.arena.copy_ints(entries)

    def fix(self, x):
        """Take the leaders from x."""
        from_array(x, self.point.x, self.inner.layout.n)

    cdef void _move_to(self, const double* x) noexcept nogil:
        cdef int j
        for j in range(self.layout.n):
            self.point.x[self.columns[j]] = x[j]

    cdef int values(self, const double* x, double* f, double* c) except -1 nogil:
        self._move_to(x)
        self.inner.evaluations = self.inner.evaluations + 1
        return self.inner.values(self.point.x, f, c)

    cdef int derivatives(self, const double* x, double* gradient, double* jacobian) except -1 nogil:
        cdef int k
        self._move_to(x)
        self.inner.derivatives(self.point.x, self.point.gradient, self.point.jacobian)
        for k in range(self.layout.n):
            gradient[k] = self.point.gradient[self.columns[k]]
        for k in range(self.layout.jacobian_size):
            jacobian[k] = self.point.jacobian[self.entries[k]]
        return 0
