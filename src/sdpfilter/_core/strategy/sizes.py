"""Guesses the variables' typical sizes, from the values and slopes at a few points.

The guess scales the steps and our own start. If it is wrong it costs steps, for no status reads it.
The user's units stand unless they leave the terms clearly out of balance.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sdpfilter._core.problem.model import Model
from sdpfilter._core.problem.structure import Floats, Structure
from sdpfilter._core.tables.balancing import balance

LEAST_GAIN = 5  # in the size of one variable's terms, for which other units are worth the risk
LEAST_CHANGE = 20  # of some size; with less, none is changed
CONSTANT_WEIGHT = 0.1  # a small constant is often a margin or a noise level
FAR_LIMIT = 1e3  # times its row's other terms; such a limit only stands for infinity
CANCELLED = 1e-12  # of a sum's terms
WIDEST = 1e12
PROBES, PROBE_DAMPING = 14, 0.4  # damped, since a variable's terms may grow as its cube


class Limits(NamedTuple):
    """The least and the largest size that each variable can have."""

    least: Floats
    most: Floats
    diagonals: Any

    def clip(self, sizes: Floats) -> Floats:
        """A symmetric matrix is scaled by a congruence, so its diagonal sizes all of it."""
        sizes = np.sqrt(np.maximum(np.minimum(sizes, self.most), self.least))
        return sizes[self.diagonals[:, 0]] * sizes[self.diagonals[:, 1]]


@np.errstate(all="ignore")
def typical_sizes(model: Model, x: Floats, unset: Any, lower: Floats, upper: Floats) -> Floats:
    """For a start x whose `unset` entries are ours to choose, within these bounds."""
    structure, origin = model.layout.structure, np.where(unset, 0, x)
    limits = _limits(structure, origin, unset, lower, upper)
    sizes = limits.clip(np.ones(structure.n))
    row_scales, scales = _balanced_slopes(model, origin, sizes, _has_margin(model, origin, x))
    is_sized = scales > 0
    sizes = limits.clip(np.where(is_sized, sizes * scales, sizes))
    if not (model.layout.linear or is_sized.all()):
        sizes = _from_probes(model, origin, sizes, ~is_sized, row_scales, limits)
    is_near_one = 1 / LEAST_CHANGE < sizes.min() and sizes.max() < LEAST_CHANGE
    return np.ones(structure.n) if is_near_one else sizes


def _limits(structure: Structure, x: Floats, unset: Any, lower: Floats, upper: Floats) -> Limits:
    """A slope can vanish by chance. So a variable with a value is no larger than that or 1."""
    least = np.maximum(np.where(unset, np.maximum(lower, -upper), 0), 1 / WIDEST)
    most = np.minimum(np.maximum(abs(lower), abs(upper)), WIDEST)
    most[most == 0] = 1
    most = np.where(upper > 0, np.minimum(most, np.maximum(upper, 1)), most)  # as in P << 4 I
    if x.any():
        given = np.zeros(structure.n)
        np.maximum.at(given, structure.families, abs(x))
        given = given[structure.families]
        most = np.where(given > 0, np.minimum(most, np.maximum(given, 1)), most)
    return Limits(least, most, structure.diagonals)


def _has_margin(model: Model, origin: Floats, start: Floats) -> Any:
    """Per row: its cone fails at the origin but holds at the identity, as P >> 1e-6 I does.

    Its constants only keep the solution off zero, and say nothing of its size.
    """
    if (origin == start).all():
        return False
    at_origin, at_start = (model.layout.excess_of(model.inspect(x)[1]) for x in (origin, start))
    return ((at_origin > 0) & (at_start == 0))[model.layout.structure.cone_of_row]


def _slopes(model: Model, x: Floats) -> tuple[float, Floats, Floats]:
    """f, the rows, and the slopes: the Jacobian's entries and then the gradient."""
    f, c, gradient, jacobian = model.inspect(x)
    slopes = np.concatenate([jacobian, gradient])
    slopes[~np.isfinite(slopes)] = 0
    return f, c, slopes


