"""Linear SDPs with large sparse blocks, which are polished without eigenvectors."""

import numpy as np
import pytest
from scipy import linalg

import sdpfilter as sf
from sdpfilter._core.qsd import subproblem


@pytest.fixture(autouse=True)
def is_taken_sparsely(monkeypatch):
    plans, plan = [], subproblem.sparse_plans
    monkeypatch.setattr(subproblem, "sparse_plans", lambda *a: plans.append(plan(*a)) or plans[-1])
    yield
    assert plans[0]


def laplacian(order, seed):
    edges = np.triu(np.random.default_rng(seed).random((order, order)) < 4 / order, 1)
    return np.diag((edges + edges.T).sum(1)) - 1.0 * (edges + edges.T)


def least(matrix):
    return linalg.eigvalsh(matrix)[0]


@pytest.mark.parametrize("unit", [1, 1e-4, 1e5])
def test_a_cut_is_bounded_from_both_sides(unit):
    graph, y = unit * laplacian(70, 0), sf.Variable(70)
    result = sf.solve(sf.Problem(y.sum(), [sf.diag(y) >> graph]))
    Z = result.multipliers[0]
    assert result.success and result.subproblems == 1
    assert least(np.diag(result.x) - graph) > -1e-6 * unit and least(Z) > -1e-9
    assert Z.diagonal() == pytest.approx(1, abs=1e-6)
    assert np.vdot(Z, graph) == pytest.approx(result.fun, rel=1e-6)


def test_a_dense_derivative_where_no_multiplier_is_definite():
    """The bisection of a graph, whose solutions run off along the matrix of ones."""
    graph, y, t = laplacian(60, 1), sf.Variable(60), sf.Variable()
    matrix = sf.diag(y) + t * np.ones((60, 60)) + graph
    result = sf.solve(sf.Problem(y.sum(), [matrix >> 0]))
    Z = result.multipliers[0]
    assert result.success and least(result.value(matrix)) > -1e-6 and abs(Z.sum()) < 1e-3
    assert -np.vdot(Z, graph) == pytest.approx(result.fun, rel=1e-4)


def test_equalities_bounds_and_further_blocks_in_any_order():
    graph, shuffle = laplacian(64, 2), np.random.default_rng(0).permutation(64)
    values = []
    for matrix in graph, graph[shuffle][:, shuffle]:
        y, t = sf.Variable(64), sf.Variable()
        corner = sf.bmat([[t, 1], [1, 0.5]])
        large = t * np.eye(64) - sf.diag(y) - matrix
        result = sf.solve(sf.Problem(t, [corner >> 0, large >> 0, y.sum() == 0, y <= 2]))
        small, Z, tie, bounds = result.multipliers
        assert result.success and least(result.value(large)) > -1e-6 and bounds.max() > 1e-3
        assert Z.diagonal() + tie + bounds == pytest.approx(0, abs=1e-6)
        assert np.trace(Z) + small[0, 0] == pytest.approx(1, abs=1e-6)
        assert np.vdot(Z, matrix) - 2 * bounds.sum() == pytest.approx(result.fun, rel=1e-5)
        values.append(result.fun)
    assert values[0] == pytest.approx(values[1], rel=1e-6)


def test_a_banded_block_has_its_closed_form_in_few_steps():
    """Equal springs in a chain: the least stiffness at which no eigenvalue is below one."""
    chain, k = 2 * np.eye(150) - np.eye(150, k=1) - np.eye(150, k=-1), sf.Variable()
    solver = sf.Solver(sf.Problem(k, [k * chain >> np.eye(150)]))
    result = solver.solve()
    assert result.success and solver._engine.clock.factorisations < 40
    assert result.fun == pytest.approx(1 / (2 - 2 * np.cos(np.pi / 151)), rel=1e-6)


def test_a_constant_block_does_no_harm():
    graph, y = laplacian(50, 4), sf.Variable(50)
    cover, data = sf.diag(y) >> graph, sf.Parameter(value=np.eye(3) + 1, symmetric=True)
    both, alone = (sf.solve(sf.Problem(y.sum(), rows)) for rows in ([cover, data >> 0], [cover]))
    assert both.success and both.fun == pytest.approx(alone.fun, rel=1e-6)


def test_what_has_no_solution_is_named():
    graph, y = laplacian(42, 3), sf.Variable(42)
    cover = sf.diag(y) >> graph
    assert sf.solve(sf.Problem(y.sum(), [cover, y.sum() <= 1])).status == sf.Status.INFEASIBLE
    assert sf.solve(sf.Problem(y.sum() - 3 * y[0], [cover])).status == sf.Status.UNBOUNDED
