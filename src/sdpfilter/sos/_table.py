"""An array of polynomials as a table with a row per term, and the arithmetic on such tables."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sdpfilter._core.problem.structure import Floats, Ints
from sdpfilter._core.runtime.capacity import require_memory
from sdpfilter.expressions.expression import Expression
from sdpfilter.sos import _monomials
from sdpfilter.sos._coefficients import joined, sums

CHUNK = 200_000  # values of monomials that are formed at a time, so that they stay in the cache


def _matches(keys: Ints, wanted: Ints, width: int) -> tuple[Ints, Ints]:
    """Every pair of a place in `wanted` and a place in the sorted `keys` with equal numbers."""
    firsts, lasts = (keys.searchsorted(wanted, side) for side in ("left", "right"))
    count = (lasts - firsts).sum(dtype=float)
    require_memory(count, "the expansion of the polynomial", 100 + 40 * width)
    return tuple(_monomials.extended(np.arange(len(wanted))[:, None], firsts, lasts - 1).T)


class Table(NamedTuple):
    """Entry ``entries[k]`` has the monomial ``exponents[k]`` times ``coefficients[k]``.

    Terms are distinct and sorted. The coefficients are an array, or one vector expression.
    """

    entries: Ints
    exponents: Ints
    coefficients: Any

    @classmethod
    def collected(cls, entries: Ints, exponents: Ints, weights: Any, *factors: Any) -> Table:
        """From terms in any order. Their coefficients are products, as for `sums`."""
        labels, firsts = _monomials.labelled(exponents, entries)
        table = cls(
            entries[firsts], exponents[firsts], sums(labels, len(firsts), weights, *factors)
        )
        return table.only(table.coefficients != 0) if table.is_numeric else table

    @classmethod
    def total(cls, parts: Sequence[Table]) -> Table:
        entries, exponents, vectors = zip(*parts)
        every = np.concatenate(entries)
        return cls.collected(
            every, np.vstack(exponents), 1, (joined(vectors), np.arange(len(every)))
        )

    @property
    def is_numeric(self) -> bool:
        return not isinstance(self.coefficients, Expression)

    def only(self, mask: Any) -> Table:
        return Table(self.entries[mask], self.exponents[mask], self.coefficients[mask])

    def moved(self, sources: Ints, targets: Ints) -> Table:
        """Entry ``sources[k]`` is added to entry ``targets[k]``."""
        k, terms = _matches(self.entries, sources, self.exponents.shape[1])
        return Table.collected(targets[k], self.exponents[terms], 1, (self.coefficients, terms))

    def times(self, other: Table, mine: Ints, theirs: Ints, targets: Ints) -> Table:
        """Entry ``mine[k]`` times the other's ``theirs[k]`` is added to entry ``targets[k]``."""
        width = self.exponents.shape[1]
        k, left = _matches(self.entries, mine, width)
        pairs, right = _matches(other.entries, theirs[k], width)
        left = left[pairs]
        return Table.collected(
            targets[k[pairs]],
            self.exponents[left] + other.exponents[right],
            1,
            (self.coefficients, left),
            (other.coefficients, right),
        )

    def slopes(self, columns: Ints) -> Table:
        """Entry ``e * len(columns) + j`` is the derivative of entry e by that indeterminate."""
        terms, j = self.exponents[:, columns].nonzero()
        lowered = self.exponents[terms] - np.eye(self.exponents.shape[1], dtype=int)[columns[j]]
        entries, powers = self.entries[terms] * len(columns) + j, self.exponents[terms, columns[j]]
        return Table.collected(entries, lowered, powers, (self.coefficients, terms))

    def substituted(self, columns: Ints, values: Table) -> Table:
        """With entry j of `values` for indeterminate ``columns[j]``.

        If that replaces them all, `values` may be in other indeterminates.
        """
        width = values.exponents.shape[1]
        labels, firsts = _monomials.labelled(self.exponents[:, columns])
        each, zero = np.arange(len(firsts)), np.zeros(1, np.int64)
        one = Table(zero, np.zeros((1, width), np.int64), np.ones(1))
        monomials = one.moved(0 * each, each)
        for j, wanted in enumerate(self.exponents[firsts][:, columns].T):
            powers = [one]
            for power in range(1, wanted.max(initial=0) + 1):
                powers.append(powers[-1].times(values, zero + power - 1, zero + j, zero + power))
            monomials = monomials.times(Table.total(powers), each, wanted, each)
        rest = np.zeros((len(labels), width), np.int64)
        if len(columns) < self.exponents.shape[1]:
            rest = self.exponents * ~np.isin(np.arange(width), columns)
        terms = np.arange(len(labels))
        return Table(terms, rest, self.coefficients).times(monomials, terms, labels, self.entries)

    def at(self, size: int, points: Floats) -> Any:
        """The `size` entries at each point in turn, as one vector."""
        count = len(self.entries)
        if not self.is_numeric:
            require_memory(count * len(points), "the polynomial at these points", 100)
            terms, where = np.indices((count, len(points))).reshape(2, -1)
            weights = _monomials.values_at(self.exponents, points).ravel()
            targets = where * size + self.entries[terms]
            return sums(targets, size * len(points), weights, (self.coefficients, terms))
        labels, firsts = _monomials.labelled(self.exponents)
        matrix = np.zeros((len(firsts), size))
        matrix[labels, self.entries] = self.coefficients
        chunks = np.array_split(points, max(math.ceil(len(points) * len(firsts) / CHUNK), 1))
        values = [_monomials.values_at(self.exponents[firsts], part).T @ matrix for part in chunks]
        return np.concatenate(values).ravel()
