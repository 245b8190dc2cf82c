"""Functions of expressions. Each also takes constants."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sdpfilter.expressions.expression import Expression, as_expression
from sdpfilter.expressions.terms import Terms


def _as_matrix(value: Any) -> Expression:
    expression = as_expression(value)
    return expression if expression.ndim == 2 else expression.reshape(1, expression.size)


def sum(expression: Any, axis: int | None = None) -> Expression:
    """The sum of all entries, or along an axis."""
    return as_expression(expression).sum(axis)


def sum_squares(expression: Any) -> Expression:
    """The sum of the squared entries. It needs less memory than ``sum(expression**2)``."""
    flat = as_expression(expression).reshape(-1)
    return flat @ flat


def trace(matrix: Any) -> Expression:
    """The sum of the diagonal of a square matrix."""
    matrix = as_expression(matrix)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"trace needs a square matrix, got shape {matrix.shape}")
    return diag(matrix).sum()


def diag(expression: Any) -> Expression:
    """The diagonal of a matrix, or the diagonal matrix of a vector."""
    expression = as_expression(expression)
    if expression.ndim == 2:
        return expression._gather(np.arange(min(expression.shape)) * (expression.shape[1] + 1))
    n, terms = expression.size, expression._terms
    return Expression((n, n), terms.moved(terms.entries * (n + 1)), [expression])


def kron(left: Any, right: Any) -> Expression:
    """The Kronecker product."""
    is_matrix = max(as_expression(left).ndim, as_expression(right).ndim) == 2
    a, b = _as_matrix(left), _as_matrix(right)
    height, width = a.shape[0] * b.shape[0], a.shape[1] * b.shape[1]
    i, j = np.divmod(a._terms.entries, max(a.shape[1], 1))
    k, l = np.divmod(b._terms.entries, max(b.shape[1], 1))
    terms = a._terms.contract(
        i * b.shape[0] * width + j * b.shape[1], 0 * i, b._terms, k * width + l, 0 * k
    )
    return Expression((height, width) if is_matrix else (width,), terms, [a, b])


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
    parts = [as_expression(0)._terms]
    for (i, j), matrix in placed.items():
        rows, columns = np.divmod(matrix._terms.entries, max(matrix.shape[1], 1))
        parts.append(matrix._terms.moved((tops[i] + rows) * lefts[-1] + lefts[j] + columns))
    return Expression((tops[-1], lefts[-1]), Terms.total(parts), placed.values())
