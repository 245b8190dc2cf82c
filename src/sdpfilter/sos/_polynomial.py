"""Polynomials and their operators, which mean what they mean in NumPy."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sdpfilter._arrays import finite_array, real_array
from sdpfilter._core.problem.structure import Ints
from sdpfilter._types import ExpressionLike
from sdpfilter.expressions.expression import Constraint, Expression, as_expression
from sdpfilter.expressions.extensions import Outer, holds
from sdpfilter.expressions.graph import Shape
from sdpfilter.expressions.leaves import Variable
from sdpfilter.sos import _printing
from sdpfilter.sos._monomials import Family, places_in
from sdpfilter.sos._table import Table

PolynomialLike: TypeAlias = "Polynomial | ExpressionLike | Sequence[PolynomialLike]"


def made(family: Family | None, shape: Shape, table: Table) -> Polynomial:
    if len(shape) > 2:
        raise ValueError(f"arrays of polynomials have at most two dimensions, got shape {shape}")
    new = object.__new__(Polynomial)
    new._family, new.shape, new._table = family, tuple(map(int, shape)), table
    return new


def _constant(value: Any) -> Polynomial:
    if holds(value, Expression):
        array: Any = as_expression(value)._as_real("a polynomial's coefficient")
    else:
        array = finite_array(value, "a polynomial's coefficient")
    table = Table(np.arange(array.size), np.zeros((array.size, 0), np.int64), array.reshape(-1))
    return made(
        None, array.shape, table.only(table.coefficients != 0) if table.is_numeric else table
    )


def aligned(*values: Any) -> list[Polynomial]:
    """As polynomials in the same indeterminates."""
    parts = [Polynomial._of(value) for value in values]
    families = {part._family for part in parts} - {None}
    if len(families) > 1:
        raise ValueError(
            "the polynomials are in mixed indeterminates, from different calls of "
            "sos.indeterminates; make them all in one call, and slice it"
        )
    if (family := families.pop() if families else None) is not None:
        for k, part in enumerate(parts):
            if part._family is None:
                zeros = np.zeros((len(part._table.entries), len(family.names)), np.int64)
                parts[k] = made(family, part.shape, part._table._replace(exponents=zeros))
    return parts


def columns_of(x: Any, name: str) -> tuple[Polynomial, Ints]:
    """Some indeterminates, and the number of each."""
    x = Polynomial._of(x)
    if x._family is not None and x.ndim < 2 and x._table.is_numeric:
        entries, exponents, numbers = x._table
        columns = exponents.nonzero()[1]
        if len(set(columns.tolist())) == len(columns) == x.size:
            origin = np.array(x._family.origin)[columns]
            offsets = np.bincount(entries, numbers * ~exponents.any(axis=1), x.size)
            is_linear = exponents.sum(axis=1) == 1
            is_plain = np.array_equal(entries[is_linear], np.arange(x.size))
            if is_plain and (numbers[is_linear] == 1).all() and (offsets == origin).all():
                return x, columns
    raise ValueError(f"{name} must be distinct indeterminates, such as x, x[0] or x[:2]; got {x}")


class Polynomial(Outer):
    """A polynomial, or a vector or matrix of them, whose coefficients are numbers or expressions.

    Made from `indeterminates`, `polynomial` and `multiplier` with ``+ - * / @ **``, `T` and
    indexing. ``p == q`` is a constraint on all coefficients. Calling it gives its values.

    Parameters
    ----------
    value
        Nested lists of polynomials, expressions and numbers, as for `numpy.array`. Operators
        take such lists as they are.

    Attributes
    ----------
    shape : tuple of int
        ``()``, ``(n,)`` or ``(rows, columns)``. `ndim` and `size` are as in NumPy.

    Examples
    --------
    >>> from sdpfilter import sos
    >>> x = sos.indeterminates(2)
    >>> p = (x[0] - 2 * x[1]) ** 2 + 1
    >>> p
    1 + x0**2 - 4*x0*x1 + 4*x1**2
    >>> p.gradient(x) @ [x[1], 1]
    -4*x0 + 8*x1 + 2*x0*x1 - 4*x1**2
    >>> p([[1, 0], [0, 1]])
    array([2., 5.])
    """

    shape: Shape
    _family: Family | None  # a constant has none
    _table: Table
    __array_ufunc__ = None  # so that an array leaves its operators to ours
    __array_priority__ = 2000

    def __init__(self, value: PolynomialLike) -> None:
        vars(self).update(vars(self._of(value)))

    @classmethod
    def _of(cls, value: Any) -> Polynomial:
        if isinstance(value, Polynomial):
            return value
        if not holds(value, Polynomial):
            return _constant(value)
        if isinstance(value, np.ndarray):
            return cls._of(value.tolist())
        parts = aligned(*value)
        if len(shapes := {part.shape for part in parts}) > 1:
            raise ValueError(f"a list of polynomials has items of shapes {sorted(shapes)}")
        size = parts[0].size
        tables = [
            p._table._replace(entries=p._table.entries + k * size) for k, p in enumerate(parts)
        ]
        return made(parts[0]._family, (len(parts), *parts[0].shape), Table.total(tables))

    @property
    def ndim(self) -> int:
        """The number of dimensions."""
        return len(self.shape)

    @property
    def size(self) -> int:
        """The number of entries."""
        return math.prod(self.shape)

    @property
    def degree(self) -> int:
        """The highest of any term. One with an unknown coefficient counts."""
        return int(self._table.exponents.sum(axis=1).max(initial=0))

    @property
    def exponents(self) -> NDArray[np.int64]:
        """A row per term, by rising degree; for an array, entry after entry."""
        return self._table.exponents.copy()

    @property
    def coefficients(self) -> NDArray[np.float64] | Expression:
        """One per row of `exponents`."""
        return (
            self._table.coefficients.copy() if self._table.is_numeric else self._table.coefficients
        )

    @property
    def T(self) -> Polynomial:
        """The transpose."""
        return self._gather(self._places.T)

    @property
    def _places(self) -> Any:
        return np.arange(self.size).reshape(self.shape)

    def _gather(self, sources: Any) -> Polynomial:
        table = self._table.moved(np.ravel(sources), np.arange(np.size(sources)))
        return made(self._family, np.shape(sources), table)

    def reshape(self, *shape: Any) -> Polynomial:
        """The same entries, row by row, in another shape."""
        return made(self._family, self._places.reshape(*shape).shape, self._table)

    def sum(self, axis: int | None = None, **numpy_defaults: None) -> Polynomial:
        """The sum of all entries, or along an axis."""
        kept = self._places.sum(axis, keepdims=True)
        targets = np.broadcast_to(np.arange(kept.size).reshape(kept.shape), self.shape)
        table = self._table.moved(self._places.ravel(), targets.ravel())
        return made(self._family, self._places.sum(axis).shape, table)

    def gradient(self, x: PolynomialLike) -> Polynomial:
        """The derivatives by some indeterminates.

        Parameters
        ----------
        x
            An indeterminate, or a vector of them.

        Returns
        -------
        Polynomial
            Of shape ``self.shape + x.shape``: for a vector, its Jacobian.
        """
        x, columns = columns_of(x, "x")
        own = aligned(self, x)[0]
        return made(own._family, self.shape + x.shape, own._table.slopes(columns))

    def substitute(self, x: PolynomialLike, values: PolynomialLike) -> Polynomial:
        """Replace some indeterminates, all at once.

        Parameters
        ----------
        x
            An indeterminate, or a vector of them.
        values
            Numbers, expressions or polynomials, in the shape of `x`. If they replace every
            indeterminate, they may be polynomials in others.

        Returns
        -------
        Polynomial
            In the shape of this one.
        """
        x, columns = columns_of(x, "x")
        own, new = aligned(self, x)[0], Polynomial._of(values)
        assert own._family is not None
        if new.shape not in (x.shape, ()):
            raise ValueError(f"values has shape {new.shape}, but x has {x.shape}")
        if new._family is None or x.size < len(own._family.names):
            new = aligned(new, x)[0]
        new = new - np.array(own._family.origin)[columns]
        return made(new._family, self.shape, own._table.substituted(columns, new._table))

    def __call__(self, points: ArrayLike | PolynomialLike) -> Any:
        """The values at `points`, of shape (..., n), or the composition with n polynomials."""
        origin = np.array(self._family.origin if self._family else ())
        if holds(points, (Polynomial, Expression)):
            return self._composed(points, len(origin))
        array = (real_array if self._table.is_numeric else finite_array)(points, "points")
        if len(origin) == 1 and array.shape[-1:] != (1,):
            array = array[..., None]
        if self._family and array.shape[-1:] != origin.shape:
            raise ValueError(f"points has shape {array.shape}, expected (..., {len(origin)})")
        rows = np.atleast_1d(array)[..., : len(origin)]
        rows = rows.reshape(math.prod(array.shape[:-1]), len(origin))
        values = self._table.at(self.size, rows - origin).reshape(array.shape[:-1] + self.shape)
        return values[()] if self._table.is_numeric else values

    def _composed(self, values: Any, count: int) -> Any:
        new = self.substitute(every_indeterminate(self._family), values) if self._family else self
        return new if holds(values, Polynomial) else new(np.zeros(count))

    def _evaluated(self, value_of: Callable[[Any], Any]) -> Polynomial:
        if self._table.is_numeric:
            return self
        table = self._table._replace(coefficients=value_of(self._table.coefficients))
        return made(self._family, self.shape, table.only(table.coefficients != 0))

    def _as_start(self, value: Any) -> tuple[Variable, Any]:
        variable, (own, start) = self._table.coefficients, aligned(self, value)
        if not isinstance(variable, Variable):
            raise ValueError(
                f"x0 has the key {self}, which does not come from sos.polynomial or sos.multiplier"
            )
        if not start._table.is_numeric or start.shape not in (self.shape, ()):
            raise ValueError(
                f"the start of {self} must have numbers as coefficients and shape {self.shape}"
            )
        start = start + np.zeros(self.shape)
        places = places_in(*(np.column_stack(item._table[:2]) for item in (own, start)))
        if (places < 0).any():
            extra = made(own._family, start.shape, start._table.only(places < 0))
            raise ValueError(f"the start of {self} has terms that it lacks: {extra}")
        return variable, np.bincount(places, start._table.coefficients, variable.size)

    def __getitem__(self, key: Any) -> Polynomial:
        return self._gather(self._places[key])

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("a scalar polynomial has no length")
        return self.shape[0]

    def __iter__(self) -> Iterator[Polynomial]:
        return (self[i] for i in range(len(self)))

    def __bool__(self) -> bool:
        raise TypeError("a polynomial has no truth value")

    def _beside(self, other: Any, symbol: str) -> tuple[Polynomial, Polynomial, Shape]:
        own, other = aligned(self, other)
        try:
            return own, other, np.broadcast_shapes(own.shape, other.shape)
        except ValueError:
            raise ValueError(
                f"shapes {own.shape} and {other.shape} do not match for {symbol}"
            ) from None

    def __add__(self, other: PolynomialLike) -> Polynomial:
        own, other, shape = self._beside(other, "+ or -")
        parts = [
            part if part.shape == shape else part._gather(np.broadcast_to(part._places, shape))
            for part in (own, other)
        ]
        return made(own._family, shape, Table.total([part._table for part in parts]))

    def __mul__(self, other: PolynomialLike) -> Polynomial:
        own, other, shape = self._beside(other, "*, which multiplies entries")
        mine, theirs = (np.broadcast_to(part._places, shape).ravel() for part in (own, other))
        table = own._table.times(other._table, mine, theirs, np.arange(len(mine)))
        return made(own._family, shape, table)

    def __matmul__(self, other: PolynomialLike) -> Polynomial:
        own, other = aligned(self, other)
        if not own.shape or not other.shape or own.shape[-1] != other.shape[0]:
            raise ValueError(f"shapes {own.shape} and {other.shape} do not match for @")
        inner, columns = own.shape[-1], math.prod(other.shape[1:])
        i, k, j = np.indices((math.prod(own.shape[:-1]), inner, columns)).reshape(3, -1)
        table = own._table.times(other._table, i * inner + k, k * columns + j, i * columns + j)
        return made(own._family, own.shape[:-1] + other.shape[1:], table)

    __radd__ = __add__
    __rmul__ = __mul__

    def __rmatmul__(self, other: PolynomialLike) -> Polynomial:
        return Polynomial._of(other) @ self

    def __neg__(self) -> Polynomial:
        table = self._table._replace(coefficients=-self._table.coefficients)
        return made(self._family, self.shape, table)

    def __pos__(self) -> Polynomial:
        return self

    def __sub__(self, other: PolynomialLike) -> Polynomial:
        return self + -Polynomial._of(other)

    def __rsub__(self, other: PolynomialLike) -> Polynomial:
        return -self + other

    def __truediv__(self, other: ExpressionLike) -> Polynomial:
        if holds(other, Polynomial):
            raise TypeError("a quotient of polynomials is none; multiply by the denominator")
        if holds(other, Expression):
            return self * as_expression(other) ** -1
        if not (divisor := finite_array(other, "the divisor")).all():
            raise ZeroDivisionError("a polynomial was divided by zero")
        return self * (1 / divisor)

    def __rtruediv__(self, other: PolynomialLike) -> Polynomial:
        return Polynomial._of(other) / self  # type: ignore[operator]

    def __pow__(self, power: int) -> Polynomial:
        if not isinstance(power, numbers.Real) or not (power >= 0 and float(power).is_integer()):
            raise ValueError(f"a polynomial's exponent must be a whole number >= 0, got {power!r}")
        if power < 2:
            return self if power else aligned(np.ones(self.shape), self)[0]
        root = self ** (power // 2)
        return root * root * self if power % 2 else root * root

    def __eq__(self, other: PolynomialLike) -> Constraint:  # type: ignore[override]
        return as_expression((self - other)._table.coefficients) == 0

    def __le__(self, other: Any) -> Constraint:
        raise TypeError("polynomials are compared by sos.is_sos(p - q) or sos.nonnegative(p - q)")

    __ge__ = __lt__ = __gt__ = __lshift__ = __rshift__ = __rlshift__ = __rrshift__ = __le__
    __hash__ = object.__hash__

    def __repr__(self) -> str:
        return _printing.text(self._family, self.shape, *self._table)


def every_indeterminate(family: Family) -> Polynomial:
    count = len(family.names)
    table = Table(np.arange(count), np.eye(count, dtype=np.int64), np.ones(count))
    return made(family, (count,), table) + np.array(family.origin)
