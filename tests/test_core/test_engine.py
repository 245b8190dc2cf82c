"""One owner of a solve's state: one budget, one best point, and fallbacks that only advise."""

import pickle

import numpy as np
import pytest
from checks import small_bmi
from scipy import optimize, sparse

import sdpfilter as sf
from sdpfilter._core.runtime.outcome import Outcome
from sdpfilter._core.strategy import fallbacks


def saddle_at_zero():
    x = sf.Variable(2)
    return sf.Problem((x[0] * x[1] - 1) ** 2 + 0.1 * (x @ x))


def many_basins():
    x = sf.Variable(2)
    block = sf.bmat([[1 - x[0] ** 2 * x[1], x[0]], [x[0], x @ x - 1]])
    return sf.Problem(x[0] + x[1] ** 2, [block >> 0, x @ x <= 9])


def complementarity():
    target = np.cov(np.random.default_rng(0).normal(size=(3, 9)))
    X, Y = sf.Variable((3, 3), True), sf.Variable((3, 3), True)
    rank_one = [X >> 0, Y >> 0, Y << np.eye(3), sf.trace(Y) == 2, sf.trace(X @ Y) == 0]
    return sf.Problem(sf.sum_squares(X - target), rank_one, x0={X: target})


def test_asking_the_fallbacks_changes_nothing():
    x = sf.Variable(2)
    solver = sf.Solver(sf.Problem(x[0] + x[1], [x @ x == 1]), maxiter=3)
    solver.solve([5, -7])
    engine = solver._engine
    before = engine.runner.filter_entries(), engine.journal.steps, engine.runner.x.tolist()
    assert before[0]
    for outcome in Outcome:
        state = engine.state(outcome)
        for fallback in fallbacks.FALLBACKS:
            assert repr(fallback(state)) == repr(fallback(state))
    assert before == (
        engine.runner.filter_entries(),
        engine.journal.steps,
        engine.runner.x.tolist(),
    )
    with pytest.raises(ValueError, match="read-only"):
        state.point.x[0] = 0


@pytest.mark.parametrize("problem", [saddle_at_zero, many_basins, complementarity])
def test_every_step_counts_and_reaches_the_callback(problem):
    seen = []
    result = sf.solve(problem(), callback=seen.append)
    assert result.feasible and len(seen) == result.nit == len(result.history) - 1
    assert result.nit == result.f_steps + result.h_steps + result.recovery_steps
    assert result.history["fun"][-1] == pytest.approx(result.fun, rel=1e-4)
    for maxiter in (1, 5, result.nit // 2):
        limited = sf.solve(problem(), maxiter=maxiter)
        assert limited.nit <= maxiter and limited.njev <= 6 * maxiter + 10


def test_a_callback_stops_the_steps_from_other_starts():
    first = sf.solve(many_basins(), explore=0)
    seen = []

    def stop(x):
        seen.append(x)
        if len(seen) == first.nit + 3:
            raise StopIteration

    result = sf.solve(many_basins(), callback=stop)
    assert result.nit == len(seen) == first.nit + 3 and result.fun == first.fun


def test_a_constant_in_the_objective_does_not_end_a_slow_descent():
    x = sf.Variable(60)
    valley = 100 * sf.sum_squares(x[1:] - x[:-1] ** 2) + sf.sum_squares(1 - x[:-1])
    for offset in (0, 1e7):
        result = sf.solve(sf.Problem(valley + offset, [x @ x <= 120]), np.full(60, -1.2))
        assert result.success and result.x == pytest.approx(np.ones(60), abs=1e-3)


def test_the_best_point_and_the_counts_outlast_a_growing_pattern(monkeypatch):
    """The start is feasible. The first step is not, and the Jacobian gains an entry only later."""
    monkeypatch.setattr("sdpfilter.callbacks.evaluator.DENSE_JACOBIAN", 0)
    calls = []

    def jacobian(x):
        calls.append(x.copy())
        late = len(calls) > 4  # three calls come before the first step
        return sparse.csr_array([[2 * x[0], 2 * x[1], 1e-9 * late]])

    circle = optimize.NonlinearConstraint(lambda x: x[0] ** 2 + x[1] ** 2, 1, 1, jac=jacobian)
    result = sf.minimize(
        lambda x: x[0] + x[2] ** 2,
        [0.6, 0.8, 0],
        jac=lambda x: np.array([1, 0, 2 * x[2]]),
        constraints=[circle],
        maxiter=3,
    )
    assert result.feasible and result.x.tolist() == [0.6, 0.8, 0]
    assert result.njev > result.nit and len(calls) > 5


def test_a_problem_pickled_with_an_earlier_compilation_still_solves(monkeypatch):
    problem = small_bmi()[0]
    value, statement = sf.solve(problem).fun, problem._statement
    state = {name: getattr(statement, name) for name in ("_objective", "_constraints")}
    with monkeypatch.context() as patch:
        patch.setattr(type(statement), "__getstate__", lambda _: state | {"_program": "outdated"})
        stored = pickle.dumps(problem)
    assert sf.solve(pickle.loads(stored)).fun == value
