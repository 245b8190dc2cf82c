"""Large dense terms R' P R, which the core sees through their Schur complements."""

import pickle

import numpy as np
import pytest
from scipy import linalg

import sdpfilter as sf
from sdpfilter.expressions import lifting

N, EYE = 8, np.eye(8)


@pytest.fixture(autouse=True)
def small_is_large(monkeypatch):
    monkeypatch.setattr(lifting, "LEAST_ENTRIES", 20)
    monkeypatch.setattr(lifting, "LEAST_ROW", 4)


def plant(seed, radius=0.9):
    random = np.random.default_rng(seed)
    A = random.normal(size=(N, N))
    return radius * A / abs(np.linalg.eigvals(A)).max(), random.normal(size=(N, 2))


def symmetric():
    return sf.Variable((N, N), symmetric=True)


@pytest.mark.parametrize("decades", [0, 1.5])
@pytest.mark.parametrize("radius", [0.9, 1.2])
def test_a_discrete_regulator_has_the_riccati_cost_and_the_users_multipliers(radius, decades):
    units = np.diag(10 ** np.random.default_rng(1).uniform(-decades, decades, N))
    A, B = plant(0, radius)
    A, B = units @ A @ linalg.inv(units), units @ B
    Q, W = linalg.inv(units @ units), units @ units
    K, P = sf.Variable((2, N)), symmetric()
    closed = A + B @ K
    decrease = closed.T @ P @ closed - P + Q + K.T @ K
    problem = sf.Problem(sf.trace(W @ P), [decrease << 0, P >> 0])
    result = sf.solve(problem)
    assert problem._statement.is_lifted and result.success
    best = linalg.solve_discrete_are(A, B, Q, np.eye(2))
    assert result.fun == pytest.approx(np.trace(W @ best), rel=1e-6)
    assert np.linalg.eigvalsh(result.value(decrease))[-1] <= result.violation + 1e-12 < 2e-6
    (Z, floor), loop, scale = result.multipliers, result.value(closed), linalg.inv(units)
    assert abs(scale @ (W + loop @ Z @ loop.T - Z - floor) @ scale).max() < 1e-4
    assert abs((B.T @ result.value(P) @ loop + result.value(K)) @ Z @ scale).max() < 1e-4


def test_several_weighted_terms_beside_an_active_floor():
    (A, _), (B, _), P, R = plant(2, 0.7), plant(3, 0.7), symmetric(), symmetric()
    first = 0.3 * (A.T @ P @ A) + B.T @ (R @ B) * 0.7 - P + EYE
    second = A.T @ R @ A / 2 - R + EYE
    problem = sf.Problem(sf.trace(P + R), [first << 0, 0 >> second, P >> 0, 2 * R >> 5 * EYE])
    result = sf.solve(problem)
    assert result.success and [len(item.squares) for item in problem._statement._lifted] == [2, 1]
    Y, Z, under_p, under_r = result.multipliers
    assert np.trace(under_r) > 0.1
    assert abs(EYE + 0.3 * A @ Y @ A.T - Y - under_p).max() < 1e-5
    assert abs(EYE + 0.7 * B @ Y @ B.T + A @ Z @ A.T / 2 - Z - 2 * under_r).max() < 1e-5
    for multiplier, term in zip(result.multipliers, (first, second, -P, 5 * EYE - 2 * R)):
        assert (
            np.linalg.eigvalsh(multiplier)[0] > -1e-8 < -np.linalg.eigvalsh(result.value(term))[-1]
        )
        assert abs(np.vdot(multiplier, result.value(term))) < 1e-4


@pytest.mark.parametrize(
    "constraints",
    [
        lambda A, P: [A.T @ P @ A - P + EYE << 0],  # P may be indefinite
        lambda A, P: [A.T @ P @ A - P + EYE << 0, P >> -EYE],
        lambda A, P: [A.T @ P @ A - P + EYE << 0, P << 99 * EYE],
        lambda A, P: [A.T @ P @ A - P + EYE << 0, P >> sf.Parameter(value=EYE, symmetric=True)],
        lambda A, P: [A.T @ P @ A >> EYE, P >> 0],  # the wrong side
        lambda A, P: [A.T @ P @ (2 * A) - P << 0, P >> 0],
        lambda A, P: [EYE @ P @ EYE << EYE, P >> 0],  # sparse
    ],
)
def test_what_the_schur_complement_would_change_stays_as_typed(constraints):
    P = symmetric()
    assert not sf.Problem(sf.trace(P), constraints(plant(0)[0], P))._statement.is_lifted


def test_success_is_judged_by_the_typed_constraint():
    A, P = plant(4)[0], symmetric()
    problem = sf.Problem(sf.trace(P), [A.T @ P @ A - P + EYE << 0, P >> 0])
    (item,) = problem._statement._lifted
    problem._statement._lifted = [item._replace(typed=item.typed + 0.01 * EYE)]
    result = sf.solve(problem)
    assert not (result.success or result.feasible)
    assert result.violation == pytest.approx(0.01, rel=1e-3)


def test_parameters_pickles_and_a_warm_start_from_the_typed_form(monkeypatch):
    A, P = sf.Parameter(value=plant(5)[0]), symmetric()
    constraints = [A.T @ P @ A - P + EYE << 0, P >> 0]
    problem = sf.Problem(sf.trace(P), constraints)
    copy = pickle.loads(pickle.dumps(problem))
    monkeypatch.setattr(lifting, "LEAST_ENTRIES", 1000)
    earlier = sf.solve(sf.Problem(sf.trace(P), constraints))
    assert sf.solve(copy).fun == pytest.approx(earlier.fun, rel=1e-6)
    A.value = 0.9 * A.value
    result = sf.solve(problem, warm_start=earlier)
    truth = linalg.solve_discrete_lyapunov(A.value.T, EYE)
    assert result.success and result.value(P) == pytest.approx(truth, abs=1e-5)
