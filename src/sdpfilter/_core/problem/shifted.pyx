"""A problem relaxed by its own Lyapunov matrices.

    minimise  t   subject to   c(x) <= t (E x + rest)

E x places a definite matrix variable P on the diagonal of each block that multiplies it by other
variables. For A'P + PA this shifts A's poles, so t keeps a slope where the loop is unstable.
Relaxed by the identity, the violation is flat there, as P vanishes along the unstable modes.
"""

from sdpfilter._core.linalg.vectors cimport clear, copy
from sdpfilter._core.problem.model cimport Model, Point

from dataclasses import replace

import numpy as np

from sdpfilter._core.problem.structure import HessianShape, Pattern


cdef class ShiftedModel(Model):
    """E has `weights` at (`rows`, `columns`). t is the last variable."""

    cdef Model inner
    cdef Point point
    cdef int links
    cdef int* rows
    cdef int* columns
    cdef int* inner_targets
    cdef int* link_targets
    cdef double* weights
    cdef double* rest
    cdef double* relaxation

    def __init__(self, Model inner not None, rows, columns, weights, rest):
        whole, n = inner.layout.structure, inner.layout.n
        old, shape = whole.jacobian, whole.hessian.pattern
        relaxed = np.union1d(rows, np.flatnonzero(rest))
        jacobian = Pattern.of(whole.rows, n + 1, np.concatenate([old.rows, rows, relaxed]),
                              np.concatenate([old.columns, columns, np.full(len(relaxed), n)]))
        hessian = Pattern(n + 1, np.append(shape.starts, shape.size + n + 1),
                          np.append(shape.rows, np.arange(n + 1)))
        Model.__init__(self, replace(
            whole, n=n + 1, jacobian=jacobian, affine=np.zeros(whole.rows, bool),
            hessian=HessianShape(hessian, rows[:0], np.zeros(1, int), False), linear_objective=True,
            lower=np.append(whole.lower, -np.inf), upper=np.append(whole.upper, np.inf),
            is_linear=np.append(whole.is_linear, False), families=np.append(whole.families, n),
            diagonals=np.vstack([whole.diagonals, [n, n]])))
        self.inner, self.point, self.links = inner, Point(inner.layout), len(rows)
        copy(n, inner.units, self.units)
        self.rows, self.columns = self.arena.copy_ints(rows), self.arena.copy_ints(columns)
        self.weights, self.rest = self.arena.copy_doubles(weights), self.arena.copy_doubles(rest)
        self.relaxation = self.arena.doubles(whole.rows)
        self.inner_targets = self.arena.copy_ints(jacobian.positions(old.rows, old.columns))
        self.link_targets = self.arena.copy_ints(jacobian.positions(rows, columns))

    cdef void _relax(self, const double* x) noexcept nogil:
        cdef int k
        for k in range(self.layout.rows):
            self.relaxation[k] = self.rest[k]
        for k in range(self.links):
            self.relaxation[self.rows[k]] += self.weights[k] * x[self.columns[k]]

    cdef int values(self, const double* x, double* f, double* c) except -1 nogil:
        cdef int k
        self.inner.evaluations = self.inner.evaluations + 1
        self.inner.values(x, f, c)
        self._relax(x)
        f[0] = x[self.inner.layout.n]
        for k in range(self.layout.rows):
            c[k] -= f[0] * self.relaxation[k]
        return 0

    cdef int derivatives(self, const double* x, double* gradient, double* jacobian) except -1 nogil:
        cdef int k, n = self.inner.layout.n
        self.inner.derivatives(x, gradient, self.point.jacobian)
        self._relax(x)
        clear(n, gradient)
        gradient[n] = 1
        clear(self.layout.jacobian_size, jacobian)
        for k in range(self.inner.layout.jacobian_size):
            jacobian[self.inner_targets[k]] = self.point.jacobian[k]
        for k in range(self.links):
            jacobian[self.link_targets[k]] -= x[n] * self.weights[k]
        for k in range(self.layout.jacobian_starts[n], self.layout.jacobian_size):
            jacobian[k] = -self.relaxation[self.layout.jacobian_rows[k]]
        return 0

    cdef int hessian(self, const double* x, double weight, const double* z,
                     double* out) except -1 nogil:
        cdef int k
        cdef double* by_t = out + self.inner.layout.hessian_size
        self.inner.hessian(x, 0, z, out)
        clear(self.layout.n, by_t)
        for k in range(self.links):
            by_t[self.columns[k]] -= self.weights[k] * z[self.rows[k]]
        return 0
