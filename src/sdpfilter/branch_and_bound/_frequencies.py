"""Refutes U'PV + V'PU + G <= 0 on a box by one frequency, as in the Kalman-Yakubovich-Popov lemma.

If V z = s U z with s in the closed right half-plane, then P adds nothing negative to z'(block)z. So
z'Gz > 0 refutes the block: in the bounded real lemma, z is a signal whose gain exceeds the level.
Such a z is found at the box's centre, and Krawczyk's fixed-point test encloses it on the whole box.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import linalg

from sdpfilter._core.problem.structure import Floats
from sdpfilter.branch_and_bound._constants import ENCLOSURES, INFLATION, ROUNDING, UNSEEN
from sdpfilter.branch_and_bound._lyapunov import Uncertain


def _coordinates(G: Floats, n: int) -> Floats:
    """For z, in which its length measures its effect on z'Gz."""
    scales = np.where(G.diagonal(), abs(G.diagonal()), 1)[n:] ** -0.5
    outputs = scales[:, None] * G[n:, :n]
    values, vectors = np.linalg.eigh(outputs.T @ outputs + np.diag(abs(G.diagonal()[:n])))
    values = values.clip(UNSEEN * values[-1]) if values[-1] > 0 else np.ones(n)
    return linalg.block_diag(vectors / np.sqrt(values), np.diag(scales))


def _points(U: Floats, V: Floats, G: Floats, poles: Any) -> Any:
    """The values of s to try: at the poles, and between the frequencies where z'Gz changes sign."""
    zeros = np.zeros((len(U), len(U)))
    pencil = np.block([[zeros, V], [V.T, G]]), np.block([[zeros, U], [-U.T, 0 * G]])
    crossings = linalg.eigvals(*pencil, check_finite=False)
    ends = np.unique(abs(crossings[np.isfinite(crossings)].imag))
    between = np.append((ends[1:] + ends[:-1]) / 2, [0, 10 * ends.max(initial=0)])
    return np.unique(np.append(1j * between, poles.real.clip(0) + 1j * abs(poles.imag)))


def _adjoint(stack: Any) -> Any:
    return stack.conj().mT


@np.errstate(all="ignore")
def is_refuted(V: Uncertain, G: Uncertain) -> bool:
    """The arrays below have an entry for each s, and vectors are columns."""
    n, order = V.sizes.shape
    if order == n:
        return False
    poles, T = np.linalg.eigvals(V.stack[0, :, :n]), _coordinates(G.stack[0], n)
    # Turned so that only a few equations are uncertain, as many as the controller has outputs.
    turn = np.linalg.svd(np.hstack([np.zeros((n, 1)), *V.stack[1:]]))[0].T
    U, V = turn @ np.eye(n, order), V.between(turn, np.eye(order))
    s = _points(U @ T, V.stack[0] @ T, T.T @ G.stack[0] @ T, poles)[:, None, None]
    H, H_sizes = V.stack[0] - s * U, V.sizes + abs(s * U)
    kernel = T @ np.linalg.qr(_adjoint(H @ T), "complete")[0][..., n:]
    z = kernel @ np.linalg.eigh(_adjoint(kernel) @ G.stack[0] @ kernel)[1][..., -1:]

    # Elsewhere in the box it is z + R u, and s + r u. Only an s off the axis may move.
    inverse = np.linalg.pinv(np.concatenate([H @ T, -s.real * U @ z], axis=2))
    R, r = T @ inverse[:, :-1], s.real * inverse[:, -1:]
    changes = V.stack[1:, None] @ z
    residual = abs(H @ z) + ROUNDING * H_sizes @ abs(z)
    gain = abs(H @ R - U @ z @ r - np.eye(n)) + abs(V.stack[1:, None] @ R).sum(axis=0)
    gain += ROUNDING * (H_sizes @ abs(R) + abs(U) @ abs(z) @ abs(r))
    u = first = abs(changes).sum(axis=0)
    error = residual  # of u, from its part of first order
    for _ in range(ENCLOSURES):
        u = INFLATION * (first + error)
        error = residual + gain @ u + abs(U @ R) @ u * (abs(r) @ u)
    is_enclosed = (first + error <= u).all(axis=1, keepdims=True) & (abs(r) @ u <= s.real)

    rows, reach = _adjoint(z) @ G.stack[:, None], abs(z) + abs(R) @ u
    values, slopes = (rows @ z).real, rows @ R
    losses = abs(values[1:] - 2 * (slopes[0] @ changes).real).sum(axis=0)
    losses += 2 * (abs(slopes[0]) @ error + abs(slopes[1:]).sum(axis=0) @ u)
    losses += u.mT @ abs(_adjoint(R) @ G.stack[:, None] @ R).sum(axis=0) @ u
    return bool((is_enclosed & (values[0] > losses + ROUNDING * reach.mT @ G.sizes @ reach)).any())
