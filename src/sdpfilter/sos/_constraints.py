"""Constraints that a polynomial be a sum of squares, or nonnegative on a set."""

from __future__ import annotations

import itertools
import numbers
from typing import Any

import numpy as np

from sdpfilter._arrays import SYMMETRY_TOLERANCE
from sdpfilter._core.problem.structure import Floats, Ints
from sdpfilter.expressions.expression import Constraint, as_expression
from sdpfilter.expressions.extensions import holds
from sdpfilter.expressions.leaves import Variable
from sdpfilter.expressions.symmetry import probe
from sdpfilter.options import check_count
from sdpfilter.sos import _bases, _monomials
from sdpfilter.sos._centring import centre_of, shifted
from sdpfilter.sos._coefficients import Expanded
from sdpfilter.sos._expansion import Multiplier, Space, SumOfSquares
from sdpfilter.sos._polynomial import Polynomial, PolynomialLike, aligned, made
from sdpfilter.sos._table import Table
from sdpfilter.sos._unknowns import degree_range, monomials_in

_FIRST = np.zeros(1, np.int64)


def _times(a: Table, b: Table) -> Table:
    return a.times(b, _FIRST, _FIRST, _FIRST)


def _require_symmetric(p: Polynomial) -> None:
    entries, exponents, coefficients = p._table
    labels, firsts = _monomials.labelled(exponents)
    values = np.zeros((len(firsts), p.size))
    values[labels, entries] = probe(as_expression(coefficients))
    values = values.reshape(-1, *p.shape)
    sizes = abs(values).max(axis=(1, 2), keepdims=True)
    for _, i, j in np.argwhere(abs(values - values.mT) > SYMMETRY_TOLERANCE * sizes)[:1].tolist():
        raise ValueError(f"p is not symmetric: entries {[i, j]} and {[j, i]} differ")


