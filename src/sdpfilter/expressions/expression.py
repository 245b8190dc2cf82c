"""Expressions and their operators, which mean what they mean in NumPy."""

from __future__ import annotations

import inspect
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sdpfilter._arrays import SYMMETRY_TOLERANCE, finite_array, real_array
from sdpfilter._core.problem.structure import require_memory
from sdpfilter._warnings import warn
from sdpfilter.expressions.terms import Terms, label_rows

Shape = tuple[int, ...]
LARGEST_POWER = 64

# What NumPy's functions do with expressions; `numpy_functions` fills this in.
NUMPY_RULES: dict[Any, Callable[..., Any]] = {}


def dispatch_function(function: Any, args: Any, keywords: Any, method: str = "") -> Any:
    name = f"{getattr(function, '__module__', 'numpy')}.{function.__name__}{method}"
    if method or function not in NUMPY_RULES:
        raise TypeError(f"{name} is not supported on expressions")
    rule = NUMPY_RULES[function]
    if keywords or not isinstance(function, np.ufunc):
        try:
            inspect.signature(rule).bind(*args, **keywords)
        except TypeError as error:
            raise TypeError(
                f"{name} is not supported on expressions in this form: {error}"
            ) from None
    return rule(*args, **keywords)


def dispatch_ufunc(ufunc: Any, method: str, inputs: Any, keywords: Any) -> Any:
    return dispatch_function(ufunc, inputs, keywords, "" if method == "__call__" else f".{method}")


def as_expression(value: Any) -> Expression:
    """An expression as it is, or a constant from anything array-like."""
    if isinstance(value, Expression):
        return value
    if sparse.issparse(value):
        coo = sparse.coo_array(value)
        entries = np.ravel_multi_index(coo.coords, coo.shape)
        return Expression(coo.shape, Terms.constant(entries, finite_array(coo.data, "a constant")))
    if isinstance(value, Constraint):
        raise TypeError("a constraint is no expression; write a <= x <= b as two constraints")
    if _holds_expressions(value):
        return _stacked(value)
    array = finite_array(value, "a constant")
    entries = np.flatnonzero(array)
    return Expression(array.shape, Terms.constant(entries, array.ravel()[entries]))


def _holds_expressions(value: Any) -> bool:
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.ravel().tolist()
    if isinstance(value, (list, tuple)):
        return any(not isinstance(item, float) and _holds_expressions(item) for item in value)
    return isinstance(value, Expression)


def _stacked(items: Any) -> Expression:
    """What ``np.array(items)`` would be."""
    if isinstance(items, np.ndarray):
        return as_expression(items.tolist())
    parts = [as_expression(item) for item in items]
    return rearranged(np.stack, parts)


def rearranged(arrange: Callable[[list[Any]], Any], parts: Sequence[Expression]) -> Expression:
    """A NumPy function that only moves entries, or makes zeros, shows where by moving numbers."""
    firsts = np.cumsum([1] + [part.size for part in parts])
    numbers = arrange(
        [first + np.arange(part.size).reshape(part.shape) for first, part in zip(firsts, parts)]
    )
    moved = [part._terms.moved(part._terms.entries + first) for first, part in zip(firsts, parts)]
    return Expression((firsts[-1],), Terms.total(moved), parts)._gather(np.asarray(numbers, int))


def _at_most(smaller: Any, larger: Any) -> Constraint:
    """An infinite limit is none: such an entry reads -1 <= 0."""
    for side, sign in ((smaller, -1), (larger, 1)):
        if isinstance(side, Expression) or sparse.issparse(side) or _holds_expressions(side):
            continue
        limits = sign * real_array(side, "a limit")
        if (limits == -np.inf).any():
            raise ValueError(f"no number is {'at most -inf' if sign > 0 else 'at least inf'}")
        if (is_free := limits == np.inf).any():
            other = smaller if sign > 0 else larger
            return Constraint(sign * other * ~is_free - np.where(is_free, 1, limits), "<=")
    return Constraint(as_expression(smaller) - larger, "<=")


def leaves_of(expressions: Iterable[Expression]) -> dict[int, Any]:
    leaves: dict[int, Any] = {}
    for expression in expressions:
        for serial, leaf in expression._leaves.items():
            if leaves.setdefault(serial, leaf)._token != leaf._token:
                raise ValueError(f"{leaf!r} was made in another process and cannot be mixed in")
    return leaves


