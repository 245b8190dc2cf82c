import copy
import pickle

import numpy as np
import pytest
from checks import symmetric

import sdpfilter as sf
from sdpfilter import control
from sdpfilter.control.examples import mass_spring_chain

cp = pytest.importorskip("cvxpy")
pytest.importorskip("sdpfilter.cvxpy")

M = np.arange(6.0).reshape(2, 3)


def test_output_feedback_reaches_our_own_cost():
    p = mass_spring_chain(2)
    F, Q, X = (
        cp.Variable((1, 2)),
        cp.Variable((4, 4), PSD=True),
        cp.Variable((5, 5), symmetric=True),
    )
    a, c = p.A + p.B @ F @ p.C, p.C1 + p.D12 @ F @ p.C
    problem = cp.Problem(
        cp.Minimize(cp.trace(X)),
        [a @ Q + Q @ a.T + p.B1 @ p.B1.T << 0, cp.bmat([[X, c @ Q], [Q @ c.T, Q]]) >> 0],
    )
    F.value, form = np.array([[0, -1]]), control.h2_bmi(p)
    expected = sf.solve(form.problem, form.start()).fun
    assert problem.solve(method="sdpfilter") == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("sense", [cp.Minimize, lambda cost: cp.Maximize(-cost)])
def test_values_and_duals_agree_with_cvxpy(sense):
    X, v, weight = cp.Variable((3, 3)), cp.Variable(3, nonneg=True), cp.Parameter(nonneg=True)
    constraints = [
        X >> np.eye(3) / 10,
        cp.trace(X) == 2,
        v[:2] <= X[0, 1:] + 1,
        cp.sum(v) >= 3,
        X[2, :2] == [0.1, 0.2],
    ]
    cost = cp.sum_squares(X - 2 * symmetric(0, 3) - np.eye(3, k=1)) + cp.quad_form(
        v, np.diag([1, 2, 9])
    )
    problem = cp.Problem(sense(cost + weight * v[0]), constraints)
    for weight.value in (1, 30):
        answers = []
        for keywords in ({"method": "sdpfilter"}, {"solver": cp.SCS, "eps": 1e-9}):
            answers.append(
                [
                    problem.solve(**keywords),
                    X.value,
                    v.value,
                    *(constraint.dual_value for constraint in constraints),
                ]
            )
            assert problem.status == cp.OPTIMAL
        for ours, theirs in zip(*answers):
            assert np.shape(ours) == np.shape(theirs)
            np.testing.assert_allclose(ours, theirs, atol=1e-4)


@pytest.mark.parametrize(
    "atom",
    [
        lambda X, v: X.T @ X / 2 - v[0],
        lambda X, v: cp.multiply(X, X)[::-1, [0, 2]] + cp.power(v[1], 3),
        lambda X, v: cp.reshape(X, (3, 2), order="F") + cp.reshape(X, (3, 2), order="C"),
        lambda X, v: cp.hstack([cp.vec(X, order="F"), v, 1]),
        lambda X, v: cp.vstack([X, cp.vstack([v, 2 * v])]),
        lambda X, v: cp.sum(X, axis=0, keepdims=True) + cp.cumsum(X, axis=1),
        lambda X, v: cp.diag(v, 1) + cp.trace(X @ X.T),
        lambda X, v: cp.diag(X.T @ X) + cp.mean(X, axis=0),
        lambda X, v: cp.kron(M, X),
        lambda X, v: cp.upper_tri(cp.outer(v, v)),
        lambda X, v: cp.diff(X, axis=1),
        lambda X, v: cp.convolve(M[0], v),
        lambda X, v: cp.prod(X, axis=1) * cp.prod(v),
        lambda X, v: cp.quad_form(v, np.diag([1, -2, 3])) + cp.quad_over_lin(X, 4) + cp.square(v),
        lambda X, v: X[M > 1] / cp.exp(cp.Parameter(value=0.5)),
        lambda X, v: cp.vec_to_upper_tri(v),
    ],
)
def test_atoms_keep_their_meaning(atom):
    X, v = cp.Variable((2, 3)), cp.Variable(3)
    expression = atom(X, v)
    out = cp.Variable(expression.shape)
    problem = cp.Problem(cp.Minimize(0), [X == M / 3 - 0.7, v == [0.5, -1, 2], out == expression])
    problem.solve(method="sdpfilter")
    assert problem.status == cp.OPTIMAL
    np.testing.assert_allclose(out.value, np.reshape(expression.value, out.shape), atol=1e-5)


