"""Improves the entries of a start that the user left to us. All is in natural units."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sdpfilter._core.problem.model import Model
from sdpfilter._core.problem.structure import Floats, Structure
from sdpfilter._core.strategy.constants import FAR_OFF, REDUNDANCY


def improve(model: Model, x: Floats, is_open: Any) -> Floats:
    """x itself unless a curved constraint fails there. `is_open` covers the user's variables."""
    structure = model.layout.structure
    if structure.affine.all():
        return x
    _, c, _, entries = model.inspect(x)
    excess = np.where(np.arange(len(c)) < structure.equalities, abs(c), c * structure.identity)
    if not (np.isfinite(entries).all() and excess[~structure.affine].max() > 0):
        return x
    is_open = np.append(is_open, np.zeros(len(x) - len(is_open), bool))
    moved = x + _off_zero(structure, entries, is_open & (x == 0))
    if excess[: structure.equalities].max(initial=0) > FAR_OFF:
        moved += _onto_equations(model, moved, is_open & structure.is_linear)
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
