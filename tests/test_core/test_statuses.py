"""Statuses hold for the problem as typed, and their certificates can be checked by hand."""

import pickle
import warnings

import numpy as np
import pytest
from scipy import linalg, optimize, special

import sdpfilter as sf


@pytest.mark.parametrize("first", range(0, 140, 28))
def test_planted_statuses_survive_the_traps_of_real_models(bench, first):
    verdicts = [bench("campaign_statuses").status_verdict(s)[1] for s in range(first, first + 28)]
    assert "false" not in verdicts and verdicts.count("right") >= 27  # rounding may stall one


@pytest.mark.parametrize("stages", [10, 60])
def test_a_box_carried_through_rotations(stages):
    turn = np.linalg.qr(np.random.default_rng(stages).normal(size=(5, 5)))[0]
    X = sf.Variable((5, stages + 1))
    rows = [X[:, 1:] == turn @ X[:, :-1], X[:, 0] <= 2, X[:, 0] >= -2]
    result = sf.solve(sf.Problem(X[1, -1], rows))
    least = -2 * abs(np.linalg.matrix_power(turn, stages)[1]).sum()
    assert result.success and result.fun == pytest.approx(least, rel=1e-6)


def test_a_chain_that_doubles_is_not_infeasible():
    x = sf.Variable(31)
    result = sf.solve(sf.Problem(x[-1], [x[1:] >= 2 * x[:-1], x[0] >= 1]))
    assert result.success and result.fun == pytest.approx(2**30, rel=1e-6)


@pytest.mark.parametrize("limit", [1e6, 1e15, 1e30])
def test_a_limit_that_is_never_reached(limit):
    x = sf.Variable(2)
    result = sf.solve(sf.Problem(sf.sum_squares(x - [3, -4]), [x.sum() <= limit]))
    assert result.success and result.x == pytest.approx([3, -4], abs=1e-5)


@pytest.mark.parametrize(
    "build",
    [
        lambda x, y: (-x, [x <= 1e30, y >= x]),
        lambda x, y: (-x, [y >= x * x, x <= 1e15]),
        lambda x, y: (-x * x + y * y, [x <= 1e15, x >= 0]),
        lambda x, y: (-x + 1e-28 * x**2 + y * y, []),
        lambda x, y: (x + 0 * y, [sf.bmat([[0, x], [x, y]]) >> 0]),
        lambda x, y: (x, [sf.bmat([[x, 1], [1, y]]) >> 0]),
    ],
)
def test_a_fall_that_ends_is_not_unbounded(build):
    result = sf.solve(sf.Problem(*build(sf.Variable(), sf.Variable())), [1, 2])
    assert result.status not in (sf.Status.UNBOUNDED, sf.Status.INFEASIBLE)
    assert result.certificate is None


def test_a_ray_is_a_proof():
    x = sf.Variable(3)
    rows = [x[0] + x[1] == 5, sf.bmat([[x[0], 1], [1, x[2]]]) >> 0]
    result = sf.solve(sf.Problem(x[1] + x[2], rows))
    certificate = result.certificate
    assert result.status == sf.Status.UNBOUNDED and "a proof" in result.message
    assert certificate.kind == "ray" and certificate.is_proof and result.feasible
    (a, b, c), (da, db, dc) = result.x, certificate.ray
    assert abs(a + b - 5) <= 1e-6 and a > 0 and a * c >= 1 - 1e-6
    assert abs(da + db) <= 1e-9 and min(da, dc) >= 0 and db + dc < 0


def test_a_fall_along_a_curve_is_evidence():
    x, y = sf.Variable(), sf.Variable()
    result = sf.solve(sf.Problem(-x, [y >= x * x]), [1, 2])
    certificate = result.certificate
    assert result.status == sf.Status.UNBOUNDED and "no proof" in result.message
    assert certificate.kind == "points" and not certificate.is_proof
    xs, ys = certificate.points.T
    assert (ys >= xs**2 * (1 - 1e-8)).all() and (xs[1:] > 3 * xs[:-1]).all()
    assert result.feasible and result.x[1] >= result.x[0] ** 2


@pytest.mark.parametrize("variant", ["default", "paper"])
def test_an_unstable_matrix_has_farkas_multipliers(variant):
    A, P = np.array([[0.1, 1], [-1, 0]]), sf.Variable((2, 2), symmetric=True)
    problem = sf.Problem(sf.trace(P), [A.T @ P + P @ A << 0, P >> np.eye(2)])
    result = pickle.loads(pickle.dumps(sf.solve(problem, variant=variant)))
    assert result.status == sf.Status.INFEASIBLE and result.certificate.is_proof
    Z, floor = result.certificate.multipliers
    assert min(np.linalg.eigvalsh(Z)[0], np.linalg.eigvalsh(floor)[0]) > -1e-9
    assert A @ Z + Z @ A.T == pytest.approx(floor, abs=1e-7) and np.trace(floor) == pytest.approx(1)


