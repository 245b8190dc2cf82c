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
