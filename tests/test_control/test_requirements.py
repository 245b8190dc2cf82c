"""Channels, pole regions and tunable blocks, each checked through python-control."""

import itertools
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from scipy import optimize

import sdpfilter as sf
from sdpfilter import control
from sdpfilter.control import H2, Damping, Hinf, StableController, conditioning

ct = pytest.importorskip("control")
pytest.importorskip("slycot")
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
s = ct.tf("s")
ONE = {"nmeas": 1, "ncon": 1}
G, W = 1 / (s + 1) ** 3, (s / 2 + 1) / (s + 0.01)
LOOP = ct.combine_tf([[W, -W * G], [0, 0.1], [0, G], [1, -G]])  # W S, K S / 10, T, and the error
LOOP = ct.tf(LOOP, inputs=["r", "u"], outputs=["error", "effort", "T", "e"])


def peak(system):
    return ct.linfnorm(ct.ss(system))[0]


def test_a_pid_under_a_robustness_bound():
    limits = [Hinf(inputs="r", outputs=["T"]) <= 1.02, Hinf(outputs=1) <= 1, Damping() >= 0.5]
    design = control.design(
        LOOP, Hinf(outputs=[0]), controller=control.pid(), constraints=limits, **ONE
    )
    p = design.parameters
    K = p["kp"] + p["ki"] / s + p["kd"] * s / (p["tf"] * s + 1)
    S = ct.feedback(1, G * K)
    assert design.order == 2 and design.controller(1j) == pytest.approx(K(1j))
    assert design.value == pytest.approx(peak(W * S), rel=1e-4)
    truths = [peak(1 - S), peak(0.1 * ct.feedback(ct.ss(K), G)), ct.damp(S, doprint=False)[1].min()]
    assert design.achieved == pytest.approx(truths, rel=1e-4)
    assert truths[0] <= 1.02 and 0.99 < truths[1] <= 1 and truths[2] >= 0.5
    assert [row.limit for row in design.requirements] == [None, 1.02, 1, 0.5]
    assert (design.controller.input_labels, design.controller.output_labels) == (["e"], ["u"])
    again = control.design(
        LOOP,
        Hinf(outputs=[0]),
        controller=control.pid(),
        constraints=limits,
        initial=p,
        starts=1,
        **ONE,
    )
    assert again.value <= design.value * (1 + 1e-7)


def test_a_pi_controller_is_the_best_on_a_grid_and_keeps_its_bounds():
    w = 1j * np.geomspace(1e-4, 1e2, 2000)

    def cost(p):
        return abs(W(w) / (1 + G(w) * (p[0] + p[1] / w))).max()

    block, bounds = control.pid(kd=0), {"kp": (0, 1)}
    design = control.design(LOOP, Hinf(outputs=0), controller=block, bounds=bounds, **ONE)
    best = cost(optimize.brute(cost, [(0, 1), (0.1, 0.8)], Ns=30, finish=None))
    assert design.order == 1 and design.parameters["kp"] <= 1 and 0.97 * best < design.value <= best


def test_a_notch_finds_the_resonance():
    flexible = 1 / (s + 1) / (s**2 / 25 + 0.004 * s + 1)
    plant = ct.augw(flexible, W, ct.tf(0.1, 1))
    pi = control.pid(kd=0)
    plain, notched = (
        control.design(plant, "hinf", controller=k, **ONE) for k in (pi, pi * control.notch())
    )
    assert notched.parameters["frequency"] == pytest.approx(5, rel=0.05)
    assert notched.value < 0.6 * plain.value


@pytest.mark.parametrize("dt", [0, 0.1])
def test_joined_blocks_are_what_their_parameters_say(dt):
    lag = ct.c2d(1 / (s + 9), dt) if dt else 1 / (s + 9)
    block = 2 * control.lead_lag(pole=7) * lag + control.lead_lag() * control.notch(depth=0.5) - 0.1
    plant = ct.c2d(ct.ss(LOOP), dt) if dt else LOOP
    design = control.design(plant, "hinf", controller=block, starts=2, **ONE)
    p = design.parameters
    first, second = (
        p[f"{k}.gain"] * (s / p[f"{k}.zero"] + 1) / (s / p[f"{k}.pole"] + 1)
        for k in ("lead_lag1", "lead_lag2")
    )
    f, width = p["frequency"], 2 * p["width"] * p["frequency"]
    second *= (s**2 + 0.5 * width * s + f**2) / (s**2 + width * s + f**2)
    z = np.exp(0.2j) if dt else 2j
    tustin = 2 / dt * (z - 1) / (z + 1) if dt else z
    assert p["lead_lag1.pole"] == 7
    assert design.controller(z) == pytest.approx(2 * first(tustin) * lag(z) + second(tustin) - 0.1)


def test_decentralised_loops_on_workers():
    plant = ct.ss(-np.eye(2), [[2, 1], [0.5, -3]], np.eye(2), 0)
    plant = ct.augw(plant, ct.append(ct.ss(W), ct.ss(W)), ct.ss([], [], [], 0.3 * np.eye(2)))
    block = control.diagonal([control.pid(kd=0, name="top"), control.pid(kd=0, name="bottom")])
    with ProcessPoolExecutor(1) as pool:
        design = control.design(
            plant, "hinf", nmeas=2, ncon=2, controller=block, starts=4, executor=pool
        )
    assert design.controller(1j)[0, 1] == design.controller(1j)[1, 0] == 0
    assert design.parameters["top.ki"] > 0 > design.parameters["bottom.ki"]
    assert pickle.loads(pickle.dumps(design)).parameters == design.parameters


