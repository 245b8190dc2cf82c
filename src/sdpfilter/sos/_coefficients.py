"""Sparse arithmetic on vectors of coefficients, which are arrays or expressions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sdpfilter._core.problem.structure import Floats, Ints
from sdpfilter._core.tables.records import label_rows
from sdpfilter.expressions.expression import Expression, as_expression
from sdpfilter.expressions.graph import Node, Operation, Shape, in_order, leaves_in
from sdpfilter.expressions.leaves import Parameter
from sdpfilter.expressions.lowering import Lowering
from sdpfilter.expressions.operations import Scatter
from sdpfilter.expressions.rewriting import rebuilt
from sdpfilter.expressions.symbols import SymbolTable
from sdpfilter.expressions.terms import Terms

# A sum below this share of its parts is rounding. Kept, it would be a term that nobody meant,
# such as a cubic one in the rate of a rigid body's energy, and no sum of squares could match it.
CANCELLED = 8 * np.finfo(float).eps


def added_up(labels: Ints, values: Floats, count: int) -> Floats:
    sums, parts = (np.bincount(labels, item, count) for item in (values, abs(values)))
    if not np.isfinite(parts).all():
        raise ValueError("a coefficient of the polynomial is not finite")
    return np.where(abs(sums) > CANCELLED * parts, sums, 0.0)


@dataclass
class SumOfProducts(Operation):
    """Adds ``weights[k]`` times entry ``sources[a][k]`` of each argument a to ``targets[k]``."""

    targets: Ints
    weights: Floats
    sources: tuple[Ints, ...]

    def degree(self, degrees: list[float]) -> float:
        return sum(degrees)

    def value(self, shape: Shape, *args: Any) -> Any:
        products = self.weights
        for arg, sources in zip(args, self.sources):
            products = products * np.ravel(arg)[sources]
        return np.bincount(self.targets, products, shape[0]).astype(float)

    def lower(self, lowering: Any, node: Node, *args: Terms) -> Terms:
        args = lowering.as_factors(*args) if len(args) == 2 else args
        first, *others = (arg.take(sources) for arg, sources in zip(args, self.sources))
        terms = first.times(others[0]) if others else first
        entries = self.targets[terms.entries]
        labels, firsts = label_rows(entries, *terms.factors.T)
        sums = added_up(labels, terms.coefficients * self.weights[terms.entries], len(firsts))
        return Terms.total([Terms(entries[firsts], terms.factors[firsts], sums)])


def sums(targets: Ints, count: int, weights: Any, *factors: tuple[Any, Ints]) -> Any:
    """As `SumOfProducts`, of one or two vectors, each with its sources. Numbers give numbers."""
    weights = np.broadcast_to(weights, len(targets)).astype(float)
    unknown = [pair for pair in factors if isinstance(pair[0], Expression)]
    with np.errstate(over="ignore"):
        for vector, sources in factors:
            if not isinstance(vector, Expression):
                weights = weights * vector[sources]
    if not unknown:
        return added_up(targets, weights, count)
    operation = SumOfProducts(targets, weights, tuple(sources for _, sources in unknown))
    return Expression((count,), operation, [vector for vector, _ in unknown])


def joined(vectors: Sequence[Any]) -> Any:
    if not any(isinstance(vector, Expression) for vector in vectors):
        return np.concatenate(vectors)
    starts = np.cumsum([0, *(vector.size for vector in vectors)]).tolist()
    placing = Scatter([(start, 1, 1, 0) for start in starts[:-1]])
    return Expression((starts[-1],), placing, [as_expression(vector) for vector in vectors])


class Expanded(NamedTuple):
    """Vectors as sums of products of symbols, which shows the entries that are always zero.

    Symbols from ``table.size`` to `size`, and those of leaves that are none of `leaves`, stand for
    parts that were not expanded, such as atoms.
    """

    terms: list[Terms]
    leaves: list[Any]
    table: SymbolTable
    size: int

    @classmethod
    def of(cls, vectors: Sequence[Any]) -> Expanded:
        def opaque(_: int, node: Any, args: list[Any]) -> Expression | None:
            if node._operation is None or node._operation.is_polynomial or not node.size:
                return None
            return Parameter(node.shape, complex=node._is_complex)

        roots = [as_expression(vector) for vector in vectors]
        nodes = in_order(roots)
        leaves, copies = leaves_in(nodes), rebuilt(nodes, opaque)
        if copies:
            roots = [copies.get(id(root), root) for root in roots]
            nodes = in_order(roots)
        table = SymbolTable(leaves_in([*leaves, *nodes]))
        lowering = Lowering(table.terms, table.size)
        return cls(lowering.lower(nodes, roots), leaves, table, lowering.size)

    def symbols_of(self, leaf: Any) -> slice:
        first = self.table.starts[leaf._token]
        return slice(first, first + leaf._count)
