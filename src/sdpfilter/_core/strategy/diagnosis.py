"""Says why a solve ended short of success, in the user's names."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from sdpfilter._core.method.snapshot import Snapshot
from sdpfilter._core.strategy.constants import LARGE_MULTIPLIER, RUNNING_OFF
from sdpfilter._core.strategy.workspace import Workspace


class Names(Protocol):
    def variable_name(self, index: int) -> str: ...

    def constraint_name(self, row: int) -> str: ...


def diagnose(work: Workspace, best: Snapshot, names: Names) -> str:
    """A sentence on the best point, or nothing if no cause stands out."""
    runner, structure = work.runner, work.structure
    x = best.x
    if best.infeasibility > work.settings["tol"]:
        row = int(np.searchsorted(structure.cone_of_row, runner.excess().argmax()))
        if best.doubt > best.infeasibility / 2:
            return (
                f"The terms of {names.constraint_name(row)} are so large that rounding could hide "
                "a violation."
            )
        return f"The largest violation is in {names.constraint_name(row)}."
    growth = abs(x) / np.maximum(abs(work.origin.x), work.origin.sizes)
    if growth.max() > RUNNING_OFF:
        index = int(growth.argmax())
        size = abs(x[index])
        return (
            f"{names.variable_name(index)} has grown to {size:.1e}: the minimum may not be "
            "attained, and fun may be far above it."
        )
    multipliers = best.scaled_multipliers
    if multipliers.max(initial=0) > LARGE_MULTIPLIER:
        return (
            f"The multiplier of {names.constraint_name(int(multipliers.argmax()))} keeps growing: "
            "probably none exists, as where no point is strictly feasible."
        )
    if runner.is_feasible and runner.is_flat():
        return "The objective is flat here: the point is probably one of a family of solutions."
    return ""
