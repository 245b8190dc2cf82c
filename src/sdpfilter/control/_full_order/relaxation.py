"""The full-information problem of a singular plant, as a regular one that is no harder.

Each step gives the controller more freedom, so the Riccati solution of what is left bounds the
true cost-to-go from below. It is also the limit of ever cheaper control, so nothing is lost
(Stoorvogel, The H-infinity Control Problem, 1992).
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._full_order.riccati import FullInformation, normalising
from sdpfilter.control._lti.plant import Plant
from sdpfilter.control._lti.speeds import integrators_among
from sdpfilter.control._lti.state_space import linked

CANCELLED = 1e-11  # a sum below this share of its terms is a zero


def product(left: Floats, right: Floats) -> Floats:
    """With exact zeros where the terms cancel, so that ranks show in the pattern."""
    result = left @ right
    result[abs(result) <= CANCELLED * (abs(left) @ abs(right))] = 0
    return result


def _less(matrix: Floats, column: Floats, row: Floats) -> Floats:
    """Minus an outer product, with the same exact zeros."""
    change = np.outer(column, row)
    return np.where(abs(matrix - change) <= CANCELLED * abs(change), 0, matrix - change)


class Relaxation:
    """`equation` is for the states ``projection @ x``. `reached` spans the z that inputs set.

    `whole` is the same problem with the modes that z does not show still in it.
    """

    def __init__(self, p: Plant) -> None:
        self.projection = np.eye(p.nx)
        a, b1, b2, c1, d12 = self._without_free_inputs(p)
        turn, inverse = normalising(d12)
        free = len(c1) - d12.shape[1]
        self.reached, d11 = turn[:, free:], turn.T @ p.D11
        b2, c1 = b2 @ inverse, product(turn.T, c1)
        # From here on the inputs have cancelled the part of z that they set.
        a = product(np.hstack([a, -b2]), np.vstack([np.eye(len(a)), c1[free:]]))
        c1[free:] = 0
        self.whole = FullInformation(a, b1, b2, c1, d11)
        keep = self._costly_states(a, c1)
        self.projection = keep @ self.projection
        self.equation = FullInformation(keep @ a @ keep.T, keep @ b1, keep @ b2, c1 @ keep.T, d11)

    def _without_free_inputs(self, p: Plant) -> tuple[Floats, ...]:
        """An input that costs nothing can set a state at will, so that state becomes the input."""
        pivots: list[int] = []  # column k of the inputs has its pivot in row pivots[k] of z
        states, inputs = np.vstack([p.A, p.C1]), np.vstack([p.B, p.D12])
        n, b1 = p.nx, p.B1
        while (k := len(pivots)) < inputs.shape[1]:
            for j, row in enumerate(pivots):
                pivot = inputs[n + row, j]
                inputs[:, k : k + 1] = _less(
                    inputs[:, k : k + 1], inputs[:, j], inputs[n + row, k : k + 1] / pivot
                )
            if inputs[n:, k].any():
                pivots.append(int(abs(inputs[n:, k]).argmax()))
            elif not inputs[:n, k].any():
                inputs = np.delete(inputs, k, axis=1)
            else:
                i = int(abs(inputs[:n, k]).argmax())
                direction = inputs[:, k] / inputs[i, k]
                inputs[:, k] = product(states, direction[:n])
                states = np.delete(states, i, axis=1)
                states, inputs, b1, self.projection = (
                    np.delete(_less(rows, direction[: len(rows)], rows[i]), i, axis=0)
                    for rows in (states, inputs, b1, self.projection)
                )
                n -= 1
        return states[:n], b1, inputs[:n], states[n:], inputs[n:]

    @staticmethod
    def _costly_states(a: Floats, c: Floats) -> Floats:
        """Orthonormal rows, without the modes that z does not show and that do not grow.

        Those on the imaginary axis leave the Riccati equation without a stabilising solution,
        though the cost of stabilising them is as small as one likes.
        """
        shown = linked(a.T, c.T)
        hidden, rows = np.setdiff1d(np.arange(len(a)), shown), np.eye(len(a))
        if not len(hidden):
            return rows
        block = a[np.ix_(hidden, hidden)]
        form, _, real, imaginary, basis, *_ = linalg.lapack.dgees(lambda *_: False, block)
        is_free = real <= CANCELLED * abs(imaginary)
        is_free[integrators_among(real + 1j * imaginary, abs(block).max())] = True
        basis, *_, count, _, _, failed = linalg.lapack.dtrsen(is_free, form, basis, job="N")[1:]
        if failed:
            return rows
        return np.vstack([rows[shown], basis[:, count:].T @ rows[hidden]])
