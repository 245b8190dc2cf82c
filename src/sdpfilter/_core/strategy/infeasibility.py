"""Turns the multipliers of a least violation into a certificate, if they are one."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sdpfilter._core.method.evidence import Evidence
from sdpfilter._core.problem.structure import Floats, Structure, packed_entries, packed_size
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
    if found is None and work.structure.affine.all():
        work.suggested_sizes = _sizes_that_matter(work, x, z)
    # A Lyapunov matrix that vanishes along the unstable modes hides them. The violation is then
    # flat whatever the gain, so it says nothing of whether one exists. The growth rate does.
    if found and not work.has_least_shift and lyapunov.is_singular(work.runner.model, x):
        return None
    return found


def _sizes_that_matter(work: Workspace, x: Floats, z: Floats) -> Floats | None:
    """Multipliers that are almost a certificate say that any feasible point is far away.

    Along a chain that grows by a factor per stage they fall by that factor, and so show how far
    each variable must move to remove the violation.
    """
    model = work.runner.model
    _, c, _, entries = model.inspect(x)
    forces, sizes = abs(work.structure.jacobian.matrix(entries)).T @ abs(z), model.typical_sizes
    distances = z @ c / np.where(forces > 0, forces, np.inf)
    suggested = np.clip(distances, sizes, constants.FURTHEST_SUGGESTION * sizes)
    return suggested if (suggested > constants.LEAST_SUGGESTION * sizes).any() else None


def _candidates(work: Workspace, x: Floats, z: Floats, row_sizes: Floats) -> Iterator[Floats]:
    """An interior-point method leaves every constraint a little weight, which nothing cancels."""
    structure = work.structure
    yield from _without_slight_rows(structure, z, row_sizes)
    if not structure.affine.all():
        return
    _, c, _, entries = work.runner.model.inspect(x)
    jacobian = structure.jacobian.matrix(entries)
    for kept in _without_slight_rows(structure, z, row_sizes):
        yield _held_by_bounds(structure, jacobian, c, kept)
    for _ in range(constants.PURIFICATIONS):
        if work.clock.has_expired() or not z.any():
            break
        z = _purified(structure, jacobian, z)
        yield from _without_slight_rows(structure, z, row_sizes) if structure.orders else (z,)


def _without_slight_rows(structure: Structure, z: Floats, row_sizes: Floats) -> Iterator[Floats]:
    """The slightest rows are dropped, and then ever larger ones."""
    weights, counts = abs(z) * row_sizes, set()
    for share in constants.MULTIPLIER_NOISE:
        is_kept = (weights > share * weights.max(initial=0))[structure.row_ends].all(axis=0)
        if is_kept.sum() not in counts:
            counts.add(is_kept.sum())
            yield z * is_kept


def _held_by_bounds(
    structure: Structure, jacobian: sparse.csc_array, c: Floats, z: Floats
) -> Floats:
    """Let each variable's nearest bound cancel what is left of its slope.

    Beside a violation of 1e12, the multiplier of x >= 0 is below the subproblem's accuracy.
    """
    rows, columns, entries = sparse.find(jacobian)
    needed = -(jacobian.T @ z)[columns] / entries
    is_bound = structure.slope_table.is_bound[rows] & (rows < structure.scalars)
    able = np.flatnonzero(is_bound & (needed > 0))
    able = able[np.argsort(-(c[rows] * needed)[able])]
    chosen = able[np.unique(columns[able], return_index=True)[1]]
    return z + np.bincount(rows[chosen], needed[chosen], len(z))


def _purified(structure: Structure, jacobian: sparse.csc_array, z: Floats) -> Floats:
    """The least relative change of the multipliers after which J'z = 0.

    True multipliers can span ten orders of magnitude, so no threshold parts them from the noise.
    This does, since only the noise must change by all of its size. A scalar z becomes z s, and a
    block R R' becomes R S R', where s and S start as 1. Large blocks stay as they are.
    """
    blocks = [
        (slice(start, start + packed_size(order)), order)
        for start, order in zip(structure.block_starts, structure.orders)
    ]
    maps = [sparse.diags_array(z[: structure.scalars])] if structure.scalars else []
    for rows, order in blocks:
        is_small, size = order <= constants.PURIFIED_ORDER, packed_size(order)
        maps.append(_congruence(z[rows], order) if is_small else sparse.coo_array((size, size)))
    scaled, forces = sparse.block_diag(maps, format="csr"), abs(jacobian).T @ abs(z)
    columns = np.flatnonzero(forces)
    if not len(columns):
        return 0 * z
    terms = scaled.T @ jacobian[:, columns] @ sparse.diags_array(1 / forces[columns])
    damping = constants.REDUNDANCY * sparse.eye_array(len(columns))
    system = sparse.block_array([[sparse.eye_array(len(z)), terms], [terms.T, -damping]])
    residual = (jacobian.T @ z)[columns] / forces[columns]
    ones = np.where(np.arange(len(z)) < structure.scalars, 1, structure.identity)
    try:
        shares = ones - splu(system.tocsc()).solve(np.append(0 * z, residual))[: len(z)]
    except RuntimeError:  # singular
        return 0 * z
    if not np.isfinite(shares).all():
        return 0 * z
    shares[: structure.scalars] *= shares[: structure.scalars] > constants.PURE_NOISE
    is_left = np.zeros(len(z), bool)
    for rows, order in blocks:
        is_left[rows] = order > constants.PURIFIED_ORDER
        if order <= constants.PURIFIED_ORDER:
            i, j, weights = packed_entries(order)
            values, vectors = _spectrum(shares[rows], order)
            kept = (vectors * values * (values > constants.PURE_NOISE)) @ vectors.T
            shares[rows] = kept[i, j] * weights
    return np.where(is_left, z, scaled @ shares)


def _spectrum(packed: Floats, order: int) -> tuple[Floats, Floats]:
    (i, j, weights), matrix = packed_entries(order), np.zeros((order, order))
    matrix[i, j] = packed / weights
    return np.linalg.eigh(matrix)


def _congruence(packed: Floats, order: int) -> sparse.coo_array:
    """The map from S to R S R', both packed, where R R' is the given matrix."""
    i, j, weights = packed_entries(order)
    # Scaled by its diagonal first, so that small rows keep their digits.
    roots = np.sqrt(np.maximum(packed[i == j], 0))
    both = roots[i] * roots[j]
    values, vectors = _spectrum(packed / np.where(both > 0, both, np.inf), order)
    R = roots[:, None] * vectors * np.sqrt(np.maximum(values, 0))
    products = R[i][:, i] * R[j][:, j] + R[i][:, j] * R[j][:, i]
    return sparse.coo_array(products * np.outer(weights, weights) / 2)