def test_two_discs_apart_are_a_local_finding():
    centres = np.array([[0, 0], [3, 4]])
    discs = [{"type": "ineq", "fun": lambda x, c=c: 1 - (x - c) @ (x - c)} for c in centres]
    result = sf.minimize(lambda x: x[0], [5, -1], constraints=discs)
    certificate = result.certificate
    assert result.status == sf.Status.INFEASIBLE and "local finding" in result.message
    weights, arms = np.ravel(certificate.multipliers), certificate.x - centres
    assert not certificate.is_proof and weights.min() > 0 and certificate.radius > 1e3
    assert weights @ arms == pytest.approx([0, 0], abs=1e-4)
    assert weights @ ((arms**2).sum(axis=1) - 1) == pytest.approx(1)


@pytest.mark.parametrize("power", [2, 4])
def test_a_maximum_of_the_violation_is_no_certificate(power):
    x = sf.Variable(2)
    result = sf.solve(sf.Problem(x @ x, [(x**power).sum() >= 1]), [0, 0], restarts=0)
    assert result.status != sf.Status.INFEASIBLE


def test_an_empty_domain():
    x = sf.Variable()
    result = sf.solve(sf.Problem(sf.log(x - 2) + sf.log(1 - x)))
    assert result.status == sf.Status.INFEASIBLE
    assert result.certificate.kind == "empty domain" and result.certificate.is_proof


def test_a_block_that_holds_only_in_the_limit_claims_nothing():
    x = sf.Variable()
    result = sf.solve(sf.Problem(None, [sf.bmat([[x, 2], [2, 0]]) >> 0]))
    assert not result.success and not result.feasible


def test_a_violation_in_the_small_rows_of_a_callbacks_block_is_seen():
    units = np.array([1, 1e-6])
    block = sf.MatrixConstraint(
        lambda x: np.array([[x[0], 1], [1, x[1]]]) * np.outer(units, units), sense=">="
    )
    assert not sf.minimize(np.sum, [1, 0.5], constraints=block, maxiter=0).feasible
    result = sf.minimize(np.sum, [1, 0.5], constraints=block)
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-4)


def test_a_domains_multiplier_completes_the_lagrangian():
    x = sf.Variable(3)
    result = sf.solve(sf.Problem(((x - 1) ** 1.5).sum() + x @ [2, -3, 0.5]))
    ((_, z),) = result.domain_multipliers
    assert result.success and result.x == pytest.approx([1, 5, 1], abs=1e-5)
    assert result.jac - z == pytest.approx(0, abs=1e-5) and z == pytest.approx(
        [2, 0, 0.5], abs=1e-2
    )


@pytest.mark.parametrize("seed", range(20))
def test_an_optimum_in_the_corner_of_a_relative_entropy(seed):
    cp = pytest.importorskip("cvxpy")
    import sdpfilter.cvxpy  # noqa: F401

    (a, b), p, q = np.random.default_rng(100 + seed).normal(size=(2, 4)), *map(cp.Variable, (4, 4))
    cost = cp.sum(cp.kl_div(p, q)) + cp.sum_squares(p - a) + cp.sum_squares(q - b)
    problem = cp.Problem(cp.Minimize(cost))
    problem.solve(method="sdpfilter")
    assert problem.status == "optimal"

    def value(logs):
        p, q = np.exp(logs).reshape(2, -1)
        return (special.kl_div(p, q) + (p - a) ** 2 + (q - b) ** 2).sum()

    assert problem.value <= optimize.minimize(value, np.zeros(8)).fun + 1e-6


def test_equal_limits_beside_a_curved_constraint():
    x, most = sf.Variable(4), np.array([0, 1, 1, 0.0])
    result = sf.solve(sf.Problem(-x @ [5, 3, 4, 1], [x >= 0, x <= most, x @ x <= 1]))
    assert result.success and result.x == pytest.approx([0, 0.6, 0.8, 0], abs=1e-5)


def test_a_lyapunov_inequality_with_one_tiny_coefficient():
    A, P = np.array([[-1e-9, 1], [-2, -1]]), sf.Variable((2, 2), symmetric=True)
    result = sf.solve(sf.Problem(sf.trace(P), [A.T @ P + P @ A + np.eye(2) << 0]))
    least = np.trace(linalg.solve_continuous_lyapunov(A.T, -np.eye(2)))
    assert result.success and result.fun == pytest.approx(least, rel=1e-6)


