"""Turns a graph into the steps that the core evaluates.

Each node becomes polynomials in symbols. Where expanding a product would cost more or cancel
digits, its factors are cut: each entry gets a symbol of its own, defined by a step.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sdpfilter._core.graph.products import MatrixProduct, Polynomials
from sdpfilter._core.problem.structure import Floats, Ints
from sdpfilter._core.runtime.capacity import require_memory
from sdpfilter.expressions.graph import Node, evaluate, fold, in_order
from sdpfilter.expressions.operations import Add, Bound
from sdpfilter.expressions.terms import Scalar, Terms

HIGHEST_DEGREE = 6  # of a monomial, since each term is stored at the width of the widest
LEAST_PRODUCT = 4000  # pairs of terms, beyond which a dense product is left to BLAS
DENSE_SHARE = 0.25
LONGEST_SCALAR = 200  # terms, beyond which arrays are faster than a dict
LARGEST_DENSE = 4_000_000  # entries of a node, beyond which values are found sparsely


class Lowering:
    """`symbols_of(leaf)` gives a leaf's terms. The first `inputs` symbols are taken."""

    def __init__(
        self, symbols_of: Callable[[Any], Terms], inputs: int, may_cut: bool = True
    ) -> None:
        self.symbols_of, self.size, self.may_cut = symbols_of, inputs, may_cut
        self.bounds: list[tuple[slice, Bound]] = []
        self._recipes: list[tuple[Any, ...]] = []
        self.barriers: dict[int, int] = {}  # by id, the first symbol of each node such as log
        self._scalars: list[Scalar] = []  # the last symbols' definitions, not yet in a recipe
        self._bounded: set[int] = set()  # nodes that depend on a `Bound`

    def lower(self, nodes: Sequence[Any], roots: Sequence[Node]) -> list[Terms]:
        return [Terms.of(result) for result in fold(nodes, roots, self._visit)]

    def _visit(self, node: Any, args: list[Any], uses: dict[int, int]) -> Any:
        operation = node._operation
        if operation is None:
            return self.symbols_of(node)
        if isinstance(operation, Bound) or (
            self._bounded and any(id(arg) in self._bounded for arg in node._args)
        ):
            self._bounded.add(id(node))
        if node.size == 1 and all(arg.size == 1 for arg in node._args):
            scalars = [self._own_scalar(*pair, uses) for pair in zip(args, node._args)]
            if (
                None not in scalars
                and (result := operation.lower_scalar(self, *scalars)) is not None
            ):
                return result
        is_sum = isinstance(operation, Add)
        args = [
            arg if is_sum and isinstance(arg, list) and own.size == node.size else Terms.of(arg)
            for arg, own in zip(args, node._args)
        ]
        if self.may_cut or operation.is_polynomial:
            result = operation.lower(self, node, *args)
            if getattr(operation, "is_barrier", False):
                self.barriers[id(node)] = self.size - node.size
        else:
            result = self._without_steps(node, args)
        return Terms.of(result) if isinstance(result, list) and uses[id(node)] > 1 else result

    def _without_steps(self, node: Any, args: list[Terms]) -> Terms:
        if any(arg.factors.any() for arg in args):
            raise NotImplementedError
        arrays = [arg.array(own.shape) for arg, own in zip(args, node._args)]
        return Terms.of_array(node._operation.value(node.shape, *arrays))

    def _own_scalar(self, result: Any, node: Node, uses: dict[int, int]) -> Scalar | None:
        if isinstance(result, dict):
            return result.copy() if uses[id(node)] > 1 else result
        is_short = isinstance(result, Terms) and len(result.entries) <= LONGEST_SCALAR
        return result.scalar(0) if is_short else None

    def recipes(self) -> list[tuple[Any, ...]]:
        """Each step's class, its first symbol and its data."""
        if self._scalars:
            scalars, self._scalars = self._scalars, []
            self.size -= len(scalars)
            self.define(Terms.of_scalars(scalars), len(scalars))
        return self._recipes

    def step(self, kind: Any, count: int, *data: Any) -> Terms:
        """Add a step with `count` outputs, and return them."""
        require_memory(self.size + count, "the problem's expressions", 100)
        self.recipes().append((kind, self.size, *data))
        self.size += count
        return Terms.of_symbols(self.size - count, count)

    def define(self, terms: Terms, count: int) -> int:
        """A symbol for each of `count` real entries. Returns the first."""
        if not np.isfinite(terms.coefficients).all():
            raise ValueError("a coefficient of the expression is not finite")
        starts = terms.entries.searchsorted(np.arange(count + 1))
        self.step(Polynomials, count, starts, terms.factors, terms.coefficients.real)
        return self.size - count

    def cut(self, terms: Terms) -> Terms:
        """The same entries, each real part a multiple of one symbol."""
        if not self.may_cut:
            return terms
        if terms.is_complex:
            real, imaginary = (self.cut(terms.part(part)) for part in (np.real, np.imag))
            return Terms.total([real, imaginary.scaled(1j)])
        is_compound = terms.shares_entry() | terms.factors[:, :-1].any(axis=1)
        simple = Terms(terms.entries, terms.factors[:, -1:], terms.coefficients).only(~is_compound)
        if not is_compound.any():
            return simple
        entries, labels = np.unique(terms.entries[is_compound], return_inverse=True)
        first = self.define(terms.only(is_compound).moved(labels), len(entries))
        return Terms.total([simple, Terms.of_symbols(first, len(entries)).moved(entries)])

    def cut_scalar(self, scalar: Scalar) -> Scalar:
        if not self.may_cut or (len(scalar) < 2 and max(map(len, scalar), default=0) < 2):
            return scalar
        if any(isinstance(coefficient, complex) for coefficient in scalar.values()):
            return self.cut(Terms.of(scalar)).scalar(0)
        self._scalars.append(scalar)
        self.size += 1
        return {(self.size - 1,): 1.0}

    def as_factors(self, a: Terms, b: Terms) -> tuple[Terms, Terms]:
        """Ready to multiply: a product of two sums is never expanded, as its terms would cancel."""
        is_wide = a.factors.shape[1] + b.factors.shape[1] > HIGHEST_DEGREE
        if is_wide or (a.has_sums and b.has_sums):
            left = self.cut(a)
            return left, left if a is b else self.cut(b)
        return a, b

    def as_scalar_factors(self, a: Scalar, b: Scalar) -> tuple[Scalar, Scalar]:
        width = max(map(len, a), default=0) + max(map(len, b), default=0)
        if min(len(a), len(b)) > 1 or width > HIGHEST_DEGREE:
            return self.cut_scalar(a), self.cut_scalar(b)
        return a, b

    def operands(self, terms: Terms, count: int) -> tuple[Ints, Floats]:
        """A symbol and a scale for every entry."""
        terms, symbols, scales = self.cut(terms), np.zeros(count, np.int64), np.zeros(count)
        symbols[terms.entries], scales[terms.entries] = terms.factors[:, 0], terms.coefficients
        return symbols, scales

    def entrywise(self, kind: Any, terms: Terms, count: int, parameter: float = 0) -> Terms:
        return self.step(kind, count, *self.operands(terms, count), parameter)

    def dense_product(
        self, node: Node, a: Terms, b: Terms, sizes: tuple[int, int, int]
    ) -> Terms | None:
        """The matrix product as one step, or None where expanding it is better."""
        rows, inner, columns = sizes
        if node._is_complex or id(node) in self._bounded or rows * columns < 2 or not self.may_cut:
            return None
        if len(a.entries) * len(b.entries) / max(inner, 1) < LEAST_PRODUCT:
            return None
        fills = [np.count_nonzero(np.diff(side.entries)) + 1 for side in (a, b)]
        is_dense = (
            fills[0] >= DENSE_SHARE * rows * inner and fills[1] >= DENSE_SHARE * inner * columns
        )
        if not is_dense or not (a.factors.any() or b.factors.any()):
            return None
        left, right = self.operands(a, rows * inner), self.operands(b, inner * columns)
        operands, scales = (np.concatenate(pair) for pair in zip(left, right))
        return self.step(MatrixProduct, rows * columns, operands, scales, rows, inner)


def value_at(root: Node, value_of: Callable[[Any], Any], is_probe: bool = False) -> Any:
    """The value of an expression, given those of its leaves."""
    nodes = in_order([root])
    is_large = max(node.size for node in nodes) > LARGEST_DENSE
    if not is_large or (is_probe and not all(n._operation.is_polynomial for n in nodes if n._args)):
        return evaluate(nodes, [root], value_of, is_probe)[0]
    lowering = Lowering(lambda leaf: Terms.of_array(value_of(leaf)), 1, may_cut=False)
    return lowering.lower(nodes, [root])[0].array(root.shape)
