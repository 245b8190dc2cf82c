"""The user's functions behind one interface, with every answer checked.

Each has `count` values, a (count, n) Jacobian and the Hessian of a weighted sum of its values.
Each call gets its own copy of x, and what it returns is copied before the next call.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import HessianUpdateStrategy
from scipy.sparse.linalg import LinearOperator

from sdpfilter._arrays import SYMMETRY_TOLERANCE, asymmetry, finite_array, real_array
from sdpfilter._core.problem.structure import Floats, packed_entries, packed_position, require_block
from sdpfilter._warnings import warn
from sdpfilter.callbacks.differences import (
    DOUBLE,
    Domain,
    aligned_differences,
    bending_shares,
    central_differences,
    complex_steps,
    is_straight,
    second_differences,
)
from sdpfilter.callbacks.jax_derivatives import Traced
from sdpfilter.callbacks.precision import hidden_precision, precision_of

_DIFFERENCES = ("2-point", "3-point")  # both mean central: forward ones are too rough for tol


class ComplexValues(Exception):
    """A matrix function turned out to be Hermitian."""


def as_args(args: Any) -> tuple[Any, ...]:
    return args if isinstance(args, tuple) else (args,)


def _matrix(value: Any, shape: tuple[int, int], name: str) -> Any:
    """A real matrix of the given shape, dense or COO."""
    if isinstance(value, LinearOperator):
        value = value @ np.eye(value.shape[1])
    if sparse.issparse(value):
        matrix = sparse.coo_array(value)
        matrix = sparse.coo_array((real_array(matrix.data, name), matrix.coords), matrix.shape)
    else:
        matrix = real_array(value, name)
    if matrix.shape != shape:
        if [n for n in matrix.shape if n != 1] != [n for n in shape if n != 1]:
            expected = shape[1:] if shape[0] == 1 else shape
            raise ValueError(f"{name} returned shape {matrix.shape}, expected {expected}")
        matrix = matrix.reshape(shape)
    return matrix


class VectorFunction:
    """A constraint function with any number of values."""

    is_affine = False
    is_objective = False
    is_guarded = True  # not called where a constraint with keep_feasible is violated
    precision = DOUBLE  # the relative rounding of its values
    shares: Any = 1.0  # of the usual steps of differences
    last_hessian: Floats | None = None  # by differences, in this solve
    traced: Traced | None = None

    def __init__(
        self,
        prefix: str,
        fun: Callable[..., Any],
        jac: Any,
        hess: Any,
        args: tuple[Any, ...],
        domain: Domain,
        x: Floats,
    ) -> None:
        self.prefix, self.args, self.domain, self.n = prefix, args, domain, len(x)
        self.fun, self.jac, self.hess = fun, jac, hess
        self.calls = 0
        self._choose_derivatives()
        answer = self._call(x)
        if isinstance(self, MatrixFunction) and np.iscomplexobj(answer):
            raise ComplexValues
        value = real_array(answer, f"{prefix}fun").copy()
        self.shape, self.precision = value.shape, precision_of(answer)
        self.count, self.first_size = self._count(), abs(value).max(initial=0)
        if self.uses_differences and self.precision == DOUBLE:
            self.precision = hidden_precision(self._checked, x, value, domain)
        self._probing_calls = self.calls - 1

    def _choose_derivatives(self) -> None:
        fun, jac, hess = self.fun, self.jac, self.hess
        for name, given in (("jac", jac), ("hess", hess)):
            if not (
                given is None
                or given is False
                or callable(given)
                or isinstance(given, HessianUpdateStrategy)
                or (isinstance(given, str) and given in (*_DIFFERENCES, "cs", "jax"))
            ):
                raise ValueError(
                    f"{self.prefix}{name} must be a function, 'jax', 'cs', '2-point', "
                    f"'3-point' or None, got {given!r}"
                )
        if "jax" in (jac, hess):
            self.traced = traced = Traced(fun)
            self.fun = traced.value()
            if not callable(jac):
                is_matrix = isinstance(self, MatrixFunction)
                self.jac = traced.jacobian(self.is_objective, is_matrix)
            if hess == "jax":
                self.hess = traced.hessian(self.is_objective)
        self.has_hessian = callable(self.hess) and not isinstance(hess, HessianUpdateStrategy)
        self.uses_differences = not callable(self.jac) and self.jac != "cs"

    def multiplier(self, weights: Floats) -> Any:
        return weights

    def _count(self) -> int:
        if len(self.shape) == 2 and self.shape[0] == self.shape[1] > 1:
            warn(
                f"{self.prefix}fun returned a square matrix, which is constrained by entry; "
                "a matrix inequality is a MatrixConstraint"
            )
        return int(np.prod(self.shape))

    def _call(self, x: Any) -> Any:
        self.calls += 1
        return self.fun(x.copy(), *self.args)

    def _checked(self, x: Floats) -> Floats:
        if self.is_guarded and not self.domain.admits(x):
            return np.full(self.shape, np.nan)
        value = real_array(self._call(x), f"{self.prefix}fun")
        if value.shape != self.shape and not value.size == 1 == self.count:
            if value.size == 1 and not np.isfinite(value).all():  # a bare NaN for "undefined"
                return np.full(self.shape, np.nan)
            raise ValueError(
                f"{self.prefix}fun returned shape {value.shape}, "
                f"but shape {self.shape} at the start"
            )
        return value

    def values(self, x: Floats) -> Floats:
        return self._checked(x).flatten()

    def jacobian(self, x: Floats) -> Any:
        if callable(self.jac):
            return self._read_jacobian(self.jac(x.copy(), *self.args))
        if self.jac == "cs":
            return self._read_jacobian(self._complex_steps(x))
        guard = self.domain.guard if self.is_guarded else None
        domain = replace(self.domain, shares=self.shares, guard=guard)
        return central_differences(self.values, x, self.count, domain, self.precision)

    def _complex_steps(self, x: Floats) -> Floats:
        def dense(point: Any) -> Any:
            value = self._call(point)
            return value.toarray() if sparse.issparse(value) else value

        return complex_steps(dense, x, f"{self.prefix}fun")

    def _read_jacobian(self, value: Any) -> Any:
        return _matrix(value, (self.count, self.n), f"{self.prefix}jac")

    def _call_hessian(self, x: Floats, weights: Floats) -> Any:
        return self.hess(x.copy(), weights.copy(), *self.args)

    def hessian(self, x: Floats, weights: Floats) -> Any:
        return _matrix(self._call_hessian(x, weights), (self.n, self.n), f"{self.prefix}hess")

    def hessian_by_differences(self, x: Floats, weights: Floats) -> Floats:
        def total(point: Floats) -> float:
            return float(weights @ self.values(point))

        if is_straight(total, x, self.domain):
            return np.zeros((self.n, self.n))
        size = float(abs(weights).max() * self.first_size)
        self.shares = bending_shares(total, x, self.domain, self.precision, size)
        hessian, near = None, self.last_hessian
        if near is not None and self.precision == DOUBLE and near.any() and np.isfinite(near).all():
            hessian = aligned_differences(total, x, near, self.domain, self.precision)
        if hessian is None:
            domain = replace(self.domain, shares=self.shares)
            hessian = second_differences(total, x, domain, self.precision)
        self.last_hessian = hessian
        return hessian

    def entry_name(self, row: int, column: int) -> tuple[str, float]:
        """The user's index of a Jacobian entry, and its weight in ours."""
        return f"[{row}, {column}]", 1.0


