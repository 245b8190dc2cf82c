"""Seeded problems from several fields, as a user would type them: no scaling, and mostly no start.

Each takes a random generator and a size, and returns a problem and a start or None.
"""

from __future__ import annotations

import numpy as np

import sdpfilter as sf


def _symmetric(order):
    return sf.Variable((order, order), symmetric=True)


def _plant(random, n, abscissa):
    a, m = random.normal(size=(n, n)) / n**0.5, max(1, n // 3)
    a += (abscissa - np.linalg.eigvals(a).real.max()) * np.eye(n)
    return a, random.normal(size=(n, m)), random.normal(size=(m + 1, n))


def lqr(random, n):
    A, B, _ = _plant(random, n, 0.4)
    K, P = sf.Variable(B.T.shape), _symmetric(n)
    half = P @ (A + B @ K)
    return sf.Problem(sf.trace(P), [half + half.T + np.eye(n) + K.T @ K << 0, P >> 0]), None


def sampled_output_feedback(random, n):
    A, B, C = _plant(random, n, 0)
    A = (
        0.8 * A / abs(np.linalg.eigvals(A)).max()
        + 0.3 * B @ random.normal(size=(B.shape[1], len(C))) @ C
    )
    F, P = sf.Variable((B.shape[1], len(C))), _symmetric(n)
    closed = A + B @ F @ C
    return sf.Problem(sf.trace(P), [closed.T @ P @ closed - P + np.eye(n) << 0, P >> 0]), None


def hinf_output_feedback(random, n):
    A, B, C = _plant(random, n, -0.2)
    m, eye = B.shape[1], np.eye(n)
    F, P, level = sf.Variable((m, len(C))), _symmetric(n), sf.Variable()
    half, out = P @ (A + B @ F @ C), np.vstack([eye, F @ C])
    side = np.hstack([P, out.T])
    block = np.block([[half + half.T, side], [side.T, -level * np.eye(2 * n + m)]])
    return sf.Problem(level, [block << 0, P >> 0]), None


def robust_decay(random, n):
    centre, P, rate = _plant(random, n, -1)[0], _symmetric(n), sf.Variable()
    halves = [P @ (centre + 0.15 * random.normal(size=(n, n)) / n**0.5) + rate * P for _ in "abc"]
    return sf.Problem(-rate, [*(half + half.T << 0 for half in halves), P >> np.eye(n)]), None


def factor_model(random, n):
    samples = random.normal(size=(40 * n, 2)) @ random.normal(size=(2, 2 * n))
    covariance = np.cov((samples + random.normal(size=samples.shape)).T)
    loadings, noise = sf.Variable((2 * n, 2)), sf.Variable(2 * n)
    misfit = sf.sum_squares(covariance - loadings @ loadings.T - sf.diag(noise))
    return sf.Problem(misfit, [noise >= 0, sf.diag(noise) << covariance]), None


def low_rank_correlation(random, n):
    target = np.corrcoef(random.normal(size=(n + 2, 3 * n)).cumsum(axis=0))
    X, Y, eye = _symmetric(n + 2), _symmetric(n + 2), np.eye(n + 2)
    ties = [sf.diag(X) == 1, sf.trace(Y) == n, sf.trace(X @ Y) == 0]
    return sf.Problem(sf.sum_squares(X - target), [X >> 0, Y >> 0, Y << eye, *ties]), {X: target}


def buckling(random, n):
    count, areas = 4 * n, sf.Variable(4 * n)
    bending = 2 * np.eye(count) - np.eye(count, k=1) - np.eye(count, k=-1)
    stiffness = count**2 * bending @ sf.diag(areas**2) @ bending
    weight = random.uniform(0.7, 1.3, count) @ areas
    return sf.Problem(weight, [stiffness >> bending, areas >= 0.02]), {areas: 1}


def see_saw(random, n):
    """The largest expectation of an observable over product states."""
    noise, first, second = random.normal(size=(2 * n, 2 * n)), _symmetric(n), _symmetric(2)
    states = [first >> 0, second >> 0, sf.trace(first) == 1, sf.trace(second) == 1]
    return sf.Problem(-sf.trace((noise + noise.T) @ sf.kron(first, second)), states), None


def polynomial_matrix(random, n):
    """Cubic entries, which split the feasible set into pieces."""
    x, parts = sf.Variable(2), random.normal(size=(5, n, n))
    monomials = [1, x[0], x[1], x[0] * x[1] ** 2, x[0] ** 3]
    block = sum(item * (part + part.T) for item, part in zip(monomials, parts))
    room = 1 + np.linalg.eigvalsh(np.tensordot([1, 2, -1, 2, 8], parts + parts.mT, 1))[-1]
    matrix = block + (9 * (x @ x - 5) ** 2 + 9 * (x[0] * x[1] + 2) ** 2 - room) * np.eye(n)
    return sf.Problem(random.normal(size=2) @ x, [matrix << 0]), None


FAMILIES = {
    function.__name__: function
    for function in (
        lqr,
        sampled_output_feedback,
        hinf_output_feedback,
        robust_decay,
        factor_model,
        low_rank_correlation,
        buckling,
        see_saw,
        polynomial_matrix,
    )
}


def cases(seeds):
    for name, family in FAMILIES.items():
        for size in (3, 6):
            for seed in seeds:
                yield name, f"{size}/{seed}", *family(np.random.default_rng(seed), size)
