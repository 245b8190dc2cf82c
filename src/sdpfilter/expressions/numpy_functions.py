"""NumPy's functions on expressions. Each means what it means in NumPy; any other is refused."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

from sdpfilter.expressions import atoms, elementary, multilinear, nonsmooth
from sdpfilter.expressions.expression import NUMPY_RULES, Expression, as_expression, rearranged


def _binary(method: str, reflected: str) -> Callable[[Any, Any], Any]:
    def rule(left: Any, right: Any) -> Any:
        if isinstance(left, Expression):
            return getattr(left, f"__{method}__")(right)
        return getattr(right, f"__{reflected}__")(left)

    return rule


def _moving(function: Callable[..., Any]) -> Callable[..., Expression]:
    """For a function that only moves the entries of its first argument."""

    def rule(array: Any, *args: Any, **keywords: Any) -> Expression:
        _refuse_outputs(function, keywords)
        for order in (
            item.upper() for item in (*args, *keywords.values()) if isinstance(item, str)
        ):
            if order in ("K", "A") and function is not np.copy:
                raise TypeError(
                    f"numpy.{function.__name__} does not take the order {order!r} with "
                    "expressions, which have no layout in memory; use 'C' or 'F'"
                )
        return rearranged(lambda n: function(n[0], *args, **keywords), [as_expression(array)])

    return rule


def _joining(function: Callable[..., Any]) -> Callable[..., Expression]:
    """For a function that joins a list of arrays, or nested lists of them."""

    def rule(arrays: Any, *args: Any, **keywords: Any) -> Expression:
        _refuse_outputs(function, keywords)
        parts: list[Expression] = []

        def place(item: Any, depth: int) -> Any:
            if not depth or (function is np.block and isinstance(item, list)):
                return [place(inner, depth + 1) for inner in item]
            parts.append(as_expression(item))
            return len(parts) - 1

        def fill(item: Any, numbers: list[Any]) -> Any:
            return [fill(i, numbers) for i in item] if isinstance(item, list) else numbers[item]

        places = place(arrays, int(function is np.block))
        return rearranged(lambda n: function(fill(places, n), *args, **keywords), parts)

    return rule


def _refuse_outputs(function: Callable[..., Any], keywords: dict[str, Any]) -> None:
    for name in {"out", "dtype"} & {name for name, value in keywords.items() if value is not None}:
        raise TypeError(f"numpy.{function.__name__} does not take {name} with expressions")


def _axes(array: Expression, axis: Any) -> tuple[int, ...]:
    if axis is None:
        return tuple(range(array.ndim))
    return np.lib.array_utils.normalize_axis_tuple(axis, array.ndim)


def _reduction(of_rows: Callable[[Expression], Expression]) -> Callable[..., Expression]:
    """From a function that reduces the rows of a matrix to one."""

    def rule(a: Expression, axis: Any = None, *, keepdims: bool = False) -> Expression:
        axes = _axes(a, axis)
        kept = [1 if k in axes else length for k, length in enumerate(a.shape)]
        shape = kept if keepdims else [length for k, length in enumerate(a.shape) if k not in axes]
        count = math.prod(a.shape[k] for k in axes)
        rows = (a.T if axes == (1,) else a).reshape(count, math.prod(kept))
        return of_rows(rows).reshape(shape)

    return rule


def _sum(a: Expression, axis: Any = None, *, keepdims: bool = False) -> Expression:
    axes = _axes(a, axis)
    total = a.sum() if len(axes) == a.ndim else a.sum(axes[0]) if axes else a
    kept = [1 if k in axes else length for k, length in enumerate(a.shape)]
    return total.reshape(kept) if keepdims else total


def _mean(a: Expression, axis: Any = None, *, keepdims: bool = False) -> Expression:
    return _sum(a, axis, keepdims=keepdims) / math.prod(a.shape[k] for k in _axes(a, axis))


def _cumsum(a: Expression, axis: int | None = None) -> Expression:
    if axis is None or a.ndim < 2:
        return as_expression(np.tri(a.size)) @ a.reshape(-1)
    return _cumsum(a.T, 0).T if _axes(a, axis) == (1,) else as_expression(np.tri(a.shape[0])) @ a


def _inner(a: Any, b: Any) -> Expression:
    a, b = as_expression(a), as_expression(b)
    return _dot(a, b.T if a.ndim else b)


def _extreme_of_two(side: int) -> Callable[[Any, Any], Expression]:
    return lambda a, b: nonsmooth.entrywise_extreme(side, [a, b])


def _clip(a: Any, a_min: Any = None, a_max: Any = None) -> Expression:
    for side, limit in ((1, a_min), (-1, a_max)):
        if limit is not None and not (isinstance(limit, float) and side * limit == -np.inf):
            a = nonsmooth.entrywise_extreme(side, [a, limit])
    return as_expression(a)


def _hypot(a: Any, b: Any) -> Expression:
    first, second = (as_expression(part)._as_real("an argument of hypot") for part in (a, b))
    return nonsmooth.abs(first + 1j * second)


def _cond(x: Expression, p: Any = None) -> Expression:
    order = 2 if p is None else p
    return nonsmooth.norm(x, order) * nonsmooth.norm(atoms.inv(x), order)


def _polyval(p: Any, x: Any) -> Expression:
    x = as_expression(x)
    return functools.reduce(lambda total, c: total * x + c, as_expression(p), 0 * x)


def _dot(a: Any, b: Any) -> Expression:
    a, b = as_expression(a), as_expression(b)
    return a @ b if a.ndim and b.ndim else a * b


def _outer(a: Any, b: Any) -> Expression:
    return as_expression(a).reshape(-1, 1) @ as_expression(b).reshape(1, -1)


def _multi_dot(arrays: Sequence[Any]) -> Expression:
    return functools.reduce(operator.matmul, map(as_expression, arrays))


def _matrix_power(a: Expression, n: int) -> Expression:
    if a.ndim != 2 or a.shape[0] != a.shape[1] or operator.index(n) < 0:
        raise TypeError("numpy.linalg.matrix_power needs a square expression and n >= 0")
    return _multi_dot([a] * n or [np.eye(a.shape[0])])


def _diag(v: Expression, k: int = 0) -> Expression:
    return _moving(np.diag)(v, k) if k or not v.ndim else atoms.diag(v)


def _diff(a: Expression, n: int = 1, axis: int = -1) -> Expression:
    is_by_columns = _axes(a, axis) == (1,)
    for _ in range(n):
        a = a[:, 1:] - a[:, :-1] if is_by_columns else a[1:] - a[:-1]
    return a


def _kron(a: Any, b: Any) -> Expression:
    a, b = as_expression(a), as_expression(b)
    return atoms.kron(a, b) if a.ndim and b.ndim else a * b


_MOVING = (
    *(np.reshape, np.transpose, np.ravel, np.squeeze, np.expand_dims, np.swapaxes, np.moveaxis),
    *(np.diagonal, np.diagflat, np.tril, np.triu, np.flip, np.fliplr, np.flipud, np.roll),
    *(np.tile, np.repeat, np.broadcast_to, np.take, np.delete, np.copy, np.matrix_transpose),
)
_JOINING = (np.block, np.concatenate, np.hstack, np.vstack, np.stack, np.column_stack)

_RULES: dict[Any, Any] = {
    **{function: _moving(function) for function in _MOVING},
    **{function: _joining(function) for function in _JOINING},
    **{
        getattr(np, name, None) or getattr(special, name): function
        for name, function in elementary.FUNCTIONS.items()
    },
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: a.ndim,
    np.size: lambda a, axis=None: a.size if axis is None else a.shape[axis],
    np.atleast_1d: lambda a: a if a.ndim else a.reshape(1),
    np.atleast_2d: lambda a: a if a.ndim == 2 else a.reshape(1, -1),
    np.sum: _sum,
    np.mean: _mean,
    np.prod: _reduction(multilinear.product_of_rows),
    np.cumsum: _cumsum,
    np.einsum: multilinear.einsum,
    np.convolve: multilinear.convolve,
    np.polyval: _polyval,
    np.trace: lambda a, offset=0: np.diagonal(a, offset).sum(),
    np.diag: _diag,
    np.diff: _diff,
    np.dot: _dot,
    np.inner: _inner,
    np.outer: _outer,
    np.kron: _kron,
    np.linalg.multi_dot: _multi_dot,
    np.linalg.matrix_power: _matrix_power,
    np.add: _binary("add", "radd"),
    np.subtract: _binary("sub", "rsub"),
    np.multiply: _binary("mul", "rmul"),
    np.divide: _binary("truediv", "rtruediv"),
    np.matmul: _binary("matmul", "rmatmul"),
    np.power: lambda base, power: as_expression(base) ** power,
    np.left_shift: _binary("lshift", "rshift"),
    np.right_shift: _binary("rshift", "lshift"),
    np.equal: _binary("eq", "eq"),
    np.less_equal: _binary("le", "ge"),
    np.greater_equal: _binary("ge", "le"),
    np.less: _binary("lt", "gt"),
    np.greater: _binary("gt", "lt"),
    np.negative: lambda a: -a,
    np.positive: lambda a: a,
    np.square: lambda a: a**2,
    np.reciprocal: lambda a: a**-1,
    np.sqrt: atoms.sqrt,
    np.real: atoms.real,
    np.imag: atoms.imag,
    np.conj: lambda a: a.conj(),
    np.iscomplexobj: lambda x: x._is_complex,
    np.vdot: lambda a, b: as_expression(a).conj().reshape(-1) @ as_expression(b).reshape(-1),
    np.linalg.inv: atoms.inv,
    np.linalg.solve: lambda a, b: atoms.inv(a) @ b,
    np.linalg.det: multilinear.det,
    np.linalg.cond: _cond,
    np.hypot: _hypot,
    np.maximum: _extreme_of_two(1),
    np.minimum: _extreme_of_two(-1),
    np.clip: _clip,
    np.linalg.norm: nonsmooth.norm,
    np.abs: nonsmooth.abs,
    np.max: nonsmooth.max,
    np.amax: nonsmooth.max,
    np.min: nonsmooth.min,
    np.amin: nonsmooth.min,
}
NUMPY_RULES.update(_RULES)
