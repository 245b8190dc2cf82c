"""The arithmetic of polynomials, against SymPy's."""

import pickle

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import sdpfilter as sf
from sdpfilter import sos

quick = settings(max_examples=25, phases=[Phase.generate])
term = st.tuples(st.integers(-4, 4), st.tuples(*[st.integers(0, 2)] * 3), st.integers(0, 2))
terms = st.lists(term, max_size=3)
WEIGHTS = [2.0, -3.0]


class Twins:
    """Polynomials of ours and of SymPy's. A term has a number, or that times an unknown."""

    def __init__(self, origin=0):
        self.sympy = pytest.importorskip("sympy")
        self.x, self.symbols = sos.indeterminates(3, origin=origin), self.sympy.symbols("x0:3")
        self.origin, self.unknown = np.broadcast_to(origin, 3).tolist(), sf.Variable(2)

    def both(self, listed):
        ours, theirs = 0 * self.x[0], self.sympy.Integer(0)
        for number, powers, kind in listed:
            own, other = number * [1, *self.unknown][kind], number * int([1, *WEIGHTS][kind])
            for k, power in enumerate(powers):
                own, other = own * self.x[k] ** power, other * self.symbols[k] ** power
            ours, theirs = ours + own, theirs + other
        return ours, theirs

    def check(self, ours, theirs):
        """Through NumPy's evaluation, and through the solver's compiled one."""
        fixed = sf.Problem(None, [self.unknown == WEIGHTS])
        result = sf.solve(fixed, WEIGHTS)
        numeric = result.value(ours)
        moved = {s: s + c for s, c in zip(self.symbols, self.origin)}
        for entry, truth in zip(numeric.reshape(-1), np.ravel(theirs), strict=True):
            wanted = self.sympy.Poly(truth.xreplace(moved), *self.symbols).as_dict()
            found = dict(zip(map(tuple, entry.exponents.tolist()), entry.coefficients))
            assert found == {key: float(value) for key, value in wanted.items() if value}
        point, copy = [0.5, -2, 1.5], sf.Variable(ours.size)
        truths = [float(item.subs(zip(self.symbols, point))) for item in np.ravel(theirs)]
        assert np.allclose(np.ravel(numeric(point)), truths)
        problem = sf.Problem(None, [self.unknown == WEIGHTS, copy == ours.reshape(-1)(point)])
        assert np.allclose(
            sf.solve(problem, {self.unknown: WEIGHTS}).value(copy), truths, atol=1e-5
        )


@quick
@given(terms, terms, terms, st.integers(0, 3), st.sampled_from([0, (1, 0, -2)]))
def test_sums_products_and_powers(a, b, c, power, origin):
    twins = Twins(origin)
    (p, P), (q, Q), (r, R) = map(twins.both, (a, b, c))
    twins.check(p * q - r**power + (2 - q) / 4, P * Q - R**power + (2 - Q) / 4)


@quick
@given(st.lists(terms, min_size=4, max_size=4), st.sampled_from([0, (1, 0, -2)]))
def test_vectors_matrices_and_derivatives(listed, origin):
    twins, A = Twins(origin), np.array([[1, 2], [0, -1]])
    ours, theirs = zip(*map(twins.both, listed))
    M, N = sos.Polynomial([ours[:2], ours[2:]]), np.reshape(theirs, (2, 2))
    twins.check(A @ M.T @ M[0] - M.sum(0) * M[1, ::-1], A @ N.T @ N[0] - N.sum(0) * N[1, ::-1])
    jacobian = twins.sympy.Matrix(theirs).jacobian(twins.symbols[::-2])
    twins.check(M.reshape(-1).gradient(twins.x[::-2]), jacobian)


@quick
@given(terms, terms, terms, st.sampled_from([0, (1, 0, -2)]))
def test_substitution(a, b, c, origin):
    twins = Twins(origin)
    (p, P), (q, Q), (r, R) = map(twins.both, (a, b[:2], c[:1]))
    x, s = twins.x, twins.symbols
    twins.check(p.substitute([x[2], x[0]], [q, r]), P.xreplace({s[2]: Q, s[0]: R}))
    twins.check(p([q, 2, x[0]]), twins.sympy.sympify(P.xreplace(dict(zip(s, [Q, 2, s[0]])))))


