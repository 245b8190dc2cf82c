"""Lyapunov matrices without a ceiling. Truths come from poles, Lyapunov's equation and SLICOT."""

import itertools

import control as ct
import numpy as np
import pytest
from scipy import linalg, optimize

import sdpfilter as sf
from sdpfilter.branch_and_bound._intervals import Intervals
from sdpfilter.branch_and_bound._loops import Loops
from sdpfilter.branch_and_bound._polynomials import program_of
from sdpfilter.branch_and_bound._root import root_of

KINDS = ["hinf", "dual", "squared", "h2", "schur", "decay"]


def bmi(kind, loop, k, limit):
    """The problem for loop(k) = (A, B, C), and its least objective at given gains."""
    (A, B, C), t = loop(k), sf.Variable()
    P, I = sf.Variable(A.shape, symmetric=True), np.eye(C.shape[0])
    if kind in ("dual", "schur"):  # as a file states it: in a vector, with units of its own
        P = (sf.Variable(6) * [1, -3, 1e2, 1e-3, 2, 1])[np.array([[0, 1, 3], [1, 2, 4], [3, 4, 5]])]
    rate, zeros = A.T @ P + P @ A, np.zeros((len(I), 1))
    objective, rows = {
        "hinf": (t, [[rate, P @ B, C.T], [B.T @ P, -t, zeros.T], [C, zeros, -t * I]]),
        "dual": (t, [[A @ P + P @ A.T, B, P @ C.T], [B.T, -t, zeros.T], [C @ P, zeros, -t * I]]),
        "squared": (t, [[rate + C.T @ C, P @ B], [B.T @ P, -t]]),
        "h2": (sf.trace(B.T @ P @ B), [[rate + C.T @ C]]),
        "schur": (sf.trace(B.T @ P @ B), [[rate, C.T], [C, -I]]),
        "decay": (t, [[rate - 2 * t * P]]),
    }[kind]
    more = [P >> np.eye(A.shape[0]), abs(t) <= 1e3] if kind == "decay" else [P >> 0]

    def value(gains):
        A, B, C = loop(gains)
        growth = np.linalg.eigvals(A).real.max()
        if kind == "decay" or growth >= 0:
            return growth if kind == "decay" else np.inf
        if kind in ("h2", "schur"):
            return (B.T @ linalg.solve_continuous_lyapunov(A.T, -C.T @ C) @ B).item()
        return ct.linfnorm(ct.ss(A, B, C, 0))[0] ** (1 + (kind == "squared"))

    return sf.Problem(objective, [sf.bmat(rows) << 0, *more, k >= -limit, k <= limit]), value


@pytest.mark.parametrize("kind", KINDS)
def test_the_bound_on_a_box_is_below_its_points_and_near_them_if_it_is_small(kind):
    random, tight = np.random.default_rng(KINDS.index(kind)), 0
    A, (B, C, W, Z) = random.normal(size=(3, 3)), random.normal(size=(4, 3, 1))
    A -= (np.linalg.eigvals(A).real.max() + 1) * np.eye(3)
    T, k = 10 ** random.uniform(-2, 2, (3, 1)), sf.Variable(2)

    def loop(k):
        row = k[0] * C.T + k[0] * k[1] * W.T
        return T * (A + B @ row) / T.T, T * W, (np.eye(2, 1) @ Z.T + np.eye(2)[:, 1:] @ row) / T.T

    problem, value = bmi(kind, loop, k, 2)
    program, _, whole = root_of(program_of(problem._statement, None), np.inf, np.inf)
    loops = Loops(program, Intervals(program.objective, program.cones))
    own = 1 + np.flatnonzero(problem.vector({k: np.ones(2)}) - problem.vector({k: np.zeros(2)}))
    for radius in np.geomspace(1e-5, 1, 16):
        ends, box = random.uniform(-1, 1, 2) + np.array([[-radius], [radius]]), whole.copy()
        box[:, own] = (ends - program.origin[own]) / program.units[own]
        least = min(map(value, itertools.product(*np.linspace(*ends, 3).T)))
        if least < np.inf:
            assert loops.bound(box, -np.inf, least + 1e-6 * abs(least)) <= least
            lower = least - 0.02 * abs(least)
            tight += loops.bound(box, -np.inf, lower) >= lower
    assert tight >= 4


@pytest.mark.parametrize(
    ("kind", "seconds", "metres"), [("hinf", 1, 1), ("hinf", 1e3, 1e-2), ("h2", 1e-3, 1e2)]
)
def test_a_damper_for_a_spring_behind_a_lag(kind, seconds, metres):
    def loop(k):
        A = np.array([[0, 1, 0], [-1, -0.1, 1], [0, 0, -3]]) + 3 * k * np.diag([0, 1], -1)
        T, C = np.array([[metres], [metres * seconds], [1]]), np.diag([1, 0, 1])[::2]
        return seconds * T * A / T.T, seconds * T * np.eye(3)[:, 1:2], C / T.T

    problem, value = bmi(kind, loop, sf.Variable(), 10)
    truth = optimize.minimize_scalar(value, bounds=(-10, 0), options={"xatol": 1e-8}).fun
    result = sf.solve_globally(problem)
    assert result.success and result.fun == pytest.approx(truth, rel=1e-5)
    assert 0.999 * truth <= result.lower_bound <= truth


def test_a_huge_level_that_hides_an_unstable_loop_is_no_upper_bound():
    """No gain moves the first pole, yet the violation falls as one over the level."""

    def loop(k):
        return np.diag([1.0, -1]) + k * np.diag([0, 1]), np.ones((2, 1)), np.ones((1, 2))

    problem, _ = bmi("hinf", loop, sf.Variable(), 0.5)
    result = sf.solve_globally(problem, time_limit=1)
    assert not result.success and not result.feasible
