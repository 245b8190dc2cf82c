"""Sums of products of entries: index notation, convolutions, partial traces and determinants."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from sdpfilter._core.runtime.capacity import require_memory
from sdpfilter._types import ExpressionLike
from sdpfilter.expressions import smooth
from sdpfilter.expressions.atoms import square
from sdpfilter.expressions.expression import Expression, as_expression, rearranged

LARGEST_EXPANDED = 6  # order of a complex determinant, beyond which its terms would cancel


def einsum(subscripts: str, *operands: Any, optimize: Any = False) -> Expression:
    """As in NumPy. Operands join from the left, and an index is summed once it can be."""
    arrays = [as_expression(operand) for operand in operands]
    if not isinstance(subscripts, str) or "." in subscripts:
        raise TypeError("numpy.einsum on expressions needs a string of subscripts, without '...'")
    np.einsum(subscripts, *(np.zeros([min(n, 1) for n in array.shape]) for array in arrays))
    inputs, arrow, output = subscripts.replace(" ", "").partition("->")
    labels, lengths = inputs.split(","), dict[str, int]()
    output = output if arrow else "".join(sorted(c for c in inputs if inputs.count(c) == 1))
    output = output.replace(",", "")
    for own, array in zip(labels, arrays):
        for label, length in zip(own, array.shape):
            if lengths.setdefault(label, length) != length and 1 not in (length, lengths[label]):
                raise ValueError(
                    f"numpy.einsum: {label!r} has lengths {lengths[label]} and {length}"
                )
            lengths[label] = max(length, lengths[label])

    def spread(array: Expression, own: str, shape: Sequence[int], every: str) -> Expression:
        grids = dict(zip(every, np.indices([lengths[label] for label in every], sparse=True)))
        key = tuple(grids[label] * (length > 1) for label, length in zip(own, shape))
        places = np.broadcast_to(np.arange(array.size).reshape(shape)[key], _shape(every, lengths))
        return array._gather(places.ravel())

    total, held = as_expression(1), ""
    for index, (own, array) in enumerate(zip(labels, arrays)):
        present, later = dict.fromkeys(held + own), output + "".join(labels[index + 1 :])
        kept = "".join(label for label in dict.fromkeys(later) if label in present)
        every = kept + "".join(label for label in present if label not in kept)
        require_memory(math.prod(_shape(every, lengths)), "numpy.einsum", 200)
        products = spread(total, held, _shape(held, lengths), every) * spread(
            array, own, array.shape, every
        )
        total, held = products.reshape(math.prod(_shape(kept, lengths)), -1).sum(1), kept
    return total.reshape(_shape(output, lengths))


def _shape(labels: str, lengths: dict[str, int]) -> tuple[int, ...]:
    return tuple(lengths[label] for label in labels)


def convolve(a: Any, v: Any, mode: str = "full") -> Expression:
    left, right = as_expression(a), as_expression(v)
    if max(left.ndim, right.ndim) > 1 or not (left.size and right.size):
        raise ValueError(
            f"a convolution needs two vectors, got shapes {left.shape} and {right.shape}"
        )
    places = np.add.outer(np.arange(left.size), np.arange(right.size)).ravel()
    summing = sparse.coo_array((np.ones(len(places)), (places, np.arange(len(places)))))
    full = summing @ (left.reshape(-1, 1) @ right.reshape(1, -1)).reshape(-1)
    length = len(np.convolve(np.ones(left.size), np.ones(right.size), mode))  # type: ignore[call-overload]
    first = (full.size - length) // 2
    return full[first : first + length]  # type: ignore[no-any-return]


def in_halves(combine: Callable[[Any, Any], Any], matrix: Expression) -> Expression:
    """The rows combined into one, by pairs, so that the graph stays shallow."""
    while (count := matrix.shape[0]) > 1:
        half = count // 2
        matrix = rearranged(
            np.vstack, [combine(matrix[:half], matrix[half : 2 * half]), matrix[2 * half :]]
        )
    return matrix[0]


def product_of_rows(matrix: Expression) -> Expression:
    if not matrix.shape[0]:
        return as_expression(np.ones(matrix.shape[1]))
    return in_halves(operator.mul, matrix)


def det(a: Any) -> Expression:
    matrix = square(a, "det")
    order = matrix.shape[0]
    if not matrix._is_complex and order > 2:
        return Expression((), smooth.Determinant(), [matrix])
    if order > LARGEST_EXPANDED:
        raise TypeError(
            f"numpy.linalg.det takes complex expressions up to order {LARGEST_EXPANDED}; for a "
            "Hermitian definite one, use log_det"
        )
    minors, places = as_expression([1]), {frozenset[int](): 0}
    for row in range(order):  # the minors of the rows so far, by expansion along the last one
        subsets = list(itertools.combinations(range(order), row + 1))
        rests = [[places[frozenset(subset) - {column}] for column in subset] for subset in subsets]
        signs = (-1.0) ** (row + np.arange(row + 1))
        minors = (matrix[row, np.array(subsets)] * minors[np.array(rests)]) @ signs
        places = {frozenset(subset): place for place, subset in enumerate(subsets)}
    return minors[0]


def partial_trace(matrix: ExpressionLike, dims: Sequence[int], axis: int = 0) -> Expression:
    """The trace over one factor of a tensor product of spaces.

    Parameters
    ----------
    matrix
        Square, of order ``prod(dims)``.
    dims
        The factors' dimensions, in the order of `kron`.
    axis
        The factor to trace out.

    Returns
    -------
    Expression
        A square matrix on the other factors.

    Raises
    ------
    ValueError
        If `dims` do not fit the matrix, or `axis` is not one of them.

    Examples
    --------
    >>> import sdpfilter as sf
    >>> sf.partial_trace(sf.Variable((6, 6), hermitian=True), (2, 3), axis=0).shape
    (3, 3)
    """
    matrix = square(matrix, "partial_trace")
    try:
        lengths, axis = [operator.index(length) for length in dims], operator.index(axis)
    except TypeError:
        raise TypeError(f"dims and axis must hold integers, got {dims!r} and {axis!r}") from None
    if min(lengths, default=0) < 1 or math.prod(lengths) != matrix.shape[0]:
        raise ValueError(f"dims {tuple(lengths)} must multiply to the order {matrix.shape[0]}")
    axis = np.lib.array_utils.normalize_axis_index(axis, len(lengths))
    order = matrix.shape[0] // lengths[axis]
    places = np.diagonal(np.arange(matrix.size).reshape(lengths * 2), 0, axis, axis + len(lengths))
    return matrix._gather(places.reshape(order**2, -1)).sum(1).reshape(order, order)
