"""Convex problems over CVXPY's continuous atoms, attributes and cones."""

import numpy as np
import pytest
from checks import symmetric

cp = pytest.importorskip("cvxpy")
pytest.importorskip("sdpfilter.cvxpy")
pytestmark = pytest.mark.filterwarnings("ignore:.*(being approximated|sparse CVXPY|backend)")

M = np.random.default_rng(0).normal(size=(3, 3))
CONVEX = {  # of a vector, a matrix, a symmetric matrix and a Hermitian one
    "abs": lambda v, X, S, H: cp.abs(v - 1),
    "cummax": lambda v, X, S, H: cp.cummax(X, axis=1),
    "cvar": lambda v, X, S, H: cp.cvar(v, 0.5),
    "dotsort": lambda v, X, S, H: cp.dotsort(v, M[0]),
    "einsum": lambda v, X, S, H: cp.abs(cp.einsum("ij,jk->ik", X, M)),
    "empty slice": lambda v, X, S, H: cp.sum(v[2:2]) + cp.sum(v),
    "entr": lambda v, X, S, H: -cp.entr(v),
    "exp": lambda v, X, S, H: cp.exp(X @ M),
    "geo_mean": lambda v, X, S, H: -cp.geo_mean(v, [1, 2, 3]),
    "harmonic_mean": lambda v, X, S, H: -cp.harmonic_mean(v),
    "huber": lambda v, X, S, H: cp.huber(3 * v, 1.5),
    "indicator": lambda v, X, S, H: cp.transforms.indicator([v <= 0.3]),
    "inv_pos": lambda v, X, S, H: cp.inv_pos(v),
    "inv_prod": lambda v, X, S, H: cp.inv_prod(v),
    "kl_div": lambda v, X, S, H: cp.kl_div(v, X[0]),
    "lambda_max": lambda v, X, S, H: cp.lambda_max(S) - cp.lambda_min(S),
    "lambda_sum": lambda v, X, S, H: cp.lambda_sum_largest(S, 2) - cp.lambda_sum_smallest(S, 1),
    "log": lambda v, X, S, H: -cp.log(v) - cp.log1p(X[0]),
    "log_det": lambda v, X, S, H: -cp.log_det(S),
    "log_normcdf": lambda v, X, S, H: -cp.log_normcdf(v),
    "log_sum_exp": lambda v, X, S, H: cp.log_sum_exp(X, axis=1) + cp.log_sum_exp(v),
    "loggamma": lambda v, X, S, H: cp.loggamma(v),
    "logistic": lambda v, X, S, H: cp.logistic(M @ v),
    "matrix_frac": lambda v, X, S, H: cp.matrix_frac(v, S),
    "max": lambda v, X, S, H: cp.max(X, axis=0) - cp.min(v),
    "maximum": lambda v, X, S, H: cp.maximum(v, X[1], 0.2) - cp.minimum(v, 0.1),
    "mixed_norm": lambda v, X, S, H: cp.mixed_norm(X, 2, 1),
    "norms": lambda v, X, S, H: cp.norm(v, 1) + cp.norm(X, "fro") + cp.norm(X, "inf"),
    "norm by axis": lambda v, X, S, H: cp.norm(X, axis=0) + cp.norm(X[:, :2], axis=1),
    "normNuc": lambda v, X, S, H: cp.normNuc(X) + cp.sigma_max(X[:2]),
    "perspective": lambda v, X, S, H: cp.perspective(
        cp.sum_squares(v), cp.Variable(nonneg=True, bounds=[0, 2])
    ),
    "pnorm": lambda v, X, S, H: cp.pnorm(v, 3) - cp.pnorm(X[0], 0.5),
    "pos": lambda v, X, S, H: cp.pos(v) + cp.neg(X[0]) + cp.scalene(v, 1, 2),
    "power": lambda v, X, S, H: v**3 + X[0] ** 1.5 - cp.sqrt(X[1]) + X[2] ** -2 + v**4,
    "power, exact": lambda v, X, S, H: cp.power(v, 1.7, approx=False),
    "ptp": lambda v, X, S, H: cp.ptp(v) + cp.std(X),
    "quad_over_lin": lambda v, X, S, H: cp.quad_over_lin(X, v[0]) + cp.var(v),
    "rel_entr": lambda v, X, S, H: cp.rel_entr(v, X[0]),
    "sum_largest": lambda v, X, S, H: cp.sum_largest(X, 4) - cp.sum_smallest(v, 2),
    "three dimensions": lambda v, X, S, H: cp.abs(cp.sum(cp.stack([X, S]) @ M, axis=(0, 2))),
    "tr_inv": lambda v, X, S, H: cp.tr_inv(S),
    "tv": lambda v, X, S, H: cp.tv(X) + cp.tv(v),
    "von_neumann_entr": lambda v, X, S, H: -cp.von_neumann_entr(S),
    "xexp": lambda v, X, S, H: cp.xexp(cp.abs(v)),
    "complex abs": lambda v, X, S, H: cp.abs(H - 1j),
    "complex norms": lambda v, X, S, H: cp.norm(H[0]) + cp.normNuc(H) + cp.sigma_max(H),
    "complex spectra": lambda v, X, S, H: cp.lambda_max(H) - cp.log_det(H),
    "partial_trace": lambda v, X, S, H: cp.real(cp.partial_trace(cp.kron(M[:2, :2], H), (2, 2))),
}


