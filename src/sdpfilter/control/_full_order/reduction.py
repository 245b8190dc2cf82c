"""Controllers of one order as starts for another."""

from __future__ import annotations

import contextlib
import warnings

import numpy as np
from scipy import linalg

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti.plant import Plant


def _root(a: Floats, b: Floats, order: int, is_discrete: bool) -> Floats:
    """A factor of the controller's corner of a closed-loop Gramian."""
    solve = linalg.solve_discrete_lyapunov if is_discrete else linalg.solve_continuous_lyapunov
    corner = solve(a, (1 if is_discrete else -1) * b @ b.T)[-order:, -order:]
    sizes = np.sqrt(np.maximum(np.diag(corner), 1e-300))
    values, vectors = np.linalg.eigh(corner / sizes / sizes[:, None])
    return sizes[:, None] * vectors * np.sqrt(np.maximum(values, 1e-16))


def balanced_gain(plant: Plant, gain: Floats) -> Floats:
    """A stabilising controller with its states in order of their effect on the closed loop.

    The Gramians are the loop's, so the controller itself need not be stable.
    """
    order, is_discrete = len(gain) - plant.nu, bool(plant.dt)
    with contextlib.suppress(np.linalg.LinAlgError, ValueError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        a, b, c, _ = plant.closed_loop(gain)
        reach, see = _root(a, b, order, is_discrete), _root(a.T, c.T, order, is_discrete)
        left, values, right = np.linalg.svd(see.T @ reach)
        roots = np.sqrt(values)
        into = linalg.block_diag(np.eye(plant.nu), (see @ left / roots).T)
        turned = into @ gain @ linalg.block_diag(np.eye(plant.ny), reach @ right.T / roots)
        return turned if np.isfinite(turned).all() else gain
    return gain


def reductions(plant: Plant, gain: Floats, order: int) -> list[Floats]:
    """Of a `balanced_gain`: its later states cut off, and the same held at rest."""
    rows, columns = plant.nu + order, plant.ny + order
    found, rest = [gain[:rows, :columns]], gain[rows:, columns:]
    with contextlib.suppress(np.linalg.LinAlgError):
        held = np.linalg.solve(bool(plant.dt) * np.eye(len(rest)) - rest, gain[rows:, :columns])
        found += [found[0] + gain[:rows, columns:] @ held] * bool(rest.size)
    return [item for item in found if np.isfinite(item).all()]


def padded(plant: Plant, gain: Floats, order: int, rate: float) -> Floats:
    """The same controller, with further states near this speed that are connected to nothing."""
    extra = plant.nu + order - len(gain)
    poles = -rate * 2 ** np.linspace(-1, 1, extra)
    return linalg.block_diag(gain, np.diag(np.exp(poles) if plant.dt else poles)) if extra else gain
