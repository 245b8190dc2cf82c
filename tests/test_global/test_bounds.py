"""That a bound is a proof. Truths come from grids, direct search and closed forms."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import sdpfilter as sf
from sdpfilter.branch_and_bound._intervals import Intervals
from sdpfilter.branch_and_bound._polynomials import Cone
from sdpfilter.branch_and_bound._relaxation import Relaxation
from sdpfilter.expressions.terms import Terms


def within(x, low, high):
    return [x >= low, x <= high]


def check(problem, truth, **options):
    result = sf.solve_globally(problem, time_limit=20, **options)
    assert result.success and result.lower_bound <= min(result.fun, truth + 1e-9 * abs(truth))
    assert result.fun == pytest.approx(truth, rel=1e-3, abs=1e-5)
    assert result.fun - result.lower_bound <= 1e-3 * max(1, abs(result.fun))
    return result


@pytest.mark.parametrize("family", range(4))
@pytest.mark.parametrize("seed", [1, 2])
def test_seeded_problems_in_any_units_origin_and_order(bench, family, seed):
    case = bench("compare.global_problems").FAMILIES[family](2, seed)
    reached = case.searched(200, 2)
    for problem, factor in (case.problem(), case.problem(seed)):
        result = sf.solve_globally(problem)
        assert result.success and result.lower_bound / factor <= reached + 1e-9 * abs(reached)
        assert result.fun / factor <= reached + 1e-3 * max(1, abs(reached))


@pytest.mark.parametrize("noise", [1e-6, 1e-2, 10, None])
@pytest.mark.parametrize("family", [0, 1])
def test_a_wrong_or_failed_relaxation_only_weakens_the_bound(bench, monkeypatch, family, noise):
    case, random = bench("compare.global_problems").FAMILIES[family](2, 1), np.random.default_rng(0)
    solve = Relaxation._solve

    def spoilt(self, *arguments):
        x, z = solve(self, *arguments)
        z[1:] += (noise or 0) * random.normal(size=len(z) - 1)
        return noise and (x, z)

    monkeypatch.setattr(Relaxation, "_solve", spoilt)
    monkeypatch.setattr("sdpfilter.branch_and_bound._tree.local_solve", lambda *_: None)
    monkeypatch.setattr("sdpfilter.branch_and_bound._solve.local_solve", lambda *_: None)
    result = sf.solve_globally(case.problem()[0], time_limit=0.3)
    assert result.lower_bound <= case.searched(100, 1) and result.status == sf.Status.TIME_LIMIT
    assert "No feasible point" in result.message


term = st.tuples(st.lists(st.integers(1, 3), max_size=4), st.integers(-3, 3).filter(bool))


@settings(max_examples=40, phases=[Phase.generate])
@given(st.lists(st.lists(term, min_size=1, max_size=4), min_size=2, max_size=3), st.integers(0, 99))
def test_intervals_keep_every_feasible_point(listed, seed):
    rows = [Terms.of_scalars([{tuple(sorted(m)): c for m, c in row}]) for row in listed]
    random = np.random.default_rng(seed)
    points = np.column_stack([np.ones(300), random.normal(size=(300, 3)) * 2])
    box = np.column_stack([[1, 1], np.sort(random.choice([-np.inf, -2, -1, 0, 1, 3], (2, 3)), 0)])
    box[1][box[1] == -np.inf] = np.inf
    values = np.array([points[:, row.factors].prod(axis=2) @ row.coefficients for row in rows])
    is_kept = (values <= 0).all(axis=0) & ((box[0] <= points) & (points <= box[1])).all(axis=1)
    intervals = Intervals(rows[0], [Cone(row) for row in rows[1:]])
    tighter = intervals.tightened(box, 0.0)
    assert (values[0, is_kept] >= intervals.least_objective(box)).all()
    assert all((tighter[0] <= p).all() and (p <= tighter[1]).all() for p in points[is_kept])


@pytest.mark.parametrize("units", [(1, 1), (1e-3, 1e4)])
@pytest.mark.parametrize("decay", [0.2, 0])
def test_no_position_feedback_makes_a_double_integrator_decay(units, decay):
    k, P, T = sf.Variable(), sf.Variable((2, 2), symmetric=True), np.diag(units)
    closed = T @ (np.eye(2, k=1) + k * np.eye(2, k=-1) + (0.1 - decay / 2) * np.eye(2)) / units
    falls = closed.T @ P + P @ closed + decay * P + (not decay) * np.eye(2) << 0
    problem = sf.Problem(None, [falls, P >> decay * np.eye(2), *within(k, -10, 10)])
    assert "solve_globally" in sf.solve(problem, restarts=0).message
    result = sf.solve_globally(problem)
    assert result.status == sf.Status.INFEASIBLE and result.lower_bound == np.inf
    assert not result.success


def test_a_singular_lyapunov_matrix_is_not_ruled_out():
    """With P >= 0 alone, an unstable mode that Q does not see is allowed."""
    k, P = sf.Variable(), sf.Variable((2, 2), symmetric=True)
    closed = sf.diag([-(k**2) - 1, 1 + k**2])
    falls = closed @ P + P @ closed + np.diag([2, 0]) << 0
    check(sf.Problem(sf.trace(P), [falls, P >> 0, *within(k, -1, 2)]), 0.2)


def test_a_lyapunov_matrix_inside_a_schur_complement():
    k, P = sf.Variable(), sf.Variable((2, 2), symmetric=True)
    closed = np.array([[0.5, 1], [0, 1.2]]) + k * np.array([[0, 0], [0.3, 1]])
    block = sf.bmat([[P - np.eye(2), closed.T @ P], [P @ closed, P]])
    loops = [np.array([[0.5, 1], [0.3 * g, 1.2 + g]]) for g in np.linspace(-3, 1, 2001)]
    truth = min(
        np.linalg.solve(np.eye(4) - np.kron(A.T, A.T), np.eye(2).ravel())[::3].sum()
        for A in loops
        if abs(np.linalg.eigvals(A)).max() < 0.99
    )
    check(sf.Problem(sf.trace(P), [block >> 0, *within(k, -3, 1)]), truth)


X = sf.Variable(2, name="x")
SADDLE, BOX = X[0] * X[1], within(X, -1, 2)
GRID = np.stack(np.meshgrid(*[np.linspace(-1, 2, 601)] * 2))


@pytest.mark.parametrize(
    "atom",
    [
        lambda x: 3 * abs(x[0] * x[1] + 1),
        lambda x: np.maximum(x[0] ** 2, 3 * x[1]) + np.maximum(abs(x[0]), 0.5),
        lambda x: np.exp(x[0] - x[0] * x[1]),
        lambda x: -np.log(2.5 + x[0] * x[1]) - np.sqrt(x[0] + 1.5),
        lambda x: 1 / (x[1] + 1.5) + (x[0] + 1) ** 1.5,
        lambda x: (x[0] * x[1] + 2.2) ** -2,
    ],
)
def test_convex_atoms_on_their_right_side(atom):
    check(sf.Problem(SADDLE + atom(X), BOX), (GRID[0] * GRID[1] + atom(GRID)).min())


def test_matrix_atoms():
    M = sf.bmat([[3 + SADDLE, X[0]], [X[0], 3 - X[1]]])
    a, b, c = 3 + GRID[0] * GRID[1], GRID[0], 3 - GRID[1]
    largest = (a + c) / 2 + np.hypot((a - c) / 2, b)
    check(sf.Problem(sf.lambda_max(M), BOX), largest.min())
    with np.errstate(all="ignore"):
        check(sf.Problem(-sf.log_det(M), BOX), -np.nanmax(np.log(a * c - b**2)))


def test_convex_squares_need_no_bounds():
    y = sf.Variable(2)
    result = check(sf.Problem(SADDLE + sf.sum_squares(y - 1e4) + y[0] - 1e4, BOX), -2.25)
    assert result.value(y) == pytest.approx([1e4 - 0.5, 1e4])
    assert check(sf.Problem(sf.norm(y - 3), [y.sum() <= 0]), 18**0.5).nodes == 1


@pytest.mark.parametrize(
    ("constraints", "truth"),
    [
        ([X @ X <= 2], -1),
        ([X @ X == 2], -1),
        ([X @ np.array([[2, 1], [1, 2]]) @ X <= 2], -1),
        ([sf.norm(X) <= 2**0.5], -1),
        ([sf.bmat([[2, X[0], X[1]], [X[0], 1, 0], [X[1], 0, 1]]) >> 0], -1),
        ([X[0] >= 0, X[1] <= 0, X[0] - X[1] <= 2], -1),
        ([X[0] == 1, X[1] >= -1], -1),
    ],
)
def test_bounds_that_the_constraints_imply(constraints, truth):
    check(sf.Problem(SADDLE, constraints), truth)


def test_bounds_that_the_objective_implies():
    check(sf.Problem(X @ X, [SADDLE >= 1, X[0] ** 3 <= -8]), 4.25)


def test_complex_variables_and_parameters():
    z, c = sf.Variable(complex=True), sf.Parameter(value=1.0)
    problem = sf.Problem((z * z * z).real + c * z.imag, [abs(z) <= 1])
    angles = np.linspace(0, 2 * np.pi, 10001)
    truth = (np.cos(3 * angles) - 0.5 * np.sin(angles)).min()
    assert check(problem, truth, parameters={c: -0.5}).value(c) == -0.5


def test_an_objective_in_tiny_units_is_still_searched():
    x = sf.Variable()
    problem = sf.Problem(1e-9 * (x**4 - 2 * x**2 + x / 2), within(x, -2, 2))
    result = sf.solve_globally(problem, {x: 1})
    assert result.x == pytest.approx(-1.0575, abs=1e-3) and result.lower_bound > 1.002 * result.fun


def test_a_small_feasible_set_is_found():
    x = sf.Variable()
    wells = (x**2 - 1) ** 2 * (x - 3) ** 2 + 0.1 * (x - 3) ** 2
    problem = sf.Problem(None, [wells <= 0.01, *within(x, -30, 4)])
    assert sf.solve_globally(problem, {x: -1}).x == pytest.approx(3, abs=0.02)


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("bmi_example", -0.956532),
        ("bmi_f4e", -27.4161),
        ("bmi_interval1_0", -0.04948077),
        ("bmi_patel5", 0),
    ],
)
def test_penlab_files_with_bounds(shared, name, truth):
    result = sf.solve_globally(sf.read(shared / "penlab" / f"{name}.mat"))
    assert result.success and result.fun == pytest.approx(truth, rel=1e-5, abs=1e-6)
