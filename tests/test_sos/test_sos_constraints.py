"""Sums of squares in problems. Answers are checked by sampling, or against known values."""

import dataclasses
import pickle

import numpy as np
import pytest
from scipy import linalg, optimize

import sdpfilter as sf
from sdpfilter import sos


def lowest(p, **keywords):
    floor = sf.Variable()
    problem = sf.Problem(-floor, [sos.nonnegative(p - floor, **keywords)])
    result = sf.solve(problem)
    assert result.success
    return -result.fun, sos.certificates(problem, result)[0]


def checked(p):
    problem = sf.Problem(None, [sos.is_sos(p)])
    result = sf.solve(problem)
    return result, sos.certificates(problem, result)[0]


def region(field, x, degree, units=1.0, origin=0.0, margin=0.0):
    """The multipliers' constant terms must vanish, which is left for us to find."""
    z, beta = (x - origin) / units, sf.Variable()
    V, size = sos.polynomial(x, (2, degree)), z @ z
    slope = V.gradient(x) @ (sos.Polynomial(field(z)) * units)
    falls = sos.multiplier(x, degree) * (V - 1) - slope - 1e-6 * size
    constraints = [sos.is_sos(p, margin=margin) for p in (V - 1e-6 * size, falls)]
    constraints.append(sos.nonnegative(1 - V, where=[beta - size], margin=margin))
    return sf.Problem(-beta, constraints), V, slope


def van_der_pol(x):
    return [-x[1], x[0] + (x[0] ** 2 - 1) * x[1]]


@pytest.mark.parametrize(
    ("units", "origin", "order"),
    [((1, 1), 0, 1), ((1e-6, 1e3), 0, 1), ((1e5, 1e-4), (3e7, 0.02), -1)],
)
@pytest.mark.parametrize(("degree", "beta"), [(2, 1.5168), (4, 2.1421)])
def test_a_proved_region_in_any_units_origin_and_order(units, origin, order, degree, beta):
    x, units = sos.indeterminates(2, origin=origin), np.array(units)
    problem, V, slope = region(
        lambda z: van_der_pol(z[::order])[::order], x, degree, units, origin, 1e-6
    )
    result = sf.solve(problem, explore=0)
    assert result.success and -result.fun == pytest.approx(beta, rel=1e-3)
    assert all(item.is_proof for item in sos.certificates(problem, result))
    z = np.random.default_rng(0).normal(size=(20_000, 2))
    levels, rates = (result.value(p)(origin + z * units) for p in (V, slope))
    assert rates[levels <= 1].max() < 0 and levels[(z**2).sum(1) <= -result.fun].max() <= 1


def test_an_unstable_system_gets_no_region_from_a_v_near_zero():
    problem, _, _ = region(lambda z: [z[0] - z[0] ** 3, -z[1]], sos.indeterminates(2), 2)
    result = sf.solve(problem, restarts=1)
    assert not result.feasible
    assert not all(item.is_proof for item in sos.certificates(problem, result))


def test_a_large_region_is_not_called_unbounded(bench):
    problems = bench("compare.sos_problems")
    case = problems.region(problems.random_field(2, 8), 2, 4)
    result = sf.solve(case.problem())
    assert result.status != sf.Status.UNBOUNDED and result.feasible
    assert -result.fun > 1e4 and case.is_valid(result.value)


@pytest.mark.parametrize(
    ("name", "beta"), [("Pendulum, with its controller", 0.5199), ("Region xy < 1, quartic V", 2)]
)
def test_the_benchmarks_cases(bench, name, beta):
    case = bench("compare.sos_problems").CASES[name]()
    result = sf.solve(case.problem())
    assert result.success and -result.fun == pytest.approx(beta, rel=1e-3)
    assert case.is_valid(result.value)


@pytest.mark.parametrize(("unit", "size", "origin"), [(1, 1, 0), (1e-5, 1e8, 0), (50, 1e-9, 3000)])
def test_a_polynomials_minimum(unit, size, origin):
    z = (sos.indeterminates(2) - origin) / unit
    p = z[0] ** 4 + z[1] ** 4 - 3 * z[0] * z[1] + z[0]
    truth = optimize.minimize(
        lambda z: z[0] ** 4 + z[1] ** 4 - 3 * z[0] * z[1] + z[0], [-1, -1]
    ).fun
    floor, proof = lowest(size * p, margin=1e-6)
    assert truth - 1e-4 < floor / size < truth and proof.is_proof


