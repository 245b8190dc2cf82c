"""State-space systems in series and side by side."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sdpfilter._core.problem.structure import Floats

Matrices = tuple[Floats, Floats, Floats, Floats]


def static(d: Floats) -> Matrices:
    return np.zeros((0, 0)), np.zeros((0, d.shape[1])), np.zeros((len(d), 0)), d


def block_diagonal(parts: Sequence[Floats]) -> Floats:
    """As SciPy's, whose checks take longer than all the rest of a small connection."""
    whole, row, column = np.zeros(np.sum([part.shape for part in parts], axis=0)), 0, 0
    for part in parts:
        whole[row : row + len(part), column : column + part.shape[1]] = part
        row, column = row + len(part), column + part.shape[1]
    return whole


def side_by_side(systems: Sequence[Matrices]) -> Matrices:
    a, b, c, d = map(block_diagonal, zip(*systems))
    return a, b, c, d


def series(*systems: Matrices) -> Matrices:
    """Their product: the signal passes the last one first."""
    a, b, c, d = systems[0]
    for e, f, g, h in systems[1:]:
        a = np.block([[a, b @ g], [np.zeros((len(e), len(a))), e]])
        b, c, d = np.vstack([b @ h, f]), np.hstack([c, d @ g]), d @ h
    return a, b, c, d
