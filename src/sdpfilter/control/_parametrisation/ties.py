"""Starts for the user's variables, where a standard block's parameters are expressions of them.

The block guesses its parameters from the plant as usual, and the variables are fitted to those.
So ``ki=K / Ti`` starts as well, in any units, as a plain ki.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._parametrisation.shaping import Shaping
from sdpfilter.expressions import Expression
from sdpfilter.expressions.expression import as_expression

MOST_STEPS, CLOSE = 12, 1e-6
WRONG_SIGN = 30  # what it adds to the misfit of a logarithm


def _least_squares(matrix: Floats, right: Floats) -> Floats:
    sizes = abs(matrix).max(axis=0)
    sizes[sizes == 0] = 1
    return np.linalg.lstsq(matrix / sizes, right, rcond=1e-12)[0] / sizes


class Ties:
    """`statement` numbers the variables of these expressions."""

    def __init__(self, expressions: Sequence[Expression]) -> None:
        self._shaping = Shaping(
            as_expression(np.hstack([item.reshape(-1) for item in expressions]))
        )
        self.statement = statement = self._shaping.statement
        self._is_affine = not statement._program.is_curved.any()

    def fit(self, targets: Floats) -> Floats:
        """The variables at which each expression is relatively near its target."""
        if not self._is_affine:
            return self._fit_logarithms(targets)
        offsets, slopes = self._shaping.at(np.zeros(self.statement.n))
        sizes = np.where(targets == 0, abs(targets).max() or 1, abs(targets))
        return _least_squares(slopes / sizes[:, None], (targets - offsets) / sizes)

    def _misfits(self, x: Floats, targets: Floats) -> tuple[float, Floats, Floats]:
        """Their sum, the logarithms of the ratios, and the slopes of those."""
        values, slopes = self._shaping.at(x)
        counts = (targets != 0) & slopes.any(axis=1)
        ratios = values[counts] / targets[counts]
        logarithms = np.log(abs(ratios))
        total = abs(logarithms).sum() + WRONG_SIGN * np.count_nonzero(ratios < 0)
        slopes = slopes[counts] / values[counts, None]
        return total if np.isfinite(total + slopes.sum()) else np.inf, logarithms, slopes

    def _fit_logarithms(self, targets: Floats) -> Floats:
        """By Gauss-Newton steps, of which one suffices for products and quotients."""
        x = np.linspace(0.9, 1.2, self.statement.n)  # unlike, so that no difference is zero
        for k in range(len(x)):
            flipped = x * np.where(np.arange(len(x)) == k, -1, 1)
            x = min(x, flipped, key=lambda trial: self._misfits(trial, targets)[0])
        total, logarithms, slopes = self._misfits(x, targets)
        for _ in range(MOST_STEPS if total < np.inf else 0):
            step = -_least_squares(slopes * x, logarithms)
            # A step may scale a variable, or add to it, as it must for one in an exponent.
            trials = [x * grown for t in (step, step / 4) for grown in (np.exp(t), 1 + t)]
            found, best = min(
                ((self._misfits(t, targets), t) for t in trials), key=lambda p: p[0][0]
            )
            if not found[0] < total - CLOSE:
                break
            x, (total, logarithms, slopes) = best, found
            if total < CLOSE:
                break
        return x
