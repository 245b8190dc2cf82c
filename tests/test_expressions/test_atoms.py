"""Smooth and nonsmooth atoms, complex matrices, and the size of the graph."""

import functools
import pickle

import numpy as np
import pytest
from checks import symmetric
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import special

import sdpfilter as sf

M = np.random.default_rng(0).normal(size=(3, 3))
WIDE = np.random.default_rng(1).normal(size=(3, 40))
H = np.array([[1, 2j], [-2j, 1]])  # eigenvalues -1 and 3


class Ours:
    exp, log, sqrt, inv, log_det, sin = sf.exp, sf.log, sf.sqrt, sf.inv, sf.log_det, np.sin
    np, special, lambda_max = np, special, sf.lambda_max


def theirs():
    jnp = pytest.importorskip("jax").numpy
    names = {name: getattr(jnp, name) for name in ("exp", "log", "sqrt", "sin")}
    names |= {"np": jnp, "special": pytest.importorskip("jax.scipy.special")}
    names["lambda_max"] = lambda a: jnp.linalg.eigvalsh(a)[-1]
    return type(
        "Theirs", (), names | {"inv": jnp.linalg.inv, "log_det": lambda a: jnp.linalg.slogdet(a)[1]}
    )


FORMULAS = [  # of a library, a matrix near 2 I and a positive vector
    lambda lib, X, v: lib.exp(X @ v / 9) * lib.log(v + X[0] ** 2),
    lambda lib, X, v: lib.sqrt(v * v[0]) + (v + 1) ** -1.5 + (X[0] - 3) ** 7 / 1e3 + lib.sin(X[1]),
    lambda lib, X, v: X / (v + 1) - 1 / v[0] + 2 ** v[1],
    lambda lib, X, v: lib.log_det(X @ X.T + np.eye(3) * v[0]) * v[1],
    lambda lib, X, v: lib.inv(X + M * v[0] / 9) @ v,
    lambda lib, X, v: lib.inv(lib.inv(X) + X.T) * v[2],
    lambda lib, X, v: ((X - 1) @ WIDE).T @ (X + v) @ (WIDE + v[0]) / 100,
    lambda lib, X, v: (
        ((X + 1j * M) @ lib.inv(X + 1j * v[0] * np.eye(3))).imag + (1 / (v + 1j)).real
    ),
    lambda lib, X, v: ((v[0] - 2) * (v[1] + 3) * v[2] - 1) ** 2 * X[0, 0] ** 3,
    lambda lib, X, v: lib.np.tanh(X[0] - v) * lib.np.arctan(v) + lib.np.arcsinh(X[1] * v),
    lambda lib, X, v: lib.np.log1p(v) * lib.np.expm1(X[0]) + lib.np.arcsin(v / 3),
    lambda lib, X, v: lib.special.entr(v * v[0]) + lib.special.ndtr(X[0] - v),
    lambda lib, X, v: lib.np.linalg.det(X * v + M) * v,
    # Wanted large, so that the core evaluates them.
    lambda lib, X, v: -lib.lambda_max(X @ X.T) - lib.np.linalg.norm(X * v, axis=0),
    lambda lib, X, v: -lib.np.linalg.norm(X * v, "nuc") - lib.np.maximum(v * v, X[0]),
]


@functools.cache
def by_jax(formula):
    """Values, slopes and the Hessian in one function, since compiling takes all the time."""
    jax = pytest.importorskip("jax")

    def function(y):
        return formula(theirs(), y).ravel()

    def together(y, z):
        return function(y), jax.jacfwd(function)(y), jax.hessian(lambda y: function(y) @ z)(y)

    return jax.jit(together)


@functools.cache
def of_one_vector(formula):
    return lambda lib, y: formula(lib, y[:9].reshape(3, 3), y[9:])


