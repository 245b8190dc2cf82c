"""A sum of squares as matrix inequalities.

Of the entries of the Gram matrix that add up to one coefficient, all but one are variables, and the
last is what they leave. Against a matrix variable and an equation per coefficient, this has a
smaller Newton matrix, and its coefficients match at every iterate: see docs/benchmarks.md.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats, Ints
from sdpfilter.expressions.expression import Constraint, Expression, as_expression
from sdpfilter.expressions.leaves import Variable
from sdpfilter.expressions.terms import Terms
from sdpfilter.sos._bases import Basis
from sdpfilter.sos._coefficients import joined, sums
from sdpfilter.sos._reduction import Reduced

LARGEST_LOG = 500  # in base 2, of a scale, so that the product of two is finite
RESOLVED, LARGEST_GAIN = -10, 12  # in base 2: the size of the least constant, and the limit


def _gain(terms: Terms, logs: Floats) -> float:
    """A factor on the constraint that lifts its small constants well above the solver's tolerance.

    Those are margins, as in V - 1e-6 x'x. Within the tolerance, V = 0 would pass.
    """
    constants = terms.only(~terms.factors.any(axis=1))
    least = (np.log2(abs(constants.coefficients)) + logs[constants.entries]).min(initial=0)
    return float(2 ** np.clip(np.round(RESOLVED - least), 0, LARGEST_GAIN))


class Gram:
    """The Gram matrix of `basis`, with its rows and columns multiplied by `scales`.

    Those are powers of two, so that undoing them is exact. `entries` has a value for each of the
    basis's pairs, and `unmatched` holds the coefficients that no pair gives.
    """

    def __init__(self, coefficients: Expression, support: Ints, reduced: Reduced, logs: Floats):
        basis = self.basis = reduced.basis
        logs = np.round(logs)
        self.scales = 2.0 ** (basis.monomials @ logs).clip(-LARGEST_LOG, LARGEST_LOG)
        self.gain = _gain(reduced.terms, support @ logs)
        used = np.unique(reduced.terms.entries)
        matched, rest = (
            used[side] for side in (reduced.places[used] >= 0, reduced.places[used] < 0)
        )
        self.unmatched = coefficients[rest] * 2.0 ** (support[rest] @ logs).clip(-1000, 1000)
        self.entries = self._entries(basis, coefficients[matched], reduced.places[matched])

    def _entries(self, basis: Basis, coefficients: Expression, products: Ints) -> Expression:
        counts = np.where(basis.i == basis.j, 1.0, 2.0)  # of a pair's entries
        free = np.setdiff1d(np.arange(len(counts)), basis.pivots)
        own, theirs = basis.pivots[products], basis.pivots[basis.labels[free]]
        unknowns = (
            [coefficients, Variable(len(free), name="a Gram matrix")]
            if len(free)
            else [coefficients]
        )
        kernel = len(own) + np.arange(len(free))
        weights = [
            self.scales[basis.i[own]] * self.scales[basis.j[own]] / counts[own],
            np.ones(len(free)),
            -counts[free] / counts[theirs],
        ]
        sources = np.concatenate([np.arange(len(own)), kernel, kernel])
        targets = np.concatenate([own, free, theirs])
        return as_expression(
            sums(targets, len(counts), np.concatenate(weights), (joined(unknowns), sources))
        )

    def places(self) -> Ints:
        """Per entry of the matrix: its pair, or -1 outside the blocks."""
        basis, count = self.basis, len(self.scales)
        places = np.full((count, count), -1)
        places[basis.i, basis.j] = places[basis.j, basis.i] = np.arange(len(basis.i))
        return places

    def constraints(self, margin: float) -> list[Constraint]:
        """One for each block, and then the equations."""
        places, gain = self.places(), self.gain
        blocks = [self.entries._gather(places[span, span]) for span in self.basis.blocks]
        return [
            *(
                Constraint((block - margin * np.eye(block.shape[0])) * -gain, "<<")
                for block in blocks
            ),
            Constraint(gain * self.unmatched, "=="),
        ]

    def moments(self, multipliers: list[Any]) -> Floats:
        """The multiplier of the Gram matrix in the user's units, from those of `constraints`."""
        matrix = np.zeros((len(self.scales), len(self.scales)))
        for span, block in zip(self.basis.blocks, multipliers):
            matrix[span, span] = block
        return self.gain * matrix * self.scales * self.scales[:, None]
