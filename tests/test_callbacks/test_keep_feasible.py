"""No function is called where a `keep_feasible` constraint is violated."""

import numpy as np
import pytest
from checks import psd_part, symmetric
from scipy import optimize, stats

import sdpfilter as sf

PLACES = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])
IDENTITY = np.array([1.0, 0, 0, 1, 0, 1])


def only_inside(matrix, fun):
    def guarded(x, *args):
        assert np.linalg.eigvalsh(matrix(x.real))[0] >= -1e-14
        return fun(x, *args)

    return guarded


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("unit", [1e-2, 1, 1e3])
def test_a_likelihood_that_raises_outside_the_cone(seed, unit):
    """The most likely covariance is the sample's."""
    points = unit * np.random.default_rng(seed).normal(size=(12, 3)) @ (np.eye(3) + np.tri(3))
    result = sf.minimize(
        lambda x: -stats.multivariate_normal.logpdf(points, None, x[PLACES]).sum(),
        unit**2 * IDENTITY,
        constraints=[sf.MatrixConstraint(lambda x: x[PLACES], sense=">=", keep_feasible=True)],
    )
    assert result.success
    assert result.x[PLACES] / unit**2 == pytest.approx(points.T @ points / 12 / unit**2, abs=1e-4)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("jac", ["given", "cs", None])
def test_a_solution_on_the_edge(seed, jac):
    target = symmetric(seed, 3) + np.diag([2, 0, 0])

    def slope(x):
        return np.bincount(PLACES.ravel(), 2 * (x[PLACES] - target).ravel())

    def matrix(x):
        return x[PLACES]

    result = sf.minimize(
        only_inside(matrix, lambda x: ((x[PLACES] - target) ** 2).sum()),
        IDENTITY,
        jac=only_inside(matrix, slope) if jac == "given" else jac,
        constraints=[
            {"type": "ineq", "fun": only_inside(matrix, lambda x: 50 - x @ x)},
            sf.MatrixConstraint(matrix, sense=">=", keep_feasible=True),
        ],
        check_derivatives=True,
    )
    assert result.success and result.x[PLACES] == pytest.approx(psd_part(target), abs=1e-3)


@pytest.mark.parametrize("angle", np.arange(6.0))
def test_along_a_curved_edge(angle):
    def matrix(x):
        return np.diag([1 - x @ x, 2 - x[0]])

    aim = np.array([np.cos(angle), np.sin(angle)])
    result = sf.minimize(
        only_inside(matrix, lambda x: -aim @ x),
        [0.7, -0.7],
        constraints=[sf.MatrixConstraint(lambda x: -matrix(x), keep_feasible=True)],
    )
    assert result.success and result.x == pytest.approx(aim, abs=1e-3)


def test_another_constraint_may_fail_at_the_start():
    def matrix(x):
        return x[PLACES]

    result = sf.minimize(
        only_inside(matrix, lambda x: -np.linalg.slogdet(x[PLACES])[1]),
        IDENTITY,
        constraints=[
            optimize.LinearConstraint(IDENTITY, 0.03, 0.03),
            sf.MatrixConstraint(matrix, sense=">=", keep_feasible=True),
        ],
    )
    assert result.success and result.x == pytest.approx(IDENTITY / 100, abs=1e-6)


def test_a_start_outside_is_refused_before_any_call():
    block = sf.MatrixConstraint(lambda x: x[PLACES], sense=">=", keep_feasible=True)
    solver = sf.Solver(sf.Problem(only_inside(block.fun, lambda x: x @ x), [block]))
    for start in (-IDENTITY, IDENTITY, -IDENTITY):
        if start[0] > 0:
            assert solver.solve(start).feasible
            continue
        with pytest.raises(ValueError, match=r"x0 violates constraints\[0\]"):
            solver.solve(start)
    with pytest.raises(TypeError, match="keep_feasible must be True or False"):
        sf.MatrixConstraint(block.fun, keep_feasible="yes")
