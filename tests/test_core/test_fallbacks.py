"""BMIs from no start, and what is said where there is no regular solution."""

import numpy as np
import pytest
from scipy import linalg, optimize

import sdpfilter as sf


def unstable(seed, n=4):
    random = np.random.default_rng(seed)
    A = random.normal(size=(n, n))
    A += (1 - np.linalg.eigvals(A).real.max()) * np.eye(n)
    return A, random.normal(size=(n, 1)), sf.Variable((1, n)), sf.Variable((n, n), True, "P")


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("form", ["continuous", "discrete", "Schur"])
def test_lqr_of_an_unstable_plant(form, seed):
    (A, B, K, P), eye = unstable(seed), np.eye(4)
    A = A if form == "continuous" else 1.2 * A / abs(np.linalg.eigvals(A)).max()
    closed, cost = A + B @ K, eye + K.T @ K
    block = {
        "continuous": closed.T @ P + P @ closed + cost,
        "discrete": closed.T @ P @ closed - P + cost,
        "Schur": sf.bmat([[cost - P, closed.T @ P], [P @ closed, -P]]),
    }[form]
    result = sf.solve(sf.Problem(sf.trace(P), [block << 0, P >> 0]))
    riccati = linalg.solve_continuous_are if form == "continuous" else linalg.solve_discrete_are
    assert result.success and result.fun == pytest.approx(np.trace(riccati(A, B, eye, 1)), rel=1e-4)


def test_one_gain_for_two_plants():
    A, B, K, P = unstable(1)
    halves = [P @ (A + share * B @ K) for share in (1, 2)]
    result = sf.solve(sf.Problem(None, [P >> np.eye(4), *(h + h.T << -np.eye(4) for h in halves)]))
    for share in (1, 2):
        assert np.linalg.eigvals(A + share * B @ result.value(K)).real.max() < 0


def test_an_infimum_that_is_not_attained_names_the_variable():
    """The least gain puts both poles at zero, where no P proves it."""
    K, P = sf.Variable((1, 2)), sf.Variable((2, 2), True, "P")
    half = P @ (np.array([[0, 1], [2, 1]]) + np.array([[0], [1]]) @ K)
    result = sf.solve(sf.Problem(sf.sum_squares(K), [half + half.T << 0, P >> np.eye(2)]))
    assert result.feasible and result.fun == pytest.approx(5, rel=1e-2)
    assert result.success or result.message.startswith("P has grown")


@pytest.mark.parametrize("seed", range(3))
def test_complementarity_has_no_multiplier_but_is_solved(seed):
    target = np.cov(np.random.default_rng(seed).normal(size=(4, 9)))
    X, Y, eye = sf.Variable((4, 4), True), sf.Variable((4, 4), True), np.eye(4)
    rank_one = [X >> 0, Y >> 0, Y << eye, sf.trace(Y) == 3, sf.trace(X @ Y) == 0]
    result = sf.solve(sf.Problem(sf.sum_squares(X - target), rank_one), {X: target})
    assert result.fun == pytest.approx((np.linalg.eigvalsh(target)[:3] ** 2).sum(), rel=1e-3)
    assert result.feasible and result.nit < 150


def test_huge_multipliers_do_not_end_a_descent_that_still_gains():
    """The nearest correlation matrix of rank 2 has entries cos(t_i - t_j); BFGS finds the t."""
    target = np.corrcoef(np.random.default_rng(12).normal(size=(5, 10)).cumsum(axis=0))
    values, vectors = np.linalg.eigh(target)
    X, Y, eye, top = (
        sf.Variable((5, 5), True),
        sf.Variable((5, 5), True),
        np.eye(5),
        vectors[:, -2:],
    )
    rows = [X >> 0, Y >> 0, Y << eye, sf.diag(X) == 1, sf.trace(Y) == 3, sf.trace(X @ Y) == 0]
    start = {X: target, Y: eye - top @ top.T}
    result = sf.solve(sf.Problem(sf.sum_squares(X - target), rows), start, maxiter=3000)
    angles = np.arctan2(*(top * np.sqrt(values[-2:])).T)
    least = optimize.minimize(lambda t: ((np.cos(t[:, None] - t) - target) ** 2).sum(), angles).fun
    assert result.success and result.fun < least * (1 + 1e-4)


def test_a_constraint_that_fails_is_named():
    x = sf.Variable(2)
    result = sf.solve(sf.Problem(None, [x >= -5, x @ x + x[0] * x[1] <= -1]))
    assert result.status == sf.Status.INFEASIBLE and "constraints[1]" in result.message


def test_an_ordinary_bmi_does_not_pay_for_exploration():
    A, B, K, P = unstable(0)
    half = P @ (A + B @ K)
    problem = sf.Problem(sf.trace(P), [half + half.T + np.eye(4) + K.T @ K << 0, P >> 0])
    assert sf.solve(problem).nfev == sf.solve(problem, explore=0).nfev


def sizing(lowest):
    """Springs of stiffness a^2, in series."""
    a, chain = sf.Variable(3), np.eye(3) - np.eye(3, k=-1)
    return sf.Problem(a.sum(), [chain.T @ sf.diag(a**2) @ chain >> np.eye(3), a >= lowest])


def powers_in_the_cost_alone():
    x, t = sf.Variable(2), sf.Variable()
    block = sf.bmat([[t * x[0], 1], [1, x[1]]])
    return sf.Problem(sf.sum_squares(x - 2) + sf.exp(t), [block >> 0])


def ellipse_with_a_centre():
    P, centre = sf.Variable((2, 2), symmetric=True), sf.Variable((2, 1))
    arms = [np.eye(2) - centre, -np.eye(2) - centre]
    return sf.Problem(-sf.log_det(P), [arm.T @ P @ arm << np.eye(2) for arm in arms])


def two_powers_of_a_positive_variable():
    x = sf.Variable()
    return sf.Problem(x, [sf.diag([x * x - 3 * x + 2, x]) >> 0, x >= 0.5])


def a_power_of_a_sum():
    x = sf.Variable(2)
    return sf.Problem(x[0], [sf.diag([(x[0] - x[1]) ** 2 - 1, x[1]]) >> 0, x >= 0])


@pytest.mark.parametrize(
    ("make", "may_split"),
    [
        (lambda: sizing(0.1), False),
        (lambda: sizing(-9), True),
        (powers_in_the_cost_alone, False),
        (ellipse_with_a_centre, False),
        (two_powers_of_a_positive_variable, True),
        (a_power_of_a_sum, True),
    ],
)
def test_only_powers_that_can_split_the_feasible_set_are_explored(make, may_split):
    problem = make()
    assert problem._statement.model(False).layout.structure.has_matrix_powers == may_split
    if not may_split:
        assert sf.solve(problem).nfev == sf.solve(problem, explore=0).nfev


def test_qap8_does_not_stall(shared):
    result = sf.solve(sf.read(shared / "sdplib" / "qap8.dat-s"))
    assert result.success and result.fun == pytest.approx(-757, abs=0.1)


def test_exploration_ends_where_far_starts_run_out_of_steps(monkeypatch):
    x, t = sf.Variable(), sf.Variable()
    problem = sf.Problem(t, [sf.diag([t - (x * x - 4) ** 2 - x, t + 10]) >> 0])
    alone = sf.solve(problem, [2, 0], explore=0)
    monkeypatch.setattr("sdpfilter._core.strategy.constants.TRIAL_STEPS", 1)
    result = sf.solve(problem, [2, 0])
    assert result.success and alone.nit < result.nit <= alone.nit + 3
