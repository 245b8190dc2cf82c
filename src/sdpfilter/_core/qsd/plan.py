"""How a problem's Newton matrix is formed and stored, and what that costs.

Costs are in flops at the speed of a matrix product.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from sdpfilter._core.linalg.sparse_factor import Elimination
from sdpfilter._core.problem.structure import Ints, Structure, packed_size
from sdpfilter._core.runtime.capacity import can_hold

PAIR_COST, ENTRY_COST, SPARSE_FLOP_COST = 50, 30, 20  # measured: none of the three vectorises
ALWAYS_DENSE = 150  # order up to which a dense factor is the fastest
DENSE_SHARE = 0.3  # or the share of entries beyond which it is
LARGEST_DENSE = 15_000  # order, at which one factor takes half a minute
LARGEST_WORKSPACE = 2e7  # entries of a panel or a sparse matrix
CHEAP_PANEL = 1e7  # below this the panel's better rounding is worth more than its time
MOST_PANEL_COST = 30  # times that of an interior step, for the Newton finish


class Plan:
    """Not `available` where the matrix would be too large: SCS then works alone.

    A block's part comes from a `panel` of all its rotated derivatives, or if `by_terms` from
    their structure. The Newton finish needs panels throughout, which `has_panels` allows.
    Only if it `has_cheap_panels` is a step worth taking for further digits.
    """

    def __init__(self, structure: Structure) -> None:
        widths = np.diff(structure.slices[0]).astype(float)
        orders, wide = np.asarray(structure.orders, float), widths[structure.scalars :]
        panels = wide * packed_size(orders)
        self.panel_costs = costs = panels * (wide + 100)
        self.by_terms = costs > CHEAP_PANEL
        self.largest_order = self.most_entries = 0
        is_held = panels <= max(LARGEST_WORKSPACE, 2 * structure.jacobian.size)
        if self.by_terms.any():
            self.panel_costs = np.where(is_held, costs, np.inf)
            costs = np.minimum(self.panel_costs, self._term_costs(structure, costs))
        self.panel, self.clique = (int(part[is_held].max(initial=0)) for part in (panels, wide))
        factoring = self._choose_factor(structure, widths)
        self.schur_cost = costs.sum()
        self.cost = self.schur_cost + factoring + 30 * (orders**3).sum()
        self.available = factoring < np.inf
        self.has_cheap_panels = bool(self.panel_costs.sum() <= max(self.cost, 10 * CHEAP_PANEL))
        self.has_panels = self.available and bool(
            self.panel_costs.sum() <= max(MOST_PANEL_COST * self.cost, 100 * CHEAP_PANEL)
        )

    def _term_costs(self, structure: Structure, costs: np.ndarray) -> np.ndarray:
        """A guess, before any number is known, that symmetric variables take two terms."""
        starts, columns, firsts, lasts = structure.slices
        costs = costs.copy()
        for block in np.flatnonzero(self.by_terms).tolist():
            own = slice(*starts[structure.scalars + block :][:2])
            order, entries = structure.orders[block], (lasts - firsts)[own]
            terms = np.where(structure.is_symmetric[columns[own]], np.minimum(entries, 2), entries)
            heavy = 2.0 * order**2 * np.minimum(terms, order) + ENTRY_COST * (
                order**2 + float(entries.sum())
            )
            ascending = np.argsort(terms)
            lights = np.append(0, np.cumsum(terms[ascending])).astype(float)
            heavies = heavy.sum() - np.append(0, np.cumsum(heavy[ascending]))
            costs[block] = (PAIR_COST * lights**2 / 2 + heavies).min()
            self.largest_order = max(self.largest_order, order)
            self.most_entries = max(self.most_entries, int(entries.sum()))
        return costs

    def _choose_factor(self, structure: Structure, widths: np.ndarray) -> float:
        """Sets `elimination`, which is None for a dense factor. Returns the cost of one."""
        order, cliques = structure.n + structure.equalities, widths[structure.equalities :]
        entries = structure.hessian.pattern.size + widths.sum() + (cliques * cliques / 2).sum()
        is_held = order <= LARGEST_DENSE and can_hold(4 * 8 * order**2)
        cost, self.elimination = order**3 / 3 if is_held else np.inf, None
        if order <= ALWAYS_DENSE or entries > min(DENSE_SHARE * order**2 / 2, LARGEST_WORKSPACE):
            return cost
        elimination = Elimination(_lower_pattern(structure))
        thin = SPARSE_FLOP_COST * elimination.flops + 10 * ENTRY_COST * entries
        if thin < min(cost, LARGEST_DENSE**3 / 3) and can_hold(40 * elimination.entries):
            cost, self.elimination = thin, elimination
        return float(cost)


def _lower_pattern(structure: Structure) -> sparse.csc_array:
    starts: Ints = structure.slices[0]
    touches = sparse.csr_array(
        (np.ones(starts[-1]), structure.slices[1], starts), (len(starts) - 1, structure.n)
    )
    ties, cones = touches[: structure.equalities], touches[structure.equalities :]
    hessian = structure.hessian.pattern
    top = cones.T @ cones + hessian.matrix(np.ones(hessian.size)).T
    whole = sparse.block_array([[top, None], [ties, sparse.eye_array(structure.equalities)]])
    return sparse.tril(whole, format="csc").sorted_indices()
