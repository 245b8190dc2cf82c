"""A limited-memory BFGS model, for large problems that give no Hessian."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np
from scipy import sparse

from sdpfilter._core.linalg.dense import damped_bfgs_update
from sdpfilter._core.problem.structure import Floats

MEMORY = 8
FLAT_SHRINKAGE = 0.2  # of sigma, for each pair that shows no curvature


class LimitedMemory:
    """``sigma (I - U U') + U C U'`` in scaled variables, with U orthonormal and thin."""

    def __init__(self) -> None:
        self.pairs: deque[tuple[Floats, Floats]] = deque(maxlen=MEMORY)
        self.sigma = 1.0
        self.basis = np.zeros((0, 0))
        self.core = np.zeros((0, 0))

    def build(self, variables: Floats, objective: float) -> float:
        """Form the model in today's units and return sigma."""
        pairs = [(s / variables, y * variables / objective) for s, y in self.pairs]
        self.sigma = 1.0
        for s, y in pairs:
            curved = s @ y > 1e-8 * np.linalg.norm(s) * np.linalg.norm(y)
            self.sigma = float(np.sqrt(y @ y / (s @ s))) if curved else self.sigma * FLAT_SHRINKAGE
        spanning = [vector for pair in pairs for vector in pair] or [np.ones(len(variables))]
        self.basis = np.linalg.qr(np.column_stack(spanning))[0]
        self.core = self.sigma * np.eye(self.basis.shape[1])
        for s, y in pairs:
            damped_bfgs_update(self.core, s @ self.basis, y @ self.basis)
        return self.sigma

    def extra_curvature(self, d: Floats) -> float:
        """What the model adds to ``sigma d'd``."""
        w = d @ self.basis
        return float(w @ self.core @ w - self.sigma * w @ w)

    def extend(self, data: dict[str, Any], cone: dict[str, Any]) -> tuple[Any, Any]:
        """SCS's data with new variables ``w = U'd``, which keep P sparse and convex."""
        rank = self.basis.shape[1]
        corner = np.triu(self.core + self.sigma * np.eye(rank))
        basis, tie = sparse.csc_array(self.basis), -sparse.eye_array(rank)
        return {
            "P": sparse.block_array([[data["P"], -self.sigma * basis], [None, corner]]).tocsc(),
            "A": sparse.block_array([[basis.T, tie], [data["A"], None]]).tocsc(),
            "b": np.concatenate([np.zeros(rank), data["b"]]),
            "c": np.concatenate([data["c"], np.zeros(rank)]),
        }, {**cone, "z": cone["z"] + rank}
