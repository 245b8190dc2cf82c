"""Checks in NumPy and SciPy alone, and problems that several test files use."""

from pathlib import Path

import numpy as np
from scipy import linalg

import sdpfilter as sf

ROOT = Path(__file__).resolve().parents[1]

# Minimise x + 4 y subject to [[x, 1], [1, y]] >= 0 and x <= 10: the optimum is (2, 0.5).
SDPA = "2\n2\n2 -1\n1 4\n0 1 1 2 -1\n1 1 1 1 1\n2 1 2 2 1\n0 2 1 1 -10\n1 2 1 1 -1\n"
PLANT = {"A": [[0, 1], [-2, -3]], "B1": [[1], [0]], "B": [[0], [1]], "C1": [[1, 0]], "C": [[0, 1]]}


def symmetric(seed, *shape):
    noise = np.random.default_rng(seed).normal(size=(*shape, shape[-1]))
    return (noise + noise.swapaxes(-1, -2)) / 2


def psd_part(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 0)) @ vectors.T


def assert_kkt(result, objective, constraints, tol=1e-5):
    """`constraints` holds (function, relation) pairs, the relation one of == <= >= << >>."""
    assert result.success and result.status == sf.Status.OPTIMAL, result.message
    x, terms = result.x, []
    for (fun, relation), z in zip(constraints, result.multipliers, strict=True):
        sign = -1 if relation[0] == ">" else 1
        value = sign * np.asarray(fun(x))
        terms.append(lambda y, fun=fun, z=z, sign=sign: sign * np.vdot(z, fun(y)))
        if relation == "==":
            assert abs(value).max() <= tol
            continue
        spectrum = np.linalg.eigvalsh if relation in ("<<", ">>") else np.asarray
        assert spectrum(value).max() <= tol
        assert spectrum(z).min() >= -1e-10 * max(1, abs(z).max())
        assert abs(np.vdot(z, value)) <= tol * max(1, abs(result.fun))

    def gradient(fun):
        return np.array([(fun(x + step) - fun(x - step)) / 2e-6 for step in 1e-6 * np.eye(len(x))])

    slope = gradient(objective)
    assert abs(slope + sum(map(gradient, terms))).max() <= tol * max(1, abs(slope).max())
    assert np.isclose(result.fun, objective(x), rtol=1e-12, atol=1e-12)


def h2_cost(plant, gain):
    a, c = plant.A + plant.B @ gain @ plant.C, plant.C1 + plant.D12 @ gain @ plant.C
    if np.linalg.eigvals(a).real.max() >= 0:
        return np.inf
    return np.trace(c @ linalg.solve_continuous_lyapunov(a, -plant.B1 @ plant.B1.T) @ c.T)


def bmi_block(x):
    return [[x[0] * x[1] - 1, x[2]], [x[2], x[0] - 2]]


def small_bmi():
    """A nonconvex problem with an active block, and its parameter."""
    x, target = sf.Variable(3), sf.Parameter(value=[2.0, 1.0, 1.5])
    return sf.Problem(sf.sum_squares(x - target), [sf.bmat(bmi_block(x)) << 0]), target


def max_cut(order):
    """A linear SDP whose one subproblem takes SCS seconds at order 300."""
    y = sf.Variable(order)
    return sf.Problem(y.sum(), [sf.diag(y) >> symmetric(0, order)])
