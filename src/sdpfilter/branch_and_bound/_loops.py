"""The bound that a program's Lyapunov inequalities give on a box, without any relaxation."""

from __future__ import annotations

import math

import numpy as np

from sdpfilter.branch_and_bound import _frequencies
from sdpfilter.branch_and_bound._constants import BISECTIONS
from sdpfilter.branch_and_bound._intervals import Box, Intervals
from sdpfilter.branch_and_bound._lyapunov import lyapunov_inequalities
from sdpfilter.branch_and_bound._polynomials import Program
from sdpfilter.branch_and_bound._stability import Modes


class Loops:
    """Each inequality stands for a closed loop. Splitting `symbols` makes them less uncertain."""

    def __init__(self, program: Program, intervals: Intervals) -> None:
        self._loops, self._intervals = list(lyapunov_inequalities(program)), intervals
        self.symbols = np.concatenate([[], *(loop.symbols for loop in self._loops)])
        own = program.objective.factors[program.objective.factors > 0]
        self._has_level = any(np.isin(own, loop.monomials.symbols).any() for loop in self._loops)

    def _least(self, box: Box) -> float:
        least = -math.inf
        for loop in self._loops:
            if (found := loop.on(box)) is None:
                continue
            modes = Modes(*found, loop.is_definite)
            if modes.is_refuted() or _frequencies.is_refuted(*found):
                return math.inf
            if loop.cost:
                W, rest = loop.cost
                least = max(least, modes.least_cost(W) + rest.least_objective(box))
        return least

    def _least_up_to(self, level: float, box: Box) -> float:
        part = self._intervals.tightened(box, level)
        return level if part is None else min(level, self._least(part))

    def bound(self, box: Box, known: float, enough: float) -> float:
        """At least the `known` one. A bound of `enough` needs no improving."""
        if known >= enough:
            return known
        if not self._has_level:
            return max(known, self._least(box))
        # The objective stands in the block, as an H-infinity level does: refute the highest one.
        bound = max(known, self._least_up_to(enough, box))
        for _ in range(BISECTIONS if -math.inf < bound < enough < math.inf else 0):
            level = (bound + enough) / 2
            if (bound := max(bound, self._least_up_to(level, box))) < level:
                break
        return bound
