"""Seeded problems for `solve_globally`, each with a value that is found without it.

A problem is ``min f(v)`` subject to ``M(v) <= 0`` for some matrices M, and to bounds. f and M are
written so that they work on numbers, on our expressions and on SCIP's.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import slycot
from scipy import linalg, optimize

import sdpfilter as sf


class Case(NamedTuple):
    """The first entries of v lie within +-`limit`, and `rest` more are free.

    `value` is the least objective with those first ones fixed: infinite if none is feasible.
    """

    count: int
    limit: float
    rest: int
    objective: Callable[[Any], Any]
    matrices: Callable[[Any], list[Any]]
    value: Callable[[Any], float]

    def problem(self, seed: int | None = None) -> tuple[sf.Problem, float]:
        """With a seed in other units, origins and order. Also gives the objective's factor."""
        n, random = self.count + self.rest, np.random.default_rng(seed)
        is_plain = seed is None
        units = 10 ** (random.uniform(-4, 4, n) * (not is_plain))
        origin = random.uniform(-100, 100, n) * (np.arange(n) < self.count) * (not is_plain)
        y = sf.Variable(n)[np.arange(n) if is_plain else random.permutation(n)]
        v, factor = y / units - origin, 1.0 if is_plain else 10 ** random.uniform(-4, 4)
        constraints = [v[: self.count] >= -self.limit, v[: self.count] <= self.limit]
        for matrix in self.matrices(v):
            rows = 10 ** (random.uniform(-2, 2, matrix.shape[0]) * (not is_plain))
            constraints.append(matrix * np.outer(rows, rows) << 0)
        return sf.Problem(factor * self.objective(v), constraints), factor

    def searched(self, points: int = 600, starts: int = 3) -> float:
        """The least value of a grid, and of Nelder-Mead from its best points."""
        side = np.linspace(-self.limit, self.limit, max(round(points ** (1 / self.count)), 2))
        grid = sorted(itertools.product(side, repeat=self.count), key=self.value)
        with np.errstate(invalid="ignore"):
            return min(
                optimize.minimize(
                    self.value, start, method="Nelder-Mead", bounds=[side[[0, -1]]] * self.count
                ).fun
                for start in grid[:starts]
            )


def _largest_eigenvalue(count: int, limit: float, matrix: Callable[[Any], Any], order: int) -> Case:
    return Case(
        count,
        limit,
        1,
        lambda v: v[count],
        lambda v: [matrix(v) - v[count] * np.eye(order)],
        lambda v: np.linalg.eigvalsh(matrix(v))[-1],
    )


def bilinear_eigenvalue(count: int, seed: int) -> Case:
    """Of a matrix of order 4 that is bilinear in two halves of the variables."""
    half = count // 2
    parts = np.random.default_rng(seed).normal(size=(half + 1, count - half + 1, 4, 4))
    parts += parts.transpose(0, 1, 3, 2)

    def matrix(v: Any) -> Any:
        left, right = [1, *v[:half]], [1, *v[half:count]]
        return sum(parts[i, j] * (a * b) for i, a in enumerate(left) for j, b in enumerate(right))

    return _largest_eigenvalue(count, 2, matrix, 4)


def polynomial_eigenvalue(count: int, seed: int) -> Case:
    """Of a matrix of order 3 with eight terms of degree up to 4."""
    random = np.random.default_rng(seed)
    parts, powers = random.normal(size=(8, 3, 3)), random.integers(count + 1, size=(8, 4))

    def matrix(v: Any) -> Any:
        w = [1, *v[:count]]
        return sum(
            (M + M.T) * (w[i] * w[j] * w[k] * w[l]) for M, (i, j, k, l) in zip(parts, powers)
        )

    return _largest_eigenvalue(count, 1.5, matrix, 3)


def _plant(count: int, seed: int, n: int) -> tuple[Callable[[Any], Any], Callable[[Any], Any], Any]:
    """From v its feedback K C and its closed loop; and the places of a Lyapunov matrix in v."""
    random, inputs = np.random.default_rng(seed), 2 if count > 2 and count % 2 == 0 else 1
    A, B, C = (random.normal(size=shape) for shape in ((n, n), (n, inputs), (count // inputs, n)))
    stable = A + B @ random.uniform(-3, 3, (inputs, len(C))) @ C
    A -= (np.linalg.eigvals(stable).real.max() + 0.5) * np.eye(n)
    places = np.zeros((n, n), int)
    places[np.triu_indices(n)] = count + np.arange(n * (n + 1) // 2)

    def feedback(v: Any) -> Any:
        return v[:count].reshape(inputs, -1) @ C

    return feedback, lambda v: A + B @ feedback(v), np.maximum(places, places.T)


def output_feedback(count: int, seed: int, n: int = 3) -> Case:
    """The trace of a Lyapunov matrix, which has no bounds, under `count` gains."""
    _, loop, places = _plant(count, seed, n)

    def matrices(v: Any) -> list[Any]:
        half = v[places] @ loop(v)
        return [half + half.T + np.eye(n), -v[places]]

    def value(v: Any) -> float:
        closed = loop(np.array(v))
        if np.linalg.eigvals(closed).real.max() > -1e-6:
            return np.inf
        return np.trace(linalg.solve_continuous_lyapunov(closed.T, -np.eye(n)))

    return Case(count, 5, n * (n + 1) // 2, lambda v: v[places.diagonal()].sum(), matrices, value)


def bounded_real(count: int, seed: int, n: int = 3) -> Case:
    """The H-infinity norm from one disturbance to the states and the control, under those gains."""
    feedback, loop, places = _plant(count, seed, n)
    B, level = np.random.default_rng([seed, 1]).normal(size=(n, 1)), places.max() + 1
    inputs = len(feedback(np.zeros(count)))
    x, w, y, u = np.split(np.eye(2 * n + 1 + inputs), [n, n + 1, 2 * n + 1])

    def matrices(v: Any) -> list[Any]:
        half = x.T @ v[places] @ (loop(v) @ x + B @ w) + y.T @ x + u.T @ feedback(v) @ x
        return [half + half.T - v[level] * (w.T @ w + y.T @ y + u.T @ u), -v[places]]

    def value(v: Any) -> float:
        closed, C = loop(np.array(v)), np.vstack([np.eye(n), feedback(np.array(v))])
        if np.linalg.eigvals(closed).real.max() > -1e-6:
            return np.inf
        D = np.zeros((len(C), 1))
        return slycot.ab13dd("C", "I", "S", "Z", n, 1, len(C), closed, np.eye(n), B, C, D)[0]

    return Case(count, 5, level + 1 - count, lambda v: v[level], matrices, value)


def quadratic_program(count: int, seed: int) -> Case:
    """An indefinite objective under two indefinite constraints, which may leave no point."""
    random = np.random.default_rng(seed)
    Q, b, c = (random.normal(size=shape) for shape in ((3, count, count), (3, count), 3))

    def rows(v: Any) -> list[Any]:
        return [v[:count] @ Q[k] @ v[:count] + b[k] @ v[:count] + c[k] for k in range(3)]

    def value(v: Any) -> float:
        f, *others = rows(np.array(v))
        return f if max(others) <= 0 else np.inf

    return Case(
        count, 2, 0, lambda v: rows(v)[0], lambda v: [g * np.eye(1) for g in rows(v)[1:]], value
    )


FAMILIES = [
    bilinear_eigenvalue,
    output_feedback,
    polynomial_eigenvalue,
    quadratic_program,
    bounded_real,
]
