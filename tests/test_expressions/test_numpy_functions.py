import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import sdpfilter as sf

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


X = sf.Variable((2, 2), symmetric=True)


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: np.linalg.det(X), "numpy.linalg.det"),
        (lambda: np.where(M[:2, :2] > 0, X, 0), "numpy.where"),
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
