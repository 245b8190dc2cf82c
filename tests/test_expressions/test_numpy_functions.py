import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse, special

import sdpfilter as sf
from sdpfilter.expressions.elementary import FUNCTIONS

M = np.arange(9.0).reshape(3, 3) / 4 - 1
STEPS = [  # from two 3-by-3 arrays to one
    np.dot,
    np.inner,
    np.add,
    np.subtract,
    np.multiply,
    np.matmul,
    lambda a, b: M @ a - b / 3,
    lambda a, b: np.kron(a[:, :1], b[:1]),
    lambda a, b: np.kron(a, b)[::3, 1::3],
    lambda a, b: np.outer(a[0], b[:, 1]),
    lambda a, b: np.mean(a, axis=0) + np.mean(b) + np.sum(b, axis=1, keepdims=True),
    lambda a, b: np.vstack([a[0], b[1:]]),
    lambda a, b: np.hstack([a[:, :2], np.ones((3, 1))]) - np.transpose(b),
    lambda a, b: np.concatenate([a, b], axis=1)[:, ::2],
    lambda a, b: np.block([[a[:2, :2], b[:2, :1]], [np.zeros((1, 2)), np.trace(b)]]),
    lambda a, b: np.linalg.multi_dot([a, M, b]),
    lambda a, b: np.diag(np.diag(a)) + np.diag(np.diag(b, 1), -1) * np.trace(a, 1),
    lambda a, b: np.reshape(a, (9,), order="F").reshape(3, 3) + np.triu(b),
    lambda a, b: np.column_stack([a[0], np.dot(b, a[1]), np.dot(2, b[2])]),
    lambda a, b: np.square(np.flipud(a)) - np.roll(b, 1),
    lambda a, b: np.linalg.matrix_power(a, 2) + np.tile(np.diff(b, 2, axis=0), (3, 1)),
    lambda a, b: M.dot(a) + b,
    lambda a, b: np.sum([a, b], axis=0) + 0 * a,
    lambda a, b: np.einsum("ij,kj,k->ik", a, b, M[0]) + np.einsum("ii", b),
    lambda a, b: np.convolve(a[0], b[1], "same") + np.convolve(a[:, 0], b[0, :1]) * b,
    lambda a, b: np.linalg.solve(a @ a.T + np.eye(3), b) + np.linalg.det(b) / 9,
    lambda a, b: np.maximum(a, b[0]) - np.minimum(b, 0.3) + np.clip(a, -0.5, 1),
    lambda a, b: np.tanh(a) + np.arctan(b) * np.cos(a) + np.hypot(a, b[:1]),
    lambda a, b: np.cumsum(a, axis=1) * np.prod(np.tanh(b), axis=0) + b.flatten("F")[:3],
    lambda a, b: np.polyval([1, 0, -2], np.tanh(a)) + np.tanh(b) ** np.array([0, 2, 3]),
]


@settings(max_examples=150)
@given(st.lists(st.tuples(st.sampled_from(STEPS), st.integers(0, 9)), min_size=1, max_size=3))
def test_random_expressions_mean_what_they_do_in_numpy(steps):
    ours = [sf.Variable((3, 3)), sf.Variable((3, 3), symmetric=True)]
    theirs = [M[::-1] + 0.3, M + M.T]
    problem = sf.Problem(sf.sum(ours[0] + ours[1]))
    at = sf.solve(problem, dict(zip(ours, theirs)), maxiter=0)
    for step, other in steps:
        for values in (ours, theirs):
            values.append(step(values[-1], values[other % len(values)]))
    assert ours[-1].shape == theirs[-1].shape
    np.testing.assert_allclose(at.value(ours[-1]), theirs[-1], atol=1e-9)


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("shape", [(), (1,), (2, 1)])
def test_elementary_functions(name, shape):
    function = getattr(np, name, None) or getattr(special, name)
    x, value = sf.Variable(shape), np.full(shape, 1.4 if name == "arccosh" else 0.4)
    ours, theirs = (function(*(a, a + 1)[: function.nin]).sum() for a in (x, value))
    assert sf.solve(sf.Problem(ours), {x: value}, maxiter=0).fun == pytest.approx(theirs, rel=1e-12)


def test_block_diag_and_partial_trace():
    a, b = sf.Variable((2, 2), complex=True), sf.Variable((3, 3))
    first = M[:2, :2] + 1j * M[1:, 1:]
    at = sf.solve(sf.Problem(sf.sum_squares(a) + b.sum()), {a: first, b: M + 1}, maxiter=0)
    expected = linalg.block_diag(first, M[0] + 1, 7)
    np.testing.assert_allclose(at.value(sf.block_diag(a, b[0], 7)), expected)
    for axis, expected in enumerate([np.trace(first) * (M + 1), first * np.trace(M + 1)]):
        np.testing.assert_allclose(
            at.value(sf.partial_trace(sf.kron(a, b), (2, 3), axis)), expected
        )
    with pytest.raises(ValueError, match="must multiply to the order 3"):
        sf.partial_trace(b, (2, 2))
    assert np.inner(2.0, b[:2]).shape == (2, 3)


X = sf.Variable((2, 2), symmetric=True)


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: np.linalg.eigvals(X), "numpy.linalg.eigvals"),
        (lambda: np.where(M[:2, :2] > 0, X, 0), "numpy.where"),
        (lambda: np.ravel(X.T, "K"), "order 'K'"),
        (lambda: np.floor(X), "numpy.floor"),
        (lambda: np.add.reduce(X), "numpy.add.reduce"),
        (lambda: np.sum(X, where=True), "numpy.sum"),
        (lambda: np.vstack([X, X], dtype=int), "numpy.vstack"),
        (lambda: np.eye(2) << X << 2 * np.eye(2), "two constraints"),
    ],
)
def test_the_rest_is_refused_by_name(call, name):
    with pytest.raises(TypeError, match=name):
        call()


def test_masked_entries_are_not_taken_for_data():
    with pytest.raises(ValueError, match="masked entries"):
        X - np.ma.array([1, 9], mask=[False, True])


def test_an_array_of_expressions_is_no_matrix_inequality():
    by_entry = np.array([[X[0, 0], X[0, 1]], [X[0, 1], X[1, 1]]]) >> 0
    with pytest.raises(TypeError, match=r"constraints\[0\] is an array.*bmat"):
        sf.Problem(sf.trace(X), [by_entry])


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("kind", [np.matrix, sparse.csr_matrix])
def test_star_with_a_matrix_class_warns(kind):
    for product in (lambda: kind(np.eye(2)) * X, lambda: X * kind(np.eye(2))):
        with pytest.warns(UserWarning, match="Use @") as seen:
            product()
        assert seen[-1].filename == __file__


def test_an_infinite_limit_is_none():
    v = sf.Variable(2)
    limits = [v <= [1, np.inf], np.array([-np.inf, 5]) <= v, v >= -np.inf]
    result = sf.solve(sf.Problem(sf.sum_squares(v - 3), limits))
    assert result.success and result.x == pytest.approx([1, 5])
    np.testing.assert_allclose(result.multipliers, [[4, 0], [0, 4], [0, 0]], atol=1e-6)
    with pytest.raises(ValueError, match="at least inf"):
        _ = v >= np.inf
