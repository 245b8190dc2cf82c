import pickle
import tracemalloc

import numpy as np
import pytest
from checks import symmetric
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import sdpfilter as sf

M, V = np.arange(9.0).reshape(3, 3) - 3, np.array([1.0, 0, -2])
FORMULAS = [  # of a library, a matrix, a symmetric matrix, a vector and a scalar
    lambda lib, X, S, v, t: M @ X @ S - S @ X.T / 4 + 1,
    lambda lib, X, S, v, t: (X * S + V) ** 2 - t * X,
    lambda lib, X, S, v, t: v @ S @ v + V @ v - lib.trace(X @ X) * t**3,
    lambda lib, X, S, v, t: lib.kron(X[:2], S[1:, :2]) + lib.kron(M[:2], X[:2, :2]),
    lambda lib, X, S, v, t: lib.diag(v) @ X - lib.diag(lib.diag(S)) + t**0,
    lambda lib, X, S, v, t: lib.sum(X * v, axis=0) + lib.sum(S, axis=-1) - lib.sum(X),
    lambda lib, X, S, v, t: X[[0, 2], 1:] * S[-1, ::2] + v[V != 0][:, None],
    lambda lib, X, S, v, t: (2 - X).reshape(-1)[M.ravel() > 0] * lib.kron(v, v)[:5],
    lambda lib, X, S, v, t: (np.block if lib is np else sf.bmat)([[X, S @ X], [M, t * S]]),
]


@given(st.sampled_from(FORMULAS), st.integers(0, 1000))
def test_values_and_derivatives_agree_with_numpy(formula, seed):
    leaves = [
        sf.Variable((3, 3)),
        sf.Variable((3, 3), symmetric=True),
        sf.Variable(3),
        sf.Variable(),
    ]
    random = np.random.default_rng(seed)
    values = [
        random.normal(size=(3, 3)),
        symmetric(seed, 3),
        random.normal(size=3),
        random.normal(),
    ]
    expression = formula(sf, *leaves)
    problem = sf.Problem(sum(sf.sum_squares(leaf) for leaf in leaves), [expression <= 0])
    x, model = problem.vector(dict(zip(leaves, values))), problem._statement.model(False)
    structure, expected = model.layout.structure, formula(np, *values)
    assert expression.shape == np.shape(expected)
    np.testing.assert_allclose(model.inspect(x)[1], np.ravel(expected), atol=1e-10)

    z, d = random.normal(size=structure.rows), 1e-6 * random.normal(size=len(x))
    ahead, behind = model.inspect(x + d), model.inspect(x - d)
    jacobian = structure.jacobian.matrix(model.inspect(x)[3])
    np.testing.assert_allclose(jacobian @ d, (ahead[1] - behind[1]) / 2, atol=1e-11)
    upper = structure.hessian.pattern.matrix(model.inspect_hessian(x, z)).toarray()
    change = ahead[2] - behind[2] + z @ structure.jacobian.matrix(ahead[3] - behind[3])
    np.testing.assert_allclose((upper + np.triu(upper, 1).T) @ d, change / 2, atol=1e-10)


@pytest.mark.parametrize(
    "kind",
    [
        np.array,
        np.ndarray.tolist,
        sparse.csr_array,
        sparse.csc_matrix,
        sparse.coo_array,
        sparse.dia_array,
    ],
)
@pytest.mark.filterwarnings("ignore:. multiplies entries")
def test_constants_on_either_side(kind):
    X, data = sf.Variable((3, 3), symmetric=True), M + M.T
    at = sf.solve(sf.Problem(sf.trace(X)), {X: symmetric(0, 3)}, maxiter=0)
    constant, x = kind(data), at.value(X)
    for ours, expected in [
        (constant @ X, data @ x),
        (X @ constant, x @ data),
        (X * constant, x * data),
        (constant + X, data + x),
        (constant - X, data - x),
        ((constant << X).expression, data - x),
        ((constant >> X).expression, x - data),
        ((constant <= X).expression, data - x),
        ((constant >= X).expression, x - data),
        ((constant == X).expression ** 2, (x - data) ** 2),
        (constant * X[0, 0], data * x[0, 0]),
    ]:
        np.testing.assert_allclose(at.value(ours), expected, atol=1e-12)


