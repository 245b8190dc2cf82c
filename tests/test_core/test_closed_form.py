"""Problems whose answers are known."""

import numpy as np
import pytest
from checks import assert_kkt, psd_part, symmetric

import sdpfilter as sf

both_variants = pytest.mark.parametrize("variant", ["default", "paper"])


@both_variants
def test_projection_on_the_cone(variant):
    target, X = symmetric(1, 5), sf.Variable((5, 5), symmetric=True)
    result = sf.solve(sf.Problem(sf.sum_squares(X - target) / 2, [X >> 0]), variant=variant)
    assert result.success
    np.testing.assert_allclose(result.value(X), psd_part(target), atol=1e-5)
    np.testing.assert_allclose(result.multipliers[0], psd_part(-target), atol=1e-5)


@both_variants
def test_largest_eigenvalue(variant):
    matrix = symmetric(2, 6)
    values, vectors = np.linalg.eigh(matrix)
    result = sf.minimize(
        lambda t: t[0],
        [0],
        variant=variant,
        constraints=sf.MatrixConstraint(lambda t: matrix - t[0] * np.eye(6)),
    )
    assert result.success and result.fun == pytest.approx(values[-1], abs=1e-6)
    np.testing.assert_allclose(result.multipliers[0], np.outer(*[vectors[:, -1]] * 2), atol=1e-5)


@pytest.mark.parametrize(
    "options",
    [{}, {"variant": "paper"}, {"hessian": "bfgs"}, {"hessian": "exact"}, {"hessian": "limited"}],
)
def test_nonconvex_problem_with_an_equality(options):
    """On the circle of radius 5 with |x0| <= 3, the product is largest at (3, 4)."""
    block, circle = (lambda x: np.array([[3, x[0]], [x[0], 3]])), (lambda x: x @ x - 25)
    result = sf.minimize(
        lambda x: -x[0] * x[1],
        [1, 2],
        options=options,
        constraints=[{"type": "eq", "fun": circle}, sf.MatrixConstraint(block, sense=">=")],
    )
    assert_kkt(result, lambda x: -x[0] * x[1], [(circle, "=="), (block, ">>")])
    np.testing.assert_allclose(result.x, [3, 4], atol=1e-5)
    assert result.nit == result.f_steps + result.h_steps + result.recovery_steps
    assert len(result.history) == result.nit + 1


@both_variants
def test_recovery_runs_where_the_subproblem_is_inconsistent(variant):
    """At 0.1 the linearisation of x^2 >= 4 asks for x >= 20, against x <= 3."""
    block = sf.MatrixConstraint(lambda x: np.diag([4 - x[0] ** 2, x[0] - 3, -x[0]]))
    result = sf.minimize(lambda x: x[0] ** 2, [0.1], constraints=[block], variant=variant)
    assert_kkt(result, lambda x: x[0] ** 2, [(block.fun, "<<")])
    assert result.recovery_steps > 0 and result.x == pytest.approx([2])


def test_a_start_where_the_constraint_has_no_slope():
    x = sf.Variable(2)
    result = sf.solve(sf.Problem(x.sum(), [x @ x == 2]))
    assert result.success and result.x == pytest.approx([-1, -1])


@both_variants
def test_infeasible_problem_returns_its_least_violation(variant):
    block = sf.MatrixConstraint(lambda x: np.diag([x @ x + 1, x[0]]))
    result = sf.minimize(lambda x: x[0], [1, 2], constraints=[block], variant=variant)
    assert result.status == sf.Status.INFEASIBLE and not result.success
    assert result.violation == pytest.approx(1, abs=1e-4) and "try" in result.message


def test_contradictory_equalities_are_not_unbounded():
    x, y = sf.Variable(), sf.Variable()
    assert sf.solve(sf.Problem(x, [x + y == 1, x + y == 2])).status == sf.Status.INFEASIBLE


@pytest.mark.parametrize(
    "build",
    [
        lambda x, y: (-x, [sf.bmat([[x, 1], [1, y]]) >> 0]),
        lambda x, y: (-x, [sf.bmat([[y, x], [x, 1]]) >> 0]),
        lambda x, y: (-x, [sf.bmat([[x * y, 1], [1, y]]) >> 0]),
        lambda x, y: (-x, [y >= x * x]),
        lambda x, y: (x + y * y, []),
    ],
)
def test_unbounded(build):
    result = sf.solve(sf.Problem(*build(sf.Variable(), sf.Variable())), [1, 2])
    assert result.status == sf.Status.UNBOUNDED and not result.success and result.fun < -1e6


def test_a_slope_that_fades_is_no_minimum():
    assert not sf.minimize(lambda x: -np.log(x[0]), [1], bounds=[(1e-3, None)]).success


@pytest.mark.parametrize(
    "build", [lambda x, y: x * x <= 0, lambda x, y: sf.bmat([[0, x], [x, y]]) >> 0]
)
def test_no_multiplier_exists(build):
    x, y = sf.Variable(), sf.Variable()
    result = sf.solve(sf.Problem(x + 0 * y, [build(x, y)]), [1, 1])
    assert result.status not in (sf.Status.INFEASIBLE, sf.Status.UNBOUNDED)
    assert not result.success or abs(result.fun) < 1e-2


def test_redundant_equalities_and_no_interior():
    x = sf.Variable(3)
    total = x.sum() - 3
    result = sf.solve(
        sf.Problem(x @ x, [total == 0, 2 * total == 0, (x[0] - 2) * np.diag([1, -1]) << 0])
    )
    assert result.success
    np.testing.assert_allclose(result.x, [2, 0.5, 0.5], atol=1e-5)


def test_any_feasible_point():
    x = sf.Variable(2)
    result = sf.solve(sf.Problem(None, [x[0] * x[1] == 2, x[0] >= 3]))
    assert result.success and result.x.prod() == pytest.approx(2) and result.x[0] >= 3 - 1e-6
