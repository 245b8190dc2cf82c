"""One design in several forms, speeds, signal units and state coordinates."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import sdpfilter as sf
from sdpfilter import control
from sdpfilter.control import H2, Hinf
from sdpfilter.control._lti import conditioning
from sdpfilter.control.examples import mass_spring_chain

ct = pytest.importorskip("control")
from mixed_sensitivity import Loop, Pose  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
FORMS = ("plain", "matrix", "states", "dense")
SEEDS = st.integers(0, 10**6)


def check_agreement(seed, size, dt, choices, tolerance):
    """Each design is stable in exact arithmetic and has the norm it reports, and all are alike."""
    base, random, norms, bounds = Loop.random(seed, size, dt), np.random.default_rng(seed), [], []
    for form in FORMS:
        pose = Pose.random(base, form, random)
        design = control.design(pose.plant, "hinf", nmeas=size, ncon=size, **choices(pose))
        assert design.success, (form, design.message)
        assert design.plants[0].nx == base.order
        norms.append(pose.true_norm(design.controller))
        bounds.append(design.lower_bound / pose.growth)
        assert design.value / pose.growth == pytest.approx(norms[-1], rel=2e-3), form
    assert max(norms) <= (1 + tolerance) * min(norms)
    assert 0.5 <= min(bounds) and max(bounds) <= min(min(norms), 1.002 * min(bounds))
    return min(norms) / max(bounds)


@settings(max_examples=8)
@given(SEEDS, st.sampled_from([1, 2]), st.sampled_from([0, 0.1]))
@example(1, 2, 0)
@example(2, 1, 0.1)
@example(38, 2, 0.1)
@example(29, 1, 0.02)
def test_the_full_order_design(seed, size, dt):
    assert check_agreement(seed, size, dt, lambda pose: {"order": pose.loop.order}, 5e-3) < 1.002


@pytest.mark.parametrize(("seed", "size", "dt"), [(0, 1, 0), (5, 1, 0), (7, 1, 0.1), (11, 2, 0)])
def test_the_pid_design(seed, size, dt):
    def pids(pose):
        blocks = [control.pid(tf=0.05 / pose.speed) for _ in range(size)]
        return {"controller": control.diagonal(blocks), "starts": 8}

    check_agreement(seed, size, dt, pids, 0.01)


@pytest.mark.parametrize("objective", ["h2", "hinf", "abscissa"])
@pytest.mark.parametrize("order", [0, 1])
def test_a_bounded_gain_under_a_rate_of_decay(objective, order):
    plant, values = mass_spring_chain(2), []
    for speed, u, y, z in [(1, 1, 1, 1), (1e5, 1e-7, 1e2, 1e9), (1e-6, 1e4, 1e7, 1e-8)]:
        own = conditioning.scaled(plant, x=np.array([u, y, z, 1]), u=u, y=y, z=z)
        own = conditioning.rebuilt(own, A=own.A * speed, B1=own.B1 * speed, B=own.B * speed)
        units = np.outer([1 / u] + [speed] * order, [1 / y] * 2 + [1] * order)
        design = control.design(
            own, objective, order=order, bounds=(-units, units), decay_rate=0.05 * speed
        )
        assert np.linalg.eigvals(plant.closed_loop(design.gain / units)[0]).real.max() <= -0.05
        growth = {"h2": z * speed**0.5, "hinf": z, "abscissa": speed}[objective]
        values.append(design.value / growth)
    assert values == pytest.approx([values[0]] * 3, rel=0.01)


def test_a_tunable_under_a_limit_on_a_signal_in_other_units():
    values = []
    for speed, effort, y in [(1, 1, 1), (1e4, 1e9, 1e-6), (1e-3, 1e-9, 1e5)]:
        s = ct.tf("s") / speed
        G, W = 1 / (s + 1) ** 3, 1 / (s + 1e-3)
        plant = ct.combine_tf([[W, -W * G], [0, effort], [y, -y * G]])
        kp, ki = sf.Variable(name="kp"), sf.Variable(name="ki")
        design = control.design(
            plant,
            H2(outputs=0),
            nmeas=1,
            ncon=1,
            controller=control.Tunable([[0]], [[1]], [[ki]], [[kp]]),
            constraints=[Hinf(outputs=1) <= 2 * effort],
            starts=6,
        )
        values.append(design.value / speed**0.5)
    assert values == pytest.approx([values[0]] * 3, rel=1e-3)
