"""Rational stand-ins for a dead time.

A delay is (1 - Z) / (1 + Z) with Z = tanh(s delay / 2). Cutting off the continued fraction of Z
gives Pade's approximant, as a lossless ladder whose matrices are well conditioned at any order.
In discrete time the same ladder gives Thiran's filter.
"""

from __future__ import annotations

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti.connections import Matrices, static
from sdpfilter.control._lti.extended import Complexes


def _couplings(order: int) -> Floats:
    return 1 / np.sqrt(4 * np.arange(1.0, order) ** 2 - 1)


def _ladder(delay: float, couplings: Floats, loss: float) -> Matrices:
    order = len(couplings) + 1
    ladder, end = np.diag(couplings, 1) - np.diag(couplings, -1), np.eye(order, 1) * 2**0.5
    ladder[0, 0] -= 1
    ladder[-1, -1] -= loss
    a, speed = np.linalg.inv(ladder), 2 / delay
    d = np.full((1, 1), 0.0 if loss else (-1.0) ** order)
    return speed * a, speed * a @ end, end.T @ a, d


def all_pass(delay: float, order: int, is_discrete: bool) -> Matrices:
    """With a gain of 1 at every frequency. A discrete delay, in samples, is exact up to `order`."""
    if not delay:
        return static(np.eye(1))
    if not is_discrete:
        return _ladder(delay, _couplings(order), 0)
    if (count := round(delay)) <= order:
        return np.eye(count, k=-1), np.eye(count, 1), np.eye(1, count, count - 1), np.zeros((1, 1))
    narrowing = np.sqrt(1 - (np.arange(1, order) / delay) ** 2)
    a, b, c, d = _ladder(2 * delay, _couplings(order) * narrowing, 0)
    inverse = np.linalg.inv(np.eye(order) - a)  # s = (z - 1) / (z + 1)
    return 2 * inverse - np.eye(order), 2 * inverse @ b, c @ inverse, d + c @ inverse @ b


def low_pass(delay: float, order: int) -> Matrices:
    """Pade's approximant with one zero fewer. Like the delay, it passes nothing at once."""
    return _ladder(delay, _couplings(order), 1 / (2 * order - 1)) if delay else static(np.eye(1))


def low_pass_response(delays: Floats, order: int, points: Complexes) -> Complexes:
    """Of `low_pass`, with a leading axis for the points."""
    distinct, places = np.unique(delays, return_inverse=True)
    x = points[:, None] * distinct / 2
    z = x / (1 + x / (2 * order - 1))
    for coupling in _couplings(order)[::-1]:
        z = x / (1 + coupling**2 * x * z)
    return ((1 - z) / (1 + z))[:, places.reshape(delays.shape)]
