"""Turns the multipliers of a least violation into a certificate, if they are one."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sdpfilter._core.method.evidence import Evidence
from sdpfilter._core.problem.structure import Floats, Structure
from sdpfilter._core.strategy import constants, lyapunov
from sdpfilter._core.strategy.workspace import Workspace


def certificate(work: Workspace, x: Floats, z: Floats, row_sizes: Floats) -> Evidence | None:
    """The first proof among the candidates that z gives, or else the first local finding."""
    found = None
    for candidate in _candidates(work, x, z, row_sizes):
        evidence = work.checker.stationary_violation(x, candidate)
        if evidence and evidence.is_proof:
            return evidence
        found = found or evidence
    # A Lyapunov matrix that vanishes along the unstable modes hides them. The violation is then
    # flat whatever the gain, so it says nothing of whether one exists. The growth rate does.
    if found and not work.has_least_shift and lyapunov.is_singular(work.runner.model, x):
        return None
    return found


def _candidates(work: Workspace, x: Floats, z: Floats, row_sizes: Floats) -> Iterator[Floats]:
    """An interior-point method leaves every constraint a little weight, which nothing cancels.

    So the slightest rows are dropped, and then ever larger ones.
    """
    structure, weights, counts = work.structure, abs(z) * row_sizes, set()
    for share in constants.MULTIPLIER_NOISE:
        is_kept = (weights > share * weights.max(initial=0))[structure.row_ends].all(axis=0)
        if is_kept.sum() not in counts:
            counts.add(is_kept.sum())
            yield z * is_kept
    if structure.affine.all() and structure.scalars:
        jacobian = structure.jacobian.matrix(work.runner.model.inspect(x)[3])
        for _ in range(constants.PURIFICATIONS):
            if work.clock.has_expired() or not z.any():
                break
            yield (z := _purified(structure, jacobian, z))


def _purified(structure: Structure, jacobian: sparse.csc_array, z: Floats) -> Floats:
    """The least relative change of the scalar multipliers after which J'z = 0.

    True multipliers can span ten orders of magnitude, so no threshold parts them from the noise.
    This does, since only the noise must change by all of its size.
    """
    rows, forces = np.flatnonzero(z[: structure.scalars]), abs(jacobian).T @ abs(z)
    columns = np.flatnonzero(forces)
    if not (len(rows) and len(columns)):
        return 0 * z
    terms = sparse.diags_array(z[rows]) @ jacobian[:, columns].tocsr()[rows]
    terms = terms @ sparse.diags_array(1 / forces[columns])
    damping = constants.REDUNDANCY * sparse.eye_array(len(columns))
    system = sparse.block_array([[sparse.eye_array(len(rows)), terms], [terms.T, -damping]])
    residual = (jacobian.T @ z)[columns] / forces[columns]
    try:
        shares = 1 - splu(system.tocsc()).solve(np.append(0 * rows, residual))[: len(rows)]
    except RuntimeError:  # singular
        return 0 * z
    purified = z.copy()
    purified[rows] *= np.where(shares > constants.PURE_NOISE, shares, 0)
    return purified
