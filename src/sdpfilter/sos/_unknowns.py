"""Indeterminates, and polynomials with unknown coefficients."""

from __future__ import annotations

import math
import secrets
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sdpfilter._arrays import finite_array
from sdpfilter._core.problem.structure import Ints
from sdpfilter._core.runtime.capacity import require_memory
from sdpfilter.expressions.leaves import Variable, checked_shape
from sdpfilter.options import check_count
from sdpfilter.sos._monomials import Family, of_degrees
from sdpfilter.sos._polynomial import (
    Polynomial,
    PolynomialLike,
    columns_of,
    every_indeterminate,
    made,
)
from sdpfilter.sos._table import Table


class Coefficients(Variable):
    """Those of an unknown polynomial."""


def indeterminates(n: int, name: str | Sequence[str] = "x", *, origin: ArrayLike = 0) -> Polynomial:
    """The variables of polynomials, such as a system's states. A solve gives them no values.

    Parameters
    ----------
    n
        How many. Those of different calls cannot be mixed, so make them all here.
    name
        For printing: a stem, or a name for each.
    origin
        The point of interest, such as an equilibrium. Polynomials are kept as sums of powers of
        ``x - origin``, so no digits are lost far from zero, and their degrees count from there.

    Returns
    -------
    Polynomial
        A vector of length `n`: index it, unpack it, or use it with ``@``.

    Examples
    --------
    >>> from sdpfilter import sos
    >>> T, c = sos.indeterminates(2, ["T", "c"], origin=[350, 0])
    >>> T * c
    350*c + (T - 350)*c
    """
    n = check_count(n, "n", 1)
    require_memory(n**2, f"{n} indeterminates", 50)
    given = [f"{name}{i}" for i in range(n)] if isinstance(name, str) else name
    if not np.iterable(given) or len(names := tuple(map(str, given))) != n:
        raise ValueError(f"name must be a string or {n} of them, got {name!r}")
    centre = finite_array(origin, "origin")
    if centre.shape not in ((), (n,)):
        raise ValueError(f"origin has shape {centre.shape}, expected ({n},)")
    family = Family(secrets.randbits(64), names, tuple(np.broadcast_to(centre, n).tolist()))
    return every_indeterminate(family)


def degree_range(degree: Any) -> tuple[int, int]:
    pair = tuple(degree) if np.iterable(degree) else (0, degree)
    if len(pair) != 2:
        raise ValueError(f"degree must be a number or a pair (lowest, highest), got {degree!r}")
    lowest, highest = (check_count(item, "degree") for item in pair)
    if lowest > highest:
        raise ValueError(f"degree must be (lowest, highest), got {degree!r}")
    return lowest, highest


def monomials_in(x: Any, lowest: int, highest: int, parity: Any = None) -> tuple[Family, Ints]:
    if parity not in (None, "even", "odd"):
        raise ValueError(f"parity must be None, 'even' or 'odd', got {parity!r}")
    x, columns = columns_of(x, "x")
    assert x._family is not None
    what = f"the basis of degree {highest} in {x.size} indeterminates"
    own = of_degrees(x.size, lowest, highest, what)
    own = own[own.sum(axis=1) % 2 == (parity == "odd")] if parity else own
    if not len(own):
        raise ValueError(f"no degree from {lowest} to {highest} is {parity}")
    exponents = np.zeros((len(own), len(x._family.names)), np.int64)
    exponents[:, np.sort(columns)] = own
    return x._family, exponents


def polynomial(
    x: PolynomialLike,
    degree: int | tuple[int, int],
    shape: int | Sequence[int] = (),
    *,
    parity: str | None = None,
    name: str | None = None,
) -> Polynomial:
    """A polynomial with an unknown coefficient for every monomial.

    Parameters
    ----------
    x
        Its indeterminates: all of them, or some.
    degree
        The highest, or ``(lowest, highest)``.
    shape
        For a vector or a matrix of such polynomials.
    parity
        ``"even"`` or ``"odd"`` keeps only the terms of such degrees. Where the problem has that
        symmetry, this halves its matrices.
    name
        Shown in messages.

    Returns
    -------
    Polynomial
        Its `coefficients` are one `sdpfilter.Variable`. It may be a key of ``x0``.

    Examples
    --------
    >>> from sdpfilter import sos
    >>> sos.polynomial(sos.indeterminates(2), degree=(2, 2), name="V")
    V[0]*x0**2 + V[1]*x0*x1 + V[2]*x1**2
    """
    family, exponents = monomials_in(x, *degree_range(degree), parity)
    shape = checked_shape(shape, "")
    size, count = math.prod(shape), len(exponents)
    variable = Coefficients(size * count, name=name)
    table = Table(np.repeat(np.arange(size), count), np.tile(exponents, (size, 1)), variable)
    return made(family, shape, table)
