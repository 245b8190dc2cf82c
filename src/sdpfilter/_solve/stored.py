"""A result's `state`. It is a plain dict, so that a pickle of it opens in every later release."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sdpfilter._core.method.snapshot import WarmStart
from sdpfilter._core.problem.structure import Floats
from sdpfilter._statement import Binding, Form

STATE_VERSION = 1


class Stored(NamedTuple):
    """An earlier result's last iterate. `core` is None if that solve found no start."""

    x: Floats
    core: WarmStart | None
    form: Form | None

    @classmethod
    def of(cls, result: Any) -> Stored:
        state = result.get("state") if isinstance(result, (dict, Mapping)) else None
        if not isinstance(state, dict):
            raise TypeError(
                f"warm_start must be the result of a solve, got {type(result).__name__}"
            )
        if state.get("version") != STATE_VERSION:
            raise ValueError("warm_start comes from a newer version of sdpfilter")
        form = Form(*state["form"]) if "form" in state else None
        if "z" not in state:
            return cls(state["x"], None, form)
        x, hessian, first_slope = state["x"], state["hessian"], state.get("first_slope")
        if first_slope is None and "units" in state:  # an earlier release has its Hessian in those
            hessian = None
        sizes = state["units"][0] if "units" in state else np.ones(len(x))
        core = WarmStart(
            x, state["z"], state["floors"], state["shift"], hessian, first_slope or 0.0, sizes
        )
        return cls(x, core, form)


def state_of(
    x: Floats, core: WarmStart | None, binding: Binding, residuals: tuple[float, float, float]
) -> dict[str, Any]:
    """The inverse of `Stored.of`, with what `Result.value` and `Result.residuals` read."""
    state: dict[str, Any] = {"version": STATE_VERSION, "x": x, "residuals": residuals}
    if core is not None:
        state["z"], state["floors"], state["shift"] = core.z, core.floors, core.shift
        state["hessian"], state["first_slope"] = core.hessian, core.first_slope
        state["units"] = (core.typical_sizes,)
    if binding.symbols is not None:
        state["symbols"], state["parameters"] = binding.symbols, binding.parameters
    if binding.form is not None:
        state["form"] = tuple(binding.form)
    return state
