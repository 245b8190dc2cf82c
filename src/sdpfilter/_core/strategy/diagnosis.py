"""Says why a solve ended short of success, in the user's names."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from sdpfilter._core.strategy.course import HIGH_PRESSURE, Course

GROWTH = 100  # of a variable beyond its start, at which it counts as running off


class Names(Protocol):
    def variable_name(self, index: int) -> str: ...

    def constraint_name(self, row: int) -> str: ...


def diagnose(course: Course, names: Names) -> str:
    """A sentence on the best point, or nothing if no cause stands out."""
    runner, structure = course.runner, course.structure
    x, _, _, z, residuals = runner.report(True)
    if residuals["infeasibility"] > course.settings["tol"]:
        row = int(np.searchsorted(structure.cone_of_row, runner.excess().argmax()))
        if residuals["doubt"] > residuals["infeasibility"] / 2:
            return (
                f"The terms of {names.constraint_name(row)} are so large that rounding could hide "
                "a violation."
            )
        return f"The largest violation is in {names.constraint_name(row)}."
    growth = abs(x) / np.maximum(abs(course.origin), 1)
    if growth.max() > GROWTH:
        index = int(growth.argmax())
        return (
            f"{names.variable_name(index)} has grown to {abs(x[index]):.1e}: the infimum is "
            "probably not attained, and fun is close to it."
        )
    pressures = course.pressures(z)
    if pressures.max(initial=0) > HIGH_PRESSURE:
        return (
            f"The multiplier of {names.constraint_name(int(pressures.argmax()))} keeps growing: "
            "probably none exists, as where no point is strictly feasible."
        )
    if runner.is_feasible and runner.is_flat():
        return "The objective is flat here: the point is probably one of a family of solutions."
    return ""