def _balanced_slopes(
    model: Model, x: Floats, sizes: Floats, has_margin: Any
) -> tuple[Floats, Floats]:
    """The scales that balance the linearisation at x: of each row, and of each of the `sizes`.

    The objective is the last row, and the constants are one more column. A scale is 0 where there
    are no terms to find it from.
    """
    structure, (f, c, slopes) = model.layout.structure, _slopes(model, x)
    n, count, table = structure.n, structure.rows, structure.slope_table
    terms = abs(slopes) * sizes[table.columns]
    parts = slopes * x[table.columns]
    constants = c - np.bincount(table.rows, parts * structure.is_linear[table.columns])[:count]
    is_noise = abs(constants) <= CANCELLED * np.bincount(table.rows, abs(parts))[:count]
    reach = np.bincount(table.rows, terms)[:count]
    near = 1.0
    if model.layout.linear:  # its solution is made of its constants, so the nearest is never far
        distances = (abs(constants) / reach)[~is_noise & (reach > 0)]
        near = max(near, distances.min()) if len(distances) else near
    is_far = (structure.identity > 0) & (constants < -FAR_LIMIT * near * reach) & (reach > 0)
    is_far[structure.scalars :] = False

    rows = np.concatenate([table.rows, np.arange(count)])
    terms = np.concatenate([terms, np.where(is_noise | is_far | has_margin, 0, abs(constants))])
    kept = np.flatnonzero((terms > 0) & (terms < 1e150) & ~table.is_bound[rows])
    row_scales, scales = np.zeros(count + 1), np.zeros(n + 1)
    if len(kept):
        rows, columns = rows[kept], np.concatenate([table.columns, np.full(count, n)])[kept]
        row_scales, scales = balance(
            terms[kept],
            np.where(columns == n, CONSTANT_WEIGHT, 1),
            (table.row_ends[0, rows], table.row_ends[1, rows], count + 1),
            (table.column_ends[0, columns], table.column_ends[1, columns], n + 1),
            LEAST_GAIN,
        )
        # A slope in the objective alone may be balanced by curvature, which this does not see.
        is_counted = (rows < count) | np.append(~structure.is_curved, True)[columns]
        is_held = np.bincount(table.column_ends[:, columns[is_counted]].ravel(), minlength=n + 1)
        # The constants cannot be scaled. Without any, the sizes only matter relative to each other.
        level = scales[n] or np.exp(np.log(scales[scales > 0]).mean())
        row_scales, scales = row_scales * level, scales / level * (is_held > 0)
    if not row_scales[count] and np.isfinite(f) and f:
        row_scales[count] = 1 / abs(f)
    ends = structure.diagonals
    return row_scales, np.sqrt(scales[ends[:, 0]] * scales[ends[:, 1]])


def _from_probes(
    model: Model, x: Floats, sizes: Floats, is_open: Any, row_scales: Floats, limits: Limits
) -> Floats:
    """Size the variables that have no slope at x, as a BMI's gain, at generic points."""
    structure = model.layout.structure
    table, n, ends = structure.slope_table, structure.n, structure.diagonals
    scales = np.sqrt(row_scales[table.row_ends[0]] * row_scales[table.row_ends[1]])[table.rows]
    kept = np.flatnonzero((scales > 0) & is_open[table.columns] & ~table.is_bound[table.rows])
    columns, scales = table.columns[kept], scales[kept]
    pooled = ends[columns].T.ravel()
    shares = (0.5 + np.arange(n) * 0.618034 % 0.5) * (x == 0)
    # Small entries beside the diagonal keep a symmetric matrix definite.
    counts = np.bincount(structure.families)[structure.families]
    shares = np.where(ends[:, 0] == ends[:, 1], shares, shares / 2 / np.sqrt(counts))
    first_sizes, first_errors = sizes, np.zeros(n)
    for probe in range(PROBES):
        terms = abs(_slopes(model, x + sizes * shares)[2][kept]) * sizes[columns] * scales
        terms = np.concatenate([terms, terms])
        total, count = np.bincount(pooled, terms, n), np.bincount(pooled, terms > 0, n)
        means = np.where(is_open & (count > 0), total / count, 1).clip(1e-8, 1e8)
        worst = max(means.max(), 1 / means.min())
        first_errors = first_errors if probe else abs(np.log(means))
        if worst < (2 * LEAST_GAIN if probe == 0 else 1.6):
            break
        sizes = limits.clip(sizes * means**-PROBE_DAMPING)
    # The terms of x ** -2 grow as x shrinks, so there each probe makes the balance worse.
    is_worse = abs(np.log(means)) > first_errors + np.log(2 * LEAST_GAIN)
    return np.where(is_worse, first_sizes, sizes)
