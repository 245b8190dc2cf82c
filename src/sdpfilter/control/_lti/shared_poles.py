"""The poles of a transfer matrix's entries, with those that entries share made identical.

The denominator of W G is a rounded product, so its roots are only near those of W and of G, and a
multiple root is scattered widely. Roots are therefore never compared with each other. The question
is always whether a polynomial, changed by no more than a tolerance, has a given factor.

A list of poles holds the upper one of each complex pair, as often as it is repeated.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdpfilter.control._lti import extended
from sdpfilter.control._lti.extended import Complexes
from sdpfilter.control._lti.transfer import Polynomial, TransferMatrix

Poles = list[complex]

# Merging two roots moves them by the root of the tolerance, so it is done only at rounding's level.
MULTIPLE_ROOT = 1e-13
SCREEN = 1e-13  # a test in double precision cannot exclude a factor more finely than this


def degree_of(poles: Sequence[complex]) -> int:
    return sum(2 if pole.imag else 1 for pole in poles)


def product_over(poles: Sequence[complex], points: Complexes) -> Complexes:
    """The monic polynomial with these poles as its roots, at the points."""
    values = np.ones(len(points), complex)
    for pole in poles:
        values *= (points - pole) * (points - pole.conjugate() if pole.imag else 1)
    return values


@dataclass(frozen=True)
class Entry:
    """`numerator` over the monic polynomial of `poles`."""

    numerator: Polynomial
    poles: Poles


@extended.precise
def quotient(polynomial: Polynomial, poles: Poles, tolerance: float) -> Polynomial | None:
    """What is left after dividing by these roots, or None if they are not roots within tolerance.

    Least squares spreads the misfit over all coefficients. Long division would push it all into
    the last ones, which set the slow roots.
    """
    at, count = np.array(poles, complex), polynomial.degree - degree_of(poles) + 1
    if count < 1 or (abs(polynomial(at)) > max(tolerance, SCREEN) * polynomial.terms(at)).any():
        return None
    factor = extended.shifted(extended.from_roots(poles), -polynomial.offset)
    products = extended.lifted(np.zeros((polynomial.degree + 1, count)))
    for k in range(count):
        products[k : k + len(factor), k] = factor
    sizes = extended.lifted(polynomial.sizes)[:, None]
    products, target = products / sizes, polynomial.coefficients[:, None] / sizes
    rest = extended.solve(products.T @ products, products.T @ target)
    if float(abs(products @ rest - target).max()) > tolerance:
        return None
    return Polynomial(rest[:, 0], polynomial.offset)


def _without_exact_roots(polynomial: Polynomial) -> tuple[Polynomial, Poles]:
    """Trailing zeros are integrators in s and delays in z."""
    kept = np.trim_zeros(polynomial.coefficients, "b")
    count = polynomial.degree + 1 - len(kept)
    return Polynomial(kept, polynomial.offset), [complex(-polynomial.offset)] * count


def _multiple_roots(polynomial: Polynomial) -> list[Poles]:
    """Guesses, the highest multiplicity first: a root of order m is one of derivative m - 1."""
    roots, guesses = polynomial.roots, []
    derivatives = [polynomial.centred.astype(float)]
    magnitudes = [polynomial.sizes]
    for _ in roots:
        derivatives.append(np.polyder(derivatives[-1]))
        magnitudes.append(np.polyder(magnitudes[-1]))
    neighbours = roots[np.argsort(abs(roots[:, None] - roots), axis=1)]
    for count in range(len(roots), 1, -1):
        centres = neighbours[:, :count].mean(axis=1)
        for _ in range(3):
            slopes = np.polyval(derivatives[count], centres)
            centres -= np.polyval(derivatives[count - 1], centres) / np.where(slopes, slopes, 1)
        centres.imag[abs(centres.imag) < 1e-9 * abs(centres)] = 0
        centres.real[abs(centres.real) < 1e-15 * abs(centres)] = 0
        centres = centres[centres.imag >= 0]
        for k in range(count - 1):
            size = np.polyval(magnitudes[k], abs(centres + polynomial.offset))
            centres = centres[abs(np.polyval(derivatives[k], centres)) <= MULTIPLE_ROOT * size]
        distinct = [
            c for k, c in enumerate(centres) if not np.isclose(centres[:k], c, 1e-9, 0).any()
        ]
        guesses += [[complex(centre)] * count for centre in distinct]
    return guesses


class _Factors:
    """The roots found so far in one polynomial, and the `rest` of it."""

    def __init__(self, polynomial: Polynomial) -> None:
        self.whole, self.rest = polynomial, polynomial
        self.found: Poles = []

    def take(self, poles: Poles, tolerance: float) -> bool:
        if not poles or (rest := quotient(self.whole, self.found + poles, tolerance)) is None:
            return False
        self.rest, self.found = rest, self.found + poles
        return True


def _factorise(denominator: Polynomial, known: list[Poles], tolerance: float) -> _Factors:
    """`known` holds the roots of earlier denominators."""
    factors, tight = _Factors(denominator), min(tolerance, MULTIPLE_ROOT)
    # Near z = 1 a single pole fits almost anywhere, so the largest sets of poles are tried first.
    sets = [(poles, tolerance) for poles in known]
    if denominator.offset:
        sets += [([0j] * (count + 1), tight) for count in range(denominator.degree)]
    for poles, allowed in sorted(sets, key=lambda item: -degree_of(item[0])):
        factors.take(poles, allowed)
    for pole in dict.fromkeys(pole for poles in known for pole in poles):
        while factors.take([pole], tolerance):
            pass
    while any(factors.take(poles, tight) for poles in _multiple_roots(factors.rest)):
        pass
    factors.found += [complex(root) for root in factors.rest.roots if root.imag >= 0]
    return factors


@extended.precise
def _in_lowest_terms(numerator: Polynomial, leading: Any, poles: Poles, tolerance: float) -> Entry:
    if numerator.degree < 0:
        return Entry(numerator, [])
    whole, zeros = _without_exact_roots(numerator)
    factors, kept = _Factors(whole), []
    for pole in poles:
        if pole in zeros:
            zeros.remove(pole)
        elif not factors.take([pole], tolerance):
            kept.append(pole)
    coefficients = np.append(factors.rest.coefficients, extended.lifted(np.zeros(len(zeros))))
    return Entry(Polynomial(coefficients / leading, numerator.offset), kept)


def entries_of(matrix: TransferMatrix, tolerance: float) -> Any:
    """An array of `Entry`. `tolerance` is the relative change allowed in a coefficient."""
    known: list[Poles] = []
    poles = {}
    # A pole is known best from the shortest denominator that has it.
    for denominator in sorted(matrix.distinct_denominators, key=lambda item: item.degree):
        rest, exact = _without_exact_roots(denominator)
        known.append(_factorise(rest, known, tolerance).found)
        poles[denominator] = exact + known[-1]
    entries = np.empty(matrix.shape, object)
    for index in np.ndindex(matrix.shape):
        bottom = matrix.denominators[index]
        entries[index] = _in_lowest_terms(
            matrix.numerators[index], bottom.coefficients[0], poles[bottom], tolerance
        )
    return entries
