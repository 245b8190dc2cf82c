"""Problems whose callbacks are C functions. See capi.pxd."""

from libc.math cimport NAN

from sdpfilter._core.problem.model cimport Model
from sdpfilter._core.linalg.vectors cimport clear

import numpy as np

from sdpfilter._core.problem.structure import (
    HessianShape, Pattern, Structure, packed_entries, require_block)
from sdpfilter._core.runtime.capacity import require_memory
from sdpfilter._statement import Statement, start_vector
from sdpfilter.options import check_count
from sdpfilter.problem import Problem


cdef class _Pointers:
    cdef ValuesFunction values
    cdef DerivativesFunction derivatives
    cdef HessianFunction hessian
    cdef void* data

    def __reduce__(self):
        raise TypeError("a problem with C callbacks cannot be pickled")


cdef class _PointerModel(Model):
    """Each row of the core is `weights` times the mean of two mirrored entries of the user's c."""

    cdef _Pointers user
    cdef Py_ssize_t length
    cdef int* lower
    cdef int* upper
    cdef double* weights
    cdef double* full
    cdef double* square

    def __init__(self, _Pointers user not None, statement):
        Model.__init__(self, statement.structure)
        self.user, self.length = user, statement.length
        self.lower = self.arena.copy_ints(statement.lower)
        self.upper = self.arena.copy_ints(statement.upper)
        self.weights = self.arena.copy_doubles(statement.weights)
        self.full = self.arena.doubles(self.length * self.layout.n)
        self.square = self.arena.doubles(self.layout.n * self.layout.n)
        self.knows_hessian = self.knows_objective_hessian = user.hessian != NULL
        for row in range(self.layout.rows):
            self.rows_without_hessian[row] = user.hessian == NULL

    cdef void _pack(self, const double* full, double* packed) noexcept nogil:
        cdef int k
        for k in range(self.layout.rows):
            packed[k] = self.weights[k] * (full[self.lower[k]] + full[self.upper[k]]) / 2

    cdef int values(self, const double* x, double* f, double* c) except -1 nogil:
        clear(self.length, self.full)
        if self.user.values(x, f, self.full, self.user.data):
            f[0] = NAN
        self._pack(self.full, c)
        return 0

    cdef int derivatives(self, const double* x, double* gradient, double* jacobian) except -1 nogil:
        cdef Py_ssize_t j
        clear(self.layout.n, gradient)
        clear(self.length * self.layout.n, self.full)
        if self.user.derivatives(x, gradient, self.full, self.user.data):
            gradient[0] = NAN
        for j in range(self.layout.n):
            self._pack(self.full + j * self.length, jacobian + j * self.layout.rows)
        return 0

    cdef int hessian(self, const double* x, double weight, const double* z,
                     double* out) except -1 nogil:
        cdef Py_ssize_t i, j, n = self.layout.n
        clear(n * n, self.square)
        for i in range(self.layout.rows):
            self.full[self.lower[i]] = self.full[self.upper[i]] = z[i] / self.weights[i]
        if self.knows_hessian and self.user.hessian(x, weight, self.full, self.square, self.user.data):
            self.square[0] = NAN
        for j in range(n):
            for i in range(j + 1):
                out[j * (j + 1) // 2 + i] = (self.square[i * n + j] + self.square[j * n + i]) / 2
        return 0


class _PointerStatement(Statement):
    def __init__(self, pointers, n, equalities, inequalities, orders):
        self.pointers, self.n = pointers, n
        self.shapes = [(equalities,), (inequalities,), *((order, order) for order in orders)]
        self.length = at = equalities + inequalities
        self.length += sum(order * order for order in orders)
        require_block(max(orders, default=0), "a block")
        require_memory(self.length * n, "the Jacobian", bytes_each=150)
        parts = [(np.arange(at), np.arange(at), np.ones(at))]
        for order in orders:
            rows, columns, weights = packed_entries(order)
            parts.append((at + rows * order + columns, at + columns * order + rows, weights))
            at += order * order
        self.lower, self.upper, self.weights = (np.concatenate(part) for part in zip(*parts))
        height = len(self.lower)
        self.structure = Structure(
            n, equalities, inequalities, orders,
            Pattern(height, np.arange(n + 1) * height, np.tile(np.arange(height), n)),
            HessianShape.dense(n), np.zeros(height, bool), np.full(n, -np.inf), np.full(n, np.inf))

    def model(self, dense_hessian):
        return _PointerModel(self.pointers, self)

    def start(self, x0):
        return np.zeros(self.n) if x0 is None else start_vector(x0, self.n)

    def multipliers(self, z):
        full, found = np.zeros(self.length), []
        full[self.lower] = full[self.upper] = z / self.weights
        for shape in self.shapes:
            size = shape[0] ** len(shape)
            found.append(full[:size].reshape(shape))
            full = full[size:]
        return {"multipliers": found}


cdef object make_problem(int n, int equalities, int inequalities, object orders,
                         ValuesFunction values, DerivativesFunction derivatives,
                         HessianFunction hessian, void* data):
    cdef _Pointers pointers = _Pointers()
    if values == NULL or derivatives == NULL:
        raise ValueError("values and derivatives must not be NULL")
    pointers.values, pointers.derivatives = values, derivatives
    pointers.hessian, pointers.data = hessian, data
    return Problem(_PointerStatement(
        pointers, check_count(n, "n", 1), check_count(equalities, "equalities"),
        check_count(inequalities, "inequalities"),
        [check_count(order, "each of orders", 1) for order in orders]))
