"""Functions of expressions. Each also takes constants."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sdpfilter._types import ExpressionLike
from sdpfilter.expressions import operations, smooth
from sdpfilter.expressions.expression import Expression, as_expression
from sdpfilter.expressions.symmetry import require_symmetric


def _as_matrix(value: Any) -> Expression:
    expression = as_expression(value)
    return expression if expression.ndim == 2 else expression.reshape(1, expression.size)


def sum(expression: ExpressionLike, axis: int | None = None) -> Expression:
    """The sum of all entries, or along an axis.

    Parameters
    ----------
    expression
        An expression or a constant.
    axis
        0 or 1; by default all entries count.

    Returns
    -------
    Expression
        A scalar, or with `axis` a vector.
    """
    return as_expression(expression).sum(axis)


def sum_squares(expression: ExpressionLike) -> Expression:
    """The sum of the entries' squared moduli.

    Parameters
    ----------
    expression
        Of any shape, real or complex.

    Returns
    -------
    Expression
        A real scalar. Unlike `norm`, it is smooth at zero.
    """
    return squared_moduli(as_expression(expression).reshape(-1)).sum()


def squared_moduli(array: Expression) -> Expression:
    return array.real**2 + array.imag**2 if array._is_complex else array**2


def square(matrix: Any, name: str) -> Expression:
    matrix = as_expression(matrix)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} needs a square matrix, got shape {matrix.shape}")
    return matrix


def trace(matrix: ExpressionLike) -> Expression:
    """The sum of the diagonal of a matrix.

    Parameters
    ----------
    matrix
        Square.

    Returns
    -------
    Expression
        A scalar.

    Raises
    ------
    ValueError
        If the matrix is not square.
    """
    matrix = square(matrix, "trace")
    if isinstance(matrix._operation, operations.MatMul):  # the other entries are not needed
        return (matrix._args[0] * matrix._args[1].T).sum()
    return diag(matrix).sum()


def diag(expression: ExpressionLike) -> Expression:
    """The diagonal of a matrix, or the diagonal matrix of a vector.

    Parameters
    ----------
    expression
        A matrix or a vector.

    Returns
    -------
    Expression
        A vector for a matrix, and a square matrix for a vector.
    """
    expression = as_expression(expression)
    if expression.ndim == 2:
        return expression._gather(np.arange(min(expression.shape)) * (expression.shape[1] + 1))
    n = expression.size
    return Expression((n, n), operations.Scatter([(0, 1, n + 1, 0)]), [expression])


def kron(left: ExpressionLike, right: ExpressionLike) -> Expression:
    """The Kronecker product.

    Parameters
    ----------
    left, right
        Scalars, vectors or matrices. Both may hold variables.

    Returns
    -------
    Expression
        A matrix if either factor is one, else a vector.
    """
    is_matrix = max(as_expression(left).ndim, as_expression(right).ndim) == 2
    a, b = _as_matrix(left), _as_matrix(right)
    height, width = a.shape[0] * b.shape[0], a.shape[1] * b.shape[1]
    product = Expression((height, width), operations.Kron(), [a, b])
    return product if is_matrix else product.reshape(width)


def _is_blank(block: Any) -> bool:
    return block is None or (isinstance(block, (int, float)) and block == 0)


def bmat(blocks: Sequence[Sequence[ExpressionLike | None]]) -> Expression:
    """A matrix from a grid of blocks.

    Parameters
    ----------
    blocks
        A list of rows of blocks. ``None`` or ``0`` is a zero block of whatever size fits. A
        vector is a row, or a column where only that fits.

    Returns
    -------
    Expression
        The whole matrix.

    Raises
    ------
    ValueError
        If the blocks of a row or a column do not fit together.

    Examples
    --------
    >>> import numpy as np, sdpfilter as sf
    >>> x = sf.Variable(2)
    >>> sf.bmat([[np.eye(2), x], [x, 1]]).shape
    (3, 3)
    """
    if not blocks or any(
        not isinstance(row, (list, tuple)) or len(row) != len(blocks[0]) for row in blocks
    ):
        raise ValueError("bmat needs a list of equally long lists of blocks")
    given = {
        (i, j): as_expression(block)
        for i, row in enumerate(blocks)
        for j, block in enumerate(row)
        if not _is_blank(block)
    }
    heights: dict[int, int] = {}
    widths: dict[int, int] = {}
    placed = {}
    for (i, j), block in sorted(given.items(), key=lambda item: item[1].ndim == 1):
        matrix = _as_matrix(block)
        if block.ndim == 1 and (heights.get(i, 1) != 1 or widths.get(j) == 1):
            matrix = matrix.T
        expected = heights.setdefault(i, matrix.shape[0]), widths.setdefault(j, matrix.shape[1])
        if matrix.shape != expected:
            raise ValueError(
                f"bmat: block [{i}][{j}] has shape {block.shape}, "
                f"but its row and column need {expected}"
            )
        placed[i, j] = matrix
    tops = np.cumsum([0] + [heights.get(i, 1) for i in range(len(blocks))])
    lefts = np.cumsum([0] + [widths.get(j, 1) for j in range(len(blocks[0]))])
    width = int(lefts[-1])
    targets = [
        (int(tops[i] * width + lefts[j]), m.shape[1], width, 1) for (i, j), m in placed.items()
    ]
    return Expression((tops[-1], width), operations.Scatter(targets), list(placed.values()))


def block_diag(*blocks: ExpressionLike) -> Expression:
    """A block-diagonal matrix, as in `scipy.linalg.block_diag`.

    Parameters
    ----------
    *blocks
        Matrices of any shapes. A scalar is a block of one entry, and a vector is a row.

    Returns
    -------
    Expression
        A matrix.

    Examples
    --------
    >>> import sdpfilter as sf
    >>> sf.block_diag(sf.Variable((2, 2)), sf.Variable(), 1).shape
    (4, 4)
    """
    if not blocks:
        raise ValueError("block_diag needs at least one block")
    matrices = [_as_matrix(block) for block in blocks]
    tops, lefts = np.cumsum([(0, 0)] + [matrix.shape for matrix in matrices], axis=0).T.tolist()
    targets = [
        (top * lefts[-1] + left, matrix.shape[1], lefts[-1], 1)
        for top, left, matrix in zip(tops, lefts, matrices)
    ]
    return Expression((tops[-1], lefts[-1]), operations.Scatter(targets), matrices)


def real(expression: ExpressionLike) -> Expression:
    """The real part.

    Parameters
    ----------
    expression
        An expression or a constant.

    Returns
    -------
    Expression
        Real, and of the same shape.
    """
    return as_expression(expression).real


def imag(expression: ExpressionLike) -> Expression:
    """The imaginary part.

    Parameters
    ----------
    expression
        An expression or a constant.

    Returns
    -------
    Expression
        Real, and of the same shape.
    """
    return as_expression(expression).imag


def real_form(matrix: Expression) -> Expression:
    """The real matrix of twice the order that acts as a complex one does."""
    return bmat([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


def apply(function: smooth.Function, expression: Any) -> Expression:
    argument = as_expression(expression)._as_real(f"the argument of {function.name}")
    return Expression(argument.shape, function, [argument])


def exp(expression: ExpressionLike) -> Expression:
    """The exponential of each entry.

    Parameters
    ----------
    expression
        Real.

    Returns
    -------
    Expression
        Of the same shape.
    """
    return apply(smooth.EXP, expression)


def log(expression: ExpressionLike) -> Expression:
    """The natural logarithm of each entry.

    Parameters
    ----------
    expression
        Real. The solver keeps it positive.

    Returns
    -------
    Expression
        Of the same shape.
    """
    return apply(smooth.LOG, expression)


def sqrt(expression: ExpressionLike) -> Expression:
    """The square root of each entry.

    Parameters
    ----------
    expression
        Real. The solver keeps it positive.

    Returns
    -------
    Expression
        Of the same shape.
    """
    return as_expression(expression) ** 0.5


def log_det(matrix: ExpressionLike) -> Expression:
    """The logarithm of the determinant.

    Parameters
    ----------
    matrix
        Symmetric or Hermitian. The solver keeps it positive definite.

    Returns
    -------
    Expression
        A real scalar, concave in the matrix.

    Raises
    ------
    ValueError
        If the matrix is not symmetric.
    """
    matrix = square(matrix, "log_det")
    require_symmetric(matrix, "log_det")
    if matrix._is_complex:
        return Expression((), smooth.LogDet(), [real_form(matrix)]) / 2
    return Expression((), smooth.LogDet(), [matrix])


def inv(matrix: ExpressionLike) -> Expression:
    """The inverse of a matrix.

    Parameters
    ----------
    matrix
        Square. The solver does not step across a singular one.

    Returns
    -------
    Expression
        Of the same shape.

    Raises
    ------
    ValueError
        If the matrix is not square.
    """
    matrix = square(matrix, "inv")
    if matrix._is_complex:
        order, inverse = matrix.shape[0], inv(real_form(matrix))
        return inverse[:order, :order] + 1j * inverse[order:, :order]
    return Expression(matrix.shape, smooth.Inverse(), [matrix])