def check_derivatives(formula, n, x, random):
    jax, unknown = pytest.importorskip("jax"), sf.Variable(n)
    model = sf.Problem(unknown.sum(), [formula(Ours, unknown).reshape(-1) <= 0])._statement.model(
        False
    )
    structure, (_, values, _, slopes) = model.layout.structure, model.inspect(x)
    z = random.normal(size=structure.rows)
    upper = structure.hessian.pattern.matrix(model.inspect_hessian(x, z)).toarray()
    with jax.enable_x64(True):
        expected = by_jax(formula)(x, z)
    found = values, structure.jacobian.matrix(slopes).toarray(), upper + np.triu(upper, 1).T
    for ours, right in zip(found, expected):
        np.testing.assert_allclose(ours, right, atol=1e-9 * abs(np.asarray(right)).max())


@pytest.mark.parametrize("formula", FORMULAS)
@settings(max_examples=2, phases=[Phase.generate])  # to shrink would compile for many minutes
@given(st.integers(0, 1000))
def test_derivatives_agree_with_jax(formula, seed):
    random = np.random.default_rng(seed)
    x = np.append(2 * np.eye(3) + random.normal(size=(3, 3)) / 5, random.uniform(0.5, 2, 3))
    check_derivatives(of_one_vector(formula), 12, x, random)


def test_dense_hessians_agree_with_jax():
    random = np.random.default_rng(0)
    tall = random.normal(size=(150, 40))
    check_derivatives(
        lambda lib, y: lib.exp(tall @ y / 9).sum(), 40, random.normal(size=40), random
    )


def test_hessians_of_many_small_products_and_of_a_sparse_matrix_agree_with_jax():
    random = np.random.default_rng(0)
    thin = random.normal(size=(90, 40)) * (random.random((90, 40)) < 0.08)

    def formula(lib, y):
        bands = sum(y[6 * k : 6 * k + 6] * np.eye(6, k=k - 1) for k in range(3))
        return lib.exp(thin @ y / 9).sum() + y[3] * y[5] + lib.inv(bands + 9 * np.eye(6)).sum()

    check_derivatives(formula, 40, random.normal(size=40), random)


def test_powers_of_sums_lose_no_digits():
    x = sf.Variable()
    for cost in ((x - 1e6) ** 4, (x - 1e6) * (x - 1e6) * (x - 1e6) * (x - 1e6)):
        assert sf.solve(sf.Problem(cost), [1e6 + 0.5], maxiter=0).fun == 0.0625


def test_a_sum_built_in_a_loop_compiles_and_pickles():
    x, total = sf.Variable(3000), 0
    for i in range(3000):
        total = total + (x[i] - i) ** 2
    result = sf.solve(pickle.loads(pickle.dumps(sf.Problem(total))))
    assert result.success and result.value(total) < 1e-10


@pytest.mark.parametrize(
    ("build", "least"),
    [
        (lambda x: (x.sum() - sf.log(x - 5).sum(), []), 12),
        (lambda x: (-sf.log(sf.log(x[0])) - sf.sqrt(x[1]), [x <= [np.e, 4]]), -2),
        (lambda x: ((1 / x + 4 * x).sum(), [x >= 0]), 8),
        (lambda x: (-(1 / x + 4 * x).sum(), [x <= -0.1]), 8),
        (lambda x: ((x**1.5 + x).sum(), []), 0),
        (lambda x: (-sf.log_det(sf.bmat([[x[0], 3], [3, x[1]]])), [x <= 5]), -np.log(16)),
        (
            lambda x: (sf.trace(sf.inv(sf.diag(x) - 1)), [x <= 4, sf.diag(x) >> np.ones((2, 2))]),
            0.75,
        ),
    ],
)
def test_a_start_inside_the_domain_is_found(build, least):
    result = sf.solve(sf.Problem(*build(sf.Variable(2))))
    assert result.success and result.fun == pytest.approx(least, abs=1e-5)


def test_an_empty_domain_is_named():
    x = sf.Variable()
    with pytest.raises(ValueError, match="domain of log"):
        sf.solve(sf.Problem(sf.log(-1 - x * x)))


