"""Panels from a loop's exact responses: steps, the open loop with its margins, and gains.

The first of `loops` is drawn in full, and the others faintly, as its spread.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti.path import Path
from sdpfilter.control._lti.weights import Weight
from sdpfilter.control._requirements.quantities import Limit
from sdpfilter.control._verification import frequency, steps
from sdpfilter.control._verification.loops import Rejected
from sdpfilter.control._verification.responses import LoopResponses

FREQUENCY = "frequency (rad per unit time)"
SPREAD = {"linewidth": 0.8, "alpha": 0.35}
LIMIT = {"color": "C3", "linestyle": "--", "linewidth": 1}
VISIBLE = 0.01  # of a response's range: the deviation that sets the time axis
MOST_POINTS = 2000


def _style(index: int, colour: int, label: str | None) -> dict[str, Any]:
    return {"color": f"C{colour}"} | (SPREAD if index else {"linewidth": 1.8, "label": label})


def _step_curves(loop: LoopResponses, path: Path) -> list[steps.Curve]:
    try:
        loop.require_stable()
        return steps.step_responses(loop, path)[0]
    except Rejected:
        return []


def draw_steps(
    axes: Any,
    loops: Sequence[LoopResponses],
    path: Path,
    period: float,
    demands: Sequence[Limit],
    names: tuple[Sequence[str], Sequence[str]],
) -> None:
    """`names` are those of the path's inputs and outputs."""
    families = [_step_curves(loop, path) for loop in loops]
    if not all(families):
        text = "unstable for some plants" if any(families) else "unstable"
        axes.text(0.5, 0.5, text, color="C3", ha="center", transform=axes.transAxes)
    if not (curves := [curve for family in families for curve in family]):
        return
    size = max(abs(curve.deviations).max() for curve in curves)
    times = [item.limit / period for item in demands if item.quantity.kind == "settling"]
    times += [
        curve.times[abs(curve.deviations) >= VISIBLE * size].max(initial=0) for curve in curves
    ]
    end = 1.3 * max(time for time in times if time < math.inf) or curves[0].times[-1]
    labels = [f"{into} to {out_of}" for out_of in names[1] for into in names[0]]
    for index, family in enumerate(families):
        for k, curve in enumerate(family):
            kept = np.flatnonzero(curve.times <= end)
            kept = kept[:: 1 + len(kept) // MOST_POINTS]
            axes.plot(
                period * np.append(0, curve.times[kept]),
                np.append(0, curve.final + curve.deviations[kept]),
                drawstyle="steps-post" if curve.is_discrete else "default",
                **_style(index, k, labels[k] if len(labels) > 1 else None),
            )
    _draw_step_limits(axes, curves[0], demands, period * end)
    axes.locator_params(axis="x", nbins=6)
    axes.set(xlabel="time", xlim=(0, period * end))


def _draw_step_limits(axes: Any, curve: steps.Curve, demands: Sequence[Limit], end: float) -> None:
    for demand in (item for item in demands if item.limit < math.inf):
        if demand.quantity.kind == "overshoot":
            label = f"overshoot {100 * demand.limit:g}%"
            axes.axhline(curve.final * (1 + demand.limit), label=label, **LIMIT)
        elif demand.quantity.kind == "settling":
            band, label = curve.band(demand.quantity.tolerance), f"settled by {demand.limit:g}"
            sides = curve.final - band, curve.final + band
            axes.fill_between([demand.limit, end], *sides, color="C3", alpha=0.25, label=label)


def _frequencies(loop: LoopResponses, paths: Sequence[Path]) -> Floats:
    """Around the crossovers and the poles, but for those far above the crossovers."""
    speeds = abs(loop.rates)
    crossovers = [frequency.margin(loop, path, False).frequency for path in paths]
    typical = np.nanmax([*crossovers, speeds.min()])
    low, high = (
        min(speeds.min() / 10, typical / 30),
        min(max(10 * speeds.max(), 30 * typical), 100 * typical),
    )
    high = np.pi if loop.is_discrete else high
    return np.union1d(
        np.geomspace(low, high, 500), loop.grid[(low < loop.grid) & (loop.grid < high)]
    )


def draw_bode(
    top: Any, bottom: Any, loops: Sequence[LoopResponses], paths: Sequence[Path], period: float
) -> None:
    """Each loop's least margins over all plants are marked."""
    grid = _frequencies(loops[0], paths)
    for k, path in enumerate(paths):
        name, marks = f"{path.opening} {path.inputs[0]}: " * (len(paths) > 1), []
        for index, loop in enumerate(loops):
            values = frequency.open_loop(loop, path, grid)
            phases = np.degrees(np.unwrap(np.angle(values)))
            # The turn is chosen so that -180 lies nearest to the phase where the gain is 1.
            phases -= 360 * np.round((phases[abs(np.log(abs(values))).argmin()] + 180) / 360)
            top.semilogx(grid / period, 20 * np.log10(abs(values)), **_style(index, k, None))
            bottom.semilogx(grid / period, phases, **_style(index, k, None))
            margins = [frequency.margin(loop, path, is_gain) for is_gain in (True, False)]
            marks.append(
                [(*item, at) for item, at in zip(margins, (20 * np.log10(abs(values)), phases))]
            )
        for side, (axes, base, text) in enumerate(
            ((top, 0, "gain margin {:.3g}"), (bottom, -180, "phase margin {:.3g}°"))
        ):
            value, at, curve = min((own[side] for own in marks), key=lambda mark: mark[0])
            ends = [base, np.interp(at, grid, curve)]
            label = name + text.format(value)
            axes.plot(
                [at / period] * 2, ends, color=f"C{k}" if name else "C3", marker="_", label=label
            )
    for axes, base in ((top, 0), (bottom, -180)):
        axes.axhline(base, color="black", linewidth=0.8)
        axes.set_xlim(grid[0] / period, grid[-1] / period)
    top.set(ylabel="gain (dB)", ylim=np.clip(top.get_ylim(), -60, 60))
    top.tick_params(labelbottom=False)
    top.set_title("Open loop", fontsize="medium")
    bottom.set(xlabel=FREQUENCY, ylabel="phase (°)", ylim=np.clip(bottom.get_ylim(), -400, 100))


def draw_gains(
    axes: Any,
    loops: Sequence[LoopResponses],
    curves: dict[str, Callable[[LoopResponses, Floats], Any]],
    bounds: Sequence[tuple[Limit, Weight | None, float, str]],
    period: float,
    openings: Sequence[Path],
) -> None:
    """A bound is a demand, a scalar weight that divides it, its level and the name of its curve."""
    ends = [end * period for item in bounds for end in item[0].quantity.band or ()]
    ends = [end for end in ends if 0 < end < (np.pi if loops[0].is_discrete else np.inf)]
    grid, top = np.union1d(_frequencies(loops[0], openings), ends), 0.0
    for k, (name, response) in enumerate(curves.items()):
        for index, loop in enumerate(loops):
            gains = np.linalg.norm(response(loop, grid), 2, (1, 2))
            axes.loglog(grid / period, gains, **_style(index, k, name))
            top = max(top, gains.max())
    for demand, weight, level, name in bounds:
        low, high = demand.quantity.band or (0, math.inf)
        own = grid[(low <= grid / period) & (grid / period <= high)]
        levels = np.full(len(own), level)
        if weight:
            levels /= abs(weight.parts[0].response(loops[0].points(own))[:, 0, 0])
        label = f"{'limit' if demand.sense else 'least bound'} on {name}"
        axes.loglog(
            own / period, levels, label=label, **LIMIT | {"color": f"C{[*curves].index(name)}"}
        )
        top = max(top, levels.min(initial=level))
    axes.set(xlabel=FREQUENCY, ylabel="gain", xlim=(grid[0] / period, grid[-1] / period))
    axes.set_ylim(top / 100, 2.5 * top)
