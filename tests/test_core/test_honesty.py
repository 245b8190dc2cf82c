"""Success and feasibility are claimed only where they hold."""

import subprocess
import sys

import numpy as np
import pytest

import sdpfilter as sf


def test_runaway_iterates_fake_nothing(bench):
    """Stalling would be honest too, so nearly all must also be solved."""
    verdicts = [bench("campaign").runaway_verdict(seed)[1] for seed in range(20)]
    assert "false" not in verdicts and verdicts.count("right") >= 19


def test_a_violation_below_its_own_rounding_is_not_feasible():
    """In floating point P - I equals P here, which is singular: P >= I fails by 1."""
    P = sf.Variable((2, 2), symmetric=True)
    result = sf.solve(sf.Problem(None, [P >> np.eye(2)]), {P: 1e19}, maxiter=0)
    assert not result.feasible and not result.success and result.violation >= 1


@pytest.mark.parametrize("size", [1e9, 1e12, 1e15])
def test_large_data_is_met_with_a_margin(size):
    x = sf.Variable(2)
    result = sf.solve(sf.Problem(x.sum(), [x >= size]))
    assert result.success and (result.x >= size - 1e-6).all()
    assert result.fun == pytest.approx(2 * size)


def test_a_huge_slack_does_not_spoil_its_neighbour():
    x = sf.Variable(2)
    result = sf.solve(sf.Problem(x @ x, [sf.diag(x + np.array([1e14, -1])) >> 0]))
    assert result.success and result.x == pytest.approx([0, 1], abs=1e-5)


@pytest.mark.parametrize(
    ("build", "least"),
    [
        (lambda x: (-(x @ np.diag([1, 3, 2]) @ x), [x @ x <= 4]), -12),
        (lambda x: (x[0] * x[1], [x <= 2, x >= -2]), -4),
        (lambda x: (x[0] * x[1] * x[2], [x <= 1, x >= -1]), -1),
        (lambda x: (-(x[0] ** 4), [x <= 1, x >= -1]), -1),
        (lambda x: (-x[0] * x[1], [x >= 0, x.sum() <= 2]), -1),
        (lambda x: (sf.sum_squares(np.outer(x, x) - 4), []), 0),
        (lambda x: ((x[0] - 1) ** 2 + (x[1] ** 2 - x[0]) ** 2, []), 0),
    ],
)
def test_our_own_start_is_no_excuse(build, least):
    problem = sf.Problem(*build(sf.Variable(3)))
    first, again = sf.solve(problem), sf.solve(problem)
    assert first.success and first.fun == pytest.approx(least, abs=1e-5)
    assert first.x.tolist() == again.x.tolist()


@pytest.mark.parametrize(
    ("size", "offset", "radius"), [(1e-9, 0, 1), (1, 1e6, 1), (1, 0, 1e-4), (1e6, 0, 1e3)]
)
def test_our_own_start_is_left_in_any_units(size, offset, radius):
    x = sf.Variable(3)
    result = sf.solve(
        sf.Problem(offset - size * (x @ np.diag([1, 3, 2]) @ x), [x @ x <= radius**2])
    )
    assert result.success and abs(result.x) / radius == pytest.approx([0, 1, 0], abs=1e-3)


def test_a_users_saddle_is_returned_with_a_word():
    x = sf.Variable(2)
    saddle = sf.solve(sf.Problem(x[0] * x[1], [x @ x <= 1]), [0, 0])
    assert saddle.success and not saddle.x.any() and "no minimum" in saddle.message
    assert "no minimum" not in sf.solve(sf.Problem(x[0] * x[1], [x >= 0]), [0, 0]).message


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_ctrl_c_inside_scs_ends_a_program_with_the_default_handler():
    child = """if True:
        import os, signal, threading, numpy as np, scipy.sparse as sparse
        from sdpfilter._core.qsd import scs_session
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        random = np.random.default_rng(0)
        data = {"A": sparse.csc_array(random.normal(size=(820, 50))),
                "b": random.normal(size=820), "c": np.ones(50)}
        threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
        for _ in range(2000):
            scs_session.solve(scs_session.set_up(data, {"s": [40]}))
    """
    assert subprocess.run([sys.executable, "-c", child]).returncode == -2


