"""Finds a problem's natural units from its coefficients, as dimensional analysis would.

Terms that are added together should be of like size. In logarithms that is one linear equation per
term, in the units of its factors and of its sum, and the units are a robust least-squares solution
(after Curtis and Reid, 1972). A change of the user's units only shifts that solution, so the core
sees the same problem in any units.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats, Ints
from sdpfilter._core.tables.fit import Equations
from sdpfilter.expressions.dimensions import Dimensions
from sdpfilter.expressions.terms import Terms

BOUND_WEIGHT = 0.01  # x >= 1e-9 and x <= 1e9 say little of x, unless nothing else does
MOST_TERMS, TERMS_PER_SYMBOL = 50_000, 12
REWEIGHTINGS = 6
SETTLED = 0.1  # change in the logarithm of any term, below which the fit is good enough
LARGEST_LOG = 75  # of a factor; keeps products of several units finite
# A block's row is only rounding if it is below this share of the largest, and also either below
# the second share or coupled to the others by less than the third, in natural units.
ROUNDING, SQUARED_ROUNDING, UNCOUPLED = np.log([1e-14, 1e-24, 1e-3])


def equilibrate(dimensions: Dimensions, terms: Terms, is_bound: Any, parameters: Floats) -> Floats:
    """Every symbol's unit. `is_bound` marks the symbols that bound one variable."""
    terms, repeats = _sample(terms)
    groups = [
        (np.column_stack([terms.factors, terms.entries]), np.ones(terms.factors.shape[1] + 1))
    ]
    groups[0][1][-1] = -1
    logs, known = [np.log(abs(terms.coefficients))], np.zeros(len(is_bound))
    known[dimensions.parameters] = np.log(np.where(parameters, abs(parameters), 1))
    for symbols, powers, constants in dimensions.links:
        groups.append((symbols, powers))
        logs.append(constants + known[symbols] @ powers)
    offsets = np.concatenate(logs)
    equations = Equations(dimensions.count, dimensions.pairs, groups, offsets)
    weights, is_constant = np.ones(len(offsets)), np.zeros(len(offsets), bool)
    weights[: len(terms.entries)] = repeats * np.where(is_bound[terms.entries], BOUND_WEIGHT, 1)
    is_constant[: len(terms.entries)] = terms.factors[:, -1] == 0
    factors = _robust_fit(equations, weights, is_constant).clip(-LARGEST_LOG, LARGEST_LOG)
    _ignore_rounding(dimensions, factors, terms.entries, equations.residuals(factors))
    return np.exp(factors[dimensions.pairs].sum(axis=1))


def _sample(terms: Terms) -> tuple[Terms, Any]:
    """Of a large table, a seeded sample with several terms per symbol, and what each stands for."""
    if len(terms.entries) <= MOST_TERMS:
        return terms, 1
    counts = np.bincount(terms.factors.ravel(), minlength=terms.entries.max() + 1)
    counts[0] = len(terms.entries)  # the constant 1 has no unit to find
    rarest = np.minimum(
        counts[terms.factors].min(axis=1), np.bincount(terms.entries)[terms.entries]
    )
    repeats = np.where(terms.factors[:, -1] > 0, np.maximum(rarest / TERMS_PER_SYMBOL, 1), 1)
    kept = np.random.default_rng(0).random(len(repeats)) * repeats < 1
    return terms.only(kept), repeats[kept]


def _robust_fit(equations: Equations, weights: Floats, is_constant: Any) -> Floats:
    """Least squares in which a term far below its sum counts for little.

    Such terms are common and harmless. A constant counts least, since small constants
    are often margins or noise levels, and it is the large ones that set the scale.
    """
    shares, sizes = weights, np.zeros(len(weights))
    for _ in range(REWEIGHTINGS):
        equations.solve(shares)
        sizes, before = equations.residuals(), sizes
        if abs(sizes - before).max(initial=0) < SETTLED:
            break
        squares = 1 + np.minimum(sizes, 0) ** 2
        shares = weights / np.where(is_constant, squares, np.sqrt(squares))
    return equations.solution()


def _ignore_rounding(dimensions: Dimensions, factors: Floats, entries: Ints, sizes: Floats) -> None:
    """Give each row of a block that is empty or mere rounding the unit of its largest row.

    Scaled up, such a row would become a constraint that nobody meant. `sizes` are the logarithms
    of the terms, in natural units.
    """
    ends = dimensions.pairs[entries]
    blocks = dimensions.blocks
    is_used = (np.bincount(ends.ravel(), minlength=len(factors)) > 0) & (blocks > 0)
    largest = np.full(blocks.max() + 1, -LARGEST_LOG, float)
    np.maximum.at(largest, blocks[is_used], factors[is_used])
    shares = np.where(is_used, 2 * (factors - largest[blocks]), 0)
    is_noise = shares < ROUNDING
    if is_noise.any():
        beside, couplings = ends[:, 0] != ends[:, 1], np.full(len(factors), -np.inf)
        np.maximum.at(couplings, ends[beside], sizes[: len(entries), None][beside])
        is_noise &= (shares < SQUARED_ROUNDING) | ((couplings < UNCOUPLED) & (couplings > -np.inf))
    is_replaced = (blocks > 0) & (is_noise | ~is_used) & (largest[blocks] > -LARGEST_LOG)
    factors[is_replaced] = largest[blocks[is_replaced]]
