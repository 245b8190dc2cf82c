"""What a `Runner` shows of one point."""

from __future__ import annotations

from typing import NamedTuple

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
    objective_scale: float
    excess: float  # the violation in the model's units
    violation: float
    stationarity: float
    complementarity: float
    infeasibility: float
    slope_error: float
    gap_error: float
    error: float
    doubt: float

    @property
    def scaled_multipliers(self) -> Floats:
        """Per row, in natural units: about 1 where all is regular."""
        return abs(self.z) * self.row_scales / self.objective_scale
