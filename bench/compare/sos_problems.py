"""Regions of attraction, a barrier certificate and a controller, as sums of squares.

Each maximises the squared radius `beta` of a ball, and says how its users would alternate.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

import sdpfilter as sf
from sdpfilter import sos

MARGIN = 1e-6  # times |x|^2, which makes an inequality strict


class Step(NamedTuple):
    """A convex problem in the `free` polynomials, with `raised` bisected if it is given."""

    free: list[Any]
    constraints: list[int]
    raised: sf.Variable | None = None


class Case(NamedTuple):
    """`start` and `steps` are for alternation, which also varies the `level` of V from 1."""

    beta: sf.Variable
    squares: list[sos.Polynomial]
    steps: list[Step]
    start: dict[Any, Any]
    is_valid: Callable[[Callable[[Any], Any]], bool]  # by sampling, given `Result.value`

    def problem(self, margin: float = 0.0) -> sf.Problem:
        return sf.Problem(-self.beta, [sos.is_sos(p, margin=margin) for p in self.squares])


def _samples(n: int, beta: float) -> Any:
    return np.random.default_rng(0).normal(size=(100_000, n)) * abs(beta / n) ** 0.5 * 1.5


def region(field: Any, n: int, degree: int, level: Any = 1, limit: float | None = None) -> Case:
    """The largest ball in {V <= level}, where V falls. With a `limit` on |u|, u is unknown too."""
    x, beta = sos.indeterminates(n), sf.Variable(name="beta")
    V, size = sos.polynomial(x, (2, degree), name="V"), x @ x
    inner = sos.multiplier(x, (0, degree - 2))
    outer = sos.multiplier(x, (2, min(degree, 4)))
    u = sos.polynomial(x, (1, 1), name="u")
    f = sos.Polynomial(field(x, u) if limit else field(x))
    slope = V.gradient(x) @ f
    squares = [
        V - MARGIN * size,
        inner * (size - beta) + level - V,
        outer * (V - level) - slope - MARGIN * size,
    ]
    free, start = [outer], {}
    if limit:
        walls = [sos.multiplier(x, 0) for _ in range(2)]
        squares += [limit + sign * u + s * (V - level) for sign, s in zip((1, -1), walls)]
        free += [u, *walls]
        A, idle = (sos.Polynomial(field(x, c)) for c in (0, 1))
        A, B = A.gradient(x)(np.zeros(n)), idle(np.zeros(n))[:, None]
        P = linalg.solve_continuous_are(A, B, np.eye(n), 1)
    else:
        P = linalg.solve_continuous_lyapunov(f.gradient(x)(np.zeros(n)).T, -np.eye(n))
    start[V] = x @ P @ x
    others = list(range(2, len(squares)))
    steps = [Step(free, others, level), Step([inner], [1], beta), Step([V], [0, 1, *others])]

    def is_valid(value: Any) -> bool:
        points = _samples(n, value(beta))
        levels = value(V)(points) / value(level)
        inside = points[levels <= 1]
        holds_ball = levels[(points**2).sum(axis=1) <= value(beta)].max() < 1 + 1e-4
        is_bounded = not limit or abs(value(u)(inside)).max() < limit * (1 + 1e-4)
        return holds_ball and is_bounded and value(slope)(inside).max() < 1e-5 * value(level)

    return Case(beta, squares, steps, start, is_valid)


def barrier(level: Any = 1) -> Case:
    """The largest disc about (1.5, 0) from which no trajectory reaches the one about (-1, -1)."""
    x, beta = sos.indeterminates(2), sf.Variable(name="beta")
    B, rate = sos.polynomial(x, 4, name="B"), sos.polynomial(x, 2)
    first, second = sos.multiplier(x, 2), sos.multiplier(x, 2)
    initial, unsafe = ((x - centre) @ (x - centre) for centre in ([1.5, 0], [-1, -1]))
    slope = B.gradient(x) @ [x[1], -x[0] + x[0] ** 3 / 3 - x[1]]
    middle = sos.Polynomial(B([-1, -1]))
    squares = [
        first * (initial - beta) - B,
        B + second * (unsafe - 0.16) - 1e-3,
        rate * B - slope,
        1 - middle,
    ]
    steps = [Step([B, first, second], [0, 1, 2, 3], beta), Step([rate], [2])]

    def is_valid(value: Any) -> bool:
        points = np.random.default_rng(0).uniform(-4, 4, (200_000, 2))
        own = value(B)(points)
        is_apart = (
            own[initial(points) <= value(beta)].max() < 1e-5 < own[unsafe(points) <= 0.16].min()
        )
        return is_apart and (value(slope)(points) - value(rate)(points) * own).max() < 1e-4

    return Case(beta, squares, steps, {}, is_valid)


def van_der_pol(x: Any) -> list[Any]:
    return [-x[1], x[0] + (x[0] ** 2 - 1) * x[1]]


def random_field(n: int, seed: int) -> Callable[[Any], Any]:
    """Stable at the origin, with a quadratic and a cubic term in each equation."""
    random = np.random.default_rng(seed)
    A = random.normal(size=(n, n))
    A -= (np.linalg.eigvals(A).real.max() + 0.5) * np.eye(n)
    (a, b), (i, j, k, l, m) = random.normal(size=(2, n)) / 2, random.integers(n, size=(5, n))
    return lambda x: A @ x + a * x[i] * x[j] + b * x[k] * x[l] * x[m]


def pendulum(x: Any, u: Any) -> list[Any]:
    """Inverted, with its sine to third order."""
    return [x[1], x[0] - x[0] ** 3 / 6 - 0.1 * x[1] + u]


CASES: dict[str, Callable[..., Case]] = {
    "Van der Pol, quartic V": lambda level=1: region(van_der_pol, 2, 4, level),
    "Van der Pol, sextic V": lambda level=1: region(van_der_pol, 2, 6, level),
    "Region xy < 1, quartic V": lambda level=1: region(
        lambda x: [-x[0] + 2 * x[0] ** 2 * x[1], -x[1]], 2, 4, level
    ),
    "3 states, quartic V": lambda level=1: region(random_field(3, 0), 3, 4, level),
    "4 states, quadratic V": lambda level=1: region(random_field(4, 0), 4, 2, level),
    "6 states, quadratic V": lambda level=1: region(random_field(6, 0), 6, 2, level),
    "Barrier, quartic": barrier,
    "Pendulum, with its controller": lambda level=1: region(pendulum, 2, 2, level, limit=1),
}