def test_attributes_and_starting_values():
    x, D = cp.Variable(bounds=[-2, 0.5]), cp.Variable((2, 2), diag=True)
    N = cp.Variable((2, 2), NSD=True)
    problem = cp.Problem(
        cp.Maximize(x**2 - cp.sum_squares(D - 1) - cp.sum_squares(N - np.diag([1, -1])))
    )
    for x.value, end in ((0.1, 0.5), (-0.1, -2)):
        problem.solve(method="sdpfilter")
        assert x.value == pytest.approx(end) and problem.value == pytest.approx(end**2 - 3)


def test_statuses():
    x = cp.Variable()
    for objective, constraints, status, value in [
        (cp.Minimize(x), [x >= 1, x <= 0], cp.INFEASIBLE, np.inf),
        (cp.Maximize(x), [], cp.UNBOUNDED, np.inf),
    ]:
        problem = cp.Problem(objective, constraints)
        assert (problem.solve(method="sdpfilter"), problem.status, x.value) == (value, status, None)
    limited = cp.Problem(cp.Minimize((x - 1) ** 4))
    with pytest.warns(UserWarning, match="inaccurate"):
        limited.solve(method="sdpfilter", maxiter=1, solver=None)
    assert limited.status == cp.USER_LIMIT


@pytest.mark.parametrize(
    ("build", "name"),
    [
        (cp.ceil, "atom ceil"),
        (lambda x: x + cp.Variable(boolean=True), "boolean"),
        (lambda x: x + cp.Variable(integer=True), "integer"),
        (lambda x: x * cp.Parameter(), "no value"),
    ],
)
def test_what_is_not_supported_is_named(build, name):
    with pytest.raises((cp.SolverError, cp.error.ParameterError), match=name):
        cp.Problem(cp.Minimize(build(cp.Variable()))).solve(method="sdpfilter")


def solved(objective, *constraints, **keywords):
    problem = cp.Problem(objective, list(constraints))
    problem.solve(method="sdpfilter", **keywords)
    return problem


@pytest.mark.parametrize("unit", [1, 1e-6, 1e6])
def test_values_are_written_back_inside_the_domains(unit):
    for b in np.random.default_rng(5).normal(size=(6, 3)) * unit:
        S, x = cp.Variable((3, 3), PSD=True), cp.Variable(2)
        problem = solved(cp.Minimize(cp.matrix_frac(b, S) + cp.trace(S)))
        assert problem.objective.value == pytest.approx(2 * np.linalg.norm(b), rel=1e-4)
        assert problem.value == problem.objective.value and np.linalg.eigvalsh(S.value)[0] > 0
        root = cp.sqrt(x - b[:2])
        solved(cp.Minimize(cp.sum(x)), root >= 0)
        assert np.isfinite(root.value).all() and x.value == pytest.approx(b[:2], abs=1e-5 * unit)


@pytest.mark.parametrize("share", [0.25, 2**-0.5])
def test_the_power_cones_follow_their_parameters(share):
    alpha, mean = cp.Parameter(pos=True, value=0.5), cp.Variable()
    for cone in (
        cp.PowCone3D(cp.Constant(1), cp.Constant(16), mean, alpha),
        cp.PowConeND(cp.Constant([1, 16]), mean, cp.hstack([alpha, 1 - alpha])),
    ):
        alpha.value = 0.5
        problem = solved(cp.Maximize(mean), cone)
        alpha.value = share
        assert problem.solve(method="sdpfilter") == pytest.approx(16 ** (1 - share))


def test_limits_and_data_may_become_infinite_or_zero():
    x, limits, shares = cp.Variable(2), cp.Parameter(2), cp.Parameter(2, nonneg=True)
    y = cp.Variable(2, bounds=[None, limits])
    capped = cp.Problem(cp.Minimize(cp.sum_squares(x - 3) + cp.sum_squares(y - 3)), [x <= limits])
    for limits.value, least in (
        ([1, 2], 10),
        ([1, np.inf], 8),
        ([np.inf, 2], 2),
        ([-np.inf, 2], np.inf),
    ):
        assert capped.solve(method="sdpfilter") == pytest.approx(least)
    for pair in ((shares, x), (x, shares)):
        nearest = cp.Problem(cp.Minimize(cp.sum(cp.kl_div(*pair))), [cp.sum(x) == 1])
        for shares.value in ([0.3, 0.7], [0, 1], [0.5, 0.5]):
            assert nearest.solve(method="sdpfilter") == pytest.approx(0, abs=1e-6)
            assert x.value == pytest.approx(shares.value, abs=1e-5)


def test_a_weight_may_turn_an_atom_to_its_other_side():
    x, weight = cp.Variable(2, bounds=[1, 2]), cp.Parameter()
    problem = cp.Problem(cp.Minimize(weight * cp.pnorm(x, 3) + weight * cp.max(x)))
    for weight.value, end in ((1, 1), (-1, 2), (2, 1)):
        assert problem.solve(method="sdpfilter") == pytest.approx(
            weight.value * end * (1 + 2 ** (1 / 3))
        )