@pytest.mark.parametrize("order", [None, 1, 2, np.inf, "nuc"])
@pytest.mark.parametrize("data", [M[:2], M[:2] + 1j * M[1:]])
def test_matrix_norms(order, data):
    t = sf.Variable()
    result = sf.solve(sf.Problem(sf.norm(t * data, order), [t >= 2]))
    assert result.success and result.x == pytest.approx([2]) and len(result.multipliers) == 1
    assert result.multipliers[0] == pytest.approx(np.linalg.norm(data, order), rel=1e-5)


@pytest.mark.parametrize(("order", "dual"), [(1, np.inf), (2, 2), (3, 1.5), (np.inf, 1)])
def test_vector_norms(order, dual):
    x = sf.Variable(40)
    result = sf.solve(sf.Problem(WIDE[0] @ x, [sf.norm(x, order) <= 1]))
    assert result.success and result.fun == pytest.approx(-np.linalg.norm(WIDE[0], dual), rel=1e-5)
    assert result.x.shape == result.jac.shape == (40,)


def test_a_long_norm_makes_small_blocks():
    x = sf.Variable(1000)
    assert max(sf.Problem(sf.norm(x - 1))._statement.model(False).layout.structure.orders) == 8


def test_nonsmooth_atoms_of_smooth_arguments():
    x, weight = sf.Variable(2), sf.Parameter(value=3.0)
    matrix = symmetric(0, 3) + (x[0] * x[1] - 1) ** 2 * np.eye(3)
    cost = sf.lambda_max(matrix) + weight * sf.max(sf.abs(x - 1)) ** 2 - sf.lambda_min(-matrix)
    solver, seen = sf.Solver(sf.Problem(cost)), []
    result = solver.solve(callback=seen.append)
    assert result.fun == pytest.approx(2 * np.linalg.eigvalsh(symmetric(0, 3))[-1], abs=1e-5)
    assert seen[0].shape == (2,) and solver.solve(warm_start=result).success
    with pytest.raises(ValueError, match="must not be negative"):
        solver.solve(parameters={weight: -1})


def test_a_complex_objective_is_refused():
    with pytest.raises(ValueError, match="the objective must be real"):
        sf.Problem(1j * sf.Variable())


def test_hermitian_values_and_multipliers():
    rho, cost = sf.Variable((2, 2), hermitian=True), sf.Parameter(value=H, hermitian=True)
    result = sf.solve(sf.Problem(sf.trace(cost @ rho), [rho >> 0, sf.trace(rho) == 1]))
    assert result.success and result.x.shape == (4,)
    np.testing.assert_allclose(result.value(rho), (3 * np.eye(2) - H) / 4, atol=1e-6)
    np.testing.assert_allclose(result.multipliers[0], H + np.eye(2), atol=1e-6)
    assert result.multipliers[1] == pytest.approx(1)


@pytest.mark.parametrize("keywords", [{"complex": True}, {"hermitian": True}])
def test_a_complex_equation(keywords):
    Z = sf.Variable((2, 2), **keywords)
    result = sf.solve(sf.Problem(sf.sum_squares(Z) / 2, [Z == H]), {Z: H.T})
    np.testing.assert_allclose(result.value(Z.H @ Z.conj()), H @ H.T, atol=1e-6)
    np.testing.assert_allclose(result.multipliers[0], -H, atol=1e-6)


def test_a_hermitian_callback():
    block = sf.MatrixConstraint(lambda t: H - t[0] * np.eye(2), lambda t: [-np.eye(2) + 0j])
    for constraint in (block, sf.MatrixConstraint(block.fun)):
        result = sf.minimize(lambda t: t[0], [0], constraints=constraint)
        assert result.fun == pytest.approx(3)
        np.testing.assert_allclose(result.multipliers[0], (H + np.eye(2)) / 4, atol=1e-5)
