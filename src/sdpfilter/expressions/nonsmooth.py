"""Convex and concave atoms with kinks. Each class holds a value, and cones that bound it."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from sdpfilter._types import ExpressionLike
from sdpfilter.expressions.atoms import bmat, square, trace
from sdpfilter.expressions.expression import Constraint, Expression, as_expression, rearranged
from sdpfilter.expressions.graph import Shape
from sdpfilter.expressions.leaves import Variable
from sdpfilter.expressions.operations import Bound
from sdpfilter.expressions.smooth import Atom
from sdpfilter.expressions.symmetry import require_symmetric

BRANCHING = 7  # entries under one node of a norm's tree, so that its block has order 8


class Nonsmooth(Atom):
    side, is_nonnegative = 1, True

    def cones(self, bound: Expression, a: Expression) -> list[Constraint]:
        """Constraints that hold just where `bound` is on this atom's side of its value."""
        raise NotImplementedError

    def stand_in(self, variable: Variable) -> Expression:
        operation = Bound(self.side, self.is_nonnegative, self.name)
        return Expression(variable.shape, operation, [variable])


def norm_cones(bounds: Expression, rows: Expression) -> list[Constraint]:
    """Each row's 2-norm is at most its bound, by a tree of small arrow-shaped blocks."""
    count, width = rows.shape
    if rows._is_complex:
        return norm_cones(bounds, np.hstack([rows.real, rows.imag]))  # type: ignore[arg-type]
    if width > BRANCHING:
        groups = -(-width // BRANCHING)
        partial = Variable(count * groups)
        padding = [(0, 0), (0, groups * BRANCHING - width)]
        grouped = rearranged(lambda n: np.pad(n[0], padding).reshape(-1, BRANCHING), [rows])
        return norm_cones(partial, grouped) + norm_cones(bounds, partial.reshape(count, groups))

    def arrows(numbers: list[Any]) -> Any:
        blocks = numbers[0].reshape(-1, 1, 1) * np.eye(width + 1, dtype=int)
        blocks[:, 0, 1:] = blocks[:, 1:, 0] = numbers[1]
        return blocks.reshape(count, -1)

    return [Constraint(-rearranged(arrows, [bounds, rows]), "<<", is_stack=True)]


class Abs(Nonsmooth):
    name = "abs"

    def value(self, shape: Shape, a: Any) -> Any:
        return np.abs(a)

    def cones(self, bound: Expression, a: Expression) -> list[Constraint]:
        return norm_cones(bound, a.reshape(-1, 1)) if a._is_complex else [a <= bound, -a <= bound]


@dataclass
class Extreme(Nonsmooth):
    """The largest entry, or with `side` -1 the least."""

    side: int
    axis: int | None = None
    is_nonnegative: bool = False

    def __post_init__(self) -> None:
        self.name = "max" if self.side > 0 else "min"

    def value(self, shape: Shape, a: Any) -> Any:
        return self.side * np.max(self.side * a, self.axis)

    def cones(self, bound: Expression, a: Expression) -> list[Constraint]:
        return [self.side * (a - (bound.reshape(-1, 1) if self.axis == 1 else bound)) <= 0]


class RowNorms(Nonsmooth):
    name = "norm"

    def value(self, shape: Shape, a: Any) -> Any:
        return np.linalg.norm(a, axis=1)

    def cones(self, bound: Expression, a: Expression) -> list[Constraint]:
        return norm_cones(bound, a)


class SpectralNorm(Nonsmooth):
    name = "norm"

    def value(self, shape: Shape, a: Any) -> Any:
        return np.linalg.norm(a, 2)

    def cones(self, bound: Expression, a: Expression) -> list[Constraint]:
        top, bottom = (bound * np.eye(length) for length in a.shape)
        return [Constraint(-bmat([[top, a], [a.H, bottom]]), "<<")]


class NuclearNorm(Nonsmooth):
    name = "norm"

    def value(self, shape: Shape, a: Any) -> Any:
        return np.linalg.norm(a, "nuc")

    def cones(self, bound: Expression, a: Expression) -> list[Constraint]:
        top, bottom = (
            Variable((k, k), not a._is_complex, hermitian=a._is_complex) for k in a.shape
        )
        return [
            Constraint(-bmat([[top, a], [a.H, bottom]]), "<<"),
            (trace(top) + trace(bottom)).real <= 2 * bound,
        ]


@dataclass
class Eigenvalue(Nonsmooth):
    """The largest, or with `side` -1 the least."""

    side: int
    is_nonnegative: bool = False

    def __post_init__(self) -> None:
        self.name = "lambda_max" if self.side > 0 else "lambda_min"

    def value(self, shape: Shape, a: Any) -> Any:
        return np.linalg.eigvalsh(a)[-(self.side > 0)] if np.isfinite(a).all() else np.nan

    def cones(self, bound: Expression, a: Expression) -> list[Constraint]:
        return [Constraint(self.side * (a - bound * np.eye(a.shape[0])), "<<")]


def abs(expression: ExpressionLike) -> Expression:
    """The modulus of each entry.

    Parameters
    ----------
    expression
        Real or complex.

    Returns
    -------
    Expression
        Of the same shape. It is convex, so it may be minimised or kept below something.
    """
    expression = as_expression(expression)
    return _node(expression.shape, Abs(), expression)


def _node(shape: Shape, atom: Nonsmooth, argument: Expression) -> Expression:
    if not argument.size:
        raise ValueError(f"{atom.name} needs at least one entry")
    return Expression(shape, atom, [argument], is_complex=False)


def _extreme(expression: Any, side: int, axis: int | None, is_nonnegative: bool) -> Expression:
    array = as_expression(expression)
    atom = Extreme(side, None, is_nonnegative or getattr(array._operation, "is_nonnegative", False))
    if axis is not None:
        atom.axis = np.lib.array_utils.normalize_axis_index(axis, array.ndim)
    shape = () if axis is None else array.shape[: atom.axis] + array.shape[(atom.axis or 0) + 1 :]
    return _node(shape, atom, array._as_real(f"the argument of {atom.name}"))


def max(expression: ExpressionLike, axis: int | None = None) -> Expression:
    """The largest entry, or those along an axis.

    Parameters
    ----------
    expression
        An expression or a constant.
    axis
        0 or 1; by default all entries count.

    Returns
    -------
    Expression
        It is convex, so it may be minimised or kept below something.
    """
    return _extreme(expression, 1, axis, False)


def min(expression: ExpressionLike, axis: int | None = None) -> Expression:
    """The least entry, or those along an axis.

    Parameters
    ----------
    expression
        An expression or a constant.
    axis
        0 or 1; by default all entries count.

    Returns
    -------
    Expression
        It is concave, so it may be maximised or kept above something.
    """
    return _extreme(expression, -1, axis, False)


def _eigenvalue(matrix: Any, side: int) -> Expression:
    atom = Eigenvalue(side)
    matrix = square(matrix, atom.name)
    require_symmetric(matrix, atom.name)
    return _node((), atom, matrix)


def lambda_max(matrix: ExpressionLike) -> Expression:
    """The largest eigenvalue.

    Parameters
    ----------
    matrix
        Symmetric or Hermitian.

    Returns
    -------
    Expression
        A scalar. It is convex, so it may be minimised or kept below something.
    """
    return _eigenvalue(matrix, 1)


def lambda_min(matrix: ExpressionLike) -> Expression:
    """The least eigenvalue.

    Parameters
    ----------
    matrix
        Symmetric or Hermitian.

    Returns
    -------
    Expression
        A scalar. It is concave, so it may be maximised or kept above something.
    """
    return _eigenvalue(matrix, -1)


def norm(
    x: ExpressionLike, ord: float | Literal["fro", "nuc"] | None = None, axis: int | None = None
) -> Expression:
    """A norm, as in `numpy.linalg.norm`.

    Parameters
    ----------
    x
        A vector or a matrix.
    ord
        Of vectors, any number from 1 to ``inf``; by default 2. Of a matrix, ``"fro"`` (the
        default), 2 (the largest singular value), ``"nuc"``, 1 or ``inf``.
    axis
        For the norms of the columns (0) or the rows (1) of a matrix.

    Returns
    -------
    Expression
        It is convex, so it may be minimised or kept below something.

    Examples
    --------
    >>> import sdpfilter as sf
    >>> x = sf.Variable(2)
    >>> round(sf.solve(sf.Problem(sf.norm(x), [x.sum() == 2])).fun, 4)
    1.4142
    """
    x = as_expression(x)
    if x.ndim == 2 and axis is None and ord not in (None, "fro"):
        if ord in (1, np.inf):
            return _extreme(abs(x).sum(int(ord != 1)), 1, None, True)
        if ord not in (2, "nuc"):
            raise ValueError(f"ord must be 'fro', 'nuc', 1, 2 or inf for a matrix, got {ord!r}")
        return _node((), SpectralNorm() if ord == 2 else NuclearNorm(), x)
    if ord in (None, "fro", 2):
        if axis is None or x.ndim < 2:
            return _node((1,), RowNorms(), x.reshape(1, -1)).reshape(())
        rows = x if np.lib.array_utils.normalize_axis_index(axis, 2) else x.T
        return _node(rows.shape[:1], RowNorms(), rows)
    if not isinstance(ord, numbers.Real) or not float(ord) >= 1:
        raise ValueError(f"ord must be a number from 1 to inf for a vector, got {ord!r}")
    if ord == np.inf:
        return _extreme(abs(x), 1, axis, True)
    return (abs(x) ** ord).sum(axis) ** (1 / ord)
