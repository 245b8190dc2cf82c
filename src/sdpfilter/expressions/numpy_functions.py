"""NumPy's functions on expressions. Each means what it means in NumPy; any other is refused."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sdpfilter.expressions import atoms, nonsmooth, smooth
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


def _sum(a: Expression, axis: Any = None, *, keepdims: bool = False) -> Expression:
    axes = _axes(a, axis)
    total = a.sum() if len(axes) == a.ndim else a.sum(axes[0]) if axes else a
    kept = [1 if k in axes else length for k, length in enumerate(a.shape)]
    return total.reshape(kept) if keepdims else total


def _mean(a: Expression, axis: Any = None, *, keepdims: bool = False) -> Expression:
    return _sum(a, axis, keepdims=keepdims) / math.prod(a.shape[k] for k in _axes(a, axis))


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
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: a.ndim,
    np.size: lambda a, axis=None: a.size if axis is None else a.shape[axis],
    np.atleast_1d: lambda a: a if a.ndim else a.reshape(1),
    np.atleast_2d: lambda a: a if a.ndim == 2 else a.reshape(1, -1),
    np.sum: _sum,
    np.mean: _mean,
    np.trace: lambda a, offset=0: np.diagonal(a, offset).sum(),
    np.diag: _diag,
    np.diff: _diff,
    np.dot: _dot,
    np.inner: lambda a, b: _dot(a, as_expression(b).T),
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
    np.exp: atoms.exp,
    np.log: atoms.log,
    np.sin: lambda a: atoms.apply(smooth.SINE, a),
    np.cos: lambda a: atoms.apply(smooth.SINE, a + np.pi / 2),
    np.real: atoms.real,
    np.imag: atoms.imag,
    np.conj: lambda a: a.conj(),
    np.iscomplexobj: lambda x: x._is_complex,
    np.vdot: lambda a, b: as_expression(a).conj().reshape(-1) @ as_expression(b).reshape(-1),
    np.linalg.inv: atoms.inv,
    np.linalg.norm: nonsmooth.norm,
    np.abs: nonsmooth.abs,
    np.max: nonsmooth.max,
    np.amax: nonsmooth.max,
    np.min: nonsmooth.min,
    np.amin: nonsmooth.min,
}
NUMPY_RULES.update(_RULES)
