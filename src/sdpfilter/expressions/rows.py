"""A constraint as rows of the core's cones, and its multiplier from theirs."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sdpfilter._arrays import complex_form
from sdpfilter._core.problem.structure import (
    KEPT_ORDER,
    Floats,
    Ints,
    packed_entries,
    packed_position,
    packed_size,
    require_block,
)
from sdpfilter._core.runtime.capacity import require_memory
from sdpfilter._core.tables import records
from sdpfilter.expressions.atoms import real_form
from sdpfilter.expressions.expression import Constraint, Expression
from sdpfilter.expressions.lowering import LARGEST_DENSE
from sdpfilter.expressions.symmetry import ROUNDING, probed_skew, skew_entry
from sdpfilter.expressions.terms import Terms

EQUALITY, INEQUALITY, BLOCK = range(3)
LEAST_SPLIT = 32  # order from which a block-diagonal matrix is worth taking apart


def real_parts(constraint: Constraint) -> list[Expression]:
    """The real expressions that the core constrains in its place."""
    expression = constraint.expression
    if not expression._is_complex:
        return [expression]
    if constraint.relation == "==":
        return [expression.real, expression.imag]
    return [real_form(expression) if expression.size > 1 else expression.real]


def without_rounding(real: Terms, imaginary: Terms, families: Ints) -> tuple[Terms, Terms]:
    """The parts of a complex equation, less each entry's part that is only rounding in the other.

    So it is with tr(H X) for a Hermitian H that was computed. Scaled up, that part would become a
    constraint that nobody meant. Symbols of one of the `families` have comparable coefficients.
    """
    if not (len(real.entries) and len(imaginary.entries)):
        return real, imaginary
    both = Terms.joined([real, imaginary])
    sizes, count = abs(both.coefficients), both.entries.max() + 1
    labels, firsts = records.label_rows(both.entries, *families[both.factors].T)
    alike, overall = np.zeros(len(firsts)), np.zeros(count)
    np.maximum.at(alike, labels, sizes)
    np.maximum.at(overall, both.entries, sizes)
    is_constant, kept = np.count_nonzero(both.factors, axis=1) == 0, []
    for part, span in (
        (real, slice(len(real.entries))),
        (imaginary, slice(len(real.entries), None)),
    ):
        # Beside variables' terms that are all rounding, a constant is judged by their size too.
        has_variables = np.bincount(part.entries, ~is_constant[span], count)[part.entries] > 0
        scale = np.where(
            is_constant[span] & has_variables, overall[part.entries], alike[labels[span]]
        )
        is_meant = np.bincount(part.entries, sizes[span] > ROUNDING * scale, count) > 0
        kept.append(part.only(is_meant[part.entries]))
    return kept[0], kept[1]


@dataclass
class Rows:
    """Of a real expression. `kept` are the entries, or packed entries, that have a row.

    With an `order`, the expression is that many rows of square matrices, which are packed: the
    symmetric part, or for a `mirror` of -1 the skew part.
    """

    cone: int
    shape: tuple[int, ...]
    kept: Ints | range
    order: int = 0
    mirror: int = 1
    start: int = 0
    pieces: list[int] | None = None  # the orders of a matrix that falls into independent blocks

    @classmethod
    def of(
        cls, constraint: Constraint, part: Expression, terms: Terms, inputs: int, name: str
    ) -> tuple[Rows, Terms]:
        """Symbols from `inputs` on are the steps' outputs."""
        shape, relation = part.shape, constraint.relation
        if relation == "<<" and part.size > 1:
            order = math.isqrt(shape[1]) if constraint.is_stack else shape[0]
            require_block(order, name)
            rows = cls(BLOCK, shape, range(part.size // order**2 * packed_size(order)), order)
            terms = rows._packed(terms)
            is_large = order >= LEAST_SPLIT and not constraint.is_stack
            return rows, rows._split(terms) if is_large else terms
        rows = cls(EQUALITY if relation == "==" else INEQUALITY, shape, range(part.size))
        if relation != "==":
            require_memory(part.size, name, 150)
            return rows, terms
        if mirror := _mirror(part, terms, inputs):  # else rows would repeat
            rows.order, rows.mirror = shape[0], mirror
            terms = rows._packed(terms)
        rows.kept = np.unique(terms.entries)
        return rows, terms.moved(np.searchsorted(rows.kept, terms.entries))

    def _packed(self, terms: Terms) -> Terms:
        return Terms(*records.packed(terms, self.order, self.mirror))

    def _split(self, terms: Terms) -> Terms:
        """Into the connected parts of its pattern. Rows and columns of zeros drop out."""
        i, j, _ = packed_entries(self.order)
        ends = i[terms.entries], j[terms.entries]
        graph = sparse.coo_array((np.ones(len(terms.entries)), ends), (self.order, self.order))
        count, labels = connected_components(graph, directed=False)
        if count == 1 or not len(terms.entries):
            return terms
        is_used = np.bincount(labels[ends[0]], minlength=count) > 0
        kept = np.flatnonzero((labels[i] == labels[j]) & is_used[labels[i]])
        self.kept = kept[np.argsort(labels[i[kept]], kind="stable")]
        self.pieces = np.bincount(labels)[is_used].tolist()
        return Terms.total([terms.moved(self._rows_of_entries()[terms.entries])])

    def _rows_of_entries(self) -> Ints:
        """-1 for an entry without a row."""
        rows = np.full(math.prod(self.shape), -1)
        rows[self.kept] = np.arange(len(self.kept))
        return rows

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + len(self.kept))

    @property
    def orders(self) -> list[int]:
        if self.cone != BLOCK:
            return []
        return self.pieces or [self.order] * (len(self.kept) // packed_size(self.order))

    def is_diagonal(self) -> Any:
        """Per row of a block."""
        i, j, _ = packed_entries(self.order)
        return (i == j)[self.kept] if self.pieces else np.tile(i == j, len(self.orders))

    def reader(self) -> tuple[Ints, Any]:
        """The multiplier is ``z[sources] * weights``, and zero where a source is -1."""
        size = math.prod(self.shape)
        if self.order:
            unpack = _kept_unpacking if size <= KEPT_ORDER**2 else _unpacking
            places, weights = unpack(size, self.order, self.mirror)
        else:
            places, weights = np.arange(size), np.ones(size)
        if self.cone == EQUALITY or self.pieces:
            places = self._rows_of_entries()[places]
        sources = np.where(places < 0, -1, self.start + places)
        return sources.reshape(self.shape), weights.reshape(self.shape)


def _unpacking(size: int, order: int, mirror: int) -> tuple[Ints, Floats]:
    """Per entry of a stack of matrices: its packed place, and the weight of that."""
    matrices, entries = np.divmod(np.arange(size), order**2)
    i, j = np.divmod(entries, order)
    places = packed_position(order, np.maximum(i, j), np.minimum(i, j))
    weights = np.where(i == j, 1, np.where(i > j, 1, mirror) * np.sqrt(0.5))
    return places + matrices * packed_size(order), weights


_kept_unpacking = lru_cache(_unpacking)


def _mirror(part: Expression, terms: Terms, inputs: int) -> int:
    """1 for a symmetric matrix, -1 for a skew one, and else 0."""
    if part.ndim != 2 or part.shape[0] != part.shape[1] or part.size < 2:
        return 0
    has_steps = terms.factors.max(initial=0) >= inputs and part.size <= LARGEST_DENSE
    for sign in (1, -1):
        if has_steps:
            if probed_skew(part, sign).max() <= ROUNDING:
                return sign
        elif skew_entry(terms, part.shape[0], ROUNDING, sign) is None:
            return sign
    return 0


def multiplier(constraint: Constraint, parts: list[Floats]) -> Any:
    """From those of the `real_parts`. Its term in the Lagrangian is ``Re <Z, expression>``."""
    if len(parts) == 2:
        return parts[0] + 1j * parts[1]
    return parts[0] if parts[0].size == constraint.expression.size else complex_form(parts[0])