@pytest.mark.parametrize("origin", [0, 1000])
def test_minima_on_sets(origin):
    x, y = z = sos.indeterminates(2) - origin
    assert lowest(x * y, where=[1 - z @ z])[0] == pytest.approx(-0.5, abs=1e-5)
    assert lowest(-(z @ z), where=[1 - z, z + 1])[0] == pytest.approx(-2, abs=1e-5)
    assert lowest(x**3 - y, where=[z, 1 - x - y])[0] == pytest.approx(-1, abs=1e-5)
    assert lowest(x + y, equalities=[z @ z - 2])[0] == pytest.approx(-2, abs=1e-5)
    floor, proof = lowest(x * y, where=[1 - z @ z], margin=1e-6)
    assert floor < -0.5 and proof.is_proof and len(proof.multipliers) == 1


def test_a_matrix_of_polynomials():
    (t,), floor = sos.indeterminates(1), sf.Variable()
    M = sos.Polynomial([[2 + t**2, 3 * t], [3 * t, 1 - t + t**4]])
    for where, grid in (((), np.linspace(-3, 3, 6001)), ([t + 1, -t], np.linspace(-1, 0, 1001))):
        problem = sf.Problem(-floor, [sos.nonnegative(M - floor * np.eye(2), where)])
        result = sf.solve(problem)
        assert -result.fun == pytest.approx(np.linalg.eigvalsh(M(grid)).min(), abs=1e-5)
    problem = sf.Problem(None, [sos.is_sos(M + 2 * np.eye(2))])
    (proof,) = sos.certificates(problem, sf.solve(problem))
    rebuilt = proof.basis.T @ proof.gram @ proof.basis + proof.residual
    assert proof.is_proof and np.allclose(rebuilt(grid), M(grid) + 2 * np.eye(2))


def test_bases_are_pruned_and_split():
    x, y = sos.indeterminates(2)
    motzkin = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1
    result, proof = checked(motzkin)
    assert result.status == sf.Status.INFEASIBLE and not proof.is_proof
    assert sorted(map(repr, proof.basis)) == ["1", "x0**2*x1", "x0*x1", "x0*x1**2"]
    assert checked((x**2 + y**2) * motzkin)[0].success
    # The Newton polytope has x y too, but its square could not be matched.
    proof = checked(1 + x**4 * y**2 + x**2 * y**4)[1]
    assert len(proof.basis) == 3 and proof.is_proof
    proof = checked(1 + x * y + (x**2 + y**2) ** 2 + x**2 + y**2)[1]
    is_odd = np.array([item.degree % 2 for item in proof.basis])
    assert not proof.gram[is_odd[:, None] != is_odd].any() and proof.is_proof
    many = sos.indeterminates(30)
    assert len(checked(1 + np.prod(list(many)) ** 2)[1].basis) == 2


@pytest.mark.parametrize("p", [lambda x: x + x**2, lambda x: -(x**2), lambda x: x**2 - 1e-9])
def test_what_is_negative_somewhere_has_no_proof(p):
    result, proof = checked(p(sos.indeterminates(1)[0]))
    assert not result.success and not proof.is_proof


def test_a_result_that_is_right_only_to_the_tolerance_is_no_proof():
    (x,), floor = sos.indeterminates(1), sf.Variable()
    p = x**4 - 4 * x - floor
    problem = sf.Problem(-floor, [floor <= 5, sos.is_sos(p, margin=1e-7)])
    result = sf.solve(problem)
    nothing, proof = sos.certificates(problem, result)
    assert nothing is None and proof.is_proof and "a proof" in repr(proof)
    rebuilt = proof.basis @ proof.gram @ proof.basis + proof.residual
    assert abs((rebuilt - result.value(p)).coefficients).max(initial=0) < 1e-14
    assert not dataclasses.replace(proof, multipliers=(checked(-(x**2))[1],)).is_proof
    moments = result.multipliers[1]  # of the measure at the minimiser, x = 1
    assert len(result.multipliers) == 2 and np.allclose(moments, 1, atol=1e-3)
    result.x[0] = -3 + 1e-9
    assert not sos.certificates(problem, result)[1].is_proof
    with pytest.raises(ValueError, match="this problem"):
        sos.certificates(problem, checked(x**2)[0])


def test_a_matrix_variable_beside_other_constraints():
    A, x, P = (
        np.array([[0, 1], [-2, -1]]),
        sos.indeterminates(2),
        sf.Variable((2, 2), symmetric=True),
    )
    falls = sos.is_sos(-(x @ P @ x).gradient(x) @ (A @ x) - x @ x)
    result = sf.solve(sf.Problem(sf.trace(P) + sf.abs(P[0, 1]) * 0, [falls, P >> 0]))
    assert np.allclose(
        result.value(P), linalg.solve_continuous_lyapunov(A.T, -np.eye(2)), atol=1e-4
    )
    assert [np.shape(item) for item in result.multipliers] == [(2, 2)] * 2