class Expression:
    """A scalar, vector or matrix whose entries are polynomials in variables and parameters.

    Made from `Variable` and `Parameter` with ``+ - * / @ **``, `T` and indexing. The
    comparisons ``== <= >=`` (by entry) and ``<< >>`` (semidefinite) give constraints.
    """

    __array_priority__ = 1000

    def __init__(self, shape: Shape, terms: Terms, sources: Iterable[Expression] = ()) -> None:
        if len(shape) > 2:
            raise ValueError(f"expressions have at most two dimensions, got shape {shape}")
        self.shape = tuple(int(length) for length in shape)
        self._terms = terms
        self._leaves = leaves_of(sources)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def T(self) -> Expression:
        if self.ndim < 2:
            return self
        rows, columns = np.divmod(self._terms.entries, max(self.shape[1], 1))
        moved = self._terms.moved(columns * self.shape[0] + rows)
        return Expression(self.shape[::-1], Terms.total([moved]), [self])

    def reshape(self, *shape: Any) -> Expression:
        """The same entries, row by row, in another shape."""
        new = np.broadcast_to(0, self.shape).reshape(*shape).shape
        return Expression(new, self._terms, [self])

    def sum(self, axis: int | None = None) -> Expression:
        """The sum of all entries, or along an axis."""
        if axis is not None and not -self.ndim <= axis < self.ndim:
            raise ValueError(f"axis {axis} is out of range for shape {self.shape}")
        entries = self._terms.entries
        if axis is None or self.ndim == 1:
            return Expression((), Terms.total([self._terms.moved(0 * entries)]), [self])
        kept = 1 - axis % 2
        moved = self._terms.moved(np.divmod(entries, max(self.shape[1], 1))[kept])
        return Expression((self.shape[kept],), Terms.total([moved]), [self])

    def _gather(self, sources: Any) -> Expression:
        return Expression(np.shape(sources), self._terms.take(np.ravel(sources)), [self])

    def _select(self, pick: Any) -> Expression:
        """Apply a NumPy selection to the entries' numbers, without making them all."""
        if self.ndim < 2:
            return self._gather(pick(np.arange(self.size).reshape(self.shape)))
        rows, columns = np.broadcast_arrays(*np.ogrid[: self.shape[0], : self.shape[1]])
        return self._gather(pick(rows) * self.shape[1] + pick(columns))

    def _broadcast(self, shape: Shape) -> Expression:
        if shape == self.shape or not len(self._terms.entries):
            return Expression(shape, self._terms, [self])
        require_memory(math.prod(shape), f"an expression of shape {shape}", 100)
        return self._select(lambda numbers: np.broadcast_to(numbers, shape))

    def _common_shape(self, other: Expression, symbol: str) -> Shape:
        try:
            return np.broadcast_shapes(self.shape, other.shape)
        except ValueError:
            raise ValueError(
                f"shapes {self.shape} and {other.shape} do not match for {symbol}"
            ) from None

    def __getitem__(self, key: Any) -> Expression:
        return self._select(lambda numbers: numbers[key])

    def __iter__(self) -> Iterator[Expression]:
        if not self.shape:
            raise TypeError("a scalar expression cannot be iterated")
        return (self[i] for i in range(self.shape[0]))

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        if sys._getframe(1).f_globals.get("__name__", "").startswith("scipy.sparse"):
            box = np.empty((), object)  # its matrices defer to what looks like one opaque object
            box[()] = self
            return box
        entries = np.empty(self.shape, object)
        for index in np.ndindex(self.shape):
            entries[index] = self[index]
        return entries

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        return dispatch_ufunc(ufunc, method, inputs, keywords)

    def __array_function__(self, function: Any, types: Any, args: Any, keywords: Any) -> Any:
        return dispatch_function(function, args, keywords)

    def __neg__(self) -> Expression:
        return Expression(self.shape, self._terms.scaled(-1), [self])

    def __pos__(self) -> Expression:
        return self

    def __add__(self, other: Any) -> Expression:
        other = as_expression(other)
        shape = self._common_shape(other, "+ or -")
        parts = [self._broadcast(shape)._terms, other._broadcast(shape)._terms]
        return Expression(shape, Terms.total(parts), [self, other])

    __radd__ = __add__

    def __sub__(self, other: Any) -> Expression:
        return self + -as_expression(other)

    def __rsub__(self, other: Any) -> Expression:
        return -self + other

    def __mul__(self, other: Any) -> Expression:
        if isinstance(other, (np.matrix, sparse.spmatrix)) and min(self.size, max(other.shape)) > 1:
            warn(
                f"* multiplies entries here, although for a {type(other).__name__} it is the "
                "matrix product. Use @, or convert the matrix to an array"
            )
        other = as_expression(other)
        shape = self._common_shape(other, "*, which multiplies entries (@ multiplies matrices)")
        small, large = sorted([self, other], key=lambda operand: operand.size)
        left = large._broadcast(shape)._terms
        if small.size == 1:  # not spread out, so that a sparse partner stays cheap
            right, inner = small._terms, 0 * left.entries
        else:
            right, inner = small._broadcast(shape)._terms, left.entries
        terms = left.contract(left.entries, inner, right, 0 * right.entries, right.entries)
        return Expression(shape, terms, [self, other])

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Expression:
        if isinstance(other, Expression):
            return other.__rtruediv__(self)
        divisor = finite_array(other, "the divisor")
        if not divisor.all():
            raise ZeroDivisionError("an expression was divided by zero")
        return self * (1 / divisor)

    def __rtruediv__(self, other: Any) -> Expression:
        raise TypeError(
            "dividing by an expression is not polynomial; multiply through, "
            "or state the problem with callbacks"
        )

    def __pow__(self, power: Any) -> Expression:
        if not isinstance(power, (int, float, np.integer, np.floating)) or power not in range(
            LARGEST_POWER + 1
        ):
            raise ValueError(
                f"the exponent must be a whole number from 0 to {LARGEST_POWER}, got {power!r}"
            )
        result = self if power else self * 0 + 1
        for _ in range(int(power) - 1):
            result = result * self
        return result

    def __matmul__(self, other: Any) -> Expression:
        other = as_expression(other)
        if not self.shape or not other.shape or self.shape[-1] != other.shape[0]:
            raise ValueError(f"shapes {self.shape} and {other.shape} do not match for @")
        width = max(math.prod(other.shape[1:]), 1)
        rows, inner = np.divmod(self._terms.entries, max(self.shape[-1], 1))
        other_inner, columns = np.divmod(other._terms.entries, width)
        terms = self._terms.contract(rows * width, inner, other._terms, columns, other_inner)
        return Expression(self.shape[:-1] + other.shape[1:], terms, [self, other])

    def __rmatmul__(self, other: Any) -> Expression:
        return as_expression(other) @ self

    def __eq__(self, other: Any) -> Constraint:  # type: ignore[override]
        return Constraint(self - other, "==")

    def __le__(self, other: Any) -> Constraint:
        return _at_most(self, other)

    def __ge__(self, other: Any) -> Constraint:
        return _at_most(other, self)

    def __lt__(self, other: Any) -> Constraint:
        raise TypeError(
            "strict inequalities have no solution to converge to; "
            "use <= or >= (or << and >>) with a margin"
        )

    __gt__ = __lt__
    __hash__ = object.__hash__

    def __lshift__(self, other: Any) -> Constraint:
        return _semidefinite(self, as_expression(other))

    def __rshift__(self, other: Any) -> Constraint:
        return _semidefinite(as_expression(other), self)

    __rlshift__ = __rshift__
    __rrshift__ = __lshift__

    def __repr__(self) -> str:
        return f"Expression(shape={self.shape}, terms={len(self._terms.entries)})"

    def _asymmetric_entry(self, tolerance: float) -> tuple[int, int] | None:
        """Where a coefficient differs from its mirror image, relative to its monomial's largest."""
        mine, skew = self._terms, (self - self.T)._terms
        if not len(skew.entries):
            return None
        width = skew.factors.shape[1]
        comparable = ~mine.factors[:, :-width].any(axis=1)
        labels, firsts = label_rows(*np.vstack([skew.factors, mine.factors[comparable, -width:]]).T)
        sizes = np.zeros(len(firsts))
        np.maximum.at(sizes, labels[len(skew.entries) :], abs(mine.coefficients[comparable]))
        allowed = (
            tolerance * sizes[labels[: len(skew.entries)]] + 1e-14 * abs(mine.coefficients).max()
        )
        wrong = np.flatnonzero(abs(skew.coefficients) > allowed)
        return divmod(int(skew.entries[wrong[0]]), self.shape[1]) if len(wrong) else None


