"""Chooses the variables to branch on, so that the problem is convex once they are fixed."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.csgraph import connected_components

from sdpfilter._core.problem.structure import Ints
from sdpfilter.branch_and_bound._constants import ROUNDING
from sdpfilter.branch_and_bound._polynomials import Cone, Program
from sdpfilter.expressions.terms import Terms, padded

MOST_NAMED = 6


def products_in(program: Program) -> Ints:
    """The distinct monomials of degree two or more, as rows of factors."""
    factors = Terms.joined([program.objective, *(cone.terms for cone in program.cones)]).factors
    factors = padded(factors, max(factors.shape[1], 2))
    return np.unique(factors[factors[:, -2] > 0], axis=0)


def _convex_forms(terms: Terms, is_branched: np.ndarray) -> Iterator[tuple[np.ndarray, Terms]]:
    """Each convex quadratic part with a variable that is not branched on, as |u|^2.

    Gives a mask of its terms, and u.
    """
    factors, count = padded(terms.factors, max(terms.factors.shape[1], 3)), len(is_branched)
    is_quadratic, (i, j) = (factors[:, -2] > 0) & (factors[:, -3] == 0), factors[:, -2:].T
    if not (is_quadratic & (i == j)).any():
        return
    form = sparse.csr_array((terms.coefficients * is_quadratic / 2, (i, j)), (count, count))
    form.eliminate_zeros()
    labels = connected_components(form, directed=False)[1]
    for label in np.unique(labels[j[is_quadratic & ~(is_branched[i] & is_branched[j])]]):
        symbols = np.flatnonzero(labels == label)
        matrix = (form + form.T)[symbols][:, symbols].toarray()
        if (matrix.diagonal() > 0).all():
            sizes = np.sqrt(matrix.diagonal())
            values, vectors = np.linalg.eigh(matrix / sizes / sizes[:, None])
            if values[0] >= -ROUNDING:
                root = (vectors * sizes[:, None] * np.sqrt(values.clip(0))).T[values > ROUNDING]
                rows, columns = root.nonzero()
                u = Terms(rows, symbols[columns, None], root[rows, columns])
                yield is_quadratic & (labels[j] == label), u


def with_convex_squares(program: Program, is_branched: np.ndarray) -> Program:
    """With a new variable t for each such |u|^2 in a scalar, and [[t, u'], [u, I]] >= 0."""
    count, rows, blocks = len(program.units), [], list[Cone]()
    for terms, order in (Cone(program.objective), *program.cones):
        parts, is_left = [], np.ones(len(terms.entries), bool)
        for mask, u in _convex_forms(terms, is_branched) if order == 1 else ():
            size, n = abs(terms.coefficients[mask]).max(), int(u.entries.max()) + 2
            t, side = Terms.of_symbols(count + len(blocks), 1), u.scaled(size**-0.5)
            ones = Terms.constant(np.arange(1, n) * (n + 1), np.ones(n - 1))
            sides = side.moved(u.entries + 1), side.moved((u.entries + 1) * n)
            blocks.append(Cone(Terms.total([t, ones, *sides]).scaled(-1), n))
            parts.append(t.scaled(size))
            is_left &= ~mask
        rows.append(Cone(Terms.total([terms.only(is_left), *parts]) if parts else terms, order))
    return replace(
        program,
        objective=rows[0].terms,
        cones=rows[1:] + blocks,
        origin=np.append(program.origin, np.zeros(len(blocks))),
        units=np.append(program.units, np.ones(len(blocks))),
    )


def linear_parts(cone: Cone) -> Iterator[Cone]:
    """Of a nonlinear block, large principal submatrices that are linear, as P in [[P, PA], ...]."""
    is_curved = np.zeros((cone.order, cone.order), bool)
    is_curved.flat[cone.terms.entries[cone.terms.factors[:, :-1].any(axis=1)]] = True
    cliques = list[list[int]]()
    for row in np.flatnonzero(~is_curved.diagonal()).tolist() if is_curved.any() else ():
        clique = next((own for own in cliques if not is_curved[row, own].any()), None)
        cliques.append([row]) if clique is None else clique.append(row)
    return (part for part in map(cone.part, cliques) if part.degree)


def _is_held(program: Program, is_bounded: np.ndarray) -> np.ndarray:
    """Per symbol: whether it is bounded, or no line along which it moves is linearly feasible.

    Only then do the linear constraints, times a bound, tie a product with it to its factors.
    """
    is_held, rows = is_bounded.copy(), [np.zeros((1, len(is_bounded)))]
    for cone in program.cones:
        for terms, order in [cone] if cone.degree < 2 else linear_parts(cone):
            rows.append(np.zeros((order**2, len(is_bounded))))
            rows[-1][terms.entries, terms.factors[:, -1]] = terms.coefficients
    matrix = np.vstack(rows)[:, ~is_bounded]
    matrix = matrix[matrix.any(axis=1)]
    _, values, vectors = np.linalg.svd(
        matrix / abs(matrix).max(axis=1, keepdims=True, initial=0), False
    )
    is_held[~is_bounded] = (vectors[values > 1e-12] ** 2).sum(axis=0) > 1 - 1e-12
    return is_held


def lacking_bounds(program: Program, is_bounded: np.ndarray) -> Ints:
    """The symbols without bounds in those products that no branching can make linear."""
    products = products_in(program)
    is_free = ~is_bounded[products]
    is_loose = (is_free.sum(axis=1) > 1) | ~_is_held(program, is_bounded)[products].all(axis=1)
    return np.unique(products[is_free & is_loose[:, None]])


def refusal(program: Program, symbols: Ints) -> ValueError:
    names = [program.names[k] for k in symbols if k < len(program.names)]
    listed = ", ".join(names[:MOST_NAMED]) + f" and {len(names) - MOST_NAMED} more" * (
        len(names) > MOST_NAMED
    )
    return ValueError(
        f"solve_globally needs bounds on more of the variables in products, and found none for "
        f"{listed}. In each product all factors but one need a lower and an upper bound. The last "
        "needs only one, or to be in a linear matrix inequality such as P >> 0"
    )


def fewest_branched(program: Program, is_bounded: np.ndarray) -> np.ndarray:
    """A mask of the fewest bounded symbols that leave at most one factor of each product."""
    products = products_in(program)
    rows, places = products.nonzero()
    shape = len(products), len(is_bounded)
    counts = sparse.csr_array((np.ones(len(rows)), (rows, products[rows, places])), shape)
    if not len(products):
        return np.zeros(len(is_bounded), bool)
    found = optimize.milp(
        np.ones(shape[1]),
        integrality=np.ones(shape[1]),
        bounds=(0, 1.0 * is_bounded),
        constraints=(counts, counts.sum(axis=1) - 1, np.inf),
        options={"node_limit": 1000},
    )
    return (is_bounded & (counts.sum(axis=0) > 0)) if found.x is None else found.x > 0.5
