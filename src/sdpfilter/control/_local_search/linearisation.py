"""A norm near one gain, as the largest of some smooth functions with two derivatives.

Each is a "cut" with a `level`, the function over a reference `norm`, and `slopes` by the gain's
rows.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti.norms import frequency_grid
from sdpfilter.control._lti.plant import Plant
from sdpfilter.control._lti.state_space import responses
from sdpfilter.control._norms.terms import Measure, gradients_of, norm_of

POINTS_PER_DECADE = 6
HIGH = 0.7  # share of the norm above which a singular value makes a cut
ZOOMS, SMOOTH = 3, 1e-5  # on each peak, until the grid is this near to its top
LEAST_GAP = 1e-3  # between singular values, in their curvature; nearer, their mixtures take over
WIDTH = 1e-6  # of a difference, in the metric
# Mixtures of the two leading singular vectors, which outline the cone where their values meet.
MIXTURES = np.array([[2**0.5, 0], [0, 2**0.5], [1, 1], [1, -1], [1, 1j], [1, -1j]]) / 2**0.5


class PeakCuts:
    """The singular values of an `opened` loop, where they are high or were active at `before`."""

    def __init__(self, plant: Plant, gain: Floats, norm: float, before: Any) -> None:
        kept, weights = before or (np.zeros(0), np.zeros(0))
        self._weights: Floats = weights
        self.plant, self.norm, self._kept = plant, norm, kept
        self.nw, self.nz = plant.nw - plant.nu, plant.nz - plant.ny
        system = plant.closed_loop(gain)
        grid = frequency_grid(system[0], bool(plant.dt), POINTS_PER_DECADE, (-1, 0, 1), (10, 100))
        self.grid = np.zeros(0)
        self.values, self.heights = np.zeros((0, plant.nz, plant.nw), complex), np.zeros(0)
        self._add(system, np.concatenate([grid, kept, [] if plant.dt else [1e4 * grid[-1]]]))
        for _ in range(ZOOMS):
            self._add(system, self._near_tops())
        is_high = (self.heights >= min(HIGH * norm, self.heights.max())) | np.isin(self.grid, kept)
        self.grid, self.values = self.grid[is_high], self.values[is_high]
        self._make_cuts()

    def _add(self, system: Any, grid: Floats) -> None:
        if len(grid):
            values = self._responses(system, grid)
            heights = np.linalg.svd(values[:, : self.nz, : self.nw], compute_uv=False)[:, 0]
            self.grid, places = np.unique(np.append(self.grid, grid), return_index=True)
            self.values = np.concatenate([self.values, values])[places]
            self.heights = np.append(self.heights, heights)[places]

    def _responses(self, system: Any, grid: Floats) -> Any:
        return responses(system, np.exp(1j * grid) if self.plant.dt else 1j * grid)

    def _near_tops(self) -> Floats:
        """The top of a parabola through each local maximum, and a point on either side."""
        x, y = self.grid, self.heights
        k = 1 + np.flatnonzero(
            (y[1:-1] > np.maximum(y[:-2], HIGH * self.norm)) & (y[1:-1] >= y[2:])
        )
        rise, fall = (y[k] - y[k - 1]) / (x[k] - x[k - 1]), (y[k] - y[k + 1]) / (x[k + 1] - x[k])
        width = x[k + 1] - x[k - 1]
        top = (x[k - 1] + x[k]) / 2 + width / 2 * rise / (rise + fall)
        is_rough = (rise + fall) * width > SMOOTH * self.norm
        return np.concatenate([(top + side * width / 8)[is_rough] for side in (-1, 0, 1)]).clip(
            0, x[-1]
        )

    def _make_cuts(self) -> None:
        nw, nz = self.nw, self.nz
        left, self.singular, right = np.linalg.svd(self.values[:, :nz, :nw])
        self.into = left.conj().transpose(0, 2, 1) @ self.values[:, :nz, nw:]
        self.out_of = (self.values[:, nz:, :nw] @ right.conj().transpose(0, 2, 1)).transpose(
            0, 2, 1
        )
        rank = min(2, nw, nz)
        is_cut = np.ones((len(self.grid), len(MIXTURES)), bool)
        is_cut[:, 1:] = rank > 1 and self.singular[:, 1:2] > HIGH * self.norm
        self.places, kinds = np.nonzero(is_cut)
        mixtures = MIXTURES[kinds, :rank]
        rows = np.einsum("kj,kju->ku", mixtures.conj(), self.into[self.places, :rank])
        columns = np.einsum("kj,kjy->ky", mixtures, self.out_of[self.places, :rank])
        self.slopes = (rows[:, :, None] * columns[:, None]).real.reshape(len(rows), -1) / self.norm
        self.levels = (abs(mixtures) ** 2 * self.singular[self.places, :rank]).sum(1) / self.norm

    def errors(self, gain: Floats, changes: Floats) -> Floats:
        """Per cut: by how much the level at another gain exceeds what `changes` predict there."""
        values = self._responses(self.plant.closed_loop(gain), self.grid)[:, : self.nz, : self.nw]
        modelled = np.full(len(self.grid), -np.inf)
        np.maximum.at(modelled, self.places, self.levels + changes)
        return (np.linalg.svd(values, compute_uv=False)[:, 0] / self.norm - modelled)[self.places]

    def active(self, weights: Floats) -> Any:
        """The next `before`, given the cuts' multipliers."""
        summed = np.bincount(self.places, weights, len(self.grid))
        return self.grid[summed > 0], summed[summed > 0]

    def hessian(self, moves: Floats) -> Floats:
        """Of the largest singular values that were active, weighted, along each column."""
        k, size = np.searchsorted(self.grid, self._kept), max(self.nw, self.nz)
        into, out_of, weights = self.into[k], self.out_of[k], self._weights / self.norm
        count, entries = len(k), self.slopes.shape[1]
        turns = np.zeros((2, count, size, entries), complex)  # of the two singular vectors
        turns[0, :, : self.nz] = (into[..., None] * out_of[:, :1, None]).reshape(
            count, self.nz, entries
        )
        turns[1, :, : self.nw] = (
            (into[:, :1, :, None] * out_of[:, :, None]).reshape(count, self.nw, entries).conj()
        )
        values = np.zeros((count, size))
        values[:, : self.singular.shape[1]] = self.singular[k]
        gaps = np.maximum(values[:, :1] - values, LEAST_GAP * self.norm)
        gaps[:, 0] = np.inf
        rows = np.concatenate(
            [
                (turns[0] + sign * turns[1]) * np.sqrt(weights[:, None] / (2 * spread))[..., None]
                for sign, spread in ((1, gaps), (-1, values[:, :1] + values))
            ]
        ).reshape(-1, entries)
        ends = weights[:, None, None] * into[:, 0, :, None] * out_of[:, 0, None]
        around = np.tensordot(ends, self.values[k, self.nz :, self.nw :], (0, 0)).real
        around = around.transpose(0, 2, 3, 1).reshape(entries, entries)  # twice round the loop
        rows = rows @ moves
        return (rows.conj().T @ rows).real + moves.T @ (around + around.T) @ moves


class H2Cut:
    """With the interface of `PeakCuts`."""

    def __init__(self, plant: Plant, gain: Floats, norm: float, before: Any) -> None:
        self.plant, self.gain, self.norm, self._weight = plant, gain, norm, before or 0
        self.levels = np.array([norm_of(plant, gain, Measure.H2) / norm])
        self.slopes = gradients_of(plant, gain.reshape(1, -1), Measure.H2) / norm

    def errors(self, gain: Floats, changes: Floats) -> Floats:
        return norm_of(self.plant, gain, Measure.H2) / self.norm - self.levels - changes

    def active(self, weights: Floats) -> Any:
        return weights[0]

    def hessian(self, moves: Floats) -> Floats:
        """By differences of gradients."""
        nearby = gradients_of(self.plant, self.gain.ravel() + WIDTH * moves.T, Measure.H2)
        hessian = self._weight * (nearby / self.norm - self.slopes) @ moves / WIDTH
        return (hessian + hessian.T) / 2
