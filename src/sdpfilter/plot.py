"""Pictures of a solve or a design. Each function returns a matplotlib Figure.

Pass `figure` to draw into one of your own, such as ``pyplot.figure()`` for a window.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from sdpfilter._core.method.filter import Filter
from sdpfilter._core.method.journal import KINDS
from sdpfilter.control import Design
from sdpfilter.control._lti.norms import grid_around, singular_values
from sdpfilter.control._lti.speeds import poles_of, rates
from sdpfilter.result import Result

try:
    from matplotlib.figure import Figure, FigureBase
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


def convergence(result: Result, figure: FigureBase | None = None) -> Figure:
    """Draw the objective, the violation and the KKT error by step.

    Parameters
    ----------
    result
        Of a solve.
    figure
        A matplotlib figure or subfigure to draw into; by default a new one.

    Returns
    -------
    matplotlib.figure.Figure
        Call its `savefig`.
    """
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


def filter_path(result: Result, figure: FigureBase | None = None) -> Figure:
    """Draw the iterates in the (h, f) plane, and the region that the filter's entries dominate.

    The picture is in the problem's own units; the solver's filter works in scaled ones.

    Parameters
    ----------
    result
        Of a solve.
    figure
        A matplotlib figure or subfigure to draw into; by default a new one.

    Returns
    -------
    matplotlib.figure.Figure
        Call its `savefig`.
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


def summary(result: Result, figure: FigureBase | None = None) -> Figure:
    """Draw `convergence` beside `filter_path`.

    Parameters
    ----------
    result
        Of a solve.
    figure
        A matplotlib figure or subfigure to draw into; by default a new one.

    Returns
    -------
    matplotlib.figure.Figure
        Call its `savefig`.
    """
    figure = _figure(figure, 12, 5.2)
    left, right = figure.subfigures(1, 2)
    convergence(result, left)
    filter_path(result, right)
    return figure


def _draw_poles(axes: Any, design: Design) -> None:
    plants, is_discrete = design.plants, bool(design.plants[0].dt)
    opened = np.concatenate([np.linalg.eigvals(plant.A) for plant in plants])
    gain = np.asarray(design.gain)
    closed = np.concatenate([np.linalg.eigvals(p.closed_loop(gain)[0]) for p in plants])
    axes.plot(opened.real, opened.imag, "o", color="0.5", fillstyle="none", label="open loop")
    axes.plot(closed.real, closed.imag, "x", color="C0", markersize=8, label="closed loop")
    if is_discrete:
        circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
        axes.plot(circle.real, circle.imag, color="black", linewidth=0.8)
        axes.set_aspect("equal")
        axes.locator_params(nbins=5)
    else:
        axes.axvline(0, color="black", linewidth=0.8)
        if abs(closed.real).max() > 30 * np.median(abs(closed.real)):
            axes.set_xscale(
                "symlog", linthresh=10 ** np.ceil(np.log10(np.median(abs(closed.real))))
            )
            axes.xaxis.get_major_locator().set_params(numticks=5)
            axes.set_xlim(
                2 * closed.real.min(), max(2 * opened.real.max(), np.median(abs(closed.real)))
            )
    axes.autoscale_view()
    axes.set_autoscale_on(False)
    for row, (kind, _) in zip(design.requirements, design._channels):
        _draw_region(axes, design, row, kind, 2 * np.abs(closed).max())
    axes.set(xlabel="real part", ylabel="imaginary part", title="Poles")


def _draw_region(axes: Any, design: Design, row: Any, kind: str, reach: float) -> None:
    plant, label = design.plants[0], f"{row.demand}: {row.value:.4g}"
    if kind == "controller":
        poles = np.linalg.eigvals(np.asarray(design.gain)[plant.nu :, plant.ny :])
        axes.plot(poles.real, poles.imag, "+", color="C2", markersize=9, label=label)
    elif kind in ("decay", "damping"):
        heights = np.geomspace(1e-8, 1, 600) * (np.pi if plant.dt else reach)
        heights = np.concatenate([-heights[::-1], heights])
        if kind == "decay":
            edge = -row.limit * float(plant.dt or 1) + 1j * heights
        else:
            edge = -row.limit / np.sqrt(1 - row.limit**2) * abs(heights) + 1j * heights
        edge, style = np.exp(edge) if plant.dt else edge, ":" if kind == "decay" else "--"
        axes.plot(edge.real, edge.imag, style, color="C3", linewidth=1, label=label)


def _draw_gains(axes: Any, design: Design, plants: list[Any], row: Any, kind: str) -> None:
    dt = design.plants[0].dt
    for index, loop in enumerate(plant.closed_loop(design.gain) for plant in plants):
        poles = rates(poles_of(loop[0], bool(dt)), bool(dt))
        # A weight's integrator, which the loop cancels, sets no range of frequencies.
        grid = grid_around(poles[poles != 0], bool(dt), per_decade=60, reach=(30, 20))[1:]
        gains = singular_values(loop, grid, bool(dt))
        lines = axes.loglog(grid / float(dt or 1), gains, color=f"C{index}", linewidth=0.8)
        lines[0].set(linewidth=2, label=f"plant {index}" if len(plants) > 1 else "largest")
    if kind == "hinf":
        level, name = (row.limit, "limit") if row.sense else (row.value, "H∞ norm")
        axes.axhline(level, color="C3" if row.sense else "black", linestyle="--", label=name)
    bottom, top = axes.get_ylim()
    axes.set(xlabel="frequency (rad per unit time)", ylabel="singular values")
    axes.set_ylim(max(bottom, top * 1e-4), top)
    axes.set_title(f"{row.demand}: {row.value:.5g}" if row else "From w to z", fontsize="medium")


def closed_loop(design: Design, figure: FigureBase | None = None) -> Figure:
    """Draw the poles with the regions asked for, and each norm's gains against its limit.

    Parameters
    ----------
    design
        A successful result of `sdpfilter.control.design`.
    figure
        A matplotlib figure or subfigure to draw into; by default a new one.

    Returns
    -------
    matplotlib.figure.Figure
        Call its `savefig`.

    Raises
    ------
    ValueError
        If the design failed.
    """
    if not isinstance(design, Design) or design.gain is None:
        raise ValueError("design must be a successful result of control.design")
    panels: list[tuple[list[Any], Any, str]] = [
        ([channel.of(design.plants) for channel in channels], row, kind)
        for row, (kind, channels) in zip(design.requirements, design._channels)
        if channels
    ] or [([plant for plant in design.plants if plant.nw and plant.nz], None, "")]
    columns = 3 if len(panels) == 2 or len(panels) > 3 else 2
    rows = len(panels) // columns + 1
    figure = _figure(figure, 11 if columns == 2 else 13, 4.4 * rows)
    every = [figure.add_subplot(rows, columns, k + 1) for k in range(len(panels) + 1)]
    _draw_poles(every[0], design)
    for axes, panel in zip(every[1:], panels):
        _draw_gains(axes, design, *panel)
    for axes in every:
        axes.grid(alpha=0.3)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize="small")
    return figure
