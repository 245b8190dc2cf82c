"""Improves the entries of a start that the user left to us."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sdpfilter._core.problem.model import Model
from sdpfilter._core.problem.structure import Floats, Structure
from sdpfilter._core.strategy.constants import FAR_OFF, REDUNDANCY, ROOM_SHARE, WIDEST_BOX


def simple_bounds(model: Model, x: Floats) -> tuple[Floats, Floats]:
    """The limits on each of x's entries that stand alone in an affine inequality.

    A block's diagonal counts for a symmetric variable, as in P >> I.
    """
    structure, n = model.layout.structure, len(x)
    lower, upper = np.full(structure.n, -np.inf), np.full(structure.n, np.inf)
    rows, columns = structure.jacobian.rows, structure.jacobian.columns
    is_alone = (np.bincount(rows, minlength=structure.rows) == 1) & structure.affine
    is_bound = (is_alone & (structure.identity > 0))[rows]
    is_bound &= (rows < structure.scalars) | structure.is_symmetric[columns]
    if is_bound.any():
        whole = np.append(x, np.zeros(structure.n - n))
        _, c, _, slopes = model.inspect(whole)
        is_bound &= (slopes != 0) & np.isfinite(slopes) & np.isfinite(c[rows])
        rows, columns, slopes = rows[is_bound], columns[is_bound], slopes[is_bound]
        limits = whole[columns] - c[rows] / slopes
        np.maximum.at(lower, columns[slopes < 0], limits[slopes < 0])
        np.minimum.at(upper, columns[slopes > 0], limits[slopes > 0])
    return lower[:n], upper[:n]


def inside_bounds(model: Model, x: Floats, unset: Any) -> Floats:
    """Each unset entry that is on or beyond a bound moves inside, or mid-way between two."""
    lower, upper = simple_bounds(model, x)
    is_moved = unset & ((x <= lower) | (x >= upper))
    if not is_moved.any():
        return x
    lower, upper, moved = lower[is_moved], upper[is_moved], x.copy()
    edge = np.clip(x[is_moved], lower, upper)
    room, width = np.maximum(ROOM_SHARE * abs(edge), 1), np.maximum(upper - lower, 0)
    room = np.where(width < WIDEST_BOX * room, width / 2, room)
    moved[is_moved] = np.clip(edge, lower + room, upper - room)
    return moved


def improve(model: Model, x: Floats, unset: Any) -> Floats:
    """x itself unless a curved constraint fails there. `unset` covers the user's variables."""
    structure = model.layout.structure
    if structure.affine.all():
        return x
    _, c, _, entries = model.inspect(x)
    excess = np.where(np.arange(len(c)) < structure.equalities, abs(c), c * structure.identity)
    if not (np.isfinite(entries).all() and excess[~structure.affine].max() > 0):
        return x
    unset = np.append(unset, np.zeros(len(x) - len(unset), bool))
    moved = x + _off_zero(structure, entries, unset & (x == 0))
    if excess[: structure.equalities].max(initial=0) > FAR_OFF:
        moved += _onto_equations(model, moved, unset & structure.is_linear)
    if (moved == x).all() or not all(np.isfinite(part).all() for part in model.inspect(moved)):
        return x
    return moved


def _off_zero(structure: Structure, entries: Floats, is_zero: Any) -> Floats:
    """In x y at zero neither factor has a slope, so no linearised step can use the product.

    So a variable at zero without a slope in any curved constraint moves by up to a unit, seeded.
    """
    is_curved = ~structure.affine[structure.jacobian.rows]
    columns, n = structure.jacobian.columns[is_curved], structure.n
    has_slope = np.bincount(columns, entries[is_curved] != 0, n) > 0
    is_hidden = is_zero & (np.bincount(columns, minlength=n) > 0) & ~has_slope
    return (is_hidden & ~structure.is_symmetric) * np.random.default_rng(0).uniform(-1, 1, n)


def _onto_equations(model: Model, x: Floats, is_free: Any) -> Floats:
    """The least move of these linear variables that meets the equations, as a simulation would.

    Along a chain of equations, such as a covariance from step to step, sizes change by orders of
    magnitude that no coefficient shows.
    """
    structure, move = model.layout.structure, np.zeros(len(x))
    _, c, _, entries = model.inspect(x)
    count, free = structure.equalities, np.flatnonzero(is_free)
    if len(free) and np.isfinite(entries).all():
        slopes = structure.jacobian.matrix(entries)[:, free][:count]
        damping = REDUNDANCY * max(abs(slopes).max(), 1) ** 2 * sparse.eye_array(count)
        system = sparse.block_array([[sparse.eye_array(len(free)), slopes.T], [slopes, -damping]])
        move[free] = splu(system.tocsc()).solve(np.append(0 * free, -c[:count]))[: len(free)]
    return move
