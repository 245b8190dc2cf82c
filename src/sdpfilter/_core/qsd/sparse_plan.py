"""Whether a linear SDP is sparse enough for `SparseInterior`, and the formulas for its blocks.

Costs are in flops at the speed of a matrix product.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sdpfilter._core.problem.structure import Ints, Structure
from sdpfilter._core.qsd.plan import ENTRY_COST, PAIR_COST
from sdpfilter._core.runtime.capacity import can_hold

LEAST_ORDER = 40  # of the largest block; in smaller ones, eigenvectors cost little
SAVING = 150  # times a block's order cubed, mostly in eigenvectors, which do not reach that speed
AXPY_COST = 15


class SparsePlan(NamedTuple):
    """Derivative k meets the later ones in ``rows[:needed[k]]``. A heavy one meets them all."""

    rows: Ints
    needed: Ints
    is_heavy: Any
    cost: float


def sparse_plans(structure: Structure, schur_cost: float) -> list[SparsePlan] | None:
    """None if Nesterov and Todd's steps are about as cheap, with a Newton matrix of this cost."""
    orders = np.asarray(structure.orders, float)
    if orders.max(initial=0) < LEAST_ORDER or not can_hold(80 * (orders**2).sum()):
        return None
    plans = [_plan(structure, block) for block in range(len(orders))]
    saved = SAVING * (orders**3).sum()
    return plans if sum(plan.cost for plan in plans) < schur_cost + saved else None


def _plan(structure: Structure, block: int) -> SparsePlan:
    starts, _, firsts, lasts = structure.slices
    own, m = slice(*starts[structure.scalars + block :][:2]), float(structure.orders[block])
    counts, start = (lasts - firsts)[own], structure.block_starts[block]
    users = np.repeat(np.arange(len(counts)), counts)
    entries = np.arange(len(users)) + (firsts[own] - np.cumsum(counts) + counts)[users]
    rows = structure.jacobian.rows[entries] - start
    down, across = (side[start:][rows] for side in structure.block_entries)
    lines = np.unique(np.append(users * m + down, users * m + across)) // m
    widths = np.bincount(lines.astype(int), minlength=len(counts))
    images, heavy = 2 * AXPY_COST * m * counts, 4 * m**3 + ENTRY_COST * (4 * m * m + len(rows))
    is_heavy = images + PAIR_COST * widths * counts > heavy
    last_user = np.full(structure.block_starts[block + 1] - start, -2)
    last_user[rows] = -1
    is_light = ~is_heavy[users]
    np.maximum.at(last_user, rows[is_light], users[is_light])
    order = np.argsort(-last_user, kind="stable")[: np.count_nonzero(last_user > -2)]
    needed = np.searchsorted(-last_user[order], -np.arange(len(counts)), "right")
    later = np.cumsum((counts * ~is_heavy)[::-1])[::-1]
    light = images + PAIR_COST * widths * needed + ENTRY_COST * later
    is_heavy |= light > heavy
    return SparsePlan(start + order, needed, is_heavy, np.where(is_heavy, heavy, light).sum())
