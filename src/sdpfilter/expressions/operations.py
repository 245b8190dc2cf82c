"""The polynomial operations. Entries are numbered by rows."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sdpfilter._core.graph import entrywise
from sdpfilter._core.problem.structure import Ints
from sdpfilter._core.runtime.capacity import require_memory
from sdpfilter.expressions.graph import Node, Operation, Shape
from sdpfilter.expressions.terms import Scalar, Terms

HIGHEST_MONOMIAL = 4  # power, beyond which pow() is cheaper than repeated factors


def dense(array: Any) -> Any:
    return array.toarray() if sparse.issparse(array) else array


def _spread(terms: Terms, own: Shape, shape: Shape) -> Terms:
    """Broadcast."""
    if math.prod(own) == math.prod(shape) or not len(terms.entries):
        return terms
    require_memory(math.prod(shape), f"an expression of shape {shape}", 100)
    return terms.take(np.broadcast_to(np.arange(math.prod(own)).reshape(own), shape).ravel())


@dataclass
class Constant(Operation):
    array: Any  # dense, or sparse in canonical COO form

    def value(self, shape: Shape) -> Any:
        return dense(self.array)

    def lower(self, lowering: Any, node: Node) -> Terms:
        if sparse.issparse(self.array):
            return Terms.constant(
                np.ravel_multi_index(self.array.coords, node.shape), self.array.data
            )
        return Terms.of_array(self.array)

    def lower_scalar(self, lowering: Any) -> Scalar:
        number = dense(self.array).item()
        return {(): number} if number else {}


@dataclass
class Stored(Operation):
    """Polynomials in the entries of one vector, as a file gives them. Factor k is entry k - 1."""

    terms: Terms

    def value(self, shape: Shape, x: Any) -> Any:
        products = self.terms.coefficients * np.append(1, x)[self.terms.factors].prod(axis=1)
        return np.bincount(self.terms.entries, products, math.prod(shape)).reshape(shape)

    def lower(self, lowering: Any, node: Node, x: Terms) -> Terms:
        mine, numbers = self.terms, np.zeros(node._args[0].size + 1, np.int64)
        scales = np.zeros(len(numbers))
        scales[0], numbers[x.entries + 1], scales[x.entries + 1] = (
            1,
            x.factors[:, -1],
            x.coefficients,
        )
        coefficients = mine.coefficients * scales[mine.factors].prod(axis=1)
        return Terms(mine.entries, numbers[mine.factors], coefficients)


class Add(Operation):
    def value(self, shape: Shape, a: Any, b: Any) -> Any:
        return a + b

    def lower(self, lowering: Any, node: Node, *args: Any) -> list[Terms]:
        """The parts, not yet collected, so that a long sum is sorted once."""
        parts = [
            arg if isinstance(arg, list) else [_spread(arg, own.shape, node.shape)]
            for arg, own in zip(args, node._args)
        ]
        short, long = sorted(parts, key=len)
        long += short
        return long

    def lower_scalar(self, lowering: Any, a: Scalar, b: Scalar) -> Scalar:
        short, long = (a, b) if len(a) < len(b) else (b, a)
        for monomial, coefficient in short.items():
            if total := long.pop(monomial, 0) + coefficient:
                long[monomial] = total
        return long


class Negate(Operation):
    def value(self, shape: Shape, a: Any) -> Any:
        return -a

    def lower(self, lowering: Any, node: Node, a: Terms) -> Terms:
        return a.scaled(-1)

    def lower_scalar(self, lowering: Any, a: Scalar) -> Scalar:
        return {monomial: -coefficient for monomial, coefficient in a.items()}


class _Product(Operation):
    def degree(self, degrees: list[float]) -> float:
        return sum(degrees)


class Multiply(_Product):
    def value(self, shape: Shape, a: Any, b: Any) -> Any:
        return a * b

    def lower(self, lowering: Any, node: Node, a: Terms, b: Terms) -> Terms:
        pairs = sorted(zip(node._args, lowering.as_factors(a, b)), key=lambda pair: pair[0].size)
        (small, right), (large, left) = pairs
        left = _spread(left, large.shape, node.shape)
        if small.size == 1:  # not spread out, so that a sparse partner stays cheap
            return left.times_scalar(right)
        return left.times(_spread(right, small.shape, node.shape))

    def lower_scalar(self, lowering: Any, a: Scalar, b: Scalar) -> Scalar:
        a, b = lowering.as_scalar_factors(a, b)
        product: Scalar = {}
        for left, first in a.items():
            for right, second in b.items():
                monomial = tuple(sorted(left + right))
                product[monomial] = product.get(monomial, 0) + first * second
        return product


@dataclass
class WholePower(Operation):
    """Of a real base, to at least 2. The base is summed first: expanded, it would cancel."""

    exponent: int

    def degree(self, degrees: list[float]) -> float:
        return self.exponent * degrees[0]

    def value(self, shape: Shape, a: Any) -> Any:
        return np.asarray(a) ** self.exponent

    def lower(self, lowering: Any, node: Node, a: Terms) -> Terms:
        if self.exponent > HIGHEST_MONOMIAL and a.factors.any():
            return lowering.entrywise(entrywise.Power, a, node.size, self.exponent)
        if not lowering.may_cut:
            return functools.reduce(Terms.times, [a] * self.exponent)
        base = lowering.cut(a)
        factors = np.repeat(base.factors, self.exponent if base.factors.any() else 1, axis=1)
        return Terms(base.entries, factors, base.coefficients**self.exponent)

    def lower_scalar(self, lowering: Any, a: Scalar) -> Scalar | None:
        if self.exponent > HIGHEST_MONOMIAL or not lowering.may_cut:
            return None
        base = lowering.cut_scalar(a)
        return {monomial * self.exponent: scale**self.exponent for monomial, scale in base.items()}


class MatMul(_Product):
    def value(self, shape: Shape, a: Any, b: Any) -> Any:
        return a @ b

    def lower(self, lowering: Any, node: Node, a: Terms, b: Terms) -> Terms:
        left, right = node._args
        sizes = math.prod(left.shape[:-1]), left.shape[-1], math.prod(right.shape[1:])
        if (product := lowering.dense_product(node, a, b, sizes)) is not None:
            return product
        (a, b), width = lowering.as_factors(a, b), max(sizes[2], 1)
        rows, inner = np.divmod(a.entries, max(sizes[1], 1))
        other_inner, columns = np.divmod(b.entries, width)
        return a.contract(rows * width, inner, b, columns, other_inner)


class Kron(_Product):
    def value(self, shape: Shape, a: Any, b: Any) -> Any:
        return np.kron(a, b)

    def lower(self, lowering: Any, node: Node, a: Terms, b: Terms) -> Terms:
        (a, b), (left, right), width = lowering.as_factors(a, b), node._args, node.shape[1]
        i, j = np.divmod(a.entries, max(left.shape[1], 1))
        k, l = np.divmod(b.entries, max(right.shape[1], 1))
        outer = i * right.shape[0] * width + j * right.shape[1]
        return a.contract(outer, 0 * i, b, k * width + l, 0 * k)


class _Moving(Operation):
    def lower_scalar(self, lowering: Any, a: Scalar) -> Scalar:
        return a


class Reshape(_Moving):
    def value(self, shape: Shape, a: Any) -> Any:
        return np.reshape(a, shape)

    def lower(self, lowering: Any, node: Node, a: Terms) -> Terms:
        return a


class Transpose(_Moving):
    def value(self, shape: Shape, a: Any) -> Any:
        return a.T

    def lower(self, lowering: Any, node: Node, a: Terms) -> Terms:
        return a.transposed(node._args[0].shape)


@dataclass
class Gather(_Moving):
    """Entry k is entry ``sources[k]`` of the argument."""

    sources: Any

    def value(self, shape: Shape, a: Any) -> Any:
        return np.ravel(a)[self.sources]

    def lower(self, lowering: Any, node: Node, a: Terms) -> Terms | Scalar:
        if node.size == 1:
            return a.scalar(self.sources if isinstance(self.sources, int) else self.sources.item())
        return a.take(np.ravel(self.sources))


@dataclass
class Scatter(Operation):
    """Each argument's entry k is added to entry ``targets[argument][k]``, given as for `places`."""

    targets: list[tuple[int, int, int, int]]

    def places(self, index: int, entries: Ints) -> Ints:
        """From the first place, the argument's width, and the strides of its rows and columns."""
        first, width, by_row, by_column = self.targets[index]
        rows, columns = np.divmod(entries, max(width, 1))
        return first + rows * by_row + columns * by_column

    def value(self, shape: Shape, *args: Any) -> Any:
        total = np.zeros(math.prod(shape), np.result_type(float, *args))
        for index, arg in enumerate(args):
            np.add.at(total, self.places(index, np.arange(np.size(arg))), np.ravel(arg))
        return total.reshape(shape)

    def lower(self, lowering: Any, node: Node, *args: Terms) -> Terms:
        parts = [arg.moved(self.places(index, arg.entries)) for index, arg in enumerate(args)]
        return Terms.total(parts or [Terms.of_array(np.zeros(0))])


@dataclass
class Part(Operation):
    """`numpy.real`, `numpy.imag` or `numpy.conj`. Symbols are real, so it acts on coefficients."""

    function: Any

    def value(self, shape: Shape, a: Any) -> Any:
        return self.function(a)

    def lower(self, lowering: Any, node: Node, a: Terms) -> Terms:
        return a.part(self.function)


@dataclass
class Bound(Operation):
    """Its argument, which only bounds the true value: from above if `side` is 1, below if -1.

    That is exact wherever the problem pushes the bound toward the value; see `polarity`.
    """

    side: int
    is_nonnegative: bool
    name: str

    def value(self, shape: Shape, a: Any) -> Any:
        return a

    def lower(self, lowering: Any, node: Node, a: Terms) -> Terms:
        first = lowering.define(a, node.size)
        lowering.bounds.append((slice(first, first + node.size), self))
        return Terms.of_symbols(first, node.size)
