"""Tightens a box by interval arithmetic on the scalar inequalities and the blocks' diagonals."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.branch_and_bound._constants import ROUNDING
from sdpfilter.branch_and_bound._polynomials import Cone
from sdpfilter.expressions.terms import Terms

# A box, like any array of intervals, has a row of lower ends and a row of upper ones.
Box = Floats


def _product(a: Floats, b: Floats) -> Floats:
    corners = a[:, None] * b
    corners[np.isnan(corners)] = 0  # zero times an end at infinity
    return np.array([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])


class Intervals:
    """Rows that must not be positive. The first is the objective, less a cutoff."""

    def __init__(self, objective: Terms, cones: Sequence[Cone]) -> None:
        parts, self.count = [objective], 1
        for terms, order in cones:
            own = terms.only(terms.entries % (order + 1) == 0)
            parts.append(own.moved(own.entries // (order + 1) + self.count))
            self.count += order
        self.terms = Terms.joined(parts)
        factors = self.terms.factors
        is_first = np.diff(factors, prepend=0, axis=1) > 0
        self.symbols = (factors * is_first).T  # each once, with its power
        self.powers = ((factors[:, :, None] == factors[:, None]).sum(axis=2) * is_first).T.clip(1)

    def _factors(self, box: Box) -> list[Floats]:
        ends = box[:, self.symbols] ** self.powers
        has_zero = (self.powers % 2 == 0) & (box[0] * box[1] < 0)[self.symbols]
        ranges = np.array([np.where(has_zero, 0, ends.min(axis=0)), ends.max(axis=0)])
        return list(ranges.swapaxes(0, 1))

    def _terms(self, factors: list[Floats]) -> Floats:
        ranges = np.array([self.terms.coefficients] * 2)
        for factor in factors:
            ranges = _product(ranges, factor)
        return ranges

    @np.errstate(all="ignore")
    def ranges(self, box: Box) -> Floats:
        """Of each term."""
        return self._terms(self._factors(box))

    def least_objective(self, box: Box) -> float:
        lows = self.ranges(box)[0, self.terms.entries == 0]
        return float(lows.sum() - ROUNDING * abs(lows).sum())

    @np.errstate(all="ignore")
    def tightened(self, box: Box, cutoff: float) -> Box | None:
        """None if no point of the box is feasible with an objective of at most `cutoff`."""
        rows, factors = self.terms.entries, self._factors(box)
        lows = self._terms(factors)[0]
        is_open = ~np.isfinite(lows)
        lows[is_open] = 0
        opens, room = np.bincount(rows, is_open, self.count), -np.bincount(rows, lows, self.count)
        room = room + ROUNDING * np.bincount(rows, abs(lows), self.count)
        room[0] += cutoff
        if ((room < 0) & (opens == 0)).any():
            return None
        most, box = np.where(opens[rows] > is_open, np.inf, room[rows] + lows), box.copy()
        for k, (symbols, powers) in enumerate(zip(self.symbols, self.powers)):
            rest = self._terms(factors[:k] + factors[k + 1 :])
            quotients, is_odd = most / rest, powers % 2 == 1
            for sign, end in ((1, quotients.max(axis=0)), (-1, quotients.min(axis=0))):
                is_usable = (sign * rest > 0).all(axis=0) & (symbols > 0) & np.isfinite(end)
                root = np.sign(end) * abs(end) ** (1 / powers)
                root += sign * ROUNDING * abs(root)
                if sign > 0:
                    np.minimum.at(box[1], symbols[is_usable], root[is_usable])
                raises = is_usable & (is_odd == (sign < 0))
                np.maximum.at(box[0], symbols[raises], -sign * root[raises])
        return None if (box[0] > box[1]).any() else box
