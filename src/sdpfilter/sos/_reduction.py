"""Finds the unknowns that must be zero, so that the Gram matrices left can be definite.

In ``s * (V - 1) - slope`` the constant term is minus that of s, and neither can be negative. Both
Gram matrices then have a zero row, and the problem has no interior and no multipliers. This is
facial reduction, as far as signs alone show it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdpfilter._core.problem.structure import Ints
from sdpfilter.expressions.terms import Terms
from sdpfilter.sos._bases import Basis, candidates
from sdpfilter.sos._monomials import places_in


class Reduced(NamedTuple):
    """A constraint's `terms` that are left, and per row of its support the place of that monomial
    among the products of its `basis`, or -1."""

    terms: Terms
    basis: Basis
    places: Ints

    @classmethod
    def of(cls, support: Ints, terms: Terms, order: int) -> Reduced:
        left = support[np.unique(terms.entries)]
        basis = Basis.of(left, candidates(left, order))
        return cls(terms, basis, places_in(basis.products, support))

    def is_capped(self) -> np.ndarray:
        """Per term: whether its coefficient is a diagonal entry, or must be zero."""
        return np.append(self.basis.is_square_only, True)[self.places[self.terms.entries]]

    def lone_symbols(self) -> Ints:
        """Per term: its symbol if it has just one, else 0."""
        return self.terms.factors[:, -1] * ~self.terms.factors[:, :-1].any(axis=1)

    def nonnegative(self) -> Ints:
        is_plain = ~self.terms.shares_entry() & (self.terms.coefficients > 0)
        return self.lone_symbols()[is_plain & self.is_capped()]

    def zeros(self, is_nonnegative: np.ndarray) -> Ints:
        """Symbols in a sum of terms that cannot cancel, where that sum may not have their sign."""
        terms, count = self.terms, len(self.places)
        signs = np.sign(terms.coefficients) * is_nonnegative[terms.factors].all(axis=1)
        net, lengths = (np.bincount(terms.entries, w, count)[terms.entries] for w in (signs, None))
        must_vanish = self.places[terms.entries] < 0
        is_zero = self.is_capped() & (net == -lengths)
        is_zero |= must_vanish & ((net == lengths) | (lengths == 1))
        return self.lone_symbols()[is_zero]


def reduced(
    forms: Sequence[tuple[Ints, Terms, int]], is_unknown: np.ndarray
) -> tuple[list[Reduced], np.ndarray]:
    """From each constraint's support, coefficients and order. Also marks the symbols at zero."""
    found = [Reduced.of(*form) for form in forms]
    is_zero, is_nonnegative = np.zeros_like(is_unknown), np.zeros_like(is_unknown)
    is_nonnegative[0] = True
    while True:
        for item in found:
            is_nonnegative[item.nonnegative()] = True
        zeros = np.concatenate([item.zeros(is_nonnegative) for item in found])
        if not is_unknown[zeros].any():
            return found, is_zero
        is_zero[zeros] = is_unknown[zeros]
        for k, (support, _, order) in enumerate(forms):
            if (is_gone := is_zero[found[k].terms.factors].any(axis=1)).any():
                found[k] = Reduced.of(support, found[k].terms.only(~is_gone), order)
