"""Checks that the problem pushes each bound on a nonsmooth atom toward the atom's true value.

A symbol's side is 1 if it may exceed its true value, -1 if it may fall short, and 0 if it is exact.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from sdpfilter._core.graph.entrywise import Exp, Log, Power, Softplus
from sdpfilter._core.graph.products import MatrixProduct, Polynomials
from sdpfilter._core.graph.spectral import Inverse, LogDet
from sdpfilter._core.problem.structure import Ints
from sdpfilter.expressions.lowering import Lowering

MIXED = 2  # the side of a symbol that may err either way


class Polarity:
    """`assumed` lists the parameters' symbols that must not be negative for the sides to hold."""

    def __init__(self, lowering: Lowering, parameters: slice) -> None:
        self.sides, self.causes = np.zeros((2, lowering.size), int)
        self._is_nonnegative, self._is_assumed = np.zeros((2, lowering.size), bool)
        self._is_nonnegative[0] = True
        self._is_parameter = np.zeros(lowering.size, bool)
        self._is_parameter[parameters] = True
        self.bounds = [bound for _, bound in lowering.bounds]
        seeds = {span.start: (span, index) for index, (span, _) in enumerate(lowering.bounds)}
        for kind, first, *data in lowering.recipes():
            if kind is Polynomials:
                while self._through_polynomials(first, *data):  # an output may use earlier ones
                    pass
            elif kind in (LogDet, Inverse, MatrixProduct):
                self._taint(first, data[2] ** 2 if kind is Inverse else 1, data[0])
            else:
                self._through_entrywise(kind, first, *data)
            if first in seeds:
                self._seed(*seeds[first])
        self.assumed: Ints = np.flatnonzero(self._is_assumed)

    def _seed(self, span: slice, index: int) -> None:
        self.sides[span], self.causes[span] = self.bounds[index].side, index
        self._is_nonnegative[span] |= self.bounds[index].is_nonnegative

    def _taint(self, first: int, count: int, operands: Ints) -> None:
        for symbol in operands[self.sides[operands] != 0][:1]:
            self.sides[first : first + count] = MIXED
            self.causes[first : first + count] = self.causes[symbol]

    def _through_polynomials(self, first: int, starts: Ints, factors: Ints, scales: Any) -> bool:
        """Returns whether anything changed."""
        count = len(starts) - 1
        owners, outputs = np.repeat(np.arange(count), np.diff(starts)), slice(first, first + count)
        sides, is_known = self.sides[factors], self._is_nonnegative[factors]
        is_bounded = sides != 0
        is_signed = is_known | self._is_parameter[factors]
        is_signed |= is_bounded & (is_bounded.sum(axis=1, keepdims=True) == 1)
        live = is_bounded.any(axis=1)
        self._is_assumed[factors[live][self._is_parameter[factors[live]]]] = True
        is_mixed = live & (~is_signed.all(axis=1) | (sides == MIXED).any(axis=1))
        directed = sides * np.sign(scales)[:, None]
        over, under = (
            np.bincount(owners, is_mixed | (directed == side).any(axis=1), count) > 0
            for side in (1, -1)
        )
        found = np.where(over & under, MIXED, over.astype(int) - under)
        is_square = (factors[:, -1] == factors[:, -2]) if factors.shape[1] > 1 else live & False
        is_positive = is_known.all(axis=1) | (is_square & is_known[:, :-2].all(axis=1))
        is_nonnegative = np.bincount(owners, ~is_positive | (scales < 0), count) == 0
        has_changed = (found != self.sides[outputs]).any() or (
            is_nonnegative != self._is_nonnegative[outputs]
        ).any()
        self.sides[outputs], self._is_nonnegative[outputs] = found, is_nonnegative
        causes = (self.causes[factors] * is_bounded).max(axis=1)
        for blamed in (live, is_mixed):
            self.causes[first + owners[blamed]] = causes[blamed]
        return bool(has_changed and (factors >= first).any())

    def _through_entrywise(
        self, kind: Any, first: int, operands: Ints, scales: Any, parameter: float
    ) -> None:
        outputs, sides = slice(first, first + len(operands)), self.sides[operands]
        is_nonnegative = self._is_nonnegative[operands] & (scales >= 0)
        slopes = np.full(len(operands), int(kind in (Exp, Log, Softplus)))
        if kind is Power:
            is_monotone = is_nonnegative | (parameter % 1 != 0) | (parameter % 2 == 1 < parameter)
            slopes = is_monotone * int(np.sign(parameter))
            is_nonnegative |= parameter % 2 != 1
        directed = np.where(
            (sides == MIXED) | (slopes == 0), MIXED, sides * slopes * np.sign(scales)
        )
        self.sides[outputs] = np.where(sides == 0, 0, directed)
        self.causes[outputs] = self.causes[operands]
        self._is_nonnegative[outputs] = is_nonnegative if kind is Power else kind in (Exp, Softplus)

    def require(self, symbols: Ints, may_exceed: Any, where: str) -> None:
        """Each symbol must be exact, or else too large where that only makes the problem harder."""
        sides = self.sides[symbols]
        for symbol in symbols[(sides != 0) & ~((sides == 1) & may_exceed)][:1]:
            bound = self.bounds[self.causes[symbol]]
            curvature, goal = ("convex", "small") if bound.side > 0 else ("concave", "large")
            raise ValueError(
                f"{bound.name} in {where} is {curvature} but not smooth, so it may stand only "
                f"where the problem wants it {goal}: in the objective, an inequality or the "
                "diagonal of a matrix inequality, with that sign, and times nothing of "
                "unknown sign"
            )
