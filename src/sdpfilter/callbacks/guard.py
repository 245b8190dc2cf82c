"""Keeps the user's functions from being called where a `keep_feasible` constraint fails."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.callbacks.differences import DOUBLE, Domain
from sdpfilter.callbacks.pieces import Piece
from sdpfilter.callbacks.statement import MatrixConstraint


def guard(constraints: Sequence[Any], domain: Domain, x: Floats) -> dict[int, Piece]:
    """The pieces of the constraints to keep, by index. The domain gains their test."""
    kept = {
        k: Piece(item, f"constraints[{k}]", domain, x)
        for k, item in enumerate(constraints)
        if isinstance(item, MatrixConstraint) and item.keep_feasible
    }
    if kept:
        for piece in kept.values():
            piece.function.is_guarded = False
        domain.guard = Guard(list(kept.values()))
        domain.guard.begin(x)
    return kept


class Guard:
    """Says whether a point meets the constraints, and remembers its last answer."""

    def __init__(self, pieces: list[Piece]) -> None:
        self.pieces = pieces
        self._last: tuple[bytes, bool] = b"", False

    def begin(self, x: Floats) -> None:
        """For a new solve, whose arguments may differ."""
        self._last = b"", False
        for piece in self.pieces:
            if not _holds(piece, x):
                name = piece.function.prefix[:-1]
                raise ValueError(f"x0 violates {name}, which has keep_feasible=True")

    def __call__(self, x: Floats) -> bool:
        if (key := x.tobytes()) != self._last[0]:
            self._last = key, all(_holds(piece, x) for piece in self.pieces)
        return self._last[1]


def _holds(piece: Piece, x: Floats) -> bool:
    """To rounding, which is judged with a unit diagonal so that it holds in any units."""
    function: Any = piece.function
    slack = -piece.reported_sign * function.unpack(function.values(x))
    diagonal = slack.diagonal()
    if not np.isfinite(slack).all() or diagonal.min() < 0 or slack[diagonal == 0].any():
        return False
    roots = np.sqrt(np.where(diagonal > 0, diagonal, 1))
    return bool(np.linalg.eigvalsh(slack / roots / roots[:, None])[0] >= -DOUBLE * len(slack))
