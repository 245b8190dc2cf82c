"""Calls written for SLSQP or trust-constr, and JAX functions that are used elsewhere too."""

import numpy as np
import pytest
from scipy import optimize

import sdpfilter as sf

CENTRE = np.array([1.0, 2.0])


def distance(x):
    return ((x - CENTRE) ** 2).sum()


def through_scipy(**keywords):
    return optimize.minimize(distance, [3.0, 3.0], method=sf.minimize, **keywords)


@pytest.mark.parametrize(
    "bounds",
    [
        lambda: zip([0, 0], [5, 1]),
        lambda: np.array([[0, 5], [-np.inf, 1]]),
        lambda: np.array([[None, None], [None, 1]]),
        lambda: [(np.zeros(1), np.ones(1))] * 2,
        lambda: optimize.Bounds([None, 0], [None, 1]),
        lambda: [(0, 1)],
    ],
)
def test_forms_of_bounds(bounds):
    assert through_scipy(bounds=bounds()).x == pytest.approx([1, 1], abs=1e-4)


@pytest.mark.parametrize(
    ("fun", "args"),
    [
        (lambda x, a, b: a - x[0] - b * x[1], np.ones(2)),
        (lambda x, a, b: a - x[0] - b * x[1], [1, 1]),
        (lambda x, a, b: a + 1 - x[0] - b * x[1], range(2)),
        (lambda x, weights: 1 - weights @ x, np.ones(2)),
        (lambda x: np.array([[1 - x.sum(), 9], [9, 9], [9, 9]]), ()),
    ],
)
def test_forms_of_a_constraint(fun, args):
    result = through_scipy(constraints={"type": "ineq", "fun": fun, "args": args})
    assert result.x == pytest.approx([0, 1], abs=1e-5)


def test_options_are_mapped_or_named(capsys):
    assert through_scipy(options={"ftol": 1e-15, "iprint": 0, "disp": True}).success
    assert not capsys.readouterr().out
    with pytest.warns(UserWarning, match="initial_tr_radius.*xtol"):
        result = through_scipy(
            options={"gtol": 1e-8, "xtol": 1, "initial_tr_radius": 2, "verbose": 2}
        )
    assert result.kkt_error <= 1e-8 and "OPTIMAL" in capsys.readouterr().out


def test_the_callback_of_trust_constr():
    def enough(x, state):
        return state.nit == 2 and state.constr_violation == 0

    result = optimize.minimize(optimize.rosen, [-1.2, 1], method=sf.minimize, callback=enough)
    assert (result.status, result.nit) == (sf.Status.STOPPED, 2)


def test_keep_feasible_is_warned_of():
    with pytest.warns(UserWarning, match=r"constraints\[0\]: keep_feasible"):
        through_scipy(constraints=optimize.LinearConstraint([1, 1], 0, 9, keep_feasible=True))


class Holder:
    target = np.array([1.0])

    def cost(self, x):
        return ((x - self.target) ** 2).sum()


def test_jax_sees_data_that_changed():
    jax = pytest.importorskip("jax")
    target, box, holder = np.array([1.0]), {"target": 1.0}, Holder()
    solvers = [
        sf.Solver(sf.Problem(fun, jac="jax"))
        for fun in (
            lambda x: ((x - target) ** 2).sum(),
            jax.jit(lambda x: (x[0] - box["target"]) ** 2),
            holder.cost,
        )
    ]
    for value in (1.0, 5.0):
        target[0], box["target"], holder.target = value, value, np.array([value])
        assert [solver.solve([0.0]).x[0] for solver in solvers] == pytest.approx([value] * 3)


@pytest.mark.parametrize("is_jitted", [False, True])
def test_a_jax_function_serves_both_precisions(is_jitted):
    jax = pytest.importorskip("jax")
    centre = CENTRE.copy()

    def plain(x):
        return jax.numpy.sum((x - centre) ** 2)

    fun = jax.jit(plain) if is_jitted else plain
    solver = sf.Solver(sf.Problem(fun, jac="jax", hess="jax"))
    for _ in range(2):
        assert jax.jit(fun)(np.zeros(2)) == 5 == fun(jax.numpy.zeros(2))
        assert solver.solve([0.0, 0.0]).x == pytest.approx(CENTRE)