class Objective(VectorFunction):
    is_objective = True
    _latest: tuple[Any, Any] = None, None  # the last x and its gradient, with jac=True

    def forget(self) -> None:
        """Begin a new solve, whose arguments may differ. The first pays for the probes."""
        self._latest = None, None
        self.calls, self._probing_calls = self._probing_calls, 0

    def _choose_derivatives(self) -> None:
        if self.jac is True:
            both, name = self.fun, f"{self.prefix}fun"

            def value(x: Floats, *args: Any) -> Any:
                point, answer = x.copy(), both(x, *args)
                if not isinstance(answer, (tuple, list)) or len(answer) != 2:
                    raise ValueError(f"with jac=True, {name} must return (value, gradient)")
                self._latest = point, np.array(answer[1])
                return answer[0]

            def gradient(x: Floats, *args: Any) -> Any:
                if not np.array_equal(x, self._latest[0]):
                    self._call(x)
                return self._latest[1]

            self.fun, self.jac = value, gradient
        super()._choose_derivatives()

    def _count(self) -> int:
        if np.prod(self.shape) != 1:
            raise ValueError(f"fun must return a scalar, got shape {self.shape}")
        return 1

    def _call_hessian(self, x: Floats, weights: Floats) -> Any:
        return self.hess(x.copy(), *self.args)

    def hessian(self, x: Floats, weights: Floats) -> Any:
        return super().hessian(x, weights) * weights[0]

    def entry_name(self, row: int, column: int) -> tuple[str, float]:
        return f"[{column}]", 1.0


