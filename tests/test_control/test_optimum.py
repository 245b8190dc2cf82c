"""Full and reduced orders, against SLICOT and closed forms."""

import numpy as np
import pytest

from sdpfilter import control
from sdpfilter.control import designer, optimum
from sdpfilter.control._norms.terms import Measure, norm_of

ct = pytest.importorskip("control")
slycot = pytest.importorskip("slycot")
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
s = ct.tf("s")
TWO, ONE = {"nmeas": 2, "ncon": 2}, {"nmeas": 1, "ncon": 1}


def regular(states, seed, feedthrough=0.0):
    random = np.random.default_rng(seed)
    a, b, c, d = (random.normal(size=(i, j)) for i in (states, 5) for j in (states, 5))
    d *= feedthrough
    d[1:3, 3:] += np.eye(2)
    d[3:, 1:3] += np.eye(2)
    return ct.ss(a / states**0.5 - 0.3 * np.eye(states), b, c, d)


def least_level(plant, signals):
    sizes = plant.nstates, plant.ninputs, plant.noutputs, signals, signals
    return slycot.sb10ad(*sizes, 1e4, *ct.ssdata(plant), job=1)[0]


def measured(plant, design):
    loop = plant.lft(design.controller, design.plants[0].nu, design.plants[0].ny)
    assert (abs(loop.poles()).max() < 1) if loop.dt else (loop.poles().real.max() < 0)
    return ct.linfnorm(loop)[0] if design.objective == "hinf" else ct.norm(loop, 2)


@pytest.mark.parametrize("seed", range(12))
def test_full_order_hinf_needs_no_search(seed, monkeypatch):
    monkeypatch.delattr(designer.Designer, "search")
    plant = regular(2 + seed, seed, 0.2 * (seed % 3))
    best = least_level(plant, 2)
    plant = ct.c2d(plant, 0.3 ** (seed // 2), "tustin") if seed % 2 else plant  # the same optimum
    design = control.design(plant, "hinf", order=plant.nstates, **TWO)
    assert design.converged and design.lower_bound == pytest.approx(best, rel=1e-3)
    assert measured(plant, design) == pytest.approx(design.value, rel=1e-4)
    assert design.value <= 1.002 * best


@pytest.mark.parametrize("dt", [0, 0.2])
def test_full_order_h2_is_a_minimum(dt):
    plant = ct.c2d(regular(4, 0, 0.3), dt) if dt else regular(4, 0)
    design = control.design(plant, "h2", order=4, **TWO)
    assert measured(plant, design) == pytest.approx(design.value)
    loop, random = design.plants[0].augmented(4), np.random.default_rng(0)
    for move in 1e-4 * random.normal(size=(20, 6, 6)):
        move[:2, :2] *= bool(dt)
        assert norm_of(loop, design.gain + move, Measure.H2) >= design.value


def test_a_discrete_plant_with_a_pole_at_minus_one():
    plant = regular(2, 1)
    plant = ct.ss(np.diag([-1.0, 1]), plant.B, plant.C, plant.D, True)
    design = control.design(plant, "hinf", order=2, **TWO)
    assert design.converged and measured(plant, design) <= 1.002 * design.lower_bound


def test_a_singular_plant_nears_its_infimum():
    """With a zero at 2 and no price on u, the least peak of W S is W(2)."""
    plant = ct.augw((2 - s) / (s + 1) ** 2, (s / 2 + 1) / (s + 0.01))
    design = control.design(plant, "hinf", order=plant.nstates, **ONE)
    assert 0.99 * 2 / 2.01 <= design.lower_bound <= 2 / 2.01 <= design.value <= 1.005 * 2 / 2.01


@pytest.mark.parametrize("speed", [1e3, 1e6])
def test_a_fast_weight_changes_little(speed):
    A, B = [[0, 1, 0], [0, 0, 0], [0, 0, -speed]], [[0, 0, 0], [1, 0, 1], [0, 0, speed]]
    plant = ct.ss(
        A, B, [[1, 0, 0], [0, 0, 1 - speed], [1, 0, 0]], [[0, 0, 0], [0, 0, speed], [0, 1, 0]]
    )
    full, reduced = (control.design(plant, order=order, **ONE) for order in (3, 2))
    milder = plant.copy()
    milder.A[2, 2], milder.B[2, 2], milder.C[1, 2], milder.D[1, 2] = -1e3, 1e3, 1 - 1e3, 1e3
    assert full.value == pytest.approx(ct.norm(milder.lft(ct.h2syn(milder, 1, 1)), 2), rel=2e-3)
    lead = ct.norm(plant.lft(ct.ss(-(3 * s + 1) / (s**2 + 3 * s + 4))), 2)
    assert full.value <= reduced.value <= lead


def test_more_states_are_never_worse_and_the_search_converges():
    plant = regular(4, 3)
    designs = [control.design(plant, "hinf", order=order, **TWO) for order in range(4)]
    values = [design.value for design in designs]
    assert (np.diff(values) <= 2e-3 * values[-1]).all() and designs[-1].converged
    assert designs[1].lower_bound == pytest.approx(least_level(plant, 2), rel=1e-3)
    assert "above the full-order optimum" in designs[1].message


def test_the_result_is_no_worse_than_initial_in_any_coordinates():
    plant = regular(4, 3)
    first = control.design(plant, "hinf", order=2, starts=2, **TWO)
    skewed = ct.similarity_transform(first.controller, [[1e3, 1], [0, 1e-2]])
    for limit in (None, 0):
        again = control.design(plant, "hinf", initial=skewed, starts=1, time_limit=limit, **TWO)
        assert again.order == 2 and again.value <= first.value * (1 + 1e-6)


def test_a_flat_response_is_not_read_low():
    for seed in range(10):
        plant = control.Plant.from_system(regular(5, seed, 0.5), 2, 2)
        gain = optimum.Optimum(plant, "hinf", 1, lambda: True).gain_at(0)
        truth = ct.linfnorm(ct.ss(*plant.closed_loop(gain)))[0]
        assert norm_of(plant.augmented(5), gain, Measure.HINF) >= truth * (1 - 1e-6)


def test_a_plant_too_large_for_the_time_limit_is_not_begun(monkeypatch):
    monkeypatch.delattr(np.linalg, "eigvals")
    e = np.eye(1500, 1)
    design = control.design(control.Plant(-np.eye(1500), e, e, e.T, e.T), time_limit=0.1)
    assert not design.success and "too short" in design.message


def test_a_discrete_plant_without_feedthrough():
    """Deadbeat control leaves z as w delayed, and nothing does better."""
    design = control.design(control.Plant(A=0.5, B1=1, B=1, C1=1, C=1, dt=True), "hinf", order=1)
    assert design.lower_bound == pytest.approx(1, rel=1e-3) == design.value
