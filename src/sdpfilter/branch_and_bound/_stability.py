"""Drops the boxes on which a Lyapunov inequality's matrix is unstable throughout.

No linear relaxation can. With one stable mode, a P that is huge along that mode magnifies the
relaxation's error without limit, however small the box.

If M'P + PM + Q <= 0, with P and Q semidefinite and one of them definite, then M has no eigenvalue
to the right of the axis. But it has one if M'X + XM < 0 for an X with a negative eigenvalue.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from sdpfilter._core.problem.structure import Floats, Ints, packed_entries
from sdpfilter._core.strategy.lyapunov import congruence
from sdpfilter.branch_and_bound._constants import ROUNDING, SHIFTS, WORST_MODES
from sdpfilter.branch_and_bound._intervals import Box, Intervals
from sdpfilter.branch_and_bound._polynomials import Cone, Program
from sdpfilter.expressions.terms import Terms


class Lyapunov(NamedTuple):
    """M is the sum of `matrices`, each times one of the `monomials`."""

    matrices: Floats
    monomials: Intervals

    def is_unstable(self, box: Box) -> bool:
        low, high = self.monomials.ranges(box)
        M = np.tensordot((low + high) / 2, self.matrices, 1)
        if not np.isfinite(M).all():
            return False
        M, (units, _) = linalg.matrix_balance(M, permute=False, separate=True)
        poles, modes = np.linalg.eig(M)
        if poles.real.max() <= 0:
            return False
        matrices, condition = self.matrices * units / units[:, None], np.linalg.cond(modes)
        size = np.maximum(-low, high) @ np.linalg.norm(matrices, axis=(1, 2))
        if condition < WORST_MODES:  # there a change of M shows how far it moves the poles
            M, matrices = (np.linalg.solve(modes, item @ modes) for item in (M, matrices))
            size *= condition**2
        return any(
            _has_unstable_pole(M - shift * np.eye(len(M)), matrices, (high - low) / 2, size)
            for shift in poles.real.max() * np.array(SHIFTS)
        )


def _has_unstable_pole(M: Any, matrices: Any, radii: Floats, size: float) -> bool:
    """Whether M has one, whatever multiples of `matrices` within `radii` are added to it."""
    with warnings.catch_warnings():  # any X will do, as it is checked below
        warnings.simplefilter("ignore")
        X = linalg.solve_continuous_lyapunov(M.conj().T, -np.eye(len(M)))
    X = (X + X.conj().T) / 2
    if not np.isfinite(X).all():
        return False
    halves = X @ np.concatenate([M[None], matrices])
    spectra, rounding = np.linalg.eigvalsh(halves + halves.conj().mT), ROUNDING * np.linalg.norm(X)
    largest = spectra[0, -1] + abs(spectra[1:]).max(axis=1) @ radii
    return bool(largest < -rounding * size and np.linalg.eigvalsh(X)[0] < -rounding)


def _definiteness(matrix: Floats) -> int:
    """1 if it is positive definite, 0 if semidefinite, and else -1."""
    sizes = np.sqrt(np.where(matrix.diagonal(), abs(matrix.diagonal()), 1))
    least = np.linalg.eigvalsh(matrix / sizes / sizes[:, None])[0]
    return 1 if least > ROUNDING else 0 if least >= -ROUNDING else -1


def _constant(cone: Cone) -> Floats:
    return cone.terms.only(~cone.terms.factors.any(axis=1)).array((cone.order, cone.order))


def _floor(P: Ints, cones: list[Cone]) -> int:
    """The best definiteness of a C for which the problem says E P E >= C, with E diagonal."""
    found = -1
    for cone in cones:
        own = cone.terms.only(cone.terms.factors.any(axis=1))
        if cone.degree == 1 and np.array_equal(own.factors[:, -1], P.ravel()) and not own.has_sums:
            slopes = -own.coefficients.reshape(P.shape)
            squares = np.outer(*[np.sqrt(slopes.diagonal().clip(0))] * 2)
            if cone.order == len(P) and np.allclose(slopes, squares, ROUNDING, 0):
                found = max(found, _definiteness(_constant(cone)))
    return found


def _lyapunov(cone: Cone, P: Ints) -> Lyapunov | None:
    """If, but for a constant, the block is E (M'P + PM) E with M free of P."""
    terms, n = cone.terms.only(cone.terms.factors.any(axis=1)), len(P)
    is_own = np.isin(terms.factors, P)
    if not len(is_own) or (is_own.sum(axis=1) != 1).any():
        return None
    monomials, labels = np.unique(np.sort(terms.factors * ~is_own), axis=0, return_inverse=True)
    (i, j, weights), each = packed_entries(n), np.arange(n)
    slopes = np.zeros((len(monomials), n, n, len(i)))  # by P's lower triangle
    places = (P[i, j] == terms.factors[is_own][:, None]).argmax(axis=1)
    slopes[labels.ravel(), terms.entries // n, terms.entries % n, places] = terms.coefficients
    mixed = np.tensordot(np.random.default_rng(0).uniform(1, 2, len(monomials)), slopes, 1)
    E = congruence(sparse.csr_array(mixed[i, j] * weights[:, None]), n)
    slopes /= np.outer(E, E)[:, :, None]
    # Row k of M is what P[k, k] multiplies in row k of the block.
    matrices = slopes[:, each, :, np.flatnonzero(i == j)].swapaxes(0, 1) / (1 + np.eye(n))
    basis = (P == P[i, j][:, None, None]).astype(float)
    half = np.einsum("pab,mbc->macp", basis, matrices)
    sizes = abs(slopes).max(axis=(1, 2, 3), keepdims=True)
    if not (abs(half + half.swapaxes(1, 2) - slopes) <= ROUNDING * sizes).all():
        return None
    ones = Terms(np.zeros(len(monomials), np.int64), monomials, np.ones(len(monomials)))
    return Lyapunov(matrices, Intervals(ones, []))


def lyapunov_inequalities(program: Program) -> Iterator[Lyapunov]:
    """Those that stand on the diagonal of a nonlinear block, as in the bounded real lemma."""
    for P in program.matrices:
        if (floor := _floor(P, program.cones)) < 0:
            continue
        for cone in program.cones:
            for first in range(cone.order - len(P) + 1 if cone.degree > 1 else 0):
                part = cone.part(first + np.arange(len(P)))
                strictness = _definiteness(_constant(part))
                if strictness >= 0 and strictness + floor > 0 and (found := _lyapunov(part, P)):
                    yield found
