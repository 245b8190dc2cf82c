"""Units for the indeterminates, in which the terms of each constraint are of like size.

With a state of 1e-4, the rows of a Gram matrix of degree 8 differ by 1e32, and some would pass for
rounding. Each term gives an equation in the logarithms of the units.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from sdpfilter._core.problem.structure import Floats, Ints
from sdpfilter.expressions.terms import Terms

ROUNDS = 3  # of reweighting, in which a term far below the others, such as a margin, counts less
# Where the data leave a unit open it is the user's: first a constraint's, and then any other.
CONSTRAINT_PULL, PULL = 1e-5, 1e-8


def logarithms_of_units(
    forms: Sequence[tuple[Hashable, int, Ints, Terms]], values: Floats
) -> tuple[list[Floats], Floats]:
    """In base 2: for each column of each constraint's exponents, and for each symbol.

    A constraint is given by its indeterminates, their number, its support and its coefficients.
    `values` are those of the symbols, with NaN for the unknown.
    """
    is_open = np.isnan(values)
    known = np.log2(abs(np.where(is_open | (values == 0), 1, values)))
    pulls, shared, columns = [PULL] * len(values), dict[Hashable, Ints](), []

    def new(count: int, pull: float) -> Ints:
        pulls.extend([pull] * count)
        return np.arange(len(pulls) - count, len(pulls))

    for key, count, support, _ in forms:
        if key not in shared:
            shared[key] = new(count, PULL)
        columns.append(np.append(shared[key], new(support.shape[1] - count, CONSTRAINT_PULL)))
    blocks, offsets, constants = [], [], []
    for own, (_, _, support, terms) in zip(columns, forms):
        terms = terms.only((values[terms.factors] != 0).all(axis=1))
        powers = np.hstack([is_open[terms.factors], support[terms.entries]]).astype(float)
        places = np.hstack([terms.factors, np.tile(own, (len(powers), 1))])
        rows, used = powers.nonzero()
        entries = powers[rows, used], (rows, places[rows, used])
        blocks.append(sparse.csr_array(entries, (len(powers), len(pulls))))
        offsets.append(np.log2(abs(terms.coefficients)) + known[terms.factors].sum(axis=1))
        constants.append(~is_open[terms.factors].any(axis=1))
    matrix, offset, is_constant = sparse.vstack(blocks), *map(np.concatenate, (offsets, constants))
    weights = np.ones(len(offset))
    for _ in range(ROUNDS):
        weighted = matrix.T * weights
        normal = (weighted @ matrix + sparse.diags_array(pulls)).tocsc()
        logs = np.atleast_1d(spsolve(normal, -weighted @ offset, "MMD_AT_PLUS_A"))
        squares = 1 + np.minimum(matrix @ logs + offset, 0) ** 2
        weights = 1 / np.where(is_constant, squares, np.sqrt(squares))
    return [logs[own] for own in columns], logs[: len(values)]