def test_the_residuals_are_those_of_the_test():
    x = sf.Variable(2)
    problem = sf.Problem(x.sum(), [x @ x <= 1])
    for result in (sf.solve(problem), sf.solve(problem, maxiter=1)):
        assert set(result.residuals) == {"feasibility", "stationarity", "complementarity"}
        assert result.kkt_error == max(result.residuals.values())
        assert result.success == (result.kkt_error <= 1e-6)


@pytest.mark.parametrize("start", [[1e-3, 1e-3], [1, 1], [1e5, -1e5]])
def test_an_answer_passes_as_a_start_without_a_step(start):
    x = sf.Variable(2)
    problem = sf.Problem(sf.exp(x[0] / 1e4) + x[1] ** 4, [sf.bmat([[x[0], 30], [30, x[1]]]) >> 0])
    result = sf.solve(problem, start)
    assert result.success and sf.solve(problem, result.x, maxiter=0).success
    assert not sf.solve(problem, 1.01 * result.x, maxiter=0).success


def test_kkt_error_says_at_what_tolerance_a_point_passes():
    x = sf.Variable(2)
    problem, near = sf.Problem(x.sum(), [x @ x <= 2]), [-0.9995, -0.9999]
    rough = sf.solve(problem, near, maxiter=0)
    assert not rough.success and 1e-5 < rough.kkt_error < 1e-2 and "hold only to" in rough.message
    assert sf.solve(problem, near, maxiter=0, tol=3 * rough.kkt_error).success


def test_any_feasible_point_solves_a_problem_without_an_objective():
    X, Y = sf.Variable((2, 2), True), sf.Variable((2, 2), True)
    rows = [X >> 0, Y >> 0, sf.trace(X @ Y) == 0, sf.trace(X) == 1, sf.trace(Y) == 1]
    result = sf.solve(sf.Problem(None, rows), {X: np.diag([1, 0]), Y: np.diag([0, 1])})
    assert result.success and result.nit == 0


@pytest.mark.parametrize("has_callbacks", [False, True])
def test_an_infimum_at_infinity_is_a_success_and_an_endless_fall_is_not(has_callbacks):
    def least(fun, atoms):
        if has_callbacks:
            return sf.minimize(lambda x: fun(x[0], np), [1.0], bounds=[(0.5, None)])
        x = sf.Variable()
        return sf.solve(sf.Problem(fun(x, atoms), [x >= 0.5]))

    for fading in (lambda x, atoms: atoms.exp(-x), lambda x, atoms: 1 / x):
        result = least(fading, sf)
        assert result.success and result.fun < 1e-6
    assert not least(lambda x, atoms: -atoms.log(x), sf).success


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("by_callbacks", [False, True])
def test_a_steep_wall_far_out_excuses_no_slope(seed, by_callbacks):
    """A Poisson likelihood with a negative count falls for ever, along the foot of exponentials."""
    random = np.random.default_rng(seed)
    A, counts, x = random.normal(size=(10, 20)), random.normal(size=10), sf.Variable(20)
    assert counts.min() < 0

    def cost(x):
        return (np.exp(A @ x) / 1000 - counts * (A @ x)).sum()

    def slope(x):
        return (np.exp(A @ x) / 1000 - counts) @ A

    with np.errstate(all="ignore"):
        problem = (
            sf.Problem(cost, x0=np.zeros(20), jac=slope) if by_callbacks else sf.Problem(cost(x))
        )
        assert not sf.solve(problem).success


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("power", [2, 4])
def test_the_noise_of_a_valleys_walls_hides_no_endless_fall(seed, power):
    A, x, t = np.random.default_rng(seed).normal(size=(5, 8)), sf.Variable(8), sf.Variable()

    def cost(x):
        return ((A[1:] @ x - 1) ** power).sum() + A[0] @ x

    for problem in (sf.Problem(cost(x)), sf.Problem(t, [cost(x) <= t]), sf.Problem(cost, x0=A[0])):
        assert not sf.solve(problem, maxiter=200).success
