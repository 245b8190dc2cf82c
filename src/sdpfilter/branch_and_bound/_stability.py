"""What M'P + PM + Q <= 0 and P >= 0 imply on a box, whatever the size of P.

Each argument rests on a matrix from a Lyapunov equation, which is checked and need not be exact.
"""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from scipy import linalg

from sdpfilter._core.problem.structure import Floats
from sdpfilter.branch_and_bound._constants import DISCOUNTS, ROUNDING, SHIFTS, WORST_MODES
from sdpfilter.branch_and_bound._lyapunov import Uncertain, definiteness


def _norms(stack: Any) -> Any:
    """Of Hermitian matrices."""
    return abs(np.linalg.eigvalsh(stack)).max(axis=-1)


def _largest(stack: Any) -> float:
    """A bound on the eigenvalues of all Hermitian matrices that a stack of `Uncertain` holds."""
    spectra = np.linalg.eigvalsh(stack)
    return float(spectra[0, -1] + abs(spectra[1:]).max(axis=1).sum())


def _rate(X: Any, M: Any) -> Any:
    half = X @ M
    return half + half.conj().mT


def _solutions(M: Any, Q: Any, is_diagonal: bool) -> Any:
    """For each Q of a stack, the X with M'X + XM + Q = 0. Zeros if there is none."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if is_diagonal:
            X = -Q / (M.diagonal().conj()[:, None] + M.diagonal())
        else:
            X = np.reshape([linalg.solve_continuous_lyapunov(M.conj().T, -q) for q in Q], Q.shape)
    return (X + X.conj().mT) / 2 if np.isfinite(X).all() else 0 * Q


def _least_definiteness(Q: Uncertain) -> int:
    centre, others = Q.stack[0], Q.stack[1:]
    if not others.any():
        return definiteness(centre)
    scales = np.diag(np.where(Q.sizes.diagonal(), Q.sizes.diagonal(), 1) ** -0.5)
    return 1 if _largest(-Q.between(scales, scales).stack) < -ROUNDING else -1


class Modes:
    """M and Q of a block, in coordinates where a change of M shows how far it moves the poles."""

    def __init__(self, V: Uncertain, G: Uncertain, is_definite: bool) -> None:
        n, order = V.sizes.shape
        # A block's rows without P hold an output, as in [[M'P + PM, C'], [C, -I]]. It adds to Q.
        states, diagonal = np.eye(order, n), G.stack[0].diagonal()
        is_output = ~V.sizes.any(axis=0) & (diagonal < 0) & (np.arange(order) >= n)
        outputs = states.copy()
        outputs[is_output] = G.stack[0, is_output, :n] / -diagonal[is_output, None]
        Q = G.between(outputs.T, outputs)
        self.must_be_stable = _least_definiteness(Q) > 0 or (
            is_definite and _least_definiteness(G.between(states.T, states)) >= 0
        )
        units = linalg.matrix_balance(V.stack[0, :, :n], permute=False, separate=True)[1][0]
        M = V.between(np.diag(1 / units), states * units)
        Q = Q.between(np.diag(units), np.diag(units))
        poles, modes = np.linalg.eig(M.stack[0])
        self.is_diagonal = (condition := np.linalg.cond(modes)) < WORST_MODES
        if not self.is_diagonal:
            modes, condition = np.eye(n), 1
        inverse, self.rounding = np.linalg.inv(modes), ROUNDING * condition**2
        self.M, self.Q = inverse @ M.stack @ modes, modes.conj().T @ Q.stack @ modes
        self.sizes = np.linalg.norm(M.sizes), np.linalg.norm(Q.sizes)
        self.inverse, self.growth = inverse / units, poles.real.max()

    def _shifted(self, shift: float) -> tuple[Any, Any, float]:
        """M less the shift, an X for it, and a bound on the eigenvalues of M'X + XM."""
        M = self.M.copy()
        M[0] -= shift * np.eye(len(M[0]))
        X = _solutions(M[0], np.eye(len(M[0]))[None], self.is_diagonal)[0]
        doubt = self.rounding * np.linalg.norm(X) * (self.sizes[0] + shift)
        return M, X, _largest(_rate(X, M)) + doubt

    def is_refuted(self) -> bool:
        """With P or Q definite, M has no pole to the right of the axis.

        But it has one if M'X + XM < 0 for an X with a negative eigenvalue.
        """
        for share in SHIFTS if self.must_be_stable and self.growth > 0 else ():
            _, X, largest = self._shifted(share * self.growth)
            if largest < 0 and np.linalg.eigvalsh(X)[0] < -ROUNDING * np.linalg.norm(X):
                return True
        return False

    def least_cost(self, W: Floats) -> float:
        """A lower bound on trace(W P).

        The inequality still holds with M shifted to the left, until it is stable on the whole box.
        Then P >= X for any X with M'X + XM + Q >= 0. Here X is the equation's solution to first
        order, less a multiple of Y that covers what is left over.
        """
        spread = np.linalg.norm(self.M[1:], 2, axis=(1, 2)).sum() + self.rounding * self.sizes[0]
        size = np.linalg.norm(abs(self.inverse) @ abs(W) @ abs(self.inverse).T)
        W, least = self.inverse @ W @ self.inverse.conj().T, 0.0
        for shift in np.unique((self.growth + spread * np.array(DISCOUNTS)).clip(0)):
            M, Y, largest = self._shifted(shift)
            if largest >= 0 or np.linalg.eigvalsh(Y)[0] <= ROUNDING * np.linalg.norm(Y):
                continue
            X = _solutions(M[0], self.Q[:1], self.is_diagonal)
            X = np.vstack([X, _solutions(M[0], self.Q[1:] + _rate(X, M[1:]), self.is_diagonal)])
            rates = _rate(X[:, None], M)  # by the place of X in its stack, and that of M
            rates[0] += self.Q
            rates[0, 1:] += rates[1:, 0]
            rates[1:, 0] = 0
            doubt = self.rounding * ((self.sizes[0] + shift) * _norms(X).sum() + self.sizes[1])
            X = np.array([*X, Y * (_norms(rates).sum() + doubt) / -largest])
            costs = np.einsum("ij,kji->k", W, X).real
            doubt = self.rounding * size * _norms(X).sum()
            least = max(least, costs[0] - abs(costs[1:]).sum() - doubt)
        return float(least)