def test_complex_cones_and_stacks():
    z, stack = cp.Variable(2, complex=True), cp.Variable((2, 2, 2), PSD=True)
    tilted = solved(cp.Minimize(cp.real(z[0]) + cp.imag(z[0])), cp.SOC(cp.Constant(1.0), z))
    assert tilted.value == pytest.approx(-(2**0.5))
    targets = np.stack([np.diag([1, -2]), np.diag([-3, 1])])
    assert solved(cp.Minimize(cp.sum_squares(stack - targets))).value == pytest.approx(13)
    np.testing.assert_allclose(stack.value, np.maximum(targets, 0), atol=1e-5)
    scale, S = cp.Variable(nonneg=True), cp.Variable((3, 3), PSD=True)
    cost = cp.perspective(cp.trace(S) + 1, scale)
    assert solved(cp.Minimize(cost), S[0, 2] == 1, scale == 3).value == pytest.approx(5)


def test_copies_of_a_variable_and_of_a_problem():
    x, p = cp.Variable(), cp.Parameter(value=3)
    problem = solved(cp.Minimize(cp.Variable(var_id=x.id) / np.array([2.0])), x >= p)
    assert problem.value == pytest.approx(1.5) and x.value == pytest.approx(3)
    for other in (
        copy.deepcopy(solved(cp.Minimize(x / 2), x >= p)),
        pickle.loads(pickle.dumps(problem)),
    ):
        other.parameters()[0].value = 5
        assert other.solve(method="sdpfilter") == pytest.approx(2.5)


def test_problems_without_variables_or_without_a_domain():
    x, p = cp.Variable(), cp.Parameter(2, value=[3, 4])
    assert solved(cp.Minimize(cp.norm(p)), p >= 0).value == 5
    assert solved(cp.Minimize(cp.norm(p)), p <= 0).status == cp.INFEASIBLE
    for objective in (cp.log(x) + cp.log(-1 - x), cp.log(-1 - x**2)):
        assert solved(cp.Maximize(objective)).status == cp.INFEASIBLE


def test_cvxpys_own_keywords():
    x = cp.Variable(2, pos=True)
    defaults = dict.fromkeys(
        ("gp", "qcp", "nlp", "requires_grad", "enforce_dpp", "ignore_dpp"), False
    )
    for given in ({}, {"gp": True}, {"qcp": True}, {"nlp": True}):
        x.value, cap = None, cp.sum(x) <= 4
        problem = solved(cp.Maximize(x[0] * x[1]), cap, canon_backend=None, **defaults | given)
        assert problem.value == pytest.approx(4) and x.value == pytest.approx([2, 2], abs=1e-4)
        assert cap.dual_value == pytest.approx(2, rel=1e-4)
    with pytest.raises(ValueError, match="requires_grad"):
        solved(cp.Minimize(cp.sum(x)), requires_grad=True)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: cp.sum(cp.power(x, 1.5)),
        lambda x: cp.sum(cp.norm(cp.vstack([x, M[1]]), axis=0)),
        lambda x: cp.log_sum_exp(x) + cp.sum(cp.huber(x - M[0])),
        lambda x: cp.lambda_max(cp.diag(x) + 1) - cp.geo_mean(x),
    ],
)
def test_a_perspective_has_its_value(function):
    x, scale, point = cp.Variable(3), cp.Variable(nonneg=True), np.array([4, 2, 1.0])
    problem = solved(cp.Minimize(cp.perspective(function(x), scale)), scale == 2, x == point)
    assert problem.solver_stats.extra_stats.fun == pytest.approx(2 * function(point / 2).value)


@pytest.mark.parametrize(
    "cost",  # each has the unit of x
    [
        lambda x, u: cp.sum(cp.huber(M @ x - u, 0.3 * u)) / u + cp.norm1(x + u),
        lambda x, u: cp.quad_over_lin(M @ x - u, x[0] + u) + cp.norm(x),
        lambda x, u: cp.sum(x) - cp.sum(cp.sqrt(x)) * u**0.5 - cp.geo_mean(x),
        lambda x, u: (
            cp.perspective(cp.sum_squares(x - u) / u + u, cp.Variable(nonneg=True))
            + cp.abs(cp.sum(x) - u) * 9
        ),
    ],
)
def test_convex_atoms_in_any_units(cost):
    problems = {u: solved(cp.Minimize(cost(cp.Variable(3), u) / u)) for u in (1, 1e-7, 1e7)}
    assert all(problem.status == cp.OPTIMAL for problem in problems.values())
    expected = problems[1].solve(cp.CLARABEL)
    assert [problems[u].value for u in (1e-7, 1e7)] == pytest.approx([expected] * 2, rel=1e-5)