def test_multipliers_have_the_constraints_shapes_and_order():
    X, target = sf.Variable((2, 2), symmetric=True), np.array([[1.0, 2], [2, 5]])
    result = sf.solve(
        sf.Problem(sf.sum_squares(X) / 2, [X << 9 * np.eye(2), X[0] <= 7, X == target])
    )
    block, row, equation = result.multipliers
    assert block.shape == (2, 2) and row.shape == (2,)
    np.testing.assert_allclose(equation, -target, atol=1e-6)


def test_bmat_fills_in_zeros_and_turns_vectors():
    v, t = sf.Variable(2), sf.Variable()
    at = sf.solve(sf.Problem(v.sum() + t), [1, 2, 3], maxiter=0)
    np.testing.assert_array_equal(
        at.value(sf.bmat([[np.eye(2), v], [v, t], [0, None]])),
        [[1, 0, 1], [0, 1, 2], [1, 2, 3], [0, 0, 0]],
    )


def test_memory_follows_the_non_zeros():
    n = 20_000
    tracemalloc.start()
    x, band = sf.Variable(n), sparse.eye_array(n, k=1) + sparse.eye_array(n)
    sf.Problem(x @ band @ x + sf.trace(band @ sf.diag(x) * 2), [band @ x <= 1])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * n


def test_problems_and_results_pickle():
    x = sf.Variable(2)
    problem = sf.Problem(sf.sum_squares(x - [1, 2]), [x.sum() <= 1])
    result = pickle.loads(pickle.dumps(sf.solve(pickle.loads(pickle.dumps(problem)), {x: [5, 5]})))
    assert result.value(x) == pytest.approx([0, 1], abs=1e-6)


X, S = sf.Variable((2, 2), name="X"), sf.Variable((2, 2), symmetric=True, name="S")


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda: X << 0, ValueError, "not symmetric"),
        (lambda: S >> 1, ValueError, "numpy.eye"),
        (lambda: S + np.ones(3), ValueError, r"\(2, 2\) and \(3,\)"),
        (lambda: S @ np.ones(3), ValueError, "for @"),
        (lambda: S * 1j <= 0, ValueError, "must be real"),
        (lambda: S + np.nan, ValueError, "finite"),
        (lambda: S**1j, ValueError, "exponent"),
        (lambda: S < 0, TypeError, "strict"),
        (lambda: 0 <= S <= 1, TypeError, "two constraints"),
        (lambda: sf.bmat([[S, np.eye(3)]]), ValueError, r"block \[0\]\[1\]"),
        (lambda: sf.Variable((2, 3), symmetric=True), ValueError, "square"),
        (lambda: sf.Variable((10**6, 10**6)), MemoryError, "too large"),
        (lambda: sf.Problem(S), ValueError, "scalar"),
        (lambda: sf.Problem(1), ValueError, "no Variable"),
        (lambda: sf.Problem(S[0, 0], [True]), TypeError, r"constraints\[0\]"),
        (lambda: sf.Problem(None, [sf.diag(sf.Variable(50_000)) >> 0]), MemoryError, "order 50000"),
        (lambda: sf.solve(sf.Problem(S[0, 0]), {S: [[1, 2], [3, 4]]}), ValueError, "not symmetric"),
        (lambda: sf.solve(sf.Problem(S[0, 0]), {X: 0}), ValueError, "no variable of this"),
        (lambda: sf.solve(sf.Problem(S[0, 0]), [1, 2]), ValueError, "3 variables"),
        (lambda: sf.solve(sf.Problem(S[0, 0] * sf.Parameter(()))), ValueError, "no value"),
        (lambda: sf.solve(sf.Problem(S[0, 0]), maxiter=0).value(X), ValueError, "not part"),
    ],
)
def test_mistakes_are_named(call, error, cause):
    with pytest.raises(error, match=cause):
        call()
