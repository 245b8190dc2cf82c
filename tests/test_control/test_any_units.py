"""One design in several forms, speeds, signal units and state coordinates."""

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from scipy import linalg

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


@settings(max_examples=3, phases=[Phase.explicit, Phase.generate])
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


def _loop_cases(t, k):
    """By name: an objective, constraints and the objective's unit, with time in t and G in k."""
    s, robust = ct.tf("s") * t, [Hinf("r", "e") <= 1.6]
    return {
        "gain and phase": (
            None,
            [control.GainMargin() >= 3, control.PhaseMargin() >= 55],
            1 / k / t,
        ),
        "disk": (None, [control.DiskMargin() >= 0.7], 1 / k / t),
        "overshoot": (control.IAE(), [control.Overshoot() <= 0.05], t),
        "settling": (None, [control.SettlingTime() <= 25 * t, *robust], 1 / k / t),
        "least settling": (control.SettlingTime(), robust, t),
        "load": (control.IAE("d", "y"), [Hinf("n", "u") <= 1.3 / k, *robust], k * t),
        "band": (Hinf("r", "e", band=(0, 0.1 / t)), robust, 1),
        "weight": (Hinf("r", ["e", "u"], weight=[(s / 2 + 0.1) / s, 0.3 * k]), [], 1),
        "H2 weight": (H2("d", "y", weight=1 / s), robust, k / t**0.5),
    }


@settings(max_examples=2, phases=[Phase.generate])
@given(seed=SEEDS)
@pytest.mark.parametrize("name", _loop_cases(1, 1))
def test_a_loop_in_other_units(name, seed):
    random, values = np.random.default_rng(seed), []
    lag, delay = random.uniform(0.2, 1), random.choice([0, 0.5])
    for form, (t, k) in (
        (ct.tf, (1, 1)),
        (ct.tf, 10 ** random.uniform(-6, 6, 2)),
        (_states, 10 ** random.uniform(-6, 6, 2)),
    ):
        objective, constraints, unit = _loop_cases(t, k)[name]
        G, ki = k / (t * ct.tf("s") + 1) ** 2 / (lag * t * ct.tf("s") + 1), sf.Variable()
        design = control.design(
            control.Loop(form(G), delay * t),
            objective or -ki,
            controller=control.pid(ki=ki, kd=0),
            constraints=constraints,
        )
        assert design.success, design.message
        values.append(design.value / unit)
    assert values == pytest.approx([values[0]] * 3, rel=3e-3)


def _states(G):
    """A companion form, whose entries span many orders of magnitude."""
    top, bottom = G.num[0][0], G.den[0][0]
    return ct.ss(linalg.companion(bottom), np.eye(3, 1), [0, 0, top[0] / bottom[0]], 0)


def test_an_uncertain_loop_in_other_units():
    values = []
    for t, k in ((1, 1), (1e-5, 1e7)):
        s = ct.tf("s") * t
        plants = control.Uncertain(
            lambda delay, G=k / (s + 1): control.Loop(G, delay), delay=(t / 2, t)
        )
        limits = [control.DiskMargin() >= 0.6]
        design = control.design(
            plants, Hinf("d", "y", weight=1 / s), controller=control.pid(kd=0), constraints=limits
        )
        values.append([design.value / k, design.worst_case["delay"] / t])
    assert values[1] == pytest.approx(values[0], rel=3e-3)


def test_a_double_integrator_takes_its_speed_from_the_limit_on_the_effort():
    values = []
    for mass in (1, 1e-12, 1e10):
        limits = [Hinf("r", "e") <= 1.5, Hinf("n", "u") <= 10]
        loop, block = control.Loop(ct.tf(1, [mass, 0, 0])), control.pid()
        design = control.design(loop, control.IAE("d", "y"), controller=block, constraints=limits)
        values.append(design.value / mass**0.5)
    assert values == pytest.approx([values[0]] * 3, rel=3e-3)


def test_coupled_loops_with_each_signal_in_other_units():
    s, values = ct.tf("s"), []
    for y, u in (([1, 1], [1, 1]), ([1e5, 1e-3], [1e-4, 1e6])):
        entries = [[2 / (s + 1), 1 / (2 * s + 1)], [-0.5 / (3 * s + 1), 1 / (s + 1)]]
        G = ct.combine_tf([[y[i] * entries[i][j] / u[j] for j in (0, 1)] for i in (0, 1)])
        design = control.design(
            control.Loop(G, [0.3, 0.5]),
            [control.IAE("r[0]", "e[0]"), control.IAE("r[1]", "e[1]")],
            controller=control.mimo_pid(kd=0),
            constraints=[control.DiskMargin() >= 0.8],
            starts=2,
        )
        values.append(design.value)
    assert values[1] == pytest.approx(values[0], rel=0.02)
