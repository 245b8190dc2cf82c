"""Large problems, and limits that hold. Work is counted, never timed."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse

import sdpfilter as sf
from sdpfilter import _observer
from sdpfilter._core.qsd import plan
from sdpfilter._core.runtime import capacity

FORMS = {  # of a stable A, a thin B and a symmetric P
    "continuous": lambda A, B, P: A.T @ P + P @ A + np.eye(len(A)),
    "discrete": lambda A, B, P: A.T @ P @ A / 16 - P + np.eye(len(A)),
    "bordered": lambda A, B, P: sf.bmat(
        [[A.T @ P + P @ A + np.eye(len(A)), P @ B], [B.T @ P, -9 * np.eye(2)]]
    ),
    "Schur": lambda A, B, P: sf.bmat([[np.eye(len(A)) - P, A.T @ P / 4], [P @ A / 4, -P]]),
}


def lyapunov(n, form="continuous", seed=0, fill=1):
    random = np.random.default_rng(seed)
    A = random.normal(size=(n, n)) * (random.random((n, n)) < fill) / n**0.5 / 2 - 2 * np.eye(n)
    P = sf.Variable((n, n), symmetric=True)
    return A, sf.Problem(sf.trace(P), [FORMS[form](A, random.normal(size=(n, 2)) / 3, P) << 0])


def plan_of(problem):
    return plan.Plan(problem._statement.model(False).layout.structure)


@settings(max_examples=24)
@given(st.sampled_from(list(FORMS)), st.integers(0, 99), st.sampled_from([0.15, 1]))
def test_terms_give_the_steps_that_panels_give(form, seed, fill):
    problem, answers = lyapunov(16, form, seed, fill)[1], []
    for threshold in (0, np.inf):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(plan, "CHEAP_PANEL", threshold)
            patch.setattr(plan, "ALWAYS_DENSE", 1000)
            solver = sf.Solver(problem)
        answers.append((solver.solve(), solver._engine.clock.factorisations))
    (ours, count), (plain, usual) = answers
    assert ours.success and ours.fun == pytest.approx(plain.fun) and count <= 1.5 * usual + 5


def test_a_large_lyapunov_inequality_costs_about_its_factors():
    A, problem = lyapunov(40)
    assert plan_of(problem).cost < 3 * 820**3 / 3
    solver = sf.Solver(problem)
    result = solver.solve()
    assert result.fun == pytest.approx(np.trace(linalg.solve_continuous_lyapunov(A.T, -np.eye(40))))
    assert result.success and solver._engine.clock.factorisations < 40


def test_a_cut_of_a_ring_with_a_dense_and_a_rank_one_derivative():
    n, y, extra = 130, sf.Variable(130), sf.Variable(2)
    ring = 2 * np.eye(n) - np.roll(np.eye(n), 1, 0) - np.roll(np.eye(n), -1, 0)
    noise = np.random.default_rng(0).normal(size=(n, n))
    matrix = sf.diag(y) + extra[0] * np.ones((n, n)) + extra[1] * (noise + noise.T) - ring / 4
    result = sf.solve(sf.Problem(y.sum() + 1e3 * extra.sum(), [matrix >> 0, extra >= 0]))
    assert result.success and result.fun == pytest.approx(n)  # an even ring is cut everywhere


def test_a_slender_truss_meets_its_frequency(bench):
    """The entries of its derivatives cancel, and their panel is too large to hold."""
    problem, start = bench("benchmarks.families").wide_truss(40, 4)
    result = sf.solve(problem, start)
    block, z = result.value(problem.constraints[0].expression), result.multipliers[0]
    assert result.success and np.linalg.eigvalsh(block)[-1] < 1e-9 and abs(np.vdot(z, block)) < 1e-5


@pytest.mark.parametrize("ties", [0, 40])
def test_the_sparse_factor(ties):
    n, x = 600, sf.Variable(600)
    target, rows = (
        np.sin(np.arange(n)),
        sparse.eye_array(ties, n, k=3) + sparse.eye_array(ties, n, k=90),
    )
    problem = sf.Problem(
        sf.sum_squares(x - target) + sf.sum_squares(np.diff(x)), [rows @ x == 1][:ties]
    )
    assert plan_of(problem).elimination is not None
    steps, rows = np.diff(np.eye(n), axis=0), rows.toarray()
    system = np.block([[np.eye(n) + steps.T @ steps, rows.T], [rows, np.zeros((ties, ties))]])
    expected = np.linalg.solve(system, np.append(target, np.ones(ties)))[:n]
    np.testing.assert_allclose(sf.solve(problem).x, expected, atol=1e-7)


def test_a_block_diagonal_constraint_is_taken_apart():
    x, order = sf.Variable(20), np.random.default_rng(0).permutation(41)
    pairs = sf.kron(sf.diag(x), np.eye(2))
    whole = sf.bmat([[pairs + np.kron(np.eye(20), 1 - np.eye(2)), None], [None, np.zeros((1, 1))]])
    problem = sf.Problem(x.sum(), [whole[order][:, order] >> 0])
    assert problem._statement.model(False).layout.structure.orders == [2] * 20
    z = sf.solve(problem).multipliers[0][np.ix_(*[np.argsort(order)] * 2)]
    np.testing.assert_allclose(z, np.pad(np.kron(np.eye(20), np.eye(2) - 0.5), (0, 1)), atol=1e-5)


def test_a_piece_that_cannot_fit_is_not_begun():
    solver = sf.Solver(lyapunov(100)[1], time_limit=0.1)
    assert solver.solve().status == sf.Status.TIME_LIMIT
    assert solver._engine.clock.factorisations == 0


def test_with_no_time_for_eigenvalues_the_violation_is_bounded():
    x, band = sf.Variable(), sparse.eye_array(900, k=1) + sparse.eye_array(900, k=-1)
    result = sf.solve(sf.Problem(x, [band << x * sparse.eye_array(900)]), time_limit=0)
    assert result.violation == pytest.approx(2, abs=1e-9) and "upper bound" in result.message


def test_what_will_not_fit_is_refused_with_its_size(tmp_path, monkeypatch):
    monkeypatch.setattr(capacity, "free_bytes", lambda: 4e9)
    (tmp_path / "tiny.dat-s").write_text("1\n1\n9999\n1\n1 1 1 1 1\n")
    with pytest.raises(MemoryError, match=r"order 9999.* GB"):
        sf.read(tmp_path / "tiny.dat-s")


def test_the_log_speaks_from_inside_a_subproblem(capsys, monkeypatch):
    monkeypatch.setattr(_observer, "QUIET_SECONDS", 0)
    solver = sf.Solver(lyapunov(3)[1])
    solver.solve()
    _observer.Observer(None, True).beat(solver._engine.clock)
    assert "factorisations, subproblem's gap" in capsys.readouterr().out


@pytest.mark.parametrize("order", [1, 2, 3, 10, 11, 20, 21])
@pytest.mark.parametrize("spectrum", ["spread", "repeated", "graded"])
def test_projections_on_both_sides_of_the_tiny_orders(order, spectrum):
    random = np.random.default_rng(order)
    basis = np.linalg.qr(random.normal(size=(order, order)))[0]
    signs = (-1.0) ** np.arange(order)
    sizes = {
        "spread": random.uniform(1, 2, order),
        "repeated": 1,
        "graded": np.geomspace(1, 1e-3, order),
    }
    values, X = signs * sizes[spectrum], sf.Variable((order, order), symmetric=True)
    result = sf.solve(sf.Problem(sf.sum_squares(X - basis * values @ basis.T), [X >> 0]))
    assert result.success
    np.testing.assert_allclose(result.value(X), basis * values.clip(0) @ basis.T, atol=1e-5)