def test_cubic_terms_that_can_cancel_are_made_to():
    """A rigid body: only some energies have no cubic term in their rate."""
    x, weights = sos.indeterminates(3), sf.Variable(3)
    field = np.array([0.3, -0.7, 0.1]) * x[[1, 2, 0]] * x[[2, 0, 1]] - x
    falls = sos.is_sos(-(weights @ x**2).gradient(x) @ field)
    result = sf.solve(sf.Problem(weights.sum(), [falls, weights >= 1]))
    assert result.success and result.value(weights) == pytest.approx([2, 1, 1], abs=1e-5)


def test_a_multiplier_brings_its_constraint_anywhere():
    (x,) = sos.indeterminates(1)
    s = sos.multiplier(x, 2)
    result = sf.solve(sf.Problem(s(0), [s(1) == 1, s.gradient(x)(1) == 4, s(2) <= 9]))
    assert result.success and result.fun == pytest.approx(1, abs=1e-3)  # (2 x - 1)^2


def test_parameters_starts_and_pickles():
    (x,), floor, slope = sos.indeterminates(1), sf.Variable(), sf.Parameter(value=0.0)
    problem = sf.Problem(-floor, [sos.is_sos(x**4 - slope * x - floor + 1)])
    solver = sf.Solver(problem)
    first = solver.solve(parameters={slope: 4})
    second = solver.solve(warm_start=first, parameters={slope: 4.04})
    assert [first.fun, second.fun] == pytest.approx([2, 3 * 1.01 ** (4 / 3) - 1], abs=1e-5)
    assert second.success and second.subproblems <= 1

    z = sos.indeterminates(2)
    problem, V, _ = region(van_der_pol, z, 2)
    start = {V: 1.5 * z[0] ** 2 - z[0] * z[1] + z[1] ** 2}
    assert problem.vector(start)[1:4].tolist() == [1.5, -1, 1]
    copy = pickle.loads(pickle.dumps(problem))
    result = pickle.loads(pickle.dumps(sf.solve(copy, start)))
    assert result.success and result.value(V).degree == 2 and len(result.multipliers) == 3
    with pytest.raises(ValueError, match="terms that it lacks: x0"):
        sf.solve(problem, {V: z[0]})
    with pytest.raises(ValueError, match="does not come from sos"):
        sf.solve(problem, {2 * V: 0})


def test_a_failure_names_the_users_constraint():
    (x,), c = sos.indeterminates(1), sf.Variable()
    result = sf.solve(sf.Problem(None, [c**2 <= 4, sos.is_sos(c + x**2 - x**4)]), restarts=0)
    assert "constraints[1]" in result.message


X = sos.indeterminates(2)


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: sos.is_sos(X[0] ** 3 - sf.Variable()), ValueError, "odd degree 3"),
        (lambda: sos.is_sos(sos.polynomial(X, 5)), ValueError, "odd degree 5"),
        (lambda: sos.multiplier(X, 3), ValueError, "odd degree"),
        (lambda: sos.is_sos(X), ValueError, "square matrix"),
        (lambda: sos.is_sos([[1, X[0]], [X[1], 1]]), ValueError, r"entries \[0, 1\]"),
        (lambda: sos.is_sos(X @ X, margin=-1), ValueError, "margin"),
        (lambda: sos.nonnegative(X[0], sos.indeterminates(1)), ValueError, "mixed"),
        (lambda: sos.nonnegative(X[0] ** 4, X, degree=2), ValueError, "degree must"),
        (lambda: sos.nonnegative(X[0], [sf.Variable() >= 0]), TypeError, "where must list"),
        (lambda: sos.is_sos((sos.indeterminates(40) ** 20).sum() + 1), MemoryError, "basis"),
    ],
)
def test_bad_input(make, error, words):
    with pytest.raises(error, match=words):
        make()


def test_the_picture_fits_a_slice_in_any_units():
    pytest.importorskip("matplotlib")
    from sdpfilter import plot

    x = sos.indeterminates(3, ["T", "c", "p"], origin=[350, 0, 0])
    z = (x - [350, 0, 0]) / [10, 1, 1e-6]
    (axes,) = plot.level_set(z @ z, -z, states=(0, 2), at=[350, 0.6, 0]).axes
    assert axes.get_xlim() == pytest.approx((338, 362), abs=1.5)
    assert axes.get_ylim() == pytest.approx((-1.2e-6, 1.2e-6), rel=0.12)
    edge = axes.collections[-1].get_paths()[0].vertices
    assert np.allclose((z @ z)(np.insert(edge, 1, 0.6, axis=1)), 1, atol=1e-3)
    assert (axes.get_ylabel(), axes.get_title()) == ("p", "V ≤ 1 at c = 0.6")
    with pytest.raises(ValueError, match=r"result\.value"):
        plot.level_set(sos.polynomial(x, 2))