def test_a_warm_minimum_that_has_become_a_saddle_is_left():
    x, tilt = sf.Variable(2), sf.Parameter(value=1.0)
    solver = sf.Solver(sf.Problem(x[0] ** 4 + tilt * x[0] ** 2 + (x[1] - 1) ** 2))
    first = solver.solve()
    result = solver.solve(warm_start=first, parameters={tilt: -2.0})
    assert first.fun == pytest.approx(0, abs=1e-9)
    assert result.success and result.fun == pytest.approx(-1)


@pytest.mark.parametrize("maxiter", range(2, 14))
def test_no_success_above_a_feasible_point_that_was_seen(maxiter):
    x = sf.Variable(2)
    result = sf.solve(sf.Problem((x[0] * x[1] - 4) ** 2 + 0.1 * (x @ x)), maxiter=maxiter)
    assert result.fun <= result.history["fun"].min() + 1e-4


@pytest.mark.parametrize("sizes", [(2, 2), (2, 3)])
def test_a_tolerance_is_tight_again_once_the_precision_is(sizes):
    problem = sf.Problem(lambda x, kind: kind(((x - 1) ** 4).sum() + x[0]), args=(np.float64,))
    solver = sf.Solver(problem, tol=1e-9)
    with pytest.warns(UserWarning, match="precision"):
        solver.solve(np.full(sizes[0], 3.0), args=(np.float32,))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = solver.solve(np.full(sizes[1], 3.0))
    assert result.success and result.kkt_error <= 1e-9 and "precision" not in result.message


@pytest.mark.parametrize("budget", [1e7, 1e10, 1e12])
def test_a_large_budget_beside_a_variable_at_zero(budget):
    x = sf.Variable(2)
    for rows in ([x.sum() <= budget], [x[0] <= budget, 2 * x[1] <= x[0]]):
        result = sf.solve(sf.Problem(-x[0], [x >= 0, *rows]))
        assert result.success and result.fun == pytest.approx(-budget, rel=1e-6)


def test_a_bound_takes_part_in_a_proof_beside_a_huge_violation():
    rows = optimize.LinearConstraint([[2, -1], [1, 0]], -np.inf, [5e11, -1e11])
    result = sf.minimize(np.sum, [0, 0], bounds=[(0, None)] * 2, constraints=rows)
    assert result.status == sf.Status.INFEASIBLE and result.certificate.is_proof


def test_a_slope_that_adds_up_is_no_least_violation():
    floor = {"type": "ineq", "fun": lambda x: np.exp(x[0]) - 1e9}
    result = sf.minimize(lambda x: x[0] + 50, [-5.0], constraints=[floor])
    assert result.status != sf.Status.INFEASIBLE
    assert not result.success or result.x[0] == pytest.approx(np.log(1e9))


def test_a_tiny_cost_over_a_long_way():
    x = sf.Variable(2)
    cost, rows = x[0] - 1e-12 * x[1], [x[0] >= 1, x[1] >= 0]
    result = sf.solve(sf.Problem(cost, [*rows, x[1] <= 1e12]))
    assert result.success and result.fun == pytest.approx(0, abs=1e-5)
    assert sf.solve(sf.Problem(cost, rows)).status == sf.Status.UNBOUNDED


def test_a_point_across_a_pole_is_not_feasible():
    x = sf.Variable(2)
    rows = [1 / x[0] + 1 / x[1] <= 1, x >= 0, x.sum() <= 1]
    result = sf.solve(sf.Problem(x[0], rows), x0=[0.3, 0.3])
    assert not (result.success or result.feasible)


def test_a_point_that_the_line_search_rejects_competes_for_the_best():
    for seed, maxiter in [(4, 3), (158, 3), *((seed, 200) for seed in range(80, 110))]:
        random, seen = np.random.default_rng(seed), []
        waves = 3 * random.normal(size=(4, 2))

        def cost(x, waves=waves, seen=seen):
            value = np.sin(waves @ x).sum() + x @ x / 20
            seen.append(value if np.sum((x - 1) ** 2) <= 4 else np.inf)
            return value

        def slope(x, waves=waves):
            return waves.T @ np.cos(waves @ x) + x / 10

        disc = {
            "type": "ineq",
            "fun": lambda x: 4 - np.sum((x - 1) ** 2),
            "jac": lambda x: 2 - 2 * x,
        }
        start = 3 * random.normal(size=2)
        result = sf.minimize(cost, start, jac=slope, constraints=[disc], maxiter=maxiter)
        assert min(seen) == np.inf or (result.feasible and result.fun <= min(seen) + 1e-3)
