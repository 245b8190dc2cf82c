"""Finds the blocks U'PV + V'PU + G <= 0, in which P >= 0 is a Lyapunov matrix and U = [I 0].

V = [M B] and G are free of P. Lyapunov's inequality and the bounded real lemma have this form.

A linear relaxation is of little use on them wherever P can grow at no cost, as along a mode that is
nearly unstable or that B does not excite. A huge P magnifies its error, however small the box. So
`_stability` and `_frequencies` bound such blocks by arguments in which P's size plays no part.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sdpfilter._core.problem.structure import Floats, Ints, packed_entries
from sdpfilter._core.strategy.lyapunov import congruence
from sdpfilter.branch_and_bound._constants import ROUNDING
from sdpfilter.branch_and_bound._intervals import Box, Intervals
from sdpfilter.branch_and_bound._polynomials import Cone, Program
from sdpfilter.expressions.terms import Terms

Cost = tuple[Floats, Intervals] | None


class Uncertain(NamedTuple):
    """The first matrix of a stack, plus each other one times a number from -1 to 1.

    `sizes` are those of the terms that its entries were added up from.
    """

    stack: Floats
    sizes: Floats

    def between(self, left: Floats, right: Floats) -> Uncertain:
        return Uncertain(left @ self.stack @ right, abs(left) @ self.sizes @ abs(right))


def _expanded(factors: Ints, box: Box) -> tuple[Floats, Floats]:
    """A stack for the monomials, as in `Uncertain`, and their largest sizes.

    Their parts of first order share one number per symbol, so what is lost is of second order.
    """
    low, high = box[:, factors]
    centres, radii = (low + high) / 2, (high - low) / 2
    values, parts = np.ones(len(factors)), np.zeros(factors.shape)
    rests, reaches = np.zeros(len(factors)), np.ones(len(factors))
    for k, (centre, radius) in enumerate(zip(centres.T, radii.T)):
        rests = rests * (abs(centre) + radius) + abs(parts).sum(axis=1) * radius
        parts *= centre[:, None]
        parts[:, k] = values * radius
        values, reaches = values * centre, reaches * (abs(centre) + radius)
    slopes = ((factors == np.unique(factors)[:, None, None]) * parts).sum(axis=2)
    others = np.vstack([slopes, np.diag(rests)])
    return np.vstack([values, others[others.any(axis=1)]]), reaches


class Lyapunov(NamedTuple):
    """V and G are the sums of these matrices, each times one of the `monomials`.

    Attributes
    ----------
    signs
        Per monomial: 1 if the block rises with it whatever P is, -1 if it falls, and else 0.
        It is also 0 if it shares a symbol with such a monomial.
    is_definite
        Whether P must be.
    cost
        W and the rest, if the objective is trace(W P) with W >= 0, plus a rest that is free of P.
    """

    V: Floats
    G: Floats
    monomials: Intervals
    signs: Ints
    is_definite: bool
    cost: Cost

    def on(self, box: Box) -> tuple[Uncertain, Uncertain] | None:
        """V and G, such that some pair of theirs is feasible if any point of the box is."""
        ends = self.monomials.ranges(box)[(self.signs < 0).astype(int), np.arange(len(self.signs))]
        is_signed = self.signs != 0
        if not (np.isfinite(ends[is_signed]).all() and np.isfinite(box[:, self.symbols]).all()):
            return None
        expansions, reaches = _expanded(self.monomials.terms.factors * ~is_signed[:, None], box)
        expansions[0, is_signed], reaches[is_signed] = ends[is_signed], abs(ends[is_signed])
        V, G = (
            Uncertain(np.tensordot(expansions, own, 1), np.tensordot(reaches, abs(own), 1))
            for own in (self.V, self.G)
        )
        return V, G

    @property
    def symbols(self) -> Ints:
        """Those whose ranges make V and G uncertain."""
        return self.monomials.terms.factors[self.signs == 0].ravel()


def definiteness(matrix: Floats) -> int:
    """1 if it is positive definite, 0 if semidefinite, and else -1."""
    diagonal = matrix.diagonal()
    if matrix[diagonal <= 0].any():
        return -1
    sizes = np.sqrt(np.where(diagonal, diagonal, 1))
    least = np.linalg.eigvalsh(matrix / sizes / sizes[:, None])[0]
    return 1 if least > ROUNDING else 0 if least >= -ROUNDING else -1


def _lyapunov_matrices(program: Program) -> list[tuple[Ints, Floats, bool]]:
    """Each P with a symbol for each entry, of which a block says P >= C >= 0.

    Gives those symbols, the factor by which each symbol becomes its entry, and if C is definite.
    """
    found: dict[bytes, tuple[Ints, Floats, bool]] = {}
    for cone in (cone for cone in program.cones if cone.degree == 1 and cone.order > 1):
        is_own, n = cone.terms.factors.any(axis=1), cone.order
        own = cone.terms.only(is_own)
        P, factors = own.factors[:, -1], np.ones(len(program.units))
        if own.has_sums or len(P) < n * n or len(set(P)) < n * (n + 1) // 2:
            continue
        floor, factors[P] = definiteness(cone.terms.only(~is_own).array((n, n))), -own.coefficients
        if floor > 0 or (floor == 0 and P.tobytes() not in found):
            found[P.tobytes()] = P.reshape(n, n), factors, floor > 0
    return list(found.values())


def _in_entries(terms: Terms, factors: Floats) -> Terms:
    return terms.scaled(1 / factors[terms.factors].prod(axis=1))


def _cost(objective: Terms, P: Ints) -> Cost:
    is_own = np.isin(objective.factors, P).any(axis=1)
    own = objective.only(is_own)
    if not is_own.any() or own.factors[:, :-1].any():
        return None
    W = (P[..., None] == own.factors[:, -1]) @ own.coefficients / (2 - np.eye(len(P)))
    return (W, Intervals(objective.only(~is_own), [])) if definiteness(W) >= 0 else None


def _matrices(slopes: Floats, P: Ints) -> tuple[Floats, Floats] | None:
    """From a block's slopes by P's lower triangle: V, and the units of the block's rows."""
    n, order = len(P), slopes.shape[1]
    (i, j, weights), each = packed_entries(n), np.arange(n)
    mixed = np.tensordot(np.random.default_rng(0).uniform(1, 2, len(slopes)), slopes, 1)
    units = congruence(sparse.csr_array(mixed[i, j] * weights[:, None]), n)
    units = np.append(units, np.ones(order - n))
    slopes = slopes / np.outer(units, units)[:, :, None]
    # Row k of V is what P[k, k] multiplies in row k of the block.
    V = slopes[:, each, :, np.flatnonzero(i == j)].swapaxes(0, 1) / (1 + np.eye(n, order))
    half = np.zeros_like(slopes)
    half[:, :n] = np.einsum("pab,mbc->macp", (P == P[i, j][:, None, None]).astype(float), V)
    errors, sizes = abs(half + half.swapaxes(1, 2) - slopes), abs(half) + abs(half).swapaxes(1, 2)
    return (V, units) if (errors <= ROUNDING * sizes).all() else None


