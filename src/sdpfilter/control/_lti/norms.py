"""Closed-loop norms in NumPy and SciPy, by other methods than the core's.

An optimiser finds the gains at which a norm routine errs, so every design is checked here.
"""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, special

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti.speeds import rates
from sdpfilter.control._lti.state_space import responses

POINTS_PER_DECADE = 12
OFFSETS = (-2, -0.7, 0, 0.7, 2)  # from a resonance, in its half widths
REACH = (100, 1000)  # below the slowest pole and above the fastest
ZOOM_POINTS, MOST_ZOOMS = 9, 14
CANDIDATE_SHARE = 0.7  # of the highest gain on the grid, above which a local peak is refined
MOST_CANDIDATES = 30
STIFF = 1e4  # ratio of speeds


def _balanced(a: Floats, b: Floats, c: Floats) -> tuple[Floats, Floats, Floats]:
    a, (scales, _) = linalg.matrix_balance(a, permute=False, separate=True)
    return a, b / scales[:, None], c * scales


def singular_values(system: tuple[Floats, ...], frequencies: Floats, is_discrete: bool) -> Floats:
    """A row per frequency, descending. In discrete time, frequencies are radians per sample."""
    (a, b, c), d = _balanced(*system[:3]), system[3]
    return _singular_values(a, b, c, d, frequencies, is_discrete)


def _singular_values(
    a: Floats, b: Floats, c: Floats, d: Floats, frequencies: Any, is_discrete: bool
) -> Floats:
    points = np.exp(1j * frequencies) if is_discrete else 1j * frequencies
    return np.linalg.svd(responses((a, b, c, d), points), compute_uv=False)


def frequency_grid(
    a: Floats,
    is_discrete: bool,
    per_decade: int = POINTS_PER_DECADE,
    offsets: tuple[float, ...] = OFFSETS,
    reach: tuple[float, float] = REACH,
) -> Floats:
    """`grid_around` the eigenvalues of `a`."""
    poles = rates(np.linalg.eigvals(a), is_discrete)
    return grid_around(poles, is_discrete, per_decade, offsets, reach)


def grid_around(
    poles: Any,
    is_discrete: bool,
    per_decade: int = POINTS_PER_DECADE,
    offsets: tuple[float, ...] = OFFSETS,
    reach: tuple[float, float] = REACH,
) -> Floats:
    """Logarithmic to `reach` times beyond the poles, and at these `offsets` from each resonance.

    The poles are in the s-plane; in discrete time, per sample.
    """
    fastest = abs(poles).max()
    slowest = max(abs(poles).min(), 1e-30 * fastest, 1e-150)
    low = min(slowest, np.pi if is_discrete else np.inf) / reach[0]
    high = np.pi if is_discrete else max(fastest * reach[1], 10 * low)
    resonant = poles[poles.imag > -poles.real]
    around = resonant.imag[:, None] + resonant.real[:, None] * np.array(offsets)
    count = int(per_decade * np.log10(high / low)) + 2
    grid = low * (high / low) ** (np.arange(count) / (count - 1))
    return np.unique(np.clip(np.concatenate([[0], grid, around.ravel()]), 0, high))


def highest(
    gain_at: Callable[[Floats], Floats], grid: Floats, floor: float, gains: Floats | None = None
) -> float:
    """The largest gain on the grid, refined at each high peak. It is known to reach `floor`.

    `gains` are those on the grid, if they are at hand.
    """
    gains = gain_at(grid) if gains is None else gains
    best, padded = max(gains.max(), floor), np.pad(gains, 1)
    peaks = np.flatnonzero(
        (gains >= np.maximum(padded[:-2], padded[2:])) & (gains > CANDIDATE_SHARE * best)
    )
    peaks = peaks[np.argsort(-gains[peaks])[:MOST_CANDIDATES]]
    lows, highs = grid[np.maximum(peaks - 1, 0)], grid[np.minimum(peaks + 1, len(grid) - 1)]
    for _ in range(MOST_ZOOMS):
        if not len(lows):
            break
        points = np.linspace(lows, highs, ZOOM_POINTS, axis=1)
        gains = gain_at(points.ravel()).reshape(points.shape)
        best, tops, spans = max(best, gains.max()), gains.argmax(axis=1), np.ptp(gains, axis=1)
        rows = np.flatnonzero((gains.max(axis=1) + spans >= best) & (spans > 1e-7 * best))
        lows = points[rows, np.maximum(tops[rows] - 1, 0)]
        highs = points[rows, np.minimum(tops[rows] + 1, ZOOM_POINTS - 1)]
    return float(best)


def panels(poles: Any, is_discrete: bool) -> Floats:
    """Edges in frequency, of panels that are shorter than their distance from any pole."""
    edges, last = [0.0], np.pi if is_discrete else 10 * abs(poles).max()
    while edges[-1] < last:
        step = max(0.7 * abs(poles - 1j * edges[-1]).min(), 1e-14 * edges[-1])
        edges.append(min(edges[-1] + step, last))
    return np.array(edges)


def integrated(
    gain_at: Callable[[Floats], Floats], edges: Floats, is_discrete: bool, nodes: int = 10
) -> float:
    """The H2 norm, by Gauss's rule with so many nodes on each panel."""
    places, weights = special.roots_sh_legendre(nodes)
    widths, last = np.diff(edges)[:, None], edges[-1]
    at, shares = (edges[:-1, None] + widths * places).ravel(), (widths * weights).ravel()
    if not is_discrete:  # the tail, in the reciprocal of the frequency
        at, shares = np.append(at, last / places), np.append(shares, last * weights / places**2)
    return float(np.sqrt(shares @ gain_at(at) ** 2 / np.pi))


def hinf_norm(system: tuple[Floats, ...], is_discrete: bool) -> float:
    """Of a stable system, by a frequency grid refined at each high peak."""
    (a, b, c), d = _balanced(*system[:3]), system[3]
    if not d.size:
        return 0.0
    return highest(
        lambda frequencies: _singular_values(a, b, c, d, frequencies, is_discrete)[:, 0],
        frequency_grid(a, is_discrete),
        0 if is_discrete else float(np.linalg.norm(d, 2)),
    )


def _slow_first(
    a: Floats, b: Floats, c: Floats, is_discrete: bool
) -> tuple[Floats, Floats, Floats]:
    """Else a stiff system's output cancels in the Gramian, where that costs twice the digits."""
    speeds = abs(np.linalg.eigvals(a) - is_discrete)
    limit, slowest = speeds.max(), max(speeds.min(), 1e-12 * speeds.max())
    while limit > STIFF * slowest:
        limit /= 30
        with contextlib.suppress(linalg.LinAlgError):
            a, basis, _ = linalg.schur(
                a, sort=lambda x, y, top=limit: abs(x + 1j * y - is_discrete) < top
            )
            b, c = basis.T @ b, c @ basis
    return a, b, c


def h2_norm(system: tuple[Floats, ...], is_discrete: bool) -> float:
    """Of a stable system, by its observability Gramian. In continuous time D must be zero."""
    a, b, c = _slow_first(*_balanced(*system[:3]), is_discrete)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ill-conditioning shows as a disagreement with the core
        if is_discrete:
            gramian = linalg.solve_discrete_lyapunov(a.T, c.T @ c)
        else:
            gramian = linalg.solve_continuous_lyapunov(a.T, -c.T @ c)
    return float(
        np.sqrt(max(np.trace(b.T @ gramian @ b) + is_discrete * (system[3] ** 2).sum(), 0))
    )
