"""The start that the solver chooses for what the user leaves open."""

import numpy as np
import pytest
from scipy import linalg

import sdpfilter as sf


def start_of(problem, x0=None):
    return sf.solve(problem, x0, time_limit=0)


def test_it_lies_inside_the_bounds_and_keeps_what_was_given():
    rate, mass, given, P = sf.Variable(), sf.Variable(), sf.Variable(), sf.Variable((2, 2), True)
    rows = [rate >= 0, rate <= 50, mass >= 1e4, given >= 3, P >> 7 * np.eye(2)]
    problem = sf.Problem(rate * sf.trace(P) + mass * given, rows, x0={given: 0.1})
    start = start_of(problem)
    assert start.value(rate) == pytest.approx(25) and start.value(mass) > 1e4
    assert start.value(given) == 0.1 and np.linalg.eigvalsh(start.value(P))[0] > 7
    assert start_of(problem, problem.vector()).x.tolist() == problem.vector().tolist()


def test_factors_start_away_from_zero():
    x = sf.Variable(2)
    result = sf.solve(sf.Problem(x @ x, [(x[0] * x[1]) ** 2 >= 4e-12]), restarts=0)
    assert result.success and result.fun == pytest.approx(4e-6, rel=1e-5)


def test_a_chain_of_covariances_in_metres_is_steered():
    """Checked by simulating the gains."""
    steps, A = 10, linalg.expm(60 * np.array([[0, 1], [0, 0]]))
    B, noise = A[:, 1:], np.diag([6e-3, 6e-7])
    first, last = np.diag([1e4, 1e-2]), np.diag([1e2, 2.5e-3])
    gains = [sf.Variable((1, 2)) for _ in range(steps)]
    S = [first, *(sf.Variable((2, 2), True) for _ in gains)]
    rows = [S[k + 1] == (A + B @ K) @ S[k] @ (A + B @ K).T + noise for k, K in enumerate(gains)]
    fuel = sum(sf.trace(K @ S[k] @ K.T) for k, K in enumerate(gains))
    result = sf.solve(sf.Problem(fuel, [*rows, S[-1] << last, *(s >> 0 for s in S[1:])]))
    spread = first
    for K in map(result.value, gains):
        spread = (A + B @ K) @ spread @ (A + B @ K).T + noise
    assert result.success and result.nit < 150
    assert linalg.eigvalsh(spread, last)[-1] == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_the_search_for_a_domain_works_in_any_units(unit):
    x = sf.Variable(2)
    result = sf.solve(sf.Problem(-sf.log(x[0] - x[1] - unit), [x @ x <= 2 * unit**2]))
    assert result.success and result.x / unit == pytest.approx([1, -1], abs=1e-4)


def test_the_search_for_a_domain_obeys_the_options(monkeypatch):
    calls, solve = [], sf.solver.solve
    monkeypatch.setattr(sf.solver, "solve", lambda *a, **k: calls.append(k) or solve(*a, **k))
    x = sf.Variable(2)
    problem = sf.Problem(sf.log(sf.log(x[0] - 3) - 2.5) ** 2 + 1 / x[1], [x[1] <= -1, x[1] >= -5])
    sf.solve(problem, [0, -3], maxiter=50, time_limit=60, restarts=2)
    assert len(calls) > 1 and all(k["explore"] == 0 and k["restarts"] == 2 for k in calls)
    assert calls[-1]["maxiter"] < calls[0]["maxiter"] == 50
    assert calls[-1]["time_limit"] < calls[0]["time_limit"] < 60

    calls.clear()  # a divisor that is always positive has no side to choose
    sf.solve(sf.Problem((1 / (sf.exp(x) + 1)).sum() + x @ x, [x >= 1]), [0, 0])
    assert not calls
