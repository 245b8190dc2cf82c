"""Closed-loop norms in NumPy and SciPy, by other methods than the core's.

An optimiser finds the gains at which a norm routine errs, so every design is checked here.
"""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from scipy import linalg

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control.conditioning import rates

POINTS_PER_DECADE = 12
ZOOM_POINTS, MOST_ZOOMS = 9, 14
CANDIDATE_SHARE = 0.7  # of the highest gain on the grid, above which a local peak is refined
MOST_CANDIDATES = 30
BATCH_ENTRIES = 2_000_000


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
    batches = np.array_split(points, 1 + len(points) * a.size // BATCH_ENTRIES)
    responses = [
        c @ np.linalg.solve(batch[:, None, None] * np.eye(len(a)) - a, b[None]) + d
        for batch in batches
    ]
    return np.linalg.svd(np.concatenate(responses), compute_uv=False)


def frequency_grid(a: Floats, is_discrete: bool, per_decade: int = POINTS_PER_DECADE) -> Floats:
    """Logarithmic, and denser around each resonance."""
    poles = rates(np.linalg.eigvals(a), is_discrete)
    low = max(min(abs(poles).min(), np.pi if is_discrete else np.inf), 1e-300) / 100
    high = np.pi if is_discrete else max(abs(poles).max() * 1000, 10 * low)
    resonant = poles[poles.imag > -poles.real]
    around = resonant.imag[:, None] + resonant.real[:, None] * np.array([-2, -0.7, 0, 0.7, 2])
    grid = np.geomspace(low, high, int(per_decade * np.log10(high / low)) + 2)
    return np.unique(np.clip(np.concatenate([[0], grid, around.ravel()]), 0, high))


def hinf_norm(system: tuple[Floats, ...], is_discrete: bool) -> float:
    """Of a stable system, by a frequency grid refined at each high peak."""
    (a, b, c), d = _balanced(*system[:3]), system[3]
    if not d.size:
        return 0.0
    grid = frequency_grid(a, is_discrete)
    gains = _singular_values(a, b, c, d, grid, is_discrete)[:, 0]
    best = max(gains.max(), 0 if is_discrete else np.linalg.norm(d, 2))
    padded = np.pad(gains, 1)
    peaks = np.flatnonzero(
        (gains >= np.maximum(padded[:-2], padded[2:])) & (gains > CANDIDATE_SHARE * best)
    )
    peaks = peaks[np.argsort(-gains[peaks])[:MOST_CANDIDATES]]
    lows, highs = grid[np.maximum(peaks - 1, 0)], grid[np.minimum(peaks + 1, len(grid) - 1)]
    for _ in range(MOST_ZOOMS):
        if not len(lows):
            break
        points = np.linspace(lows, highs, ZOOM_POINTS, axis=1)
        gains = _singular_values(a, b, c, d, points.ravel(), is_discrete)[:, 0].reshape(
            points.shape
        )
        best, tops, spans = max(best, gains.max()), gains.argmax(axis=1), np.ptp(gains, axis=1)
        rows = np.flatnonzero((gains.max(axis=1) + spans >= best) & (spans > 1e-7 * best))
        lows = points[rows, np.maximum(tops[rows] - 1, 0)]
        highs = points[rows, np.minimum(tops[rows] + 1, ZOOM_POINTS - 1)]
    return float(best)


def h2_norm(system: tuple[Floats, ...], is_discrete: bool) -> float:
    """Of a stable system, by its observability Gramian. In continuous time D must be zero."""
    a, b, c = _balanced(*system[:3])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ill-conditioning shows as a disagreement with the core
        if is_discrete:
            gramian = linalg.solve_discrete_lyapunov(a.T, c.T @ c)
        else:
            gramian = linalg.solve_continuous_lyapunov(a.T, -c.T @ c)
    return float(
        np.sqrt(max(np.trace(b.T @ gramian @ b) + is_discrete * (system[3] ** 2).sum(), 0))
    )
