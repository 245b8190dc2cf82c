"""Finds the point about which a constraint's data are best expanded.

In powers of x, a set around x = 1000 is described by huge terms that nearly cancel, and its Gram
matrices are singular to rounding. In powers of x - 1000 it is not.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.expressions.expression import as_expression
from sdpfilter.sos._coefficients import Expanded
from sdpfilter.sos._monomials import labelled, places_in, values_at
from sdpfilter.sos._table import Table

FAR = 4  # times the data's own extent, from which their centre is worth moving to
BITS = 26  # of a centre that are kept, so that one which is a round number comes out as that


def shifted(table: Table, centre: Floats, is_exact: bool = True) -> Table:
    """p(x + centre). If it `is_exact` this stays an expression, for a certificate to retrace."""
    wrap = as_expression if is_exact else np.asarray
    columns = np.flatnonzero(centre)
    if not len(columns):
        return table
    each, powers = np.arange(len(columns)), np.eye(table.exponents.shape[1], dtype=int)[columns]
    moves = Table.total(
        [Table(each, powers, np.ones(len(each))), Table(each, 0 * powers, wrap(centre[columns]))]
    )
    return table._replace(coefficients=wrap(table.coefficients)).substituted(columns, moves)


def _known(table: Table) -> tuple[Table, np.ndarray]:
    """With every unknown at zero, and per term whether that is all there is to it."""
    count = len(table.entries)
    if table.is_numeric:
        return table, np.ones(count, bool)
    terms = Expanded.of([table.coefficients]).terms[0]
    is_number = ~terms.factors.any(axis=1)
    numbers = np.bincount(terms.entries, terms.coefficients * is_number, count)
    return table._replace(coefficients=numbers), np.bincount(terms.entries, ~is_number, count) == 0


def _equations(table: Table, is_known: np.ndarray, count: int) -> Floats:
    """Rows [a, b] with a . centre + b = 0, which cancel the terms just below the leading ones.

    So completing the square does for a quadratic.
    """
    exponents, numbers = table.exponents, table.coefficients
    terms, j = exponents[:, :count].nonzero()
    lowered = exponents[terms] - np.eye(exponents.shape[1], dtype=int)[j]
    labels, firsts = labelled(lowered)
    is_leading = places_in(lowered, exponents) < 0
    own, rows = places_in(exponents, lowered[firsts]), np.zeros((len(firsts), count + 1))
    rows[labels, j] = numbers[terms] * exponents[terms, j]
    rows[:, -1] = np.append(numbers, 0)[own]
    is_plain = np.bincount(labels, ~(is_leading & is_known)[terms], len(firsts)) == 0
    return rows[is_plain & np.append(is_known, True)[own]]


def _solution(rows: Floats) -> Floats:
    """By least squares, with rows and columns of like size."""
    rows, units = rows[rows[:, :-1].any(axis=1)], np.ones(rows.shape[1])
    if not rows[:, -1].any():
        return np.zeros(len(units) - 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        distances = abs(rows[:, -1:] / rows[:, :-1])
    for j, column in enumerate(distances.T):
        usable = column[(column > 0) & (column < np.inf)]
        units[j] = usable.min() if len(usable) else 0
    rows = rows * units
    rows = rows[rows[:, :-1].any(axis=1)]
    rows /= abs(rows[:, :-1]).max(axis=1, keepdims=True)
    found = -np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0]
    fractions, powers = np.frexp(found * (abs(found) > 2.0**-BITS) * units[:-1])
    return np.ldexp(np.round(fractions * 2**BITS), powers - BITS)


def _shrinks(table: Table, centre: Floats) -> bool:
    """Whether its terms are far smaller around the centre than they are around zero."""
    sizes = []
    for own, reach in ((table, 1), (shifted(table, centre, False), 1 / FAR)):
        exponents = own.exponents[:, : len(centre)]
        sizes.append(abs(own.coefficients) @ values_at(exponents, abs(centre)[None] * reach)[:, 0])
    degree = table.exponents[:, np.flatnonzero(centre)].sum(axis=1).max(initial=0)
    return bool(sizes[0] > float(FAR) ** degree * sizes[1])


def centre_of(
    form: Table, where: Sequence[Table], equalities: Sequence[Table], count: int
) -> Floats:
    """In the first `count` columns: the set's, or without one the polynomial's, if it is far.

    Zero is kept if it lies in the set or is a root, since that is mostly by design.
    """
    known = [_known(table) for table in (*where, *equalities)]
    at_zero = np.array([t.coefficients @ ~t.exponents.any(axis=1) for t, _ in known])
    is_outside = (at_zero[: len(where)] < 0).any() or at_zero[len(where) :].any()
    if not is_outside:
        if known or form.exponents[:, :count].any(axis=1).all():
            return np.zeros(count)
        known = [_known(form)]
    centre = _solution(np.vstack([_equations(*pair, count) for pair in known]))
    with np.errstate(over="ignore", invalid="ignore"):
        return centre * (centre.any() and any(_shrinks(table, centre) for table, _ in known))
