"""How far a change of the gain moves the closed loop, as the search's measure of distance.

The change is G_zu dK G_yw at each frequency. Its size knows nothing of the controller's state
coordinates, the sampling period or the spread of the time scales, so neither do the steps.
"""

from __future__ import annotations

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti.norms import frequency_grid
from sdpfilter.control._lti.plant import Plant
from sdpfilter.control._lti.state_space import responses

POINTS_PER_DECADE = 3
REGULARISATION = 1e-4  # of the diagonal: a change of state coordinates moves nothing
FURTHEST = 1e2  # times its own size, the most that a variable may move in a unit step


def opened(p: Plant) -> Plant:
    """With an input added to u and y brought out, after w and z."""
    top, bottom = np.hstack([p.D11, p.D12]), np.hstack([p.D21, p.D22])
    whole, b, c = np.vstack([top, bottom]), np.hstack([p.B1, p.B]), np.vstack([p.C1, p.C])
    return Plant(p.A, b, p.B, c, p.C, whole, whole[:, p.nw :], bottom, p.D22, p.dt)


def sensitivity(plant: Plant, gain: Floats, is_h2: bool) -> Floats:
    """For an `opened` plant: the mean squared relative change, as a form in the gain by rows."""
    system, nw, nz = plant.closed_loop(gain), plant.nw - plant.nu, plant.nz - plant.ny
    grid = frequency_grid(system[0], bool(plant.dt), POINTS_PER_DECADE, (0,), reach=(5, 5))
    values = responses(system, np.exp(1j * grid) if plant.dt else 1j * grid)
    squares = (abs(values[:, :nz, :nw]) ** 2).sum(axis=(1, 2))
    weights = np.gradient(grid) if is_h2 else np.full(len(grid), 1 / len(grid))
    weights /= (weights @ squares if is_h2 else squares.max()) or 1
    into, out_of = values[:, :nz, nw:], values[:, nz:, :nw]
    rows = (into.conj().transpose(0, 2, 1) @ into).reshape(len(grid), -1)
    columns = (out_of.conj() @ out_of.transpose(0, 2, 1)).reshape(len(grid), -1)
    form = ((rows.T * weights) @ columns).real.reshape(plant.nu, plant.nu, plant.ny, plant.ny)
    return form.transpose(0, 2, 1, 3).reshape(gain.size, gain.size)


def inverse_metric(form: Floats, sizes: Floats) -> Floats | None:
    diagonal = np.diag(form) + 1 / (FURTHEST * sizes) ** 2
    roots = np.sqrt(np.outer(diagonal, diagonal))
    if not np.isfinite(roots).all():
        return None
    scaled = form / roots
    np.fill_diagonal(scaled, 1 + REGULARISATION)
    return np.linalg.inv(scaled) / roots