def _quadratic_form(p: Polynomial) -> tuple[Table, int]:
    """y'p(x)y, with a further column of exponents for each y, and the number of those."""
    if p.size != 1 and not (p.ndim == 2 and p.shape[0] == p.shape[1] > 0):
        raise ValueError(f"p must be a polynomial or a square matrix of them, got shape {p.shape}")
    order, (entries, exponents, coefficients) = (*p.shape, 1)[0], p._table
    if order > 1:
        _require_symmetric(p)
    rows = np.eye(order, dtype=np.int64)
    exponents = np.hstack([exponents, rows[entries // order] + rows[entries % order]])
    return Table.collected(
        0 * entries, exponents, 1, (coefficients, np.arange(len(entries)))
    ), order


def _refuse_odd_degree(form: Table, order: int) -> None:
    """Unless its leading terms are sums of unknowns, which may cancel as in an energy's rate."""
    degrees = form.exponents[:, :-order].sum(axis=1)
    if degrees.max(initial=0) % 2 == 0:
        return
    terms = Expanded.of([form.coefficients]).terms[0]
    degree = degrees[terms.entries].max(initial=0)
    leading = terms.only(degrees[terms.entries] == degree)
    is_alone = ~leading.shares_entry()
    if degree % 2 and (is_alone.all() or (is_alone & ~leading.factors.any(axis=1)).any()):
        raise ValueError(
            f"p has the odd degree {degree}, so it takes negative values and is no sum of squares. "
            "Raise a multiplier's degree, or use sos.nonnegative on a set"
        )


def _checked_margin(margin: Any) -> float:
    if (
        isinstance(margin, bool)
        or not isinstance(margin, numbers.Real)
        or not 0 <= float(margin) < 1
    ):
        raise ValueError(f"margin must be a number from 0 to below 1, got {margin!r}")
    return float(margin)


def is_sos(p: PolynomialLike, *, margin: float = 0.0) -> SumOfSquares:
    """The constraint that a polynomial is a sum of squares, and so is nowhere negative.

    Parameters
    ----------
    p
        A polynomial, or a symmetric matrix of them, which is then semidefinite everywhere.
    margin
        The least eigenvalue of the Gram matrix, relative to the size of p's terms. At an optimum
        that matrix is singular, and a proof needs a margin such as 1e-6: see `certificates`.

    Returns
    -------
    constraint
        For a `sdpfilter.Problem`.

    Raises
    ------
    ValueError
        If p has an odd degree, or is a matrix that is not symmetric.
    MemoryError
        If its Gram matrix would be too large to hold.

    Examples
    --------
    >>> import sdpfilter as sf
    >>> from sdpfilter import sos
    >>> (x,), floor = sos.indeterminates(1), sf.Variable()
    >>> result = sf.solve(sf.Problem(-floor, [sos.is_sos(x**4 - 4 * x - floor)]))
    >>> round(result.value(floor), 5)
    -3.0
    """
    return nonnegative(p, margin=margin)


def multiplier(
    x: PolynomialLike,
    degree: int | tuple[int, int],
    *,
    parity: str | None = None,
    name: str | None = None,
) -> Polynomial:
    """An unknown sum of squares. Any problem that holds it has that constraint too.

    Parameters
    ----------
    x, parity, name
        As in `polynomial`.
    degree
        The highest, or ``(lowest, highest)``. Both are even.

    Returns
    -------
    Polynomial
        It may be a key of ``x0``.

    Examples
    --------
    >>> import sdpfilter as sf
    >>> from sdpfilter import sos
    >>> x, floor = sos.indeterminates(2), sf.Variable()
    >>> s = sos.multiplier(x, degree=0)
    >>> on_the_disc = sos.is_sos(x[0] * x[1] - floor - s * (1 - x @ x))
    >>> round(-sf.solve(sf.Problem(-floor, [on_the_disc])).fun, 5)
    -0.5
    """
    lowest, highest = degree_range(degree)
    if lowest % 2 or highest % 2 or parity == "odd":
        raise ValueError(f"a sum of squares has no odd degree, got {degree=} and {parity=}")
    family, exponents = monomials_in(x, lowest, highest, parity)
    support = np.column_stack([exponents, np.full(len(exponents), 2)])
    variable = Multiplier(Space(family, (0.0,) * len(family.names)), support, name)
    return made(family, (), Table(np.zeros(len(exponents), np.int64), exponents, variable))


def _scalars(value: Any, name: str) -> list[Polynomial]:
    items = value if isinstance(value, (list, tuple)) else [value]
    if holds(items, (Constraint, SumOfSquares)):
        raise TypeError(f"{name} must list polynomials, not constraints")
    return [entry for item in items for entry in Polynomial._of(item).reshape(-1)]


def _degree(table: Table, count: int) -> int:
    return int(table.exponents[:, :count].sum(axis=1).max(initial=0))


def _with_products(where: list[Table], degree: int, count: int) -> list[Table]:
    """With the products of those of odd degree.

    Times a square such a one still has an odd degree, so it cannot hold down a leading term.
    """
    odd = [g for g in where if _degree(g, count) % 2]
    return where + [
        _times(a._replace(coefficients=as_expression(a.coefficients)), b)
        for a, b in itertools.combinations(odd, 2)
        if _degree(a, count) + _degree(b, count) <= degree
    ]


def _multipliers_support(data: Ints, degree: int, order: int) -> Ints:
    """The terms up to this degree that have every symmetry of sign that the `data` have."""
    used = np.flatnonzero(data[:, :-order].any(axis=0))
    own = _monomials.of_degrees(len(used), 0, degree, f"a multiplier of degree {degree}")
    rows = np.eye(order, dtype=np.int64)
    pairs = rows[np.transpose(np.triu_indices(order))].sum(axis=1)
    support = np.zeros((len(own) * len(pairs), data.shape[1]), np.int64)
    support[:, used], support[:, -order:] = own.repeat(len(pairs), 0), np.tile(pairs, (len(own), 1))
    classes = _bases.sign_classes(data, np.vstack([0 * support[0], support]))
    return support[classes[1:] == classes[0]]


def _less_multiples(
    form: Table, where: list[Table], equalities: list[Table], degree: Any, space: Space
) -> Table:
    """Putinar's form: p less a sum of squares times each g, and any polynomial times each h."""
    count, given = len(space.centre), [form, *where, *equalities]
    order, least = form.exponents.shape[1] - count, max(_degree(t, count) for t in given)
    degree = least if degree is None else check_count(degree, "degree", least)
    degree += degree % 2
    data, parts = np.vstack([table.exponents for table in given]), [form]
    factors = [(g, True) for g in _with_products(where, degree, count)]
    for factor, is_signed in factors + [(h, False) for h in equalities]:
        own = degree - _degree(factor, count)
        support = _multipliers_support(data, own - own % 2 * is_signed, order)
        variable = Multiplier(space, support) if is_signed else Variable(len(support))
        parts.append(_times(Table(np.zeros(len(support), np.int64), support, -variable), factor))
    return Table.total(parts)


def nonnegative(
    p: PolynomialLike,
    where: PolynomialLike = (),
    *,
    equalities: PolynomialLike = (),
    degree: int | None = None,
    margin: float = 0.0,
) -> SumOfSquares:
    """The constraint that a polynomial is nonnegative on a set, by multipliers made for it.

    Parameters
    ----------
    p, margin
        As in `is_sos`.
    where
        Polynomials g, which may hold unknowns. The set is where each g >= 0.
    equalities
        Polynomials that are zero on the set.
    degree
        Of the certificate; by default the least even one that holds p and each g. A higher one
        is less conservative, and costs more.

    Returns
    -------
    constraint
        For a `sdpfilter.Problem`: p less a sum of squares times each g is a sum of squares.
        Products of two g of odd degree, such as a box's sides, count as further g.

    Examples
    --------
    >>> import sdpfilter as sf
    >>> from sdpfilter import sos
    >>> (x, y), floor = sos.indeterminates(2), sf.Variable()
    >>> on_the_disc = sos.nonnegative(x * y - floor, where=[1 - x**2 - y**2])
    >>> round(-sf.solve(sf.Problem(-floor, [on_the_disc])).fun, 5)
    -0.5
    """
    margin, signed = _checked_margin(margin), _scalars(where, "where")
    p, *others = aligned(p, *signed, *_scalars(equalities, "equalities"))
    (form, order), count = _quadratic_form(p), p._table.exponents.shape[1]
    sets = [g._table._replace(exponents=np.pad(g.exponents, [(0, 0), (0, order)])) for g in others]
    if not sets:
        _refuse_odd_degree(form, order)
    _bases.candidates(form.exponents, order)  # refuses a basis that is too large
    centre: Floats = centre_of(form, sets[: len(signed)], sets[len(signed) :], count)
    form, *sets = (shifted(table, centre) for table in (form, *sets))
    space = Space(p._family, tuple(centre.tolist()))
    if sets:
        form = _less_multiples(form, sets[: len(signed)], sets[len(signed) :], degree, space)
    return SumOfSquares(space, form.exponents, as_expression(form.coefficients), margin)