@dataclass(frozen=True, eq=False)
class Constraint:
    """``expression == 0``, ``expression <= 0`` by entry, or ``expression << 0``."""

    expression: Expression
    relation: str

    def __bool__(self) -> bool:
        raise TypeError("a constraint has no truth value; write a <= x <= b as two constraints")

    def __lshift__(self, other: Any) -> Constraint:
        raise TypeError("<< and >> do not chain; write A << X << B as two constraints")

    __rshift__ = __rlshift__ = __rrshift__ = __lshift__
    __array_ufunc__ = None


def _semidefinite(smaller: Expression, larger: Expression) -> Constraint:
    sides = [side for side in (smaller, larger) if side.shape or len(side._terms.entries)]
    shapes = {(1, 1) if side.size == 1 else side.shape for side in sides} or {(1, 1)}
    shape = shapes.pop()
    if shapes or len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(
            f"<< and >> compare square matrices of one shape, or a matrix with 0; got shapes "
            f"{smaller.shape} and {larger.shape} (for a multiple of the identity, use numpy.eye)"
        )
    difference = (smaller - larger).reshape(shape)
    entry = difference._asymmetric_entry(SYMMETRY_TOLERANCE)
    if entry is not None:
        raise ValueError(
            f"the matrix in << or >> is not symmetric: entries {list(entry)} and "
            f"{list(entry[::-1])} differ. Declare variables with symmetric=True, or use "
            "(E + E.T) / 2"
        )
    return Constraint(difference, "<<")
