"""A plant built from physics, for the demo, the docs and the benchmarks."""

from __future__ import annotations

import numpy as np

from sdpfilter.control._lti.plant import Plant
from sdpfilter.options import check_count

DAMPING = 0.02  # relative to stiffness


def mass_spring_chain(masses: int = 3) -> Plant:
    """Unit masses in a row on unit springs, the first tied to a wall, and barely damped.

    A disturbance pushes each mass. The control pushes the last one, whose position and velocity
    are measured. The performance output is every position and velocity, and the control.
    """
    n = check_count(masses, "masses", 1)
    stiffness = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    stiffness[-1, -1] = 1
    states = np.eye(2 * n)
    return Plant(
        A=np.block([[np.zeros((n, n)), np.eye(n)], [-stiffness, -DAMPING * stiffness]]),
        B1=states[:, n:],
        B=states[:, -1:],
        C1=np.eye(2 * n + 1, 2 * n),
        C=states[[n - 1, -1]],
        D12=np.eye(2 * n + 1)[:, -1:],
    )
