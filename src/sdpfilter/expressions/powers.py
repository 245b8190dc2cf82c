"""Whether powers of variables may split a matrix inequality's feasible set into pieces."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from sdpfilter._core.graph.products import Polynomials
from sdpfilter._core.problem.structure import Ints
from sdpfilter._core.tables.records import label_rows
from sdpfilter.expressions.program import Program


def may_split(program: Program, inequalities: range) -> bool:
    """`inequalities` are the rows of the scalar ones, which the blocks follow."""
    first, squares = program.recipes[-1][1], program.squares
    if not (len(squares) and program.is_curved[inequalities.stop : -1].any()):
        return False
    blocks = np.arange(first + inequalities.stop, program.size - 1)
    inner = squares[squares < first]
    if len(inner) and np.isin(inner, _sources(program, blocks)).any():
        return True
    has_own = ((blocks[0] <= squares) & (squares <= blocks[-1])).any()
    return bool(has_own) and not _is_linear_in_disguise(program, inequalities)


def _sources(program: Program, symbols: Ints) -> Ints:
    """All that these symbols depend on. A step's first output stands for its others."""
    links = [(np.zeros(len(symbols), int), symbols)]
    ends = [recipe[1] for recipe in program.recipes[1:]] + [program.size]
    for (kind, first, *data), end in zip(program.recipes, ends):
        outputs = np.arange(first, end)
        if kind is Polynomials:
            counts = np.diff(data[0]) * data[1].shape[1]
            links.append((np.repeat(outputs, counts), data[1].ravel()))
        else:
            links += [(outputs, 0 * outputs + first), (0 * data[0] + first, data[0])]
    users, used = map(np.concatenate, zip(*links))
    graph = sparse.csr_array((np.ones(len(users)), (users, used)), (program.size,) * 2)
    return breadth_first_order(graph, 0, return_predecessors=False)


def _is_linear_in_disguise(program: Program, inequalities: range) -> bool:
    """As a beam's stiffness is in h**3, with h > 0.

    Each variable stands in one monomial only, and those of a product or power have a fixed sign.
    """
    starts, factors, coefficients = program.recipes[-1][2:]
    factors = np.sort(factors * program.has_slope[factors])
    own = factors[starts[inequalities.stop] : starts[-2]]
    if own.max() > program.n:
        return False
    monomials = own[label_rows(*own.T)[1]]
    is_last = np.diff(monomials, append=0) != 0  # of the copies of a variable in a monomial
    if np.bincount(monomials[is_last])[1:].max() > 1:
        return False
    # A row c + a x <= 0 with c >= 0 keeps x on one side of zero.
    span = slice(starts[inequalities.start], starts[inequalities.stop])
    rows = np.searchsorted(starts, np.arange(span.start, span.stop), "right")
    degrees = np.count_nonzero(factors[span], axis=1)
    constants = np.bincount(rows, coefficients[span] * (degrees == 0))
    is_bound = (np.bincount(rows, degrees) == 1) & (constants >= 0)
    signed = np.append(0, factors[span][is_bound[rows]])
    return bool(np.isin(monomials[np.count_nonzero(monomials, axis=1) > 1], signed).all())
