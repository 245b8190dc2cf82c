"""Finds where a problem's blocks hold Lyapunov matrices, from its derivatives alone."""

from __future__ import annotations

from typing import Any

import numpy as np

from sdpfilter._core.problem.model import Model
from sdpfilter._core.problem.shifted import ShiftedModel
from sdpfilter._core.problem.structure import Floats, Ints, packed_entries, packed_position
from sdpfilter._core.strategy.constants import SINGULAR

ROUNDING = 1e-13  # of a variable's largest slope


def _offsets(order: int, size: int, rows: Ints, columns: Ints, states: Ints) -> list[int]:
    """Where P sits on a block's diagonal: there P[k, k] moves row k of the sub-block.

    The arguments are the entries that the diagonal of P moves, and by which of its entries.
    """
    hits = np.zeros((order - size + 1, size), bool)
    for own, other in ((rows, columns), (columns, rows)):
        offset = own - states
        fits = (
            (offset >= 0) & (offset <= order - size) & (other >= offset) & (other < offset + size)
        )
        hits[offset[fits], states[fits]] = True
    scores = hits.sum(axis=1)
    return [int(k) for k in np.argsort(-scores, kind="stable") if scores[k] > size / 2]


def congruence(slopes: Any, size: int) -> Floats:
    """The diagonal E with which P stands in a sub-block, as in E (A'P + PA) E or G'PG - EPE.

    It is not the identity where the block's rows and P's have different units, and only EPE shifts
    the poles. `slopes` are the sub-block's derivatives by P, both packed.
    """
    k = np.arange(size)
    places = packed_position(size, np.maximum(k[:, None], k), np.minimum(k[:, None], k))
    own = places.diagonal()
    by_diagonal, beside = slopes[own].toarray(), ~np.eye(size, dtype=bool)
    ahead = np.take_along_axis(by_diagonal, places, 1)  # of entry (i, i) by P[i, j]
    behind = slopes[:, own].toarray()[places, k]  # of entry (i, j) by P[j, j]
    i, j = np.nonzero(beside & (ahead * behind > 0) & (by_diagonal[:, own] == 0))
    if len(i):  # continuous time: both hold A[j, i], so their ratio is E[i] / E[j]
        links = np.eye(size)[i] - np.eye(size)[j]
        return np.exp(np.linalg.lstsq(links, np.log(ahead[i, j] / behind[i, j] / np.sqrt(2)))[0])
    # Entry (i, i) is g'Pg - E[i]^2 P[i, i], and its slopes by P's other entries give g[i].
    others = by_diagonal[:, own] * beside
    j = abs(others).argmax(axis=1)
    through = ahead[k, j] ** 2 / np.where(others[k, j], 4 * others[k, j], np.inf)
    squares = abs(by_diagonal[k, own] - through)
    return np.sqrt(squares / np.median(squares)) if squares.all() else np.ones(size)


def is_singular(model: Model, x: Floats) -> bool:
    """Whether some Lyapunov matrix is singular at x."""
    structure, scaled = model.layout.structure, x / model.typical_sizes
    for family in np.unique(structure.families[structure.is_lyapunov]):
        entries = scaled[structure.families == family]
        order = int(np.sqrt(2 * len(entries)))
        matrix = np.zeros((order, order))
        matrix[packed_entries(order)[:2]] = entries
        values = np.linalg.eigvalsh(matrix)
        if abs(values).min() < SINGULAR * max(abs(values).max(), 1):
            return True
    return False


def _without_rounding(model: Model, jacobian: Floats) -> Floats:
    """Computed data leave tiny slopes where there are none, which would hide a matrix's place."""
    columns, largest = model.layout.structure.jacobian.columns, np.zeros(model.layout.n)
    np.maximum.at(largest, columns, abs(jacobian))
    return jacobian * (abs(jacobian) > ROUNDING * largest[columns])


def relaxed(model: Model, x: Floats, row_sizes: Floats, is_thorough: bool) -> ShiftedModel | None:
    """Relax each cone with a nonlinear variable: by P where it is multiplied, else by its size.

    The other rows of a block with P are left alone unless `is_thorough`, since a linear variable
    such as an H-infinity level can usually satisfy them. None if nothing can be relaxed.
    """
    structure, random = model.layout.structure, np.random.default_rng(0)
    pattern, cones = structure.jacobian, structure.cone_of_row
    sizes = model.typical_sizes
    first, second = (model.inspect(x + sizes * random.uniform(0.5, 1, len(x)))[3] for _ in range(2))
    first, second = (_without_rounding(model, entries) for entries in (first, second))
    is_led = np.isin(cones, cones[pattern.rows[~structure.is_linear[pattern.columns]]])
    # A bound that holds stays hard. Else t could creep to zero with x just outside it.
    is_scalar = np.arange(structure.rows) < structure.scalars
    is_hard = structure.affine & is_scalar & (model.inspect(x)[1] < 0)
    rest = structure.identity * (is_led & ~is_hard) * row_sizes
    held, jacobian = set(), pattern.matrix(first)
    links = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
    is_lyapunov = structure.is_lyapunov[pattern.columns]
    entry_cones, entry_families = cones[pattern.rows], structure.families[pattern.columns]
    varies = (
        is_lyapunov
        & (abs(first - second) > ROUNDING * abs(first))
        & (entry_cones >= structure.scalars)
    )
    for cone, family in np.unique(np.column_stack([entry_cones, entry_families])[varies], axis=0):
        variables = np.flatnonzero(structure.families == family)
        size, order = int(np.sqrt(2 * len(variables))), structure.orders[cone - structure.scalars]
        if size > order:
            continue
        i, j, weights = packed_entries(size)
        diagonal = variables[i == j]
        moved = (entry_cones == cone) & (first != 0) & np.isin(pattern.columns, diagonal)
        down, across = (side[pattern.rows[moved]] for side in structure.block_entries)
        states = np.searchsorted(diagonal, pattern.columns[moved])
        for offset in _offsets(order, size, down, across, states):
            rows = structure.block_starts[cone - structure.scalars]
            rows = rows + packed_position(order, offset + i, offset + j)
            if rest[rows[i == j]].all():
                units = congruence(jacobian[:, variables][rows], size)
                scales = np.maximum(abs(x), sizes)[diagonal] * units**2
                rate = np.median(rest[rows[i == j]] / scales)
                links.append((rows, variables, rate * weights * units[i] * units[j]))
                rest[rows] = 0
                held.add(cone)
    if not is_thorough:
        rest[np.isin(cones, list(held))] = 0
    rows, variables, rates = map(np.concatenate, zip(*links))
    return ShiftedModel(model, rows, variables, rates, rest) if len(rows) or rest.any() else None
