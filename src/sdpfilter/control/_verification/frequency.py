"""Weighted norms, norms within a band, and margins, from a loop's frequency response."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti import norms
from sdpfilter.control._lti.extended import Complexes
from sdpfilter.control._lti.path import Path
from sdpfilter.control._verification.loops import HAS_FEEDTHROUGH, Rejected
from sdpfilter.control._verification.responses import LoopResponses, as_stable_rates

ZOOMS, ZOOM_POINTS = 4, 9
MOST_CROSSOVERS = 40  # that are refined: those with the least margins
NO_MARGIN = 1e9  # a gain margin from which the crossover is rounding


def weighted(loop: LoopResponses, path: Path, frequencies: Floats) -> Complexes:
    values = loop.at(path, frequencies)
    return path.weight.times(values, loop.points(frequencies)) if path.weight else values


def _gains(values: Complexes) -> Floats:
    if 1 in values.shape[1:]:
        return np.linalg.norm(values, axis=(1, 2))
    return np.linalg.norm(values, 2, (1, 2))


def _weights_rates(loop: LoopResponses, path: Path) -> Complexes:
    return as_stable_rates(path.weight.poles if path.weight else np.zeros(0), loop.is_discrete)


def grid_for(loop: LoopResponses, path: Path) -> Floats:
    rates = _weights_rates(loop, path)
    return np.union1d(loop.grid, loop.grid_around(rates)) if len(rates) else loop.grid


def _require_cancelled(loop: LoopResponses, path: Path, lowest: float) -> None:
    """Far below every pole the gain is flat, unless a weight's integrator shows."""
    if path.weight:
        near, far = _gains(weighted(loop, path, lowest * np.array([1, 1e-3])))
        if not far <= 2 * near:
            raise Rejected("an integrator in a weight is not cancelled")


def _peak(loop: LoopResponses, gain_at: Callable[[Floats], Floats], grid: Floats) -> float:
    gains = gain_at(grid)
    if len(more := loop.filled(grid, grid[gains.argmax()])):
        return norms.highest(gain_at, np.union1d(grid, more), 0)
    return norms.highest(gain_at, grid, 0, gains)


def hinf_norm(loop: LoopResponses, path: Path, band: tuple[float, float] | None) -> float:
    grid, (low, high) = grid_for(loop, path), band or (0, math.inf)
    if not low:
        _require_cancelled(loop, path, grid[0])
    if band:
        ends = [end for end in band if 0 < end < math.inf]
        grid = np.union1d(grid[(low < grid) & (grid < high)], ends)
    return _peak(loop, lambda at: _gains(weighted(loop, path, at)), grid)


def h2_norm(loop: LoopResponses, path: Path) -> float:
    grid = grid_for(loop, path)
    _require_cancelled(loop, path, grid[0])

    def gain_at(frequencies: Floats) -> Floats:
        return np.linalg.norm(weighted(loop, path, frequencies), axis=(1, 2))

    if not loop.is_discrete:
        # Several frequencies each, since a delay's ripple may pass through zero.
        near, far = gain_at(np.outer([1, 1e3], grid[-1] * np.linspace(1, 2, 7)).ravel()).reshape(
            2, -1
        )
        if far.max() > near.max() / 10:
            raise Rejected(HAS_FEEDTHROUGH)
    if loop.delay:
        return norms.integrated(gain_at, np.append(0, grid), False, nodes=4)
    rates = np.append(loop.rates, _weights_rates(loop, path))
    return norms.integrated(gain_at, norms.panels(rates, loop.is_discrete), loop.is_discrete)


def disk_margin(loop: LoopResponses, path: Path) -> float:
    """One over the peak of S - 1/2."""
    return 1 / max(_peak(loop, lambda at: abs(loop.at(path, at)[:, 0, 0] + 0.5), loop.grid), 1e-300)


class Margin(NamedTuple):
    """The least over all crossovers: a ratio or degrees. Without any it is infinite."""

    value: float
    frequency: float


