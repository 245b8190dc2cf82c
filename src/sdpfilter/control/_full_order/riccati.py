"""Optimal controllers of a regular plant's own order, from two Riccati equations.

The formulas are those of Zhou, Doyle and Glover, Robust and Optimal Control (1996), sections 14.5,
17.1 and 21.5. D22 is taken as zero.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti.equilibration import hamiltonian_scales
from sdpfilter.control._lti.plant import Plant

ON_AXIS = 1e-8  # an eigenvalue's real part over its modulus
SUBSPACE_ERROR = 1e-6  # in the symmetry that a stable subspace must have
NEGATIVE = 1e-10  # eigenvalue of U1' U2, for an orthonormal basis, that rounding cannot explain
LEVEL_GAP = 2e-4  # at which the bisection ends
WIDEST_SEARCH = 1e12  # either way from the first guess
MOST_LEVELS = 80


def stabilising_solution(hamiltonian: Floats, semidefinite: bool) -> Floats | None:
    """X, or None if none was found. With `semidefinite`, also if it is not that."""
    if not (n := len(hamiltonian) // 2):
        return np.zeros((0, 0))
    if not np.isfinite(hamiltonian).all():
        return None
    scales = hamiltonian_scales(hamiltonian)
    form, _, real, imaginary, basis, _, info = lapack.dgees(
        _no_order, hamiltonian * (scales / scales[:, None])
    )
    is_stable = real < -ON_AXIS * abs(imaginary) - 1e-15 * abs(real).max()
    if info or np.count_nonzero(is_stable) != n:
        return None
    basis = lapack.dtrsen(is_stable, form, basis, job="N")[1]
    top, bottom = basis[:n, :n], basis[n:, :n]
    product = top.T @ bottom
    if abs(product - product.T).max() > SUBSPACE_ERROR:
        return None
    if semidefinite and lapack.dpotrf(product + product.T + NEGATIVE * np.eye(n))[1]:
        return None
    *_, x, info = lapack.dgesv(top.T, bottom.T)
    x = x * scales[n:] / scales[:n, None]
    return None if info else (x + x.T) / 2


def _no_order(real: float, imaginary: float) -> bool:
    return False


class FullInformation:
    """The equation for X, where D12 = [0; I]. The transposed plant gives that for Y."""

    def __init__(self, a: Floats, b1: Floats, b2: Floats, c1: Floats, d11: Floats) -> None:
        self.free = free = len(c1) - b2.shape[1]  # rows of z that u does not reach
        # u = v - (the other rows) takes those out exactly, where the usual formula would cancel.
        self.a, self.b1, self.b2 = a - b2 @ c1[free:], b1 - b2 @ d11[free:], b2
        self.c, self.d, self.c_rest, self.d_rest = c1[:free], d11[:free], c1[free:], d11[free:]
        squares, self.axes = np.linalg.eigh(self.d.T @ self.d)
        self.squares = np.maximum(squares, 0)
        self.least_level = math.sqrt(self.squares.max())
        self.sides = np.vstack([self.b1, -self.c.T @ self.d]) @ self.axes
        self.turned = np.vstack([self.c.T @ self.d, self.b1]) @ self.axes
        self.base = np.block([[self.a, -b2 @ b2.T], [-self.c.T @ self.c, -self.a.T]])

    def stabilising(self, level: float, semidefinite: bool = False) -> Floats | None:
        weights = 1 / (level**2 - self.squares)
        hamiltonian = self.base + (self.sides * weights) @ self.turned.T
        return stabilising_solution(hamiltonian, semidefinite)

    def feedbacks(self, level: float, x: Floats) -> tuple[Floats, Floats]:
        """The worst w and the best u, each as a matrix times the state."""
        inverse = (self.axes / (level**2 - self.squares)) @ self.axes.T
        worst = inverse @ (self.d.T @ self.c + self.b1.T @ x)
        return worst, -self.b2.T @ x - self.c_rest - self.d_rest @ worst


def normalising(d: Floats) -> tuple[Floats, Floats]:
    """An orthogonal Q and a square R with Q' d R = [0; I]."""
    q, r = np.linalg.qr(d, "complete")
    return np.roll(q, -d.shape[1], axis=1), np.linalg.inv(r[: d.shape[1]])


