"""The picture of a design: which panels it gets."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control import Design
from sdpfilter.control._lti.norms import grid_around, singular_values
from sdpfilter.control._lti.path import Path
from sdpfilter.control._lti.speeds import poles_of, rates
from sdpfilter.control._requirements.report import closed
from sdpfilter.control._verification.frequency import weighted
from sdpfilter.control._verification.loops import Rejected
from sdpfilter.control._verification.responses import LoopResponses
from sdpfilter.plot._figures import Figure, FigureBase, figure_of
from sdpfilter.plot._poles import draw_poles
from sdpfilter.plot._responses import FREQUENCY, draw_bode, draw_gains, draw_steps

Panel = Callable[[Any], None]  # draws into a cell of the figure's grid


def _draw_singular_values(axes: Any, gain: Floats, plants: list[Any], row: Any, kind: str) -> None:
    dt = plants[0].dt if plants else 0
    for index, loop in enumerate(plant.closed_loop(gain) for plant in plants):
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
    axes.set(xlabel=FREQUENCY, ylabel="singular values")
    axes.set_ylim(max(bottom, top * 1e-4), top)
    axes.set_title(_title(row) if row else "From w to z", fontsize="medium")


def _response(path: Path, loop: LoopResponses, frequencies: Floats) -> Any:
    return weighted(loop, path, frequencies)


def _sensitivity(path: Path, loop: LoopResponses, frequencies: Floats) -> Any:
    """Given the path from n to y, which is -T."""
    return np.eye(len(path.outputs)) + loop.at(path, frequencies)


def _title(row: Any) -> str:
    text = f"{row.demand}: {row.value:.5g}"
    return text.replace("inputs=", "").replace("outputs=", "") if len(text) > 50 else text


class _Panels:
    def __init__(self, design: Design, gain: Floats, figure: Any) -> None:
        self.design, self.gain, self.figure = design, gain, figure
        self.period, self.loops = float(design.plants[0].dt or 1), []
        sizes, every = (design.plants[0].ny, design.plants[0].nu), design._measures
        paths = [path for _, own in every for path in own if not path.plant]
        try:
            self.loops = [closed(item, gain, sizes, paths, False) for item in design._originals]
        except Rejected as reason:
            raise ValueError(f"design cannot be drawn: {reason}") from None
        rows: Any = design.requirements or [None] * len(every)
        self.measures = [(demand, own, row) for (demand, own), row in zip(every, rows) if own]

    def _in_axes(self, draw: Callable[..., None], title: str | None, *arguments: Any) -> Panel:
        def panel(cell: Any) -> None:
            draw(axes := self.figure.add_subplot(cell), *arguments)
            if title:
                axes.set_title(title, fontsize="medium")

        return panel

    def _bode(self, loops: list[Any], paths: list[Path], cell: Any) -> None:
        top, bottom = map(self.figure.add_subplot, cell.subgridspec(2, 1))
        draw_bode(top, bottom, loops, paths, self.period)

    def _steps(self, title: str, loops: list[Any], path: Path, demands: list[Any]) -> Panel:
        signals = self.design._signals
        names = tuple(
            [own[k] if own else f"{letter}[{k}]" for k in indices]
            for own, letter, indices in (
                (signals.inputs, "w", path.inputs),
                (signals.outputs, "z", path.outputs),
            )
        )
        return self._in_axes(draw_steps, title, loops, path, self.period, demands, names)

    def _poles(self) -> Panel:
        return self._in_axes(draw_poles, None, self.design, self.gain)

    def _own_gains(self, demand: Any, paths: list[Path], row: Any, openings: list[Path]) -> Panel:
        level = demand.limit if demand.sense else row and row.value
        bounds = [(demand, None, level, "the gain")] * bool(
            level and demand.quantity.kind == "hinf"
        )
        loops = self._loops_of(paths)
        arguments = loops, {"the gain": partial(_response, paths[0])}, bounds, self.period, openings
        return self._in_axes(draw_gains, _title(row) if row else demand.name, *arguments)

    def _loops_of(self, paths: list[Path]) -> list[Any]:
        """An uncertain plant also shows its worst cases, on which it need not have been tuned."""
        chosen, count = {path.plant for path in paths}, len(self.design.plants)
        return [loop for k, loop in enumerate(self.loops) if k in chosen or k >= count]

    def of_plant(self) -> list[Panel]:
        design, found = self.design, []
        for row, (kind, channels) in zip(design.requirements, design._channels):
            if channels and not self.loops:
                plants = [channel.of(design.plants) for channel in channels]
                found.append(
                    self._in_axes(_draw_singular_values, None, self.gain, plants, row, kind)
                )
        for demand, paths, row in self.measures:
            own = [path for path in paths if path.plant == paths[0].plant]
            if own[0].opening:
                found.append(partial(self._bode, self._loops_of(paths), own))
            elif demand.quantity.is_of_steps:
                title, loops = _title(row) if row else demand.name, self._loops_of(paths)
                found += [self._steps(title, loops, path, [demand]) for path in own]
            else:
                found.append(self._own_gains(demand, paths, row, []))
        plants = [plant for plant in design.plants if plant.nw and plant.nz]
        whole = self._in_axes(_draw_singular_values, None, self.gain, plants, None, "")
        return [self._poles(), *(found or [whole])]

    def of_loop(self) -> list[Panel]:
        ny, nu = self.design._originals[0].ny, self.design._originals[0].nu
        r, d, n = (tuple(own.tolist()) for own in np.split(np.arange(2 * ny + nu), [ny, ny + nu]))
        e, y, u = (tuple(own.tolist()) for own in np.split(np.arange(2 * ny + nu), [ny, 2 * ny]))
        found = []
        for title, w, z in (("Step in r: y", r, y), ("Step in d: y", d, y), ("Step in r: u", r, u)):
            demands = [
                demand
                for demand, paths, _ in self.measures
                if demand.quantity.is_of_steps
                and paths[0].inputs[0] in w
                and paths[0].outputs[0] in z
            ]
            found.append(self._steps(title, self.loops, Path(0, w, z), demands))
        openings = [Path(0, (k,), (k,), None, "input") for k in range(nu)]
        # With set-point weights the responses to r are not S and T.
        is_plain = self.design.plants[0].ny == ny
        names = {(n, y): "T", (n, e): "T"} | ({(r, e): "S", (r, y): "T"} if is_plain else {})
        bounds, others = [], []
        for demand, paths, row in self.measures:
            path, level = paths[0], demand.limit if demand.sense else row and row.value
            name, parts = (
                names.get((path.inputs, path.outputs)),
                path.weight.parts if path.weight else [],
            )
            is_scalar = len(set(parts)) <= 1 and all(part.shape == (1, 1) for part in parts)
            if demand.quantity.kind == "hinf" and name and is_scalar and level:
                bounds.append((demand, path.weight, level, name))
            elif demand.quantity.kind in ("hinf", "h2"):
                others.append(self._own_gains(demand, paths, row, openings))
        curves = {"S": partial(_sensitivity, Path(0, n, y)), "T": partial(_response, Path(0, n, y))}
        arguments = self.loops, curves, bounds, self.period, openings
        found += [
            partial(self._bode, self.loops, openings),
            self._in_axes(draw_gains, "Sensitivities", *arguments),
            self._poles(),
        ]
        return found + others


def closed_loop(design: Design, figure: FigureBase | None = None) -> Figure:
    """Draw a design against its requirements.

    A `Loop` gets its step responses, the open loop's Bode plot with the margins, S and T with their
    limits, the poles, and any other norm. Any other plant gets the poles and a panel for each
    requirement. Further plants, and those of an `Uncertain` one, show as a spread.

    Parameters
    ----------
    design
        A result of `sdpfilter.control.design`. Of a failure, the closest attempt is drawn.
    figure
        A matplotlib figure or subfigure to draw into; by default a new one.

    Returns
    -------
    matplotlib.figure.Figure
        Call its `savefig`.

    Raises
    ------
    ValueError
        If the design failed before any controller was tried.
    """
    gain = None
    if isinstance(design, Design):
        gain = design._attempt if design.gain is None else design.gain
    if gain is None or not np.isfinite(gain).all():
        raise ValueError(
            "design must be a result of control.design that got as far as a controller"
        )
    is_own, figure = figure is None, figure_of(figure, 13, 4.4)
    with np.errstate(all="ignore"):
        maker = _Panels(design, gain, figure)
        panels = maker.of_loop() if design._signals.is_loop else maker.of_plant()
        columns = 2 if len(panels) in (2, 4) else 3
        rows = -(-len(panels) // columns)
        if is_own:
            figure.set_size_inches(11 if columns == 2 else 13, (4.4 if rows == 1 else 3.9) * rows)
        before, cells = len(figure.axes), figure.add_gridspec(rows, columns)
        for k, panel in enumerate(panels):
            panel(cells[k])
    for axes in figure.axes[before:]:
        axes.grid(alpha=0.3)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize="small")
    if not design.success:
        figure.suptitle("The design failed: this is its closest attempt", color="C3")
    return figure
