"""The functions that make convex and concave atoms with kinks."""

from __future__ import annotations

import numbers
from typing import Any, Literal

import numpy as np

from sdpfilter._types import ExpressionLike
from sdpfilter.expressions.atoms import square
from sdpfilter.expressions.epigraphs import (
    Abs,
    Eigenvalue,
    Extreme,
    Nonsmooth,
    NuclearNorm,
    RowNorms,
    SpectralNorm,
)
from sdpfilter.expressions.expression import Expression, as_expression, rearranged
from sdpfilter.expressions.graph import Shape
from sdpfilter.expressions.signs import sign_of
from sdpfilter.expressions.symmetry import require_symmetric


def abs(expression: ExpressionLike) -> Expression:
    """The modulus of each entry.

    Parameters
    ----------
    expression
        Real or complex.

    Returns
    -------
    Expression
        Of the same shape, and convex.
    """
    expression = as_expression(expression)
    return _node(expression.shape, Abs(), expression)


def _node(shape: Shape, atom: Nonsmooth, argument: Expression) -> Expression:
    if not argument.size:
        raise ValueError(f"{atom.name} needs at least one entry")
    return Expression(shape, atom, [argument], is_complex=False)


def extreme(
    expression: Any, side: int, axis: int | None, is_nonnegative: bool, count: float = 1
) -> Expression:
    array = as_expression(expression)
    is_nonnegative = is_nonnegative or sign_of(array) >= 0
    atom = Extreme(side, None, is_nonnegative, count)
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
        A scalar, or with `axis` a vector. It is convex.
    """
    return extreme(expression, 1, axis, False)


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
        A scalar, or with `axis` a vector. It is concave.
    """
    return extreme(expression, -1, axis, False)


def entrywise_extreme(side: int, parts: Any, is_nonnegative: bool = False) -> Expression:
    """`numpy.maximum` of several arrays, or with `side` -1 their `numpy.minimum`."""
    arrays = [as_expression(part) for part in parts]
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    signs = [sign_of(array) >= 0 for array in arrays]
    is_nonnegative = is_nonnegative or (any(signs) if side > 0 else all(signs))
    columns = rearranged(lambda n: np.reshape(np.broadcast_arrays(*n), (len(n), -1)), arrays)
    return extreme(columns, side, 0, is_nonnegative).reshape(shape)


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
        A scalar, convex in the matrix.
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
        A scalar, concave in the matrix.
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
        A scalar, or with `axis` a vector. It is convex.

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
            return extreme(abs(x).sum(int(ord != 1)), 1, None, True)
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
        return extreme(abs(x), 1, axis, True)
    return abs(x).sum(axis) if ord == 1 else (abs(x) ** ord).sum(axis) ** (1 / ord)