def test_expressions_as_entries_match_the_free_gain():
    a, gains = sf.Variable(name="a"), sf.Variable(2, name="gains")
    block = control.Tunable([[-sf.exp(a)]], [[1]], [[gains[0]]], [[gains[1] ** 3]])
    tied, free = (
        control.design(LOOP, "hinf", **ONE | how) for how in ({"controller": block}, {"order": 1})
    )
    assert tied.value == pytest.approx(free.value, rel=1e-3)
    assert tied.gain[0, 0] == pytest.approx(tied.parameters["gains"][1] ** 3)


def test_decay_ignores_the_weights_poles():
    design = control.design(LOOP, "hinf", order=2, decay_rate=0.6, starts=4, **ONE)
    poles = ct.feedback(ct.ss(G), design.controller).poles()
    assert -0.61 < poles.real.max() <= -0.6 and "-0.01" in design.message


def test_a_stable_controller_costs_something():
    plant = ct.augw((s - 1) / (s - 2) / (s + 1) * (s - 1.5), ct.tf(1, [1, 1]), ct.tf(0.1, 1))
    free = control.design(plant, "hinf", order=3, **ONE)
    stable = control.design(plant, "hinf", order=3, constraints=[StableController()], **ONE)
    assert free.controller.poles().real.max() > 0 > stable.controller.poles().real.max()
    assert stable.achieved == pytest.approx([stable.controller.poles().real.max()])
    assert stable.value > free.value


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_stable_pid_keeps_its_integrator(dt):
    plant, limits = ct.c2d(ct.ss(LOOP), dt) if dt else LOOP, [StableController()]
    design = control.design(
        plant, "hinf", controller=control.pid(), constraints=limits, starts=3, **ONE
    )
    filtered, integrator = np.sort(design.controller.poles().real)
    assert integrator == bool(dt) and design.achieved == pytest.approx(
        [abs(filtered) if dt else filtered]
    )


def test_the_worst_of_several_norms_and_plants():
    first = control.Plant(A=-1, B1=[1, 0], B=1, C1=[[1], [0]], C=1, D12=[0, 1], dt=0)
    plants = [first, conditioning.rebuilt(first, A=1)]
    design = control.design(plants, [H2(outputs=0, plants=1), Hinf(outputs=1, plants=0)])
    k = optimize.brentq(lambda k: (2 * k - 2) ** -0.5 - k / (1 + k), 1.1, 9)
    assert design.gain[0, 0] == pytest.approx(-k, rel=1e-3)
    bounded = control.design(first, H2(outputs=1), constraints=[H2(inputs=0, outputs=0) <= 0.5])
    assert bounded.gain[0, 0] == pytest.approx(-1, rel=1e-3)


def test_a_failure_names_what_was_not_met():
    limits = [Damping() >= 0.1, Hinf(outputs="error") <= 0.4]
    design = control.design(LOOP, "hinf", constraints=limits, order=1, starts=2, **ONE)
    assert not design.success and "Hinf(outputs='error') <= 0.4" in design.message
    assert not design.requirements[2].met and design.achieved[1] > 0.4


def test_a_shared_unstable_pole_is_one_state():
    unstable = 1 / (s - 1)
    plant = ct.combine_tf([[unstable, unstable], [0, 1], [unstable, unstable]])
    design = control.design(plant, "h2", **ONE)
    assert design.plants[0].nx == 1 and design.gain[0, 0] == pytest.approx(-1 - 2**0.5)


def test_timebases_and_subclasses():
    class Mine(ct.StateSpace):
        pass

    matrices = 0.5, [[1, 1]], [[1], [1]], np.zeros((2, 2))
    for steps, expected in (([True, 0.1], 0.1), ([None, 0.1], 0.1), ([True], True)):
        controller = control.design(
            [Mine(*matrices, dt) for dt in steps], starts=1, **ONE
        ).controller
        assert isinstance(controller, ct.StateSpace) and repr(controller.dt) == repr(expected)
    assert control.design(ct.ss(*matrices, None), "abscissa", bounds=2, **ONE).controller.dt is None
    with pytest.raises(ValueError, match=r"plant\[1\]"):
        control.design([ct.ss(*matrices, True), ct.ss(*matrices)], **ONE)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_plot_has_a_panel_per_norm(dt):
    plot = pytest.importorskip("sdpfilter.plot")
    limits = [Hinf(outputs=2) <= 1.5, Damping() >= 0.2, StableController()]
    plant = ct.c2d(ct.ss(LOOP), dt) if dt else LOOP
    design = control.design(plant, "hinf", order=1, constraints=limits, starts=2, **ONE)
    figure = plot.closed_loop(design)
    figure.draw_without_rendering()
    assert len(figure.axes) == 3 and figure.axes[2].lines[-1].get_ydata()[0] == 1.5
    boxes = [label.get_window_extent() for label in figure.axes[0].get_xticklabels()]
    assert not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"objective": Hinf(outputs=[7])}, "only 3"),
        ({"objective": Hinf(inputs="d")}, "names 'd'"),
        ({"objective": Damping()}, "objective"),
        ({"constraints": [Hinf()]}, r"constraints\[0\]"),
        ({"controller": control.pid(), "order": 2}, "order"),
        ({"controller": control.pid(), "initial": {"kq": 1}}, "kq"),
        ({"controller": control.diagonal([control.pid(), 1])}, "2 inputs"),
        ({"initial": ct.ss(1, 1, 1, 1, 0.1)}, "dt"),
        ({"plant": ct.combine_tf([[s, G], [G, G]])}, "improper"),
    ],
)
def test_mistakes_are_named(keywords, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        control.design(**{"plant": LOOP} | ONE | keywords)
