"""What a `Runner` shows of one point, and what it hands on to another solve."""

from __future__ import annotations

from typing import Any, NamedTuple

from sdpfilter._core.problem.structure import Floats


class Snapshot(NamedTuple):
    """A copy, with read-only arrays. The fields from `violation` on are those of `Residuals`."""

    x: Floats
    f: float
    gradient: Floats
    z: Floats  # the multipliers
    lagrangian_gradient: Floats
    sizes: Floats  # the scale of each variable
    row_scales: Floats
    objective_size: float  # in the steps' scaling
    excess: float  # the violation, without its rounding
    violation: float
    stationarity: float
    complementarity: float
    infeasibility: float
    slope_error: float
    gap_error: float
    error: float
    doubt: float
    objective_scale: float

    @property
    def scaled_multipliers(self) -> Floats:
        """Per row, relative to all of the objective's terms: up to about 1 where all is regular."""
        terms = max(self.objective_size, float(abs(self.gradient) @ abs(self.x)))
        return abs(self.z) * self.row_scales / terms


class WarmStart(NamedTuple):
    """All that one solve hands on to the next."""

    x: Floats
    z: Floats
    floors: Floats  # the least scale of each variable
    shift: float  # of the Hessian
    hessian: Any  # what a quasi-Newton model has learnt, or None
    first_slope: float  # see `TermSizes.begin`
    typical_sizes: Floats  # of the variables