def test_expressions_and_arrays_on_either_side():
    x, P, t = sos.indeterminates(2), sf.Variable((2, 2), symmetric=True), sf.Variable()
    value = sf.solve(sf.Problem(None, [P == [[1, 2], [2, 3]], t == 2])).value
    forms = [x @ P @ x, (P @ [x[0], x[1]]) @ x, np.sum(P * sos.Polynomial(np.outer(x, x)))]
    forms += [t * forms[0] / t, t - (t - forms[0]), np.float64(1) * forms[0]]
    assert [value(form)([1, -2]) for form in forms] == pytest.approx([5] * 6)
    assert value([x[0] * t, 1])([3, 0]) == pytest.approx([6, 1])
    assert value((x @ x)([t, 1])) == pytest.approx(5)


def test_shapes_of_values():
    x = sos.indeterminates(2)
    assert (x @ x)(np.ones((4, 5, 2))).shape == (4, 5) and x(np.ones((0, 2))).shape == (0, 2)
    assert (x * x[:, None])(np.ones((3, 2))).shape == (3, 2, 2) and (0 * x[0])([1, 2]) == 0
    (t,) = sos.indeterminates(1)
    assert (t**2)([1, 2, 3]).tolist() == [1, 4, 9] and (t**2)(3) == 9
    assert (x @ x)([t, 2 * t])(1) == 5  # in other indeterminates


def test_printing():
    (x, y), gain = sos.indeterminates(2, ["x", "y"]), sf.Variable(name="k")
    assert repr(-x + 0.5 * x * y**2 - 1) == "-1 - x + 0.5*x*y**2" and repr(x - x) == "0"
    assert repr((2 * gain - 1) * x - gain**2 * y) == "(-1 + 2*k)*x - k**2*y"
    assert "(66 terms)" in repr((1 + x + y) ** 10)


def test_terms_that_cancel_but_for_rounding_are_gone():
    (x,), c = sos.indeterminates(1), sf.Variable()
    assert (0.1 * x**3 + 0.2 * x**3 - 0.3 * x**3 + 1e-30 * x**2).degree == 2
    p = c * (0.1 * x**3) + c * (0.2 * x**3) - c * (0.3 * x**3) + c * x**2
    assert sf.solve(sf.Problem(-c, [sos.is_sos(p), c <= 1])).fun == pytest.approx(-1)


def test_equal_polynomials_and_a_pickled_one():
    x = sos.indeterminates(2)
    u = sos.polynomial(x, 1, shape=2)
    result = sf.solve(sf.Problem(None, [u * x[0] == [x[0] * x[1], 2 * x[0]]]))
    assert pickle.loads(pickle.dumps(result.value(u)))([5, 7]) == pytest.approx([7, 2])
    assert (pickle.loads(pickle.dumps(x)) - x).degree == 0


X, Y = sos.indeterminates(2), sos.indeterminates(2)


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: X + Y, ValueError, "mixed indeterminates"),
        (lambda: X[0].gradient(Y), ValueError, "mixed indeterminates"),
        (lambda: X[0].gradient(2 * X), ValueError, "x must be distinct indeterminates"),
        (lambda: X[0].gradient([X[0], X[0]]), ValueError, "distinct"),
        (lambda: X[0].substitute(X, [1, 2, 3]), ValueError, "values has shape"),
        (lambda: X @ np.ones(3), ValueError, "do not match for @"),
        (lambda: X**0.5, ValueError, "whole number"),
        (lambda: X**-1, ValueError, "whole number"),
        (lambda: 1 / X, TypeError, "quotient"),
        (lambda: X / 0, ZeroDivisionError, "zero"),
        (lambda: X * 1j, ValueError, "complex"),
        (lambda: X * np.nan, ValueError, "finite"),
        (lambda: (1e200 * X) ** 2, ValueError, "not finite"),
        (lambda: X[0] >= 0, TypeError, "is_sos"),
        (lambda: X[0]([1, 2, 3]), ValueError, r"expected \(..., 2\)"),
        (lambda: sf.Problem(X[0]), TypeError, "Polynomial is no expression"),
        (lambda: sf.trace(X * X[:, None]), TypeError, "Polynomial is no expression"),
        (lambda: sos.Polynomial([X, X[0]]), ValueError, "shapes"),
        (lambda: sos.indeterminates(0), ValueError, "n must"),
        (lambda: sos.indeterminates(2, origin=[1, 2, 3]), ValueError, "origin"),
        (lambda: sos.polynomial(X, (3, 2)), ValueError, "degree"),
        (lambda: sos.polynomial(sos.indeterminates(60), 12), MemoryError, "basis of degree 12"),
    ],
)
def test_bad_input(make, error, words):
    with pytest.raises(error, match=words):
        make()
