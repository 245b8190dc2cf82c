"""Pictures of a solve."""

from __future__ import annotations

from typing import Any

import numpy as np

from sdpfilter._core.method.filter import Filter
from sdpfilter._core.method.journal import KINDS
from sdpfilter.plot._figures import Figure, FigureBase, figure_of
from sdpfilter.result import Result

_STYLES = dict(zip(KINDS, (("s", "black"), ("o", "C0"), ("^", "C1"), ("x", "C3"), ("*", "C2"))))
_FLOOR = 1e-16  # where zero is drawn on a logarithmic axis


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
    history, figure = _history(result), figure_of(figure, 6.4, 5.2)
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
    history, figure = _history(result), figure_of(figure, 6.4, 5.2)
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
    figure = figure_of(figure, 12, 5.2)
    left, right = figure.subfigures(1, 2)
    convergence(result, left)
    filter_path(result, right)
    return figure
