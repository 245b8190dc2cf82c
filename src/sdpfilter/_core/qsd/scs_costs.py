"""What SCS's set-up and iterations cost, in flops at the speed of a matrix product.

The constants were measured on Lyapunov inequalities of 10 to 100 states and on SDPLIB.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scs

DENSE_SHARE, LARGEST_DENSE = 0.1, 1000  # the dense solver pays once A is this full
ALWAYS_FACTORED = 5000  # entries of A
WIDE_ROW = 8  # entries; only wider rows fill the factor
FACTOR_EXCESS = 60  # the factor is not blocked, covers the rows too, and is redone on rescaling
LARGEST_FACTOR = 1e11  # seconds in which SCS would read neither the clock nor signals
DIRECT_ENTRY, INDIRECT_ENTRY = 40, 1400  # one iteration, per entry of A and P
INDIRECT_START = 10  # iterations' worth: SCS's first linear solve is to full accuracy


class ScsCosts:
    """An iteration costs `direct` after a factor that costs `factoring`, and else `indirect`."""

    def __init__(self, data: dict[str, Any], orders: Sequence[int]) -> None:
        matrix = data["A"]
        (rows, columns), entries = matrix.shape, matrix.nnz + (data["P"].nnz if "P" in data else 0)
        cones = sum(15 * order**3 + 4000 * order**2 for order in orders) + 1e4
        self.direct, self.indirect = (
            cones + DIRECT_ENTRY * entries,
            cones + INDIRECT_ENTRY * entries,
        )
        self.is_dense = 20 < columns <= LARGEST_DENSE and matrix.nnz > DENSE_SHARE * rows * columns
        self.factoring = 0.0
        if matrix.nnz > ALWAYS_FACTORED and not self.is_dense:
            widths = np.bincount(matrix.indices).astype(float)
            filled = min(columns, np.count_nonzero(widths > WIDE_ROW))
            self.factoring = FACTOR_EXCESS * (filled**3 / 3 + np.minimum(widths, filled) @ widths)
            self.direct += DIRECT_ENTRY * filled**2 / 2
            if self.factoring > LARGEST_FACTOR:
                self.factoring = math.inf

    def choose(self, iterations: int) -> tuple[Any, float]:
        """The cheaper linear solver for so many iterations, and the cost of one."""
        if (
            self.factoring + iterations * self.direct
            > (iterations + INDIRECT_START) * self.indirect
        ):
            return scs.LinearSolver.CPU_INDIRECT, self.indirect
        return scs.LinearSolver.CPU_DENSE if self.is_dense else scs.LinearSolver.QDLDL, self.direct
