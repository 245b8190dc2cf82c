"""Nonsmooth atoms where the problem wants a convex one large, or both large and small."""

import pickle

import numpy as np
import pytest
from checks import symmetric

import sdpfilter as sf

C, c = symmetric(1, 3), np.array([1, -2, 0.5])


def matrix(x):
    return sf.bmat([[x[0], x[1]], [x[1], x[2]]])


CASES = {  # from a vector of three: the objective, the constraints and the least value
    "outside a ball": lambda x: (x @ x, [sf.norm(x) >= 2], 4),
    "sphere": lambda x: (x @ C @ x, [sf.norm(x) == 1], np.linalg.eigvalsh(C)[0]),
    "octahedron": lambda x: (c @ x, [sf.norm(x, 1) == 1], -2),
    "cube": lambda x: (c @ x, [sf.norm(x, np.inf) == 1], -3.5),
    "modulus": lambda x: (x @ x, [abs(2 * x[0] + 1j * x[1]) ** 2 >= 4], 1),
    "rank one": lambda x: (
        sf.trace(matrix(x)) - sf.lambda_max(matrix(x)),
        [matrix(x) >> 0, x[::2] == [1, 2]],
        0,
    ),
    "condition number": lambda x: (
        sf.lambda_max(matrix(x)) / sf.lambda_min(matrix(x)),
        [x[:2] == [2, 1], matrix(x) >> 0],
        (3 + 5**0.5) / 2,
    ),
    "spectral norm": lambda x: (-sf.norm(matrix(x), 2), [abs(x) <= 1], -2),
    "square of a minimum": lambda x: (x.sum(), [x >= 0, sf.min(x) ** 2 >= 1], 3),
    "unknown sign": lambda x: (x[0] * sf.max(x), [abs(x) <= 1, x[1] >= 0.5], -1),
    "nested": lambda x: (abs(sf.norm(x) - 1), [], 0),
    "either of two": lambda x: (np.minimum(sf.norm(x - 1), sf.norm(x + 2)), [], 0),
    "off the diagonal": lambda x: (x[0], [matrix([1, sf.norm(x), 1]) >> 0], -1),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("unit", [1, 1e-5, 1e6])
def test_the_least_value_in_any_units(name, unit):
    objective, constraints, least = CASES[name](sf.Variable(3) / unit)
    result = sf.solve(sf.Problem(objective, constraints))
    assert result.success and result.value(objective) == pytest.approx(least, abs=1e-5)
    for item in constraints:
        value = np.asarray(result.value(item.expression))
        excess = {"==": abs, "<=": np.array, "<<": np.linalg.eigvalsh}[item.relation](value)
        assert excess.max() < 1e-5


@pytest.mark.parametrize("name", ["unknown sign", "nested", "sphere"])
def test_a_result_restarts_a_copy_of_its_problem(name):
    problem = sf.Problem(*CASES[name](sf.Variable(3))[:2])
    copy, first = pickle.loads(pickle.dumps((problem, sf.solve(problem))))
    again = sf.solve(copy, warm_start=first)
    assert again.success and again.nit <= 2 and again.x == pytest.approx(first.x, abs=1e-5)


def test_a_solve_cut_short_is_measured_in_the_users_problem():
    x = sf.Variable(2)
    problem = sf.Problem(x @ x, [(sf.norm(x) - 1) ** 2 >= 4])
    for steps in range(4):
        result = sf.solve(problem, [0.3, 0.4], maxiter=steps)
        assert result.feasible == ((np.linalg.norm(result.x) - 1) ** 2 >= 4 - 1e-5)


def test_a_kink_that_repels_is_no_solution():
    x = sf.Variable(2)
    result = sf.solve(sf.Problem(x @ x - 2 * sf.norm(x, 1)), [0, 0])
    assert result.success and result.fun == pytest.approx(-2)


def test_a_slack_factor_does_not_sharpen_a_kink():
    """At x = 0 the factor's bound is free, and a large one makes that kink look like a minimum."""
    x, y = sf.Variable(), sf.Variable()
    problem = sf.Problem(abs(x) * abs(y) + (x - 0.6) ** 2 + 50 * (y - 1) ** 2)
    for start in np.random.default_rng(0).normal(size=(6, 2)) * 3:
        result = sf.solve(problem, start)
        assert result.success and result.value(x) == pytest.approx(0.1 / 0.995, abs=1e-5)
