"""A lower bound from multipliers that may be inaccurate, by weak duality.

For any z in the cones, the Lagrangian is below the objective at every feasible point. Its least
value over the box is a bound, but only if it has no slope along a column that is unbounded. So z is
first corrected until those slopes vanish to rounding, by changes that keep it in the cones.
"""

from __future__ import annotations

import time
from typing import NamedTuple

import numpy as np
from scipy import linalg

from sdpfilter._core.problem.structure import Floats
from sdpfilter.branch_and_bound._constants import CORRECTIONS, DAMPING, INSETS, ROUNDING, VANISHED


class Group(NamedTuple):
    """The rows of all cones of one order, each a full matrix."""

    rows: slice
    order: int

    def of(self, vector: Floats) -> Floats:
        return vector[self.rows].reshape(-1, self.order, self.order)


def _roots(matrices: Floats, least: float = 0) -> Floats:
    """R with R R' the matrix, but for eigenvalues up to `least`, which become zero."""
    if matrices.shape[-1] == 1:
        return np.sqrt(matrices * (matrices > least))
    values, vectors = np.linalg.eigh(matrices)
    return vectors * np.sqrt(values * (values > least))[:, None]


def _corrected(
    slopes: Floats, residual: Floats, groups: list[Group], roots: list[Floats]
) -> list[Floats]:
    """The roots of R (I + W) R', for the least W that cancels the residual."""
    count, parts = slopes.shape[1], []
    for group, root in zip(groups, roots):
        own = slopes[group.rows].reshape(*root.shape, count)
        half = (root.mT @ own.reshape(len(root), group.order, -1)).reshape(own.shape)
        parts.append((root.mT[:, None] @ half).reshape(-1, count))
    scaled = np.vstack(parts)
    norms = np.linalg.norm(scaled, axis=0)
    norms[norms == 0] = 1
    # Damped, for columns that repeat each other. The factor's Q is applied without being formed.
    damped = np.vstack([scaled / norms, DAMPING * np.eye(count)])
    (reflectors, tau), R = linalg.qr(damped, mode="raw", check_finite=False)
    change = np.zeros((len(damped), 1))
    change[:count, 0] = linalg.solve_triangular(R, -residual / norms, "T", check_finite=False)
    change = linalg.lapack.dormqr("L", "N", reflectors, tau, change, 64)[0][:-count]
    W = np.append(0, change)
    return [r @ _roots(np.eye(g.order) + g.of(W), VANISHED) for g, r in zip(groups, roots)]


def _sizes(z: Floats, groups: list[Group]) -> Floats:
    """Per row, what its rounding is relative to: in a matrix, its two diagonal entries."""
    parts = [abs(z[:1])]
    for group in groups:
        roots = np.sqrt(group.of(z).diagonal(0, 1, 2))
        parts.append((roots[:, :, None] * roots[:, None]).ravel())
    return np.concatenate(parts)


def proved_bound(
    matrix: Floats, sizes: Floats, groups: list[Group], reaches: Floats, z: Floats, deadline: float
) -> tuple[float, Floats]:
    """A bound on z[0] times row 0, where all other rows are in their negative cones; and its z.

    Column 0 holds the constants, and each other stands for a number of at most its `reaches` in
    size. `sizes` are those of the terms that each entry was added up from.
    """
    is_open = np.isinf(reaches)
    largest = abs(z).max()
    for inset in INSETS if is_open.any() else (0,):
        roots = [_roots(g.of(z) + inset * largest * np.eye(g.order)) for g in groups]
        for _ in range(CORRECTIONS):
            own = np.concatenate([z[:1], *((root @ root.mT).ravel() for root in roots)])
            slopes, doubts = own @ matrix, ROUNDING * _sizes(own, groups) @ sizes
            if not np.isfinite(doubts).all():
                break
            if (abs(slopes) <= doubts)[is_open].all():
                losses = (abs(slopes) + doubts)[1:] @ np.where(is_open, 0, reaches)[1:]
                return float(slopes[0] - doubts.sum() - losses), own
            if time.perf_counter() > deadline:
                break
            roots = _corrected(matrix[:, is_open], slopes[is_open], groups, roots)
    return -np.inf, 0 * z