class Central:
    """The central H-infinity controllers of a continuous plant. At level infinity that is H2's."""

    def __init__(self, p: Plant) -> None:
        (by_z, self.to_u), (by_w, from_y) = normalising(p.D12), normalising(p.D21.T)
        self.from_y = from_y.T
        self.a, self.b1, self.b2 = p.A, p.B1 @ by_w, p.B @ self.to_u
        c1, self.c2, self.d11 = by_z.T @ p.C1, self.from_y @ p.C, by_z.T @ p.D11 @ by_w
        self.control = FullInformation(p.A, self.b1, self.b2, c1, self.d11)
        self.filter = FullInformation(p.A.T, c1.T, self.c2.T, self.b1.T, self.d11.T)

    def solutions(self, level: float) -> tuple[Floats, Floats] | None:
        """X and Y, if a controller can keep the norm below this level."""
        if (x := self.control.stabilising(level, True)) is None:
            return None
        if (y := self.filter.stabilising(level, True)) is None:
            return None
        return (x, y) if level == math.inf or coupling(x, y) < level**2 else None

    def least_level(self, low: float, guess: float, goes_on: Callable[[], bool]) -> float:
        """About the least above `low` at which the equations could be solved; inf if none."""
        low = max(low, self.control.least_level, self.filter.least_level)
        return bisected(lambda level: self.solutions(level) is not None, low, guess, goes_on)[1]

    def gain(self, level: float, tilt: float = 0) -> Floats | None:
        """``[[Dk, Ck], [Bk, Ak]]``. A `tilt` below 1 gives one of the other controllers."""
        if (found := self.solutions(level)) is None:
            return None
        (x, y), rows, columns = found, self.control.free, self.filter.free
        worst, best = self.control.feedbacks(level, x)
        dual_worst, injection = (part.T for part in self.filter.feedbacks(level, y))
        corner, dk = self.d11[:rows, :columns], -self.d11[rows:, columns:]
        if level < math.inf:
            room = level**2 * np.eye(rows) - corner @ corner.T
            dk -= (
                self.d11[rows:, :columns]
                @ corner.T
                @ np.linalg.solve(room, self.d11[:rows, columns:])
            )
            dk += tilt * level * np.eye(*dk.shape)
        sensed = self.c2 + worst[columns:]
        bk = np.linalg.solve(
            np.eye(len(x)) - y @ x / level**2, (self.b2 + dual_worst[:, rows:]) @ dk - injection
        )
        ak = self.a + self.b1 @ worst + self.b2 @ best - bk @ sensed
        top = self.to_u @ np.hstack([dk @ self.from_y, best - dk @ sensed])
        return np.vstack([top, np.hstack([bk @ self.from_y, ak])])


def coupling(x: Floats, y: Floats) -> float:
    """The spectral radius of X Y, which must stay below the squared level."""
    return float(np.linalg.eigvals(x @ y).real.max())


def bisected(
    passes: Callable[[float], bool], low: float, guess: float, goes_on: Callable[[], bool]
) -> tuple[float, float]:
    """A level that fails or is `low`, and a slightly higher one that passes; inf if none does."""
    floor, high, level, stride = low, math.inf, max(guess, 1.1 * low), 1.2
    for _ in range(MOST_LEVELS):
        is_in_range = high > guess / WIDEST_SEARCH and level < WIDEST_SEARCH * max(guess, floor)
        if high <= (1 + LEVEL_GAP) * low or not is_in_range or not goes_on():
            break
        low, high = (low, level) if passes(level) else (level, high)
        stride = min(stride**2, 100)
        level = low * stride if high == math.inf else max(math.sqrt(low * high), high / stride)
    return low, high


def discrete_h2_gain(p: Plant) -> Floats:
    """With the current measurement, so that Dk need not be zero."""

    def solve(a: Floats, b: Floats, c: Floats, d: Floats) -> tuple[Floats, Floats, Any]:
        x = linalg.solve_discrete_are(a, b, c.T @ c, d.T @ d, s=c.T @ d)
        weight = d.T @ d + b.T @ x @ b
        return x, weight, -np.linalg.solve(weight, b.T @ x @ a + d.T @ c)

    x, weight, feedback = solve(p.A, p.B, p.C1, p.D12)
    y, spread, injection = solve(p.A.T, p.C.T, p.B1.T, p.D21.T)
    forward = -np.linalg.solve(weight, p.B.T @ x @ p.B1 + p.D12.T @ p.D11)
    dk = np.linalg.solve(spread, p.C @ y @ feedback.T + p.D21 @ forward.T).T
    bk = p.B @ dk - injection.T
    return np.block([[dk, feedback - dk @ p.C], [bk, p.A + p.B @ feedback - bk @ p.C]])
