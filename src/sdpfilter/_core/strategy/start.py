"""Chooses the entries of a start that the user left to us."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sdpfilter._core.problem.model import Model
from sdpfilter._core.problem.structure import Floats, Structure
from sdpfilter._core.strategy.constants import FAR_OFF, REDUNDANCY, ROOM_SHARE, WIDEST_BOX
from sdpfilter._core.strategy.sizes import typical_sizes


def sized(model: Model, x: Floats, unset: Any, known: Floats | None) -> Floats:
    """Set the model's `typical_sizes`, and return x with its `unset` entries at those sizes.

    Those entries are zero or the identity. `unset` covers the user's variables, and may be None.
    The sizes are guessed unless they are `known`.
    """
    n, added = len(x), model.layout.n - len(x)
    x = np.concatenate([x, np.zeros(added)])
    unset = np.concatenate([np.zeros(n, bool) if unset is None else unset, np.ones(added, bool)])
    lower, upper = simple_bounds(model, x)
    if known is None:
        sizes = typical_sizes(model, x, unset, lower, upper)
    else:
        widest = np.maximum(np.maximum(abs(lower), abs(upper)), 1)
        sizes = np.minimum(np.concatenate([known, np.ones(len(x) - len(known))]), widest)
    model.typical_sizes = sizes
    return _inside_bounds(np.where(unset, x * sizes, x), sizes, lower, upper, unset)[:n]


def simple_bounds(model: Model, x: Floats) -> tuple[Floats, Floats]:
    """The limits on each variable that stands alone in an affine inequality.

    A block's diagonal counts for a symmetric variable, as in P >> I.
    """
    structure, entries = model.layout.structure, model.layout.structure.bound_entries
    lower, upper = np.full(structure.n, -np.inf), np.full(structure.n, np.inf)
    if len(entries):
        _, c, _, jacobian = model.inspect(x)
        entries = entries[np.isfinite(jacobian[entries]) & (jacobian[entries] != 0)]
        slopes, columns = jacobian[entries], structure.jacobian.columns[entries]
        limits = x[columns] - c[structure.jacobian.rows[entries]] / slopes
        np.fmax.at(lower, columns[slopes < 0], limits[slopes < 0])
        np.fmin.at(upper, columns[slopes > 0], limits[slopes > 0])
    return lower, upper


def _inside_bounds(x: Floats, sizes: Floats, lower: Floats, upper: Floats, unset: Any) -> Floats:
    """Each unset entry that is on or beyond a bound moves inside, or mid-way between two."""
    is_moved = unset & ((x <= lower) | (x >= upper))
    if is_moved.any():
        lower, upper = lower[is_moved], upper[is_moved]
        edge = np.clip(x[is_moved], lower, upper)
        room = np.maximum(ROOM_SHARE * abs(edge), sizes[is_moved])
        width = np.maximum(upper - lower, 0)
        room = np.where(width < WIDEST_BOX * room, width / 2, room)
        x[is_moved] = np.clip(edge, lower + room, upper - room)
    return x


def improve(model: Model, x: Floats, unset: Any) -> Floats:
    """x itself unless a curved constraint fails there. `unset` covers the user's variables."""
    structure, sizes = model.layout.structure, model.typical_sizes
    if structure.affine.all():
        return x
    _, c, _, entries = model.inspect(x)
    excess = np.where(np.arange(len(c)) < structure.equalities, abs(c), c * structure.identity)
    if not (np.isfinite(entries).all() and excess[~structure.affine].max() > 0):
        return x
    unset = np.append(unset, np.zeros(len(x) - len(unset), bool))
    moved = x + sizes * _off_zero(structure, entries, unset & (x == 0))
    if excess[: structure.equalities].max(initial=0) > FAR_OFF:
        moved += _onto_equations(model, moved, unset & structure.is_linear)
    if (moved == x).all() or not all(np.isfinite(part).all() for part in model.inspect(moved)):
        return x
    return moved


def _off_zero(structure: Structure, entries: Floats, is_zero: Any) -> Floats:
    """In x y at zero neither factor has a slope, so no linearised step can use the product.

    So a variable at zero without a slope in any curved constraint moves by up to its size, seeded.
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
        sizes = model.typical_sizes
        entries = entries * sizes[structure.jacobian.columns]
        slopes = structure.jacobian.matrix(entries)[:, free][:count]
        largest = abs(slopes).max(axis=1).toarray().ravel()
        weights = 1 / np.where(largest > 0, largest, np.inf)
        slopes, damping = sparse.diags_array(weights) @ slopes, REDUNDANCY * sparse.eye_array(count)
        system = sparse.block_array([[sparse.eye_array(len(free)), slopes.T], [slopes, -damping]])
        solution = splu(system.tocsc()).solve(np.append(0 * free, -weights * c[:count]))
        move[free] = sizes[free] * solution[: len(free)]
    return move
