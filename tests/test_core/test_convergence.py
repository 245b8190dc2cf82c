"""What the default variant adds to the paper's method."""

import itertools
import tracemalloc

import numpy as np
import pytest
from checks import assert_kkt, bmi_block, max_cut, small_bmi
from scipy import linalg, sparse

import sdpfilter as sf


def test_the_tail_is_quadratic():
    result = sf.solve(small_bmi()[0], tol=1e-13)
    errors = result.history["kkt_error"]
    tail = [(a, b) for a, b in itertools.pairwise(errors) if 1e-7 < a < 3e-2]
    assert result.success and result.newton_steps and len(tail) >= 2
    assert all(b <= 10 * a * a + 1e-14 for a, b in tail)


def test_the_paper_variant_takes_no_newton_step():
    result = sf.solve(small_bmi()[0], variant="paper")
    assert result.success and result.newton_steps == 0 and result.subproblems >= result.nit


def test_a_maximum_or_saddle_nearby_is_not_taken():
    x, y = sf.Variable(), sf.Variable()
    assert sf.solve(sf.Problem(x, [x * x + y * y == 1]), [1, 1e-3]).fun == pytest.approx(-1)
    assert sf.solve(sf.Problem(x * x + (y * y - 1) ** 2), [1, 1e-4]).x == pytest.approx(
        [0, 1], abs=1e-6
    )


@pytest.mark.parametrize("with_callbacks", [False, True])
@pytest.mark.parametrize("objective", [1e-6, 1, 1e6])
@pytest.mark.parametrize("constraint", [1e-6, 1, 1e6])
def test_units_do_not_change_the_answer(with_callbacks, objective, constraint):
    problem, target = small_bmi()
    plain = sf.solve(problem)
    assert_kkt(plain, lambda x: ((x - target.value) ** 2).sum(), [(bmi_block, "<<")])
    if with_callbacks:
        result = sf.minimize(
            lambda x: objective * ((x - target.value) ** 2).sum(),
            np.zeros(3),
            constraints=sf.MatrixConstraint(lambda x: constraint * np.array(bmi_block(x))),
        )
    else:
        result = sf.solve(
            sf.Problem(
                objective * problem.objective, [constraint * problem.constraints[0].expression << 0]
            )
        )
    assert result.success
    np.testing.assert_allclose(result.x, plain.x, atol=1e-5)
    np.testing.assert_allclose(
        result.multipliers[0] * constraint / objective, plain.multipliers[0], atol=1e-4
    )


def test_a_solution_far_from_the_start():
    result = sf.minimize(
        lambda x: x[0], [0], constraints={"type": "ineq", "fun": lambda x: x[0] - 1e9}
    )
    assert result.success and result.x == pytest.approx([1e9])


def test_inequalities_that_never_bind_need_no_call_to_scs():
    x = sf.Variable(2)
    far = sf.bmat([[x[0] - 100, x[1]], [x[1], -100]]) << 0
    result = sf.solve(sf.Problem(sf.sum_squares(x - [3, 4]), [sf.sum_squares(x) == 1, far]), [1, 0])
    assert result.success and result.subproblems == 0
    np.testing.assert_allclose(result.x, [0.6, 0.8], atol=1e-6)
    assert result.multipliers[0] == pytest.approx(4) and abs(result.multipliers[1]).max() < 1e-9


@pytest.mark.parametrize("seed", range(8))
def test_a_solution_that_is_one_of_a_curved_family(seed):
    """Any rotation of X's columns that keeps their sum gives another solution."""
    M, X = np.random.default_rng(seed).normal(size=(7, 7)), sf.Variable((7, 4))
    cost = sf.trace(X.T @ (M + M.T) @ X) + 0.1 * sf.sum(X)
    result = sf.solve(sf.Problem(cost, [X.T @ X << np.eye(4)]))
    assert result.success
    x, z = result.value(X), result.multipliers[0]
    np.testing.assert_allclose(2 * (M + M.T) @ x + 0.1 + 2 * x @ z, 0, atol=1e-4)
    assert np.linalg.norm(x, 2) < 1 + 1e-6 and abs(np.vdot(z, x.T @ x - np.eye(4))) < 1e-4


def test_a_linear_sdp_takes_few_subproblems():
    result = sf.solve(max_cut(20))
    assert result.success and result.subproblems <= 3
    np.testing.assert_allclose(np.diag(result.multipliers[0]), 1, atol=1e-6)


def test_further_starts_find_the_deeper_basin():
    x, t = sf.Variable(), sf.Variable()
    problem = sf.Problem(t, [sf.bmat([[t - (x * x - 4) ** 2 - x, 0], [0, t + 10]]) >> 0])
    near, explored = (sf.solve(problem, [2, 0], explore=count) for count in (0, 16))
    assert near.success and explored.success and explored.x[0] < 0 < near.x[0]
    assert sf.solve(problem, [2, 5]).x[0] > 0  # a feasible start names its basin


def test_a_bmi_whose_lyapunov_matrix_only_certifies():
    """The decay rate of x'' = -4 x + F x' peaks at 2; a bounded condition number proves less."""
    F, P, rate = sf.Variable((1, 1)), sf.Variable((2, 2), symmetric=True), sf.Variable()
    closed = np.array([[0, 1], [-4, 0]]) + np.array([[0], [1]]) @ F @ np.array([[0, 1]])
    decay = closed.T @ P + P @ closed + 2 * rate * P
    result = sf.solve(sf.Problem(-rate, [decay << 0, P >> np.eye(2), P << 1e3 * np.eye(2)]))
    assert result.success
    assert 1.95 < result.value(rate) <= 1e-4 - np.linalg.eigvals(result.value(closed)).real.max()


@pytest.mark.parametrize("order", [6, 8])
def test_a_linear_sdp_whose_solution_is_far_beyond_its_data(order):
    """A chain of lags has a Lyapunov matrix of size 1e10 or 1e14."""
    A, eye = np.eye(order, k=1) - 0.1 * np.eye(order), np.eye(order)
    P = sf.Variable((order, order), symmetric=True)
    result = sf.solve(sf.Problem(sf.trace(P), [A.T @ P + P @ A + eye << 0]))
    assert result.status != sf.Status.INFEASIBLE
    assert result.fun == pytest.approx(np.trace(linalg.solve_continuous_lyapunov(A.T, -eye)))


def test_a_sparse_bmi_goes_through_the_sparse_factor(bench):
    problem, start = bench("benchmarks.families").banded(blocks=120, order=5)
    result = sf.solve(problem, start)
    assert result.success and result.newton_steps
    for constraint, z in zip(problem.constraints, result.multipliers):
        block = result.value(constraint.expression)
        assert np.linalg.eigvalsh(block)[-1] < 1e-6 and abs(np.vdot(z, block)) < 1e-5


@pytest.mark.parametrize("with_hessian", [False, True])
def test_large_callbacks_need_no_dense_matrix(with_hessian):
    n = 4000
    target = np.linspace(-2, 2, n)
    tracemalloc.start()
    result = sf.minimize(
        lambda x: np.cosh(x - target).sum(),
        np.zeros(n),
        bounds=[(-1, 1)] * n,
        jac=lambda x: np.sinh(x - target),
        hess=(lambda x: sparse.diags_array(np.cosh(x - target))) if with_hessian else None,
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success and peak < n * n * 8 / 4
    np.testing.assert_allclose(result.x, target.clip(-1, 1), atol=1e-3)


@pytest.mark.parametrize("seed", range(45))
def test_planted_problems(bench, seed):
    assert bench("campaign").verdict(seed)[1] == "right"
