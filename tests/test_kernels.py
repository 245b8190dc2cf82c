import numpy as np
import pytest
from checks import symmetric
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from sdpfilter import kernels
from sdpfilter._core.method.filter import Filter

seeds, orders = st.integers(0, 10**6), st.integers(1, 40)
points = st.lists(st.tuples(st.sampled_from([0, 0.5, 1]) | st.floats(0, 10), st.floats(-10, 10)))


@given(seeds, orders, st.sampled_from([1e-200, 1e-8, 1, 1e200]), st.sampled_from([0, 5]))
def test_violation(seed, m, scale, shift):
    matrix = symmetric(seed, m) - shift * np.eye(m)
    expected = max(np.linalg.eigvalsh(matrix)[-1], 0)
    assert kernels.violation(matrix * scale) / scale == pytest.approx(expected, abs=1e-11)


def test_violation_of_special_matrices():
    assert kernels.violation(np.eye(30)) == pytest.approx(1)
    assert kernels.violation(np.zeros((30, 30))) == kernels.violation(np.zeros((0, 0))) == 0
    assert np.isnan(kernels.violation(np.full((3, 3), np.nan)))


@given(seeds, st.integers(1, 12), orders, st.booleans())
def test_operator_and_adjoint(seed, n, m, is_sparse):
    stack, z = symmetric(seed, n, m), symmetric(seed + 1, m)
    stack[abs(stack) < 0.7] = 0
    d = np.random.default_rng(seed).normal(size=n)
    given_as = [sparse.csr_array(matrix) for matrix in stack] if is_sparse else stack
    forward, backward = kernels.apply(given_as, d), kernels.adjoint(given_as, z)
    np.testing.assert_allclose(forward, np.tensordot(d, stack, 1), atol=1e-11)
    np.testing.assert_allclose(backward, np.tensordot(stack, z), atol=1e-11)
    assert np.vdot(forward, z) == pytest.approx(d @ backward, abs=1e-9)


def test_any_array_layout_works():
    stack = np.arange(36).reshape(2, 3, 6)[:, :, ::2]
    np.testing.assert_array_equal(kernels.apply(stack, [1, 2]), stack[0] + 2 * stack[1])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: kernels.violation(np.ones((2, 3))), "square"),
        (lambda: kernels.violation([[1, 2], [3, 4]]), "not symmetric"),
        (lambda: kernels.violation(np.eye(2) * 1j), "complex"),
        (lambda: kernels.apply(np.ones((2, 3, 3)), [1]), "d has 1"),
        (lambda: kernels.apply(np.ones((3, 3)), [1]), "3 dimensions"),
        (lambda: kernels.adjoint(np.ones((2, 3, 3)), np.eye(2)), "Z has order 2"),
        (lambda: kernels.SparseDerivatives([sparse.eye(2), sparse.eye(3)]), "one shape"),
        (lambda: kernels.filter_accepts(np.ones((2, 3)), 1, 1), "pairs"),
    ],
)
def test_shapes_are_checked(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@given(points, points)
def test_filter_invariants(added, trials):
    filter = Filter(0.9, 0.1)
    for h, f in added:
        filter.add(h, f)
    entries = filter.entries()
    assert all(h > 0 for h, _ in entries)
    for index, (h, f) in enumerate(entries):
        assert not any(a <= h and b <= f for a, b in entries[:index] + entries[index + 1 :])
    for h, f in trials + added:  # dropping dominated entries changes no verdict
        expected = all(h < 0.9 * a or f < b - 0.1 * h for a, b in added if a > 0)
        assert filter.accepts(h, f) == expected
        assert kernels.filter_accepts(np.reshape(entries, (-1, 2)), h, f) == expected