def _sign(V: Floats, G: Floats) -> int:
    """A multiple of U in V adds a multiple of P to the block, as a decay rate does."""
    if np.allclose(V, V[0, 0] * np.eye(*V.shape), ROUNDING, 0):
        for sign in (1, -1):
            if sign * V[0, 0] >= 0 and definiteness(sign * G) >= 0:
                return sign
    return 0


def _lyapunov(cone: Cone, P: Ints, is_definite: bool, cost: Cost) -> Lyapunov | None:
    """If the block has that form, but for the units of its rows."""
    (terms, order), (i, j, _) = cone, packed_entries(len(P))
    is_own = np.isin(terms.factors, P)
    if is_own.sum(axis=1).max(initial=0) != 1:
        return None
    monomials, labels = np.unique(np.sort(terms.factors * ~is_own), axis=0, return_inverse=True)
    labels, has_P = labels.ravel(), is_own.any(axis=1)
    own, rest = terms.only(has_P), terms.only(~has_P)
    used, own_labels = np.unique(labels[has_P], return_inverse=True)
    slopes = np.zeros((len(used), order, order, len(i)))
    places = (P[i, j] == terms.factors[is_own][:, None]).argmax(axis=1)
    slopes[(own_labels, *np.divmod(own.entries, order), places)] = own.coefficients
    if (found := _matrices(slopes, P)) is None:
        return None
    V, G = (np.zeros((len(monomials), rows, order)) for rows in (len(P), order))
    V[used], units = found
    G[(labels[~has_P], *np.divmod(rest.entries, order))] = rest.coefficients
    G /= np.outer(units, units)
    ones = Terms(np.zeros(len(monomials), np.int64), monomials, np.ones(len(monomials)))
    signs = np.array(list(map(_sign, V, G)))
    signs *= ~(np.isin(monomials, monomials[signs == 0]) & (monomials > 0)).any(axis=1)
    return Lyapunov(V, G, Intervals(ones, []), signs, is_definite, cost)


def lyapunov_inequalities(program: Program) -> Iterator[Lyapunov]:
    """Each nonlinear block that is one, or else the part on its diagonal that is."""
    nonlinear = [cone for cone in program.cones if cone.degree > 1]
    for P, factors, is_definite in _lyapunov_matrices(program):
        known = P, is_definite, _cost(_in_entries(program.objective, factors), P)
        for terms, order in nonlinear:
            cone = Cone(_in_entries(terms, factors), order)
            for first in range(order - len(P) + 1):
                found = _lyapunov(cone.part(first + np.arange(len(P))), *known)
                if found and order > len(P):
                    found = _lyapunov(cone.part(np.roll(np.arange(order), -first)), *known) or found
                if found:
                    yield found
