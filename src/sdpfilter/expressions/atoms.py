"""Functions of expressions. Each also takes constants."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sdpfilter.expressions import operations, smooth
from sdpfilter.expressions.expression import Expression, as_expression
from sdpfilter.expressions.symmetry import require_symmetric


def _as_matrix(value: Any) -> Expression:
    expression = as_expression(value)
    return expression if expression.ndim == 2 else expression.reshape(1, expression.size)


def sum(expression: Any, axis: int | None = None) -> Expression:
    """The sum of all entries, or along an axis."""
    return as_expression(expression).sum(axis)


def sum_squares(expression: Any) -> Expression:
    """The sum of the entries' squared moduli."""
    flat = as_expression(expression).reshape(-1)
    return (flat.real**2 + flat.imag**2 if flat._is_complex else flat**2).sum()


def square(matrix: Any, name: str) -> Expression:
    matrix = as_expression(matrix)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} needs a square matrix, got shape {matrix.shape}")
    return matrix


def trace(matrix: Any) -> Expression:
    """The sum of the diagonal of a square matrix."""
    matrix = square(matrix, "trace")
    if isinstance(matrix._operation, operations.MatMul):  # the other entries are not needed
        return (matrix._args[0] * matrix._args[1].T).sum()
    return diag(matrix).sum()


def diag(expression: Any) -> Expression:
    """The diagonal of a matrix, or the diagonal matrix of a vector."""
    expression = as_expression(expression)
    if expression.ndim == 2:
        return expression._gather(np.arange(min(expression.shape)) * (expression.shape[1] + 1))
    n = expression.size
    return Expression((n, n), operations.Scatter([(0, 1, n + 1, 0)]), [expression])


def kron(left: Any, right: Any) -> Expression:
    """The Kronecker product."""
    is_matrix = max(as_expression(left).ndim, as_expression(right).ndim) == 2
    a, b = _as_matrix(left), _as_matrix(right)
    height, width = a.shape[0] * b.shape[0], a.shape[1] * b.shape[1]
    product = Expression((height, width), operations.Kron(), [a, b])
    return product if is_matrix else product.reshape(width)


def _is_blank(block: Any) -> bool:
    return block is None or (isinstance(block, (int, float)) and block == 0)


def bmat(blocks: Sequence[Sequence[Any]]) -> Expression:
    """A matrix from a grid of blocks.

    ``None`` or ``0`` is a zero block of whatever size fits. A vector is a row, or a column
    where only that fits.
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


def real(expression: Any) -> Expression:
    """The real part."""
    return as_expression(expression).real


def imag(expression: Any) -> Expression:
    """The imaginary part."""
    return as_expression(expression).imag


def real_form(matrix: Expression) -> Expression:
    """The real matrix of twice the order that acts as a complex one does."""
    return bmat([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


def apply(function: smooth.Function, expression: Any) -> Expression:
    argument = as_expression(expression)._as_real(f"the argument of {function.name}")
    return Expression(argument.shape, function, [argument])


def exp(expression: Any) -> Expression:
    """The exponential of each entry."""
    return apply(smooth.EXP, expression)


def log(expression: Any) -> Expression:
    """The natural logarithm of each entry, which the solver keeps positive."""
    return apply(smooth.LOG, expression)


def sqrt(expression: Any) -> Expression:
    """The square root of each entry, which the solver keeps positive."""
    return as_expression(expression) ** 0.5


def log_det(matrix: Any) -> Expression:
    """The logarithm of the determinant of a matrix, which the solver keeps positive definite."""
    matrix = square(matrix, "log_det")
    require_symmetric(matrix, "log_det")
    if matrix._is_complex:
        return Expression((), smooth.LogDet(), [real_form(matrix)]) / 2
    return Expression((), smooth.LogDet(), [matrix])


def inv(matrix: Any) -> Expression:
    """The inverse of a square matrix. The solver does not step across a singular one."""
    matrix = square(matrix, "inv")
    if matrix._is_complex:
        order, inverse = matrix.shape[0], inv(real_form(matrix))
        return inverse[:order, :order] + 1j * inverse[order:, :order]
    return Expression(matrix.shape, smooth.Inverse(), [matrix])
