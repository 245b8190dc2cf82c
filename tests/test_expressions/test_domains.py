"""An atom's domain is a constraint, and no start needs to lie inside it."""

import pickle

import numpy as np
import pytest
from scipy import special

import sdpfilter as sf

CASES = {  # from a vector of two: the objective, the constraints and the least value
    "zero weight": lambda x: (-np.array([0, 2]) @ sf.log(x), [x.sum() <= 3], -np.log(9)),
    "idle logarithm": lambda x: (x.sum(), [sf.log(x - 1) <= 3], 2),
    "idle root": lambda x: (0 * sf.sqrt(x + 2).sum() + x.sum(), [], -4),
    "idle determinant": lambda x: (0 * sf.log_det(sf.diag(x) - 1) + x.sum(), [], 4),
    "divergence": lambda x: (special.kl_div([0, 1], x).sum(), [x.sum() == 1], 0),
    "product": lambda x: (1 / (x[0] * x[1]) + x @ x, [], 2 * 2**0.5),
    "square": lambda x: ((1 / x**2 + 4 * x**2).sum(), [], 8),
    "logarithm of a product": lambda x: (-sf.log(np.prod(x)), [x >= 0, x.sum() <= 6], -np.log(9)),
    "overflow": lambda x: (sf.exp(800 - x.sum()) + x.sum() + (x[0] - x[1]) ** 2, [], 801),
    "far away": lambda x: ((x - 1e6 - sf.log(x - 1e6)).sum(), [], 2),
    "similarity": lambda x: (
        sf.norm(sf.diag(x) @ np.array([[1, 1], [4, 4]]) @ sf.inv(sf.diag(x)), 2),
        [x >= 1],
        5,
    ),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("unit", [1, 1e-5, 1e6])
def test_the_least_value_in_any_units(name, unit):
    objective, constraints, least = CASES[name](sf.Variable(2) / unit)
    result = sf.solve(sf.Problem(objective, constraints))
    assert result.success and result.value(objective) == pytest.approx(least, rel=1e-5, abs=1e-5)
    assert len(result.multipliers) == len(constraints)


def test_a_weight_that_is_a_parameter_may_become_zero():
    x, counts = sf.Variable(2), sf.Parameter(value=[1.0, 1.0])
    solver = sf.Solver(sf.Problem(-counts @ sf.log(x), [x.sum() <= 1]))
    first, counts.value = solver.solve(), [0, 1]
    for result in (solver.solve(), solver.solve(warm_start=first)):
        assert result.success and result.x == pytest.approx([0, 1], abs=1e-5) and result.x[0] >= 0
    counts.value = [3, 1]
    assert solver.solve(warm_start=result).x == pytest.approx([0.75, 0.25])
    assert solver.solve([1e-40, 1]).x == pytest.approx([0.75, 0.25])


def test_a_warm_start_follows_a_domain_that_moves():
    x, edge = sf.Variable(), sf.Parameter()
    solver, result = sf.Solver(sf.Problem(x - sf.log(x - edge))), None
    for edge.value in (0, 0.1, 5, -5):
        seen = []
        result = solver.solve(warm_start=result, callback=seen.append)
        assert result.success and result.x == pytest.approx([edge.value + 1], abs=1e-5)
        assert len(seen) == result.nit == len(result.history) - 1


def test_an_empty_domain_is_infeasible():
    x = sf.Variable()
    result = sf.solve(sf.Problem(-sf.log(x) - sf.log(-1 - x), [x <= 5]))
    assert result.status == sf.Status.INFEASIBLE and "domain of log" in result.message
    assert not pickle.loads(pickle.dumps(result)).feasible and "INFEASIBLE" in str(result)


@pytest.mark.parametrize("atom", [sf.log, sf.sqrt, special.entr, lambda x: sf.log(sf.log(x))])
@pytest.mark.parametrize("start", [None, [2, 3]])
def test_constraints_that_lead_out_of_a_domain_are_infeasible(atom, start):
    x = sf.Variable(2)
    problem = sf.Problem(-atom(x).sum(), [x.sum() == -1])
    assert sf.solve(problem, start).status == sf.Status.INFEASIBLE


def test_a_stored_result_without_rows_for_the_domains_is_a_warm_start():
    x = sf.Variable(2)
    problem = sf.Problem(sf.sqrt(x).sum(), [x.sum() == 1, x[0] ** 2 >= 0.25, x[1] ** 2 >= 0.04])
    result = sf.solve(problem, [0.7, 0.3])
    result.state["z"] = result.state["z"][:3]
    assert sf.solve(problem, warm_start=result).x == pytest.approx([0.8, 0.2])


def test_an_exponent_that_is_a_parameter_decides_the_domain_anew():
    x, power = sf.Variable(), sf.Parameter(value=2)
    solver, result = sf.Solver(sf.Problem((x + 3) ** 2 + x**power, [x >= -9])), None
    for power.value, best in ((2, -1.5), (2.5, 0), (1, -3.5), (2, -1.5)):
        result = solver.solve(warm_start=result)
        assert result.success and result.x == pytest.approx([best], abs=1e-5)


def test_rounding_in_a_complex_equation_is_no_constraint():
    random = np.random.default_rng(3)
    basis = np.linalg.qr(random.normal(size=(3, 3)) + 1j * random.normal(size=(3, 3)))[0]
    H, rho = basis * [1, 2, 4] @ basis.conj().T, sf.Variable((3, 3), hermitian=True)
    H[0, 0] += 4e-16j  # whether the product leaves such an error depends on the processor
    H[0, 1] *= 1 + 4e-16
    assert abs(H - H.conj().T).max() > 0
    result = sf.solve(sf.Problem(sf.trace(rho), [rho >> 0, sf.trace(H @ rho) == 1]))
    assert result.success and result.fun == pytest.approx(0.25, abs=1e-6)
    z = sf.Variable(complex=True)
    small = sf.solve(sf.Problem(sf.sum_squares(z), [z == 1 + 1e-3j]))
    assert small.value(z) == pytest.approx(1 + 1e-3j, abs=1e-9)
