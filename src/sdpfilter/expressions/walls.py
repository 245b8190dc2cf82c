"""Which walls of the atoms' domains a problem needs as constraints.

The iterates never leave a domain. But where the solution lies on its edge, only a constraint can
supply the multiplier that holds it there.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Ints
from sdpfilter.expressions.terms import Terms


class Walls:
    """`objective` and `inequalities` are what the problem wants small. Symbols 1 to `n` are x."""

    def __init__(self, objective: Terms, inequalities: Sequence[Terms], n: int, size: int) -> None:
        self._n, self._is_wanted_large = n, np.zeros(size, bool)
        self._has_floor = np.zeros(size, bool)  # a constraint keeps this symbol at or above zero
        self._is_at_edge = np.zeros(size, bool)  # zero is the edge of a domain for this symbol
        for terms in (objective, *inequalities):
            is_linear = ~terms.factors[:, :-1].any(axis=1) & (terms.coefficients < 0)
            self._is_wanted_large[terms.factors[is_linear, -1]] = True
        for terms in inequalities:
            terms = terms.only(terms.factors.any(axis=1) | (terms.coefficients < 0))
            self._has_floor[self._floored(terms)[1]] = True

    def _floored(self, terms: Terms) -> tuple[Ints, Ints]:
        """The entries that read -c x[j] for a positive c, and their symbols."""
        last = terms.factors[:, -1]
        is_simple = ~terms.shares_entry() & ~terms.factors[:, :-1].any(axis=1)
        is_simple &= (terms.coefficients < 0) & (last > 0) & (last <= self._n)
        return terms.entries[is_simple], last[is_simple]

    def is_held_off(self, first: int | None, count: int) -> Any:
        """Per output of a barrier, such as log: whether a fixed weight keeps it from the wall."""
        if first is None:
            return np.zeros(count, bool)
        return self._is_wanted_large[first : first + count]

    def needed(self, wall: Terms, first: int | None, count: int) -> Ints:
        """The entries of a wall that are not constant, held off or stated already."""
        is_needed = np.zeros(count, bool)
        is_needed[wall.entries[wall.factors.any(axis=1)]] = True
        is_needed &= ~self.is_held_off(first, count)
        entries, symbols = self._floored(wall.only(is_needed[wall.entries]))
        is_needed[entries[self._has_floor[symbols]]] = False
        self._has_floor[symbols] = self._is_at_edge[symbols] = True
        return np.flatnonzero(is_needed)

    def stated_edges(self, inequality: Terms) -> Ints:
        """The entries of a user's inequality that serve as a wall, as x >= 0 does for log(x)."""
        entries, symbols = self._floored(inequality)
        return entries[self._is_at_edge[symbols]]