def agree(problem, values):
    answers = []
    for keywords in ({"solver": cp.CLARABEL}, {"method": "sdpfilter", "warm_start": False}):
        optimum = problem.solve(**keywords)
        assert problem.status == cp.OPTIMAL
        answers.append([optimum, *(np.asarray(value()) for value in values)])
    assert answers[0][0] == pytest.approx(answers[1][0], rel=1e-5, abs=1e-5)
    for theirs, ours in zip(*answers):
        np.testing.assert_allclose(ours, theirs, atol=3e-3)


@pytest.mark.parametrize("name", CONVEX)
def test_atoms(name):
    v, X = cp.Variable(3), cp.Variable((3, 3))
    S, H = cp.Variable((3, 3), symmetric=True), cp.Variable((2, 2), hermitian=True)
    distance = (
        cp.sum_squares(v - M[0]) + cp.sum_squares(X - M) + cp.sum_squares(S - symmetric(1, 3))
    )
    atom, values = CONVEX[name](v, X, S, H), [lambda: v.value]
    if any(variable is H for variable in atom.variables()):  # CVXPY fails on some atoms beside it
        distance += cp.sum_squares(H - np.array([[1, 1j], [-1j, 2]]))
        values.append(lambda: H.value)
    tie, cap = cp.sum(v) + cp.trace(S) == 2.5 + X[0, 1], cp.trace(X) >= 2
    problem = cp.Problem(cp.Minimize(distance + cp.sum(atom)), [tie, cap])
    agree(problem, [*values, lambda: tie.dual_value, lambda: cap.dual_value])


@pytest.mark.parametrize(
    "cone",
    [
        lambda v: cp.SOC(v[0], v[1:]),
        lambda v: cp.ExpCone(v[1], v[0], v[2]),
        lambda v: cp.PowCone3D(v[0], v[2], v[1], 0.3),
    ],
)
def test_cones_and_their_duals(cone):
    v = cp.Variable(3)
    constraint = cone(v)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(v - [1, 3, 0.5])), [constraint])
    agree(
        problem, [lambda: v.value, lambda: np.hstack([np.ravel(d) for d in constraint.dual_value])]
    )


def test_attributes_and_infinite_limits():
    thin, D = cp.Variable((2, 2), sparsity=([0, 1], [1, 0])), cp.Variable((2, 2), diag=True)
    v, cube = cp.Variable(2, nonneg=True), cp.Variable((2, 2, 2), bounds=[-1, np.inf])
    limit = v <= [0.5, np.inf]
    cost = sum(cp.sum_squares(item - M[0, :2] * 9) for item in (thin, D, v, cube))
    agree(
        cp.Problem(cp.Minimize(cost), [limit]),
        [
            lambda: thin.value_sparse.toarray(),
            lambda: D.value.toarray(),
            lambda: cube.value,
            lambda: limit.dual_value,
        ],
    )


def test_a_hermitian_dual():
    rho, cost = cp.Variable((2, 2), hermitian=True), np.array([[1, 2j], [-2j, 1]])
    positive = rho >> 0
    problem = cp.Problem(cp.Minimize(cp.real(cp.trace(cost @ rho))), [positive, cp.trace(rho) == 1])
    assert problem.solve(method="sdpfilter") == pytest.approx(-1, abs=1e-6)
    np.testing.assert_allclose(positive.dual_value, cost + np.eye(2), atol=1e-5)


def test_nonconvex_combinations():
    x = cp.Variable(2, value=[1.0, 2.0])
    product = cp.Problem(cp.Maximize(x[0] * x[1] * cp.exp(-x[0])), [cp.norm(cp.abs(x), 1) <= 2])
    product.solve(method="sdpfilter")
    assert x.value[0] == pytest.approx(2 - 2**0.5, abs=1e-4)
    farthest = cp.Problem(cp.Maximize(cp.norm(x, 1)), [x <= 1, x >= 0])
    assert farthest.solve(method="sdpfilter") == pytest.approx(2)