def open_loop(loop: LoopResponses, path: Path, frequencies: Floats) -> Complexes:
    """L at the path's opening, with the other loops closed."""
    values = loop.at(path, frequencies)[:, 0, 0]
    if not np.isfinite(values).all():  # which must not read as no crossover
        raise np.linalg.LinAlgError("the response overflows")
    return -values / (1 + values)


def margin(loop: LoopResponses, path: Path, is_gain: bool) -> Margin:
    """A gain margin counts upward and downward, and a phase margin for lag and for lead."""

    def chart(frequencies: Floats) -> tuple[Floats, Floats]:
        """What is zero at a crossover, and there the margin, as a logarithm or in radians."""
        at = np.log(-open_loop(loop, path, frequencies))
        if is_gain:
            return np.sin(at.imag), np.where(abs(at.imag) < 2, abs(at.real), np.inf)
        return at.real, abs(at.imag)

    grid = loop.grid
    sides, sizes = chart(grid)
    if is_gain and len(more := loop.filled(grid, grid[np.nan_to_num(sizes, nan=np.inf).argmin()])):
        grid = np.union1d(grid, more)
        sides, sizes = chart(grid)
    found = [(math.inf, math.nan)]
    # At either end of the axis L is real, and a crossover if it is negative and has levelled off.
    for end, inner in ((0, 1), (-1, -2)) if is_gain else ():
        is_level = abs(sizes[end] - sizes[inner]) < 1e-4 or (end and loop.is_discrete)
        if abs(sides[end]) < 1e-2 and is_level:
            found.append((sizes[end], grid[end]))
    found += _crossovers(chart, grid, sides, sizes, loop.delay)
    size, frequency = min(found)
    if not is_gain:
        return Margin(math.degrees(size), frequency)
    return (
        Margin(math.exp(size), frequency)
        if size < math.log(NO_MARGIN)
        else Margin(math.inf, math.nan)
    )


def _crossovers(
    chart: Callable[[Floats], tuple[Floats, Floats]],
    grid: Floats,
    sides: Floats,
    sizes: Floats,
    delay: float,
) -> list[tuple[float, float]]:
    """Each sign change, and each close pass that may hide two, is zoomed in on."""
    distances = abs(sides)
    changes = np.flatnonzero(sides[:-1] * sides[1:] <= 0)
    # A pass is close if it lies no farther from zero than from a neighbour.
    middle, neighbours = distances[1:-1], np.array([distances[:-2], distances[2:]])
    is_close = (middle <= neighbours.min(axis=0)) & (2 * middle < neighbours.max(axis=0))
    passes = np.flatnonzero(is_close & (sides[:-2] * sides[2:] > 0))
    firsts, lasts = np.append(changes, passes), np.append(changes + 1, passes + 2)
    estimates = np.minimum(sizes[firsts], sizes[lasts])
    # A gap in which the grid skips a delay's ripples brackets no single crossover.
    estimates[(grid[lasts] - grid[firsts]) * delay > 2] = np.inf
    kept = np.argsort(estimates)[: min(np.count_nonzero(estimates < np.inf), MOST_CROSSOVERS)]
    lows, highs = grid[firsts[kept]], grid[lasts[kept]]
    found: list[tuple[float, float]] = []
    for zoom in range(ZOOMS if len(lows) else 0):
        points = np.linspace(lows, highs, ZOOM_POINTS, axis=1)
        sides, sizes = (part.reshape(points.shape) for part in chart(points.ravel()))
        is_change = sides[:, :-1] * sides[:, 1:] <= 0
        rows, columns = np.nonzero(is_change)
        if zoom == ZOOMS - 1:
            left, right = sides[rows, columns], sides[rows, columns + 1]
            shares = np.nan_to_num(left / (left - right))
            values = (1 - shares) * sizes[rows, columns] + shares * sizes[rows, columns + 1]
            found = list(zip(np.nan_to_num(values, nan=np.inf).tolist(), points[rows, columns]))
        rest = np.flatnonzero(~is_change.any(axis=1))
        nearest = abs(sides[rest]).argmin(axis=1).clip(1, ZOOM_POINTS - 2)
        lows = np.append(points[rows, columns], points[rest, nearest - 1])
        highs = np.append(points[rows, columns + 1], points[rest, nearest + 1])
    return found