class MatrixFunction(VectorFunction):
    """A symmetric matrix function. Its values are the packed lower triangle."""

    def _count(self) -> int:
        shape = self.shape if np.prod(self.shape) != 1 else (1, 1)
        if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
            raise ValueError(f"{self.prefix}fun must return a square matrix, got shape {shape}")
        self.order = order = shape[0]
        require_block(order, f"{self.prefix}fun")
        self.rows, self.columns, self.weights = packed_entries(order)
        self._lower, self._upper = (
            self.rows * order + self.columns,
            self.columns * order + self.rows,
        )
        self._size = 0.0
        return len(self.rows)

    def values(self, x: Floats) -> Floats:
        flat = self._checked(x).ravel()
        lower, upper = flat[self._lower], flat[self._upper]
        size = abs(lower).max()
        if size < 1e300 and lower.tobytes() == upper.tobytes():
            return lower * self.weights
        if not size < 1e300 or not np.isfinite(upper).all():
            return np.full(self.count, np.nan)
        if abs(lower - upper).max() > SYMMETRY_TOLERANCE * max(size, self._size):
            self._check_symmetry(flat.reshape(self.order, self.order).copy(), x)
        return (lower + upper) * (self.weights / 2)

    def _check_symmetry(self, matrix: Floats, x: Floats) -> None:
        # Where its terms cancel, a matrix is all rounding. A point nearby shows their size.
        nearby = abs(self._checked(self.domain.near(x, 1e-2))).max()
        self._size = max(self._size, nearby if np.isfinite(nearby) else 0)
        if pair := asymmetry(matrix, max(self._size, abs(matrix).max())):
            raise ValueError(f"{self.prefix}fun returned a matrix that is not symmetric: {pair}")

    def _complex_steps(self, x: Floats) -> Floats:
        return super()._complex_steps(x).T.reshape(self.n, self.order, self.order)

    def _read_jacobian(self, value: Any) -> Any:
        name, m = f"{self.prefix}jac", self.order
        if isinstance(value, (list, tuple)) and any(sparse.issparse(item) for item in value):
            return self._read_sparse(value, name)
        stack = real_array(value, name)
        if stack.shape != (self.n, m, m) and not (m == 1 and stack.size == self.n):
            raise ValueError(f"{name} returned shape {stack.shape}, expected {(self.n, m, m)}")
        flat = stack.reshape(self.n, m * m)
        lower, upper = flat[:, self._lower], flat[:, self._upper]
        with np.errstate(invalid="ignore"):
            gaps = abs(lower - upper)
            if gaps.max() > SYMMETRY_TOLERANCE * abs(lower).max():
                j = int(gaps.max(axis=1).argmax())
                raise ValueError(f"{name}(x)[{j}] is not symmetric: {asymmetry(stack[j], 0)}")
            return ((lower + upper) * (self.weights / 2)).T

    def _read_sparse(self, matrices: Any, name: str) -> Any:
        m = self.order
        if len(matrices) != self.n:
            raise ValueError(f"{name} returned {len(matrices)} matrices, expected {self.n}")
        variables, parts = [], [sparse.coo_array((m, m))]
        for j, item in enumerate(matrices):
            item = item if sparse.issparse(item) else sparse.coo_array(real_array(item, name))
            if item.shape != (m, m):
                raise ValueError(f"{name}(x)[{j}] has shape {item.shape}, expected {(m, m)}")
            if item.nnz:
                variables.append(j)
                parts.append(item.tocoo())
        owner = np.repeat(np.array(variables, int), [part.nnz for part in parts[1:]])
        i, k, data = (
            np.concatenate([getattr(part, field) for part in parts])
            for field in ("row", "col", "data")
        )
        data = real_array(data, name)
        rows = packed_position(m, np.maximum(i, k).astype(np.int64), np.minimum(i, k))
        skew = sparse.coo_array((data * np.sign(i - k), (rows, owner)), (self.count, self.n))
        skew.sum_duplicates()
        if skew.nnz and abs(skew.data).max() > SYMMETRY_TOLERANCE * abs(data).max():
            j = skew.col[abs(skew.data).argmax()]
            raise ValueError(f"{name}(x)[{j}] is not symmetric; give both triangles")
        return sparse.coo_array((data / self.weights[rows], (rows, owner)), (self.count, self.n))

    def multiplier(self, weights: Floats) -> Any:
        return self.unpack(weights)

    def unpack(self, packed: Floats) -> Floats:
        full = np.empty(self.order**2)
        full[self._lower] = full[self._upper] = packed / self.weights
        return full.reshape(self.order, self.order)

    def _call_hessian(self, x: Floats, weights: Floats) -> Any:
        return self.hess(x.copy(), self.unpack(weights), *self.args)

    def entry_name(self, row: int, column: int) -> tuple[str, float]:
        return f"[{column}][{self.rows[row]}, {self.columns[row]}]", self.weights[row]


class LinearFunction(VectorFunction):
    is_affine = has_hessian = True
    uses_differences = False

    def __init__(self, prefix: str, matrix: Any, n: int) -> None:
        self.prefix, self.args, self.n = prefix, (), n
        if sparse.issparse(matrix):
            finite_array(sparse.coo_array(matrix).data, f"{prefix}A")
        else:
            matrix = np.atleast_2d(finite_array(matrix, f"{prefix}A"))
        if matrix.ndim != 2 or matrix.shape[1] != n:
            raise ValueError(f"{prefix}A has shape {matrix.shape}, but x0 has {n} entries")
        self.matrix = sparse.coo_array(matrix, dtype=float, copy=True)
        self._rows = self.matrix.tocsr()
        self.count = matrix.shape[0]

    def values(self, x: Floats) -> Floats:
        return self._rows @ x

    def jacobian(self, x: Floats) -> Any:
        return self.matrix
