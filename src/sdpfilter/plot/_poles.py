"""A design's poles, with the regions that were asked for."""

from __future__ import annotations

from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control import Design
from sdpfilter.control._lti.speeds import poles_of, rates

CROWDED = 0.2  # distance from z = 1, within which discrete poles cannot be told apart
SPREAD = 30  # of the poles' sizes, beyond which an axis is logarithmic
AT_THE_ORIGIN = 1e-6  # of the typical pole: an integrator, which sets no scale


def _set_scale(axes: Any, name: str, values: Floats, slowest: float) -> None:
    if abs(values).max() > SPREAD * slowest:
        linear = 10 ** np.round(np.log10(slowest))
        getattr(axes, f"set_{name}scale")("symlog", linthresh=linear)
        decades = np.arange(1, np.log10(2 * abs(values).max() / linear))
        ticks = linear * 10 ** np.append(0, decades)[:: 1 + len(decades) // 4]
        getattr(axes, f"set_{name}ticks")([*-ticks, 0, *ticks])
        right = max(2 * values.max(), linear / 2)
        getattr(axes, f"set_{name}lim")(min(2 * values.min(), -linear), right)


def draw_poles(axes: Any, design: Design, gain: Floats) -> None:
    plants, dt, is_loop = design.plants, design.plants[0].dt, design._signals.is_loop
    closed = np.concatenate([poles_of(p.closed_loop(gain)[0], bool(dt)) for p in plants])
    opened = np.concatenate(
        [item.system.poles + bool(dt) for item in design._originals]
        if is_loop
        else [poles_of(plant.A, bool(dt)) for plant in plants]
    )
    is_z_plane = bool(dt) and np.count_nonzero(abs(closed - 1) < CROWDED) < 2 * len(plants)

    def placed(poles: Any) -> Any:
        """Of a discrete loop in the s-plane, without those that are mere delays."""
        return poles if is_z_plane or not dt else rates(poles[abs(poles) > 1e-3], True) / float(dt)

    opened, closed = placed(opened), placed(closed)
    axes.plot(opened.real, opened.imag, "o", color="0.5", fillstyle="none", label="open loop")
    axes.plot(closed.real, closed.imag, "x", color="C0", markersize=8, label="closed loop")
    if is_z_plane:
        circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
        axes.plot(circle.real, circle.imag, color="black", linewidth=0.8)
        axes.set_aspect("equal")
        axes.locator_params(nbins=5)
    else:
        axes.axvline(0, color="black", linewidth=0.8)
        axes.locator_params(axis="x", nbins=5)
        sizes, every = abs(closed), np.append(closed, opened)
        if len(sizes := sizes[sizes > AT_THE_ORIGIN * np.median(sizes)]):
            _set_scale(axes, "x", every.real, sizes.min())
            _set_scale(axes, "y", every.imag, sizes.min())
    axes.autoscale_view()
    axes.set_autoscale_on(False)
    for row, (kind, _) in zip(design.requirements, design._channels):
        label = f"{row.demand}: {row.value:.4g}"
        if kind == "controller":
            poles = placed(np.linalg.eigvals(gain[plants[0].nu :, plants[0].ny :]))
            axes.plot(poles.real, poles.imag, "+", color="C2", markersize=9, label=label)
        elif kind in ("decay", "damping"):
            edge = _edge(kind, row.limit or 0, np.pi / dt if dt else 2 * abs(closed).max())
            edge, style = (
                np.exp(edge * dt) if is_z_plane else edge,
                ":" if kind == "decay" else "--",
            )
            axes.plot(edge.real, edge.imag, style, color="C3", linewidth=1, label=label)
    title = "Poles, as log(z) / dt" if dt and not is_z_plane else "Poles"
    title += " (delays as searched)" * (is_loop and any(g.delays.any() for g in design._originals))
    axes.set(xlabel="real part", ylabel="imaginary part")
    axes.set_title(title, fontsize="medium")


def _edge(kind: str, limit: float, reach: float) -> Any:
    """Of a region in the s-plane, up to this imaginary part."""
    heights = np.geomspace(1e-8, 1, 600) * reach
    heights = np.concatenate([-heights[::-1], heights])
    return 1j * heights - (
        limit if kind == "decay" else limit / np.sqrt(1 - limit**2) * abs(heights)
    )
