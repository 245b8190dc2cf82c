"""The elastic problem: relax constraints by a common slack t and keep a share of the objective.

    minimise  t + weight f(x)   subject to   c(x) <= t scale  on relaxed rows,  t >= 0

It is a problem like any other, so the whole method solves it, Newton finish included.
"""

from sdpfilter._core.runtime.memory cimport from_array, to_array
from sdpfilter._core.problem.model cimport Model, Point
from sdpfilter._core.linalg.vectors cimport clear, copy

import numpy as np

from sdpfilter._core.problem.structure import HessianShape, Pattern, Structure


def _relaxed_structure(inner, relaxed):
    """The structure, and for each of its rows the inner row, its sign and its share of t."""
    rows = np.arange(inner.rows)
    is_equality = rows < inner.equalities
    kept, split = rows[is_equality & ~relaxed], rows[is_equality & relaxed]
    sources = np.concatenate([kept, [0], split, split, rows[~is_equality]])
    signs = np.concatenate([np.ones(len(kept)), [0], -np.ones(len(split)),
                            np.ones(inner.rows - len(kept))])
    slack = np.where(signs == 0, 1, (relaxed * (inner.identity + is_equality))[sources])
    numbered = inner.jacobian.matrix(np.arange(1.0, inner.jacobian.size + 1)).tocsr()
    picked = numbered[sources].multiply(abs(signs)[:, None]).tocsc()
    picked.eliminate_zeros()
    picked.sort_indices()
    slack_rows = np.flatnonzero(slack)
    jacobian = Pattern(len(sources), np.append(picked.indptr, picked.nnz + len(slack_rows)),
                       np.concatenate([picked.indices, slack_rows]))
    shape, n = inner.hessian, inner.n
    if shape.is_dense:
        hessian = HessianShape.dense(n + 1)
    else:
        pattern = Pattern(n + 1, np.append(shape.pattern.starts, shape.pattern.size + 1),
                          np.append(shape.pattern.rows, n))
        hessian = HessianShape(pattern, shape.members, shape.starts, False)
    structure = Structure(
        n + 1, len(kept), inner.inequalities + 2 * len(split) + 1, inner.orders, jacobian, hessian,
        inner.affine[sources] | (signs == 0), np.append(inner.lower, 0),
        np.append(inner.upper, np.inf), inner.linear_objective, np.append(inner.is_linear, True),
        np.append(inner.families, n), np.vstack([inner.diagonals, [n, n]]))
    return structure, sources, signs, slack, picked.data.astype(np.int64) - 1


cdef class ElasticModel(Model):
    cdef Model inner
    cdef Point point
    cdef object source_rows, shares
    cdef double weight
    cdef int* sources
    cdef int* entry_sources
    cdef double* signs
    cdef double* slack

    def __init__(self, Model inner not None, relaxed):
        structure, sources, signs, self.shares, entries = _relaxed_structure(
            inner.layout.structure, relaxed)
        Model.__init__(self, structure)
        self.inner = inner
        self.point = Point(inner.layout)
        self.source_rows = sources
        self.sources = self.arena.copy_ints(sources)
        self.signs = self.arena.copy_doubles(signs)
        self.entry_sources = self.arena.copy_ints(entries)
        self.slack = self.arena.doubles(structure.rows)
        self.derivative_error = inner.derivative_error
        self.objective_precision, self.row_precision = inner.objective_precision, inner.row_precision
        self.knows_hessian, self.has_costly_hessian = inner.knows_hessian, inner.has_costly_hessian
        self.knows_objective_hessian = inner.knows_objective_hessian
        self.has_cheap_gradient = inner.has_cheap_gradient
        copy(inner.layout.n, inner.units, self.units)
        for row in range(structure.rows):
            self.rows_without_hessian[row] = inner.rows_without_hessian[self.sources[row]]

    def weigh(self, double weight, row_scales):
        self.weight = weight
        from_array(self.shares * row_scales[self.source_rows], self.slack, self.layout.rows)

    def multipliers(self, z):
        """On the inner problem's rows. Where t = 0, over the weight, they are its own."""
        signed = z * to_array(self.signs, self.layout.rows)
        return np.bincount(self.source_rows, signed, self.inner.layout.rows)

    def inner_rows(self, values):
        """Of values per row, one for each row of the inner problem."""
        inner, is_own = np.zeros(self.inner.layout.rows), to_array(self.signs, self.layout.rows) != 0
        inner[self.source_rows[is_own]] = values[is_own]
        return inner

    cpdef void release(self):
        self.inner.release()

    cdef int values(self, const double* x, double* f, double* c) except -1 nogil:
        cdef int row
        cdef double t = x[self.inner.layout.n]
        self.inner.evaluations = self.inner.evaluations + 1
        self.inner.values(x, f, self.point.c)
        f[0] = t + self.weight * f[0]
        for row in range(self.layout.rows):
            c[row] = self.signs[row] * self.point.c[self.sources[row]] - t * self.slack[row]
        return 0

    cdef int derivatives(self, const double* x, double* gradient, double* jacobian) except -1 nogil:
        cdef int k, n = self.inner.layout.n
        cdef int* rows = self.layout.jacobian_rows
        self.inner.differentiations = self.inner.differentiations + 1
        self.inner.derivatives(x, gradient, self.point.jacobian)
        for k in range(n):
            gradient[k] *= self.weight
        gradient[n] = 1
        for k in range(self.layout.jacobian_starts[n]):
            jacobian[k] = self.signs[rows[k]] * self.point.jacobian[self.entry_sources[k]]
        for k in range(self.layout.jacobian_starts[n], self.layout.jacobian_size):
            jacobian[k] = -self.slack[rows[k]]
        return 0

    cdef int hessian(self, const double* x, double weight, const double* z,
                     double* out) except -1 nogil:
        cdef int row
        cdef double* inner_z = self.point.z
        clear(self.inner.layout.rows, inner_z)
        for row in range(self.layout.rows):
            inner_z[self.sources[row]] += self.signs[row] * z[row]
        clear(self.layout.hessian_size, out)
        return self.inner.hessian(x, weight * self.weight, inner_z, out)
