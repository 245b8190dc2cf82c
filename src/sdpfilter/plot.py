"""Pictures of a solve or a design. Each function returns a matplotlib Figure.

Pass `figure` to draw into one of your own, such as ``pyplot.figure()`` for a window.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from sdpfilter._core.method.filter import Filter
from sdpfilter._core.method.journal import KINDS
from sdpfilter.control import Design
from sdpfilter.control.norms import frequency_grid, singular_values
from sdpfilter.result import Result

try:
    from matplotlib.figure import Figure
except ImportError as error:
    raise ImportError("sdpfilter.plot needs matplotlib: install sdpfilter[plot]") from error

__all__ = ["closed_loop", "convergence", "filter_path", "summary"]

_STYLES = dict(zip(KINDS, (("s", "black"), ("o", "C0"), ("^", "C1"), ("x", "C3"), ("*", "C2"))))
_FLOOR = 1e-16  # where zero is drawn on a logarithmic axis


def _figure(figure: Any, width: float, height: float) -> Any:
    return Figure((width, height), layout="constrained") if figure is None else figure


def _history(result: Result) -> Any:
    if "history" not in getattr(result, "keys", tuple)():
        raise TypeError(f"result must come from a solve, got {type(result).__name__}")
    return result.history


def _mark_kinds(axes: Any, history: Any, x: Any, y: Any) -> None:
    axes.plot(x, y, color="0.7", linewidth=1, zorder=1)
    for code, (name, (marker, colour)) in enumerate(_STYLES.items()):
        if (chosen := history["kind"] == code).any():
            axes.plot(x[chosen], y[chosen], marker, color=colour, label=name, markersize=6)


def convergence(result: Result, figure: Any = None) -> Any:
    """The objective, the violation and the KKT error by iteration."""
    history, figure = _history(result), _figure(figure, 6.4, 5.2)
    steps = np.arange(len(history))
    top, bottom = figure.subplots(2, sharex=True)
    _mark_kinds(top, history, steps, history["fun"])
    top.set(ylabel="objective", title=f"{result.status.name} after {result.nit} steps")
    for field, name in (("violation", "violation h"), ("kkt_error", "KKT error")):
        bottom.semilogy(steps, np.maximum(history[field], _FLOOR), ".-", label=name)
    bottom.set(xlabel="iteration", ylabel="residual")
    bottom.xaxis.get_major_locator().set_params(integer=True)
    for axes in (top, bottom):
        axes.grid(alpha=0.3)
        axes.legend()
    return figure


def filter_path(result: Result, figure: Any = None) -> Any:
    """The iterates in the (h, f) plane, and the region that the filter's entries dominate.

    The picture is in the problem's own units; the solver's filter works in scaled ones.
    """
    history, figure = _history(result), _figure(figure, 6.4, 5.2)
    h, f = np.maximum(history["violation"], _FLOOR), history["fun"]
    axes = figure.subplots()
    axes.set(xscale="log", xlabel="violation h", ylabel="objective f", title="Filter and iterates")
    _mark_kinds(axes, history, h, f)
    front = Filter(1, 0)
    for row in history[history["entered_filter"] > 0]:
        front.add(row["violation"], row["fun"])
    if corners := sorted(front.entries()):
        right, top = axes.get_xlim()[1], axes.get_ylim()[1]
        xs, ys = np.array([*corners, (right, corners[-1][1])]).T
        axes.set_autoscale_on(False)
        axes.fill_between(xs, ys, top, step="post", color="C1", alpha=0.15, label="dominated")
        axes.plot(
            xs[:-1], ys[:-1], "o", color="C1", fillstyle="none", markersize=12, label="filter"
        )
    axes.grid(alpha=0.3)
    axes.legend()
    return figure


def summary(result: Result, figure: Any = None) -> Any:
    """`convergence` beside `filter_path`."""
    figure = _figure(figure, 12, 5.2)
    left, right = figure.subfigures(1, 2)
    convergence(result, left)
    filter_path(result, right)
    return figure


def _draw_poles(axes: Any, opened: Any, closed: Any, is_discrete: bool) -> None:
    axes.plot(opened.real, opened.imag, "o", color="0.5", fillstyle="none", label="open loop")
    axes.plot(closed.real, closed.imag, "x", color="C0", markersize=8, label="closed loop")
    if is_discrete:
        circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
        axes.plot(circle.real, circle.imag, color="black", linewidth=0.8)
        axes.set_aspect("equal")
    else:
        axes.axvline(0, color="black", linewidth=0.8)
        if abs(closed.real).max() > 300 * np.median(abs(closed.real)):
            axes.set_xscale("symlog", linthresh=np.median(abs(closed.real)))
    axes.set(xlabel="real part", ylabel="imaginary part", title="Poles")


def closed_loop(design: Design, figure: Any = None) -> Any:
    """Open- and closed-loop poles, and the closed loop's singular values from w to z."""
    if not isinstance(design, Design) or design.gain is None:
        raise ValueError("design must be a successful result of control.design")
    figure, dt = _figure(figure, 11, 4.6), design.plants[0].dt
    loops = [plant.closed_loop(design.gain) for plant in design.plants]
    poles, gains = figure.subplots(1, 2)
    _draw_poles(
        poles,
        np.concatenate([np.linalg.eigvals(plant.A) for plant in design.plants]),
        np.concatenate([np.linalg.eigvals(loop[0]) for loop in loops]),
        bool(dt),
    )
    for index, loop in enumerate(loop for loop in loops if loop[3].size):
        grid = frequency_grid(loop[0], bool(dt), per_decade=60)
        grid = grid[(grid > 0) & (grid <= grid[-1] / (1 if dt else 50))]
        lines = gains.loglog(
            grid / float(dt or 1),
            singular_values(loop, grid, bool(dt)),
            color=f"C{index}",
            linewidth=0.8,
        )
        lines[0].set(linewidth=2, label=f"plant {index}" if len(loops) > 1 else "largest")
    if design.objective == "hinf":
        gains.axhline(design.value, color="black", linestyle="--", linewidth=0.8, label="H∞ norm")
    bottom, top = gains.get_ylim()
    gains.set(
        xlabel="frequency (rad per unit time)",
        ylabel="gain from w to z",
        ylim=(max(bottom, top * 1e-6), top),
        title=f"Singular values ({design.objective} = {design.value:.5g})",
    )
    for axes in (poles, gains):
        axes.grid(alpha=0.3)
        if axes.get_legend_handles_labels()[0]:
            axes.legend()
    return figure
