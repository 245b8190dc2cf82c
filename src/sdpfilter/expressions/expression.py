"""Expressions and their operators, which mean what they mean in NumPy."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sdpfilter._arrays import finite_array, finite_numbers, real_array
from sdpfilter._core.problem.structure import require_block
from sdpfilter._warnings import warn
from sdpfilter.expressions import operations, smooth
from sdpfilter.expressions.extensions import IsOuter, Outer, holds, yields_to_outer
from sdpfilter.expressions.graph import Node, Shape, in_order
from sdpfilter.expressions.symmetry import is_real, probe, require_symmetric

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
    if isinstance(value, Constraint):
        raise TypeError("a constraint is no expression; write a <= x <= b as two constraints")
    if isinstance(value, Outer):
        raise IsOuter(type(value))
    if sparse.issparse(value):
        coo = sparse.coo_array(value)
        array = sparse.coo_array((finite_numbers(coo.data, "a constant"), coo.coords), coo.shape)
        array = array.copy()
    elif _holds_expressions(value):
        return _stacked(value)
    else:
        array = finite_numbers(value, "a constant")
    return Expression(array.shape, operations.Constant(array), is_complex=array.dtype.kind == "c")


def _holds_expressions(value: Any) -> bool:
    return holds(value, (Expression, Outer))


def _stacked(items: Any) -> Expression:
    """What ``np.array(items)`` would be."""
    if isinstance(items, np.ndarray):
        return as_expression(items.tolist())
    parts = [as_expression(item) for item in items]
    return rearranged(np.stack, parts)


def rearranged(arrange: Callable[[list[Any]], Any], parts: Sequence[Expression]) -> Expression:
    """A NumPy function that only moves entries, or makes zeros, shows where by moving numbers."""
    firsts = np.cumsum([1] + [part.size for part in parts])
    places = arrange(
        [first + np.arange(part.size).reshape(part.shape) for first, part in zip(firsts, parts)]
    )
    joined = operations.Scatter([(int(first), 1, 1, 0) for first in firsts[:-1]])
    return Expression((firsts[-1],), joined, parts)._gather(np.asarray(places, int))


def _at_most(smaller: Any, larger: Any) -> Constraint:
    """An infinite limit is none: such an entry reads -1 <= 0."""
    for side, sign in ((smaller, -1), (larger, 1)):
        if (
            isinstance(side, Expression)
            or sparse.issparse(side)
            or _holds_expressions(side)
            or np.iscomplexobj(side)
        ):
            continue
        limits = sign * real_array(side, "a limit")
        if (limits == -np.inf).any():
            raise ValueError(f"no number is {'at most -inf' if sign > 0 else 'at least inf'}")
        if (is_free := limits == np.inf).any():
            other = smaller if sign > 0 else larger
            return Constraint(sign * other * ~is_free - np.where(is_free, 1, limits), "<=")
    return Constraint((as_expression(smaller) - larger)._as_real("each side of <= or >="), "<=")


class Expression(Node):
    """A scalar, vector or matrix that depends on variables and parameters.

    Made from `Variable` and `Parameter` with ``+ - * / @ **``, `T`, indexing and the atoms. The
    comparisons ``== <= >=`` (by entry) and ``<< >>`` (semidefinite) give constraints.

    Attributes
    ----------
    shape : tuple of int
        ``()``, ``(n,)`` or ``(rows, columns)``. `ndim` and `size` are as in NumPy.

    Examples
    --------
    >>> import numpy as np, sdpfilter as sf
    >>> A, P = np.array([[0, 1], [-2, -3]]), sf.Variable((2, 2), symmetric=True)
    >>> A.T @ P + P @ A
    Expression(shape=(2, 2))
    """

    __array_priority__ = 1000
    _is_self_adjoint = False  # true of a leaf that is declared so

    @property
    def T(self) -> Expression:
        """The transpose."""
        return (
            Expression(self.shape[::-1], operations.Transpose(), [self]) if self.ndim == 2 else self
        )

    @property
    def H(self) -> Expression:
        """The conjugate transpose."""
        return self.conj().T

    @property
    def real(self) -> Expression:
        """The real part."""
        return (
            Expression(self.shape, operations.Part(np.real), [self], False)
            if self._is_complex
            else self
        )

    @property
    def imag(self) -> Expression:
        """The imaginary part."""
        return Expression(self.shape, operations.Part(np.imag), [self], False)

    def conj(self) -> Expression:
        """The complex conjugate."""
        return (
            Expression(self.shape, operations.Part(np.conj), [self]) if self._is_complex else self
        )

    def _as_real(self, what: str) -> Expression:
        if not is_real(self):
            raise ValueError(f"{what} must be real, but is complex; take its real part")
        return self.real

    def reshape(self, *shape: Any) -> Expression:
        """The same entries, row by row, in another shape."""
        if shape == (self.shape,):
            return self
        new = np.broadcast_to(0, self.shape).reshape(*shape).shape
        return self if new == self.shape else Expression(new, operations.Reshape(), [self])

    def flatten(self, order: str = "C") -> Expression:
        """The entries as a vector: by rows, or with `order` ``"F"`` by columns."""
        return NUMPY_RULES[np.ravel](self, order)

    ravel = flatten

    def sum(self, axis: int | None = None, **numpy_defaults: None) -> Expression:
        """The sum of all entries, or along an axis."""
        if given := [name for name, value in numpy_defaults.items() if value is not None]:
            raise TypeError(f"sum does not take {given[0]} here; numpy.sum takes keepdims")
        if axis is not None and not -self.ndim <= axis < self.ndim:
            raise ValueError(f"axis {axis} is out of range for shape {self.shape}")
        if axis is None or self.ndim == 1:
            return Expression((), operations.Scatter([(0, 1, 0, 0)]), [self])
        kept = 1 - axis % 2
        summed = operations.Scatter([(0, self.shape[1], 1 - kept, kept)])
        return Expression((self.shape[kept],), summed, [self])

    def _gather(self, sources: Any) -> Expression:
        return Expression(np.shape(sources), operations.Gather(sources), [self])

    def _common_shape(self, other: Expression, symbol: str) -> Shape:
        if self.shape == other.shape or not other.shape:
            return self.shape
        try:
            return np.broadcast_shapes(self.shape, other.shape)
        except ValueError:
            raise ValueError(
                f"shapes {self.shape} and {other.shape} do not match for {symbol}"
            ) from None

    def __getitem__(self, key: Any) -> Expression:
        if self.ndim == 1 and type(key) is int and 0 <= key < self.size:
            return self._gather(key)
        if self.ndim < 2:
            return self._gather(np.arange(self.size).reshape(self.shape)[key])
        rows, columns = np.broadcast_arrays(*np.ogrid[: self.shape[0], : self.shape[1]])
        return self._gather(rows[key] * self.shape[1] + columns[key])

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
        return Expression(self.shape, operations.Negate(), [self])

    def __pos__(self) -> Expression:
        return self

    def __abs__(self) -> Expression:
        return NUMPY_RULES[np.abs](self)

    @yields_to_outer
    def __add__(self, other: Any) -> Expression:
        other = as_expression(other)
        return Expression(self._common_shape(other, "+ or -"), operations.Add(), [self, other])

    __radd__ = __add__

    @yields_to_outer
    def __sub__(self, other: Any) -> Expression:
        return self + -as_expression(other)

    def __rsub__(self, other: Any) -> Expression:
        return -self + other

    @yields_to_outer
    def __mul__(self, other: Any) -> Expression:
        if isinstance(other, (np.matrix, sparse.spmatrix)) and min(self.size, max(other.shape)) > 1:
            warn(
                f"* multiplies entries here, although for a {type(other).__name__} it is the "
                "matrix product. Use @, or convert the matrix to an array"
            )
        other = as_expression(other)
        shape = self._common_shape(other, "*, which multiplies entries (@ multiplies matrices)")
        return Expression(shape, operations.Multiply(), [self, other])

    __rmul__ = __mul__

    @yields_to_outer
    def __truediv__(self, other: Any) -> Expression:
        if _holds_expressions(other):
            return self * as_expression(other) ** -1
        divisor = finite_numbers(other, "the divisor")
        if not divisor.all():
            raise ZeroDivisionError("an expression was divided by zero")
        return self * (1 / divisor)

    def __rtruediv__(self, other: Any) -> Expression:
        return as_expression(other) * self**-1

    def __pow__(self, power: Any) -> Expression:
        if _holds_expressions(power):
            power = as_expression(power)
            if any(node._is_unknown for node in in_order([power])):
                return NUMPY_RULES[np.exp](power * NUMPY_RULES[np.log](self))
            shape, power = self._common_shape(power, "**"), power._as_real("the exponent")
            return Expression(shape, smooth.ParameterPower(), [self, power])
        try:
            exponents = finite_array(power, "the exponent")
        except TypeError as error:
            raise ValueError(str(error)) from None
        return self._by_entry(exponents) if exponents.ndim else self._power(float(exponents))

    def _by_entry(self, exponents: np.ndarray) -> Expression:
        """The entries that share an exponent are raised together, each within its own domain."""
        shape = self._common_shape(as_expression(exponents), "**")
        sources = np.broadcast_to(np.arange(self.size).reshape(self.shape), shape).ravel()
        values, labels = np.unique(np.broadcast_to(exponents, shape).ravel(), return_inverse=True)
        if len(values) == 1 and shape == self.shape:
            return self._power(values.item())
        order = np.argsort(labels, kind="stable")
        groups = np.split(sources[order], np.cumsum(np.bincount(labels))[:-1])
        parts = [self._gather(group)._power(float(value)) for group, value in zip(groups, values)]
        if not parts:
            return as_expression(np.zeros(shape))
        return rearranged(lambda n: np.concatenate(n)[np.argsort(order)].reshape(shape), parts)

    def _power(self, exponent: float) -> Expression:
        if exponent in (0, 1):
            return self if exponent else self * 0 + 1
        if self._is_complex and exponent % 1 == 0:
            if exponent < 0:
                return (self.conj() / (self.real**2 + self.imag**2)) ** -exponent
            root = self ** (exponent // 2)
            return root * root * self if exponent % 2 else root * root
        if exponent > 0 and exponent % 1 == 0:
            return Expression(self.shape, operations.WholePower(int(exponent)), [self])
        return Expression(self.shape, smooth.RealPower(exponent), [self._as_real("a root's base")])

    def __rpow__(self, base: Any) -> Expression:
        if not (real_array(base, "the base") > 0).all():
            raise ValueError("the base of a power with an unknown exponent must be positive")
        return NUMPY_RULES[np.exp](self * np.log(base))

    @yields_to_outer
    def __matmul__(self, other: Any) -> Expression:
        other = as_expression(other)
        if not self.shape or not other.shape or self.shape[-1] != other.shape[0]:
            raise ValueError(f"shapes {self.shape} and {other.shape} do not match for @")
        return Expression(self.shape[:-1] + other.shape[1:], operations.MatMul(), [self, other])

    @yields_to_outer
    def __rmatmul__(self, other: Any) -> Expression:
        return as_expression(other) @ self

    @yields_to_outer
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
        return f"Expression(shape={self.shape}{', complex' * self._is_complex})"


@dataclass(frozen=True, eq=False)
class Constraint:
    """``expression == 0``, ``expression <= 0`` by entry, or ``expression << 0``."""

    expression: Expression
    relation: str
    is_stack: bool = False  # with "<<": each row of the expression is a matrix of its own

    def __bool__(self) -> bool:
        raise TypeError("a constraint has no truth value; write a <= x <= b as two constraints")

    def __lshift__(self, other: Any) -> Constraint:
        raise TypeError("<< and >> do not chain; write A << X << B as two constraints")

    __rshift__ = __rlshift__ = __rrshift__ = __lshift__
    __array_ufunc__ = None


def _is_zero(scalar: Expression) -> bool:
    operation = scalar._operation
    return not (operation.array if isinstance(operation, operations.Constant) else probe(scalar))


def _semidefinite(smaller: Expression, larger: Expression) -> Constraint:
    sides = [side for side in (smaller, larger) if side.shape or not _is_zero(side)]
    shapes = {(1, 1) if side.size == 1 else side.shape for side in sides} or {(1, 1)}
    shape = shapes.pop()
    if shapes or len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(
            f"<< and >> compare square matrices of one shape, or a matrix with 0; got shapes "
            f"{smaller.shape} and {larger.shape} (for a multiple of the identity, use numpy.eye)"
        )
    difference = (smaller - larger).reshape(shape)
    require_block(shape[0], "the matrix in << or >>")
    if not all(side._is_self_adjoint for side in sides):
        require_symmetric(difference, "<< or >>")
    return Constraint(difference, "<<")
