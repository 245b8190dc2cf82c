"""Designs for a `Loop`, each judged from its controller alone."""

import pickle

import numpy as np
import pytest
from loop_judges import delayed_step, margins, open_loop
from scipy import optimize, signal

import sdpfilter as sf
from sdpfilter import control
from sdpfilter.control import (
    H2,
    IAE,
    DiskMargin,
    GainMargin,
    Hinf,
    Loop,
    Overshoot,
    PhaseMargin,
    SettlingTime,
)

ct = pytest.importorskip("control")
s, W = ct.tf("s"), np.geomspace(1e-4, 1e3, 20001)
LAGS, PI, ROBUST = 1 / (s + 1) ** 3, control.pid(kd=0), [Hinf("r", "e") <= 1.4]
COUPLED = ct.combine_tf([[2 / (s + 1), 1 / (2 * s + 1)], [-0.5 / (3 * s + 1), 1 / (s + 1)]])


def strongest(loop, *constraints, **keywords):
    ki = sf.Variable(name="ki")
    block = control.pid(ki=ki, kd=0)
    return control.design(loop, -ki, controller=block, constraints=constraints, **keywords)


def check(loop, *constraints, **fixed):
    """The report on a controller that is given."""
    return control.design(loop, None, controller=control.pid(**fixed), constraints=constraints)


@pytest.mark.parametrize(("delay", "ki"), [(0, 0.32532), (15, 0.026624)])
def test_the_published_integral_gains(delay, ki):
    design = strongest(Loop(LAGS, delay), *ROBUST)
    peak = 1 / abs(1 + open_loop(LAGS, design.controller, delay, W)).min()
    assert design.converged and -design.value == pytest.approx(ki, rel=1e-3)
    assert design.achieved == pytest.approx([peak]) and peak <= 1.4


@pytest.mark.parametrize(
    "G",
    [
        ct.ss(LAGS),
        signal.lti([1], [1, 3, 3, 1]),
        signal.lti([], [-1, -1, -1], 1),
        signal.lti([1], [1, 3, 3, 1]).to_ss(),
    ],
)
def test_every_form_of_g(G):
    design = strongest(Loop(G), PhaseMargin() >= 60, GainMargin() >= 3)
    assert design.parameters["ki"] == pytest.approx(0.45417, rel=1e-3)
    assert isinstance(design.controller, signal.lti) == isinstance(G, signal.lti)


def test_a_resonance_that_nears_a_second_crossover_is_a_limit_too():
    G = 1 / (s + 1) / (s**2 / 25 + 0.02 * s + 1)
    design = strongest(Loop(G), PhaseMargin() >= 60)
    assert margins(open_loop(G, design.controller, 0, W))[1] > 59.9
    rivals = [
        ki
        for kp in np.linspace(0, 0.6, 25)
        for ki in np.linspace(0.8, 1.2, 21) * design.parameters["ki"]
        if margins(G(1j * W[::2]) * (kp + ki / (1j * W[::2])))[1] > 60.2
    ]
    assert design.parameters["ki"] >= max(rivals)


def test_an_unstable_plant_has_a_gain_margin_downward():
    design = check(Loop(1 / (s - 1)), GainMargin() >= 2, PhaseMargin() >= 30, kp=3, ki=0, kd=0)
    assert design.achieved == pytest.approx([3, np.degrees(np.arccos(1 / 3))])
    assert not check(Loop(1 / (s - 1)), GainMargin() >= 3.01, kp=3, ki=0, kd=0).success


def test_a_loop_without_crossovers_has_infinite_margins():
    design = check(Loop(1 / (s + 1)), GainMargin() >= 2, PhaseMargin() >= 30, kp=0.5, ki=0, kd=0)
    assert design.achieved == [np.inf, np.inf]


@pytest.mark.parametrize("at", ["input", "output", "both"])
def test_margins_loop_by_loop(at):
    limits = [GainMargin(at) >= 4, PhaseMargin(at) >= 60, DiskMargin(at) >= 0.9]
    block = control.mimo_pid(ki=[[0.3, -0.2], [0.1, 0.5]], kd=0)
    delay = np.array([[0.2, 0.5], [0.3, 0.1]])
    design = control.design(Loop(COUPLED, delay), None, controller=block, constraints=limits)
    G = np.moveaxis(COUPLED(1j * W) * np.exp(-1j * W * delay[..., None]), 2, 0)
    K = np.moveaxis(design.controller(1j * W), 2, 0)
    loops = {"input": [K @ G], "output": [G @ K], "both": [K @ G, G @ K]}[at]
    found = [margins(1 / np.linalg.inv(np.eye(2) + L)[:, k, k] - 1) for L in loops for k in (0, 1)]
    assert design.achieved == pytest.approx(np.min(found, axis=0), rel=2e-3)


@pytest.mark.parametrize("dt", [0, 0.2])
def test_the_fastest_settling_is_no_slower_than_a_grid(dt):
    G = ct.c2d(LAGS, dt) if dt else LAGS
    design = control.design(Loop(G), SettlingTime(), controller=PI)
    times = np.arange(0, 40, dt or 0.01)
    y = ct.step_response(ct.feedback(G * design.controller), times).outputs
    assert design.value == pytest.approx(times[abs(y - 1) > 0.02].max() + dt, abs=0.011)
    assert design.value < 5.5  # a grid of 45 by 45 over kp and ki reaches 5.83


def test_no_overshoot_at_all():
    design = control.design(Loop(LAGS), IAE(), controller=PI, constraints=[Overshoot() <= 0])
    y = ct.step_response(ct.feedback(LAGS * design.controller), np.arange(0, 80, 0.01)).outputs
    assert design.achieved == [0] and y.max() < 1 + 1e-5
    assert (
        design.value == pytest.approx(1 / design.parameters["ki"], rel=1e-3) and design.value < 2.8
    )


@pytest.mark.parametrize(
    ("G", "block"), [(1 / (2 * s + 1), control.pid(tf=0.1)), (ct.tf(2, 1), PI), (1 / s, PI)]
)
def test_step_requirements_hold_with_the_exact_delay(G, block):
    limits = [Overshoot() <= (0.3 if G.poles().tolist() == [0] else 0.02), SettlingTime() <= 20]
    design = control.design(
        Loop(G, 1), IAE(), controller=block, constraints=limits, decay_rate=0.15, starts=3
    )
    times, y = delayed_step(ct.ss(G * design.controller), 1, 80)
    assert design.achieved[0] == pytest.approx(max(y.max() - 1, 0), abs=1e-3)
    assert abs(y[times > 20] - 1).max() < 0.0201 and y.max() - 1 < limits[0].limit + 3e-4
    assert design.value == pytest.approx(abs(1 - y).sum() * 2 * times[0], rel=2e-3)


@pytest.mark.parametrize("form", [ct.tf, ct.ss])
@pytest.mark.parametrize(("G", "gain"), [(1 / (s + 1), 2), (1 / (s - 1), 2), (1 / s, 3)])
def test_stability_ends_at_the_exact_delay_margin(G, gain, form):
    crossover = optimize.brentq(lambda w: abs(gain * G(1j * w)) - 1, 0.1, 10)
    longest = np.angle(-G(1j * crossover)) / crossover
    for share in (0.9999, 1.0001):
        assert check(Loop(form(G), share * longest), kp=gain, ki=0, kd=0).success == (share < 1)


def test_a_resonance_far_above_one_over_the_delay_is_not_missed():
    """Its phase turns so fast that any peak above 1 is unstable, though no approximant sees it."""
    for peak, is_stable in ((0.9, True), (1.3, False)):
        G = 0.1 / (s + 1) + peak * 4 * s / (s**2 + 4 * s + 100**2)
        assert check(Loop(G, 10), kp=1, ki=0, kd=0).success == is_stable


def test_a_high_gain_at_infinity_is_unstable_with_any_delay():
    assert not check(Loop((2 * s + 1) / (s + 1), 1e-3), kp=0.6, ki=0, kd=0).success


def test_the_rate_of_decay_with_the_exact_delay():
    design = control.design(Loop(1 / s, 1), "abscissa", controller=control.pid(ki=0, kd=0))
    assert design.parameters["kp"] == pytest.approx(1 / np.e, rel=1e-3)
    assert -1 <= design.value < -0.99
    design = strongest(Loop(1 / (s + 1), 1), decay_rate=0.5)
    kp, ki = design.parameters["kp"], design.parameters["ki"]
    root = optimize.newton(lambda z: z * (z + 1) + (kp * z + ki) * np.exp(-z), -0.5 + 1j)
    assert root.real <= -0.5 and design.requirements[-1].value == pytest.approx(0.5, rel=1e-3)


@pytest.mark.parametrize("samples", [3, 60])
def test_a_discrete_delay(samples):
    G = ct.c2d(1 / (s + 1), 0.05)
    design = control.design(Loop(G, 0.05 * samples), IAE(), controller=PI, constraints=ROBUST)
    L = ct.ss(G) * design.controller * ct.ss(ct.tf(1, [1] + [0] * samples, 0.05))
    y = ct.step_response(ct.feedback(L), 0.05 * np.arange(3000)).outputs
    assert design.value == pytest.approx(0.05 * abs(1 - y).sum(), rel=1e-4)
    peak = 1 / abs(1 + open_loop(G, design.controller, 0.05 * samples, W[W < 62])).min()
    assert 1.39 < peak <= 1.4


@pytest.mark.parametrize("transposes", [False, True])
def test_entries_that_share_an_integrator_but_not_a_delay(transposes):
    G = ct.combine_tf([[1 / s, 0.5 / s], [0.2 / (s + 1), 1 / (s + 1)]])
    G, delay = ct.combine_tf(ct.split_tf(G).T) if transposes else G, [[0.1, 0.4], [0.3, 0.2]]
    design = control.design(
        Loop(G, delay), None, controller=control.mimo_pid(kd=0), constraints=[Hinf("r", "e") <= 1.6]
    )
    L = np.moveaxis(G(1j * W[::3]) * np.exp(-1j * W[::3] * np.array(delay)[..., None]), 2, 0)
    S = np.linalg.inv(np.eye(2) + L @ np.moveaxis(design.controller(1j * W[::3]), 2, 0))
    assert design.achieved[0] == pytest.approx(np.linalg.norm(S, 2, (1, 2)).max(), rel=1e-3)


def test_a_state_space_g_with_a_delay_per_entry():
    limits, block = [Hinf("r", "e") <= 1.3], control.diagonal([PI, control.pid(kd=0)])
    values = [
        control.design(
            Loop(G, [[1, 3], [2, 1]]), IAE(), controller=block, constraints=limits, starts=2
        ).value
        for G in (COUPLED, ct.ss(COUPLED))
    ]
    assert values[0] == pytest.approx(values[1], rel=2e-3)


def test_weights_give_the_mixed_sensitivity_optimum():
    weight = (s / 2 + 0.3) / (s + 0.003)
    design = control.design(Loop(LAGS), Hinf("r", ["e", "u"], weight=[weight, 0.1]), order=4)
    by_hand = ct.combine_tf([[weight, -weight * LAGS], [0, 0.1], [1, -LAGS]])
    level = control.design(by_hand, "hinf", nmeas=1, ncon=1, order=4).value
    assert design.value == pytest.approx(level, rel=2e-3) and design.lower_bound > 0.998 * level


@pytest.mark.parametrize("delay", [0, 2])
def test_a_weight_with_an_integrator_gives_the_integral_of_the_squared_error(delay):
    limits = [Overshoot() <= 0.1, Hinf("d", "y", weight=1 / s, band=(0.01, 1)) <= 20]
    design = control.design(
        Loop(LAGS, delay), H2("r", "e", weight=1 / s), controller=PI, constraints=limits
    )
    gains = abs(1 / (1 + open_loop(LAGS, design.controller, delay, W)) / W)
    assert design.value**2 == pytest.approx(
        (np.trapezoid(gains**2, W) + 1e-3 + 1e-4 * gains[0] ** 2) / np.pi, rel=1e-4
    )
    assert design.achieved[1] == pytest.approx(
        (gains * abs(LAGS(1j * W)))[(W >= 0.01) & (W <= 1)].max(), rel=1e-3
    )


def test_an_integrator_in_a_weight_needs_one_in_the_loop_unless_a_band_hides_it():
    for band in (None, (0.1, 1)):
        goal = Hinf("r", "e", weight=1 / s, band=band)
        design = control.design(Loop(LAGS), goal, controller=control.pid(ki=0, kd=0))
        assert design.success == bool(band) and (band or "integrator" in design.message)


@pytest.mark.parametrize("dt", [0, 0.3])
def test_a_band(dt):
    G = ct.c2d(LAGS, dt) if dt else LAGS
    limits = [Hinf("r", "e") <= 1.6, Hinf("n", "y", band=(2, np.inf)) <= 0.1]
    design = control.design(
        Loop(G), Hinf("r", "e", band=(0, 0.3)), controller=PI, constraints=limits
    )
    w = np.union1d(W[W < 10], [0.3, 2])
    S = 1 / (1 + open_loop(G, design.controller, 0, w))
    truths = [abs(S[w <= 0.3]).max(), abs(S).max(), abs(1 - S[w >= 2]).max()]
    assert [row.value for row in design.requirements] == pytest.approx(truths, rel=1e-5)
    assert design.lower_bound is None and design.converged


@pytest.mark.parametrize("dt", [0, 0.1])
def test_set_point_weights_shape_the_response_and_leave_the_loop(dt):
    G = ct.c2d(LAGS, dt) if dt else LAGS
    plain = control.design(
        Loop(G), IAE("d", "y"), controller=control.pid(tf=0.1), constraints=[DiskMargin() >= 0.7]
    )
    block, limits = control.pid(tf=0.1, b=None, c=0), [DiskMargin() >= 0.7, Overshoot() <= 0.2]
    design = control.design(Loop(G), IAE("d", "y"), controller=block, constraints=limits)
    p, K, F = design.parameters, design.controller, design.feedforward
    assert design.value == pytest.approx(plain.value, rel=2e-3) and plain.feedforward is None
    z = np.exp(0.2j) if dt else 2j
    at = 2 / dt * (z - 1) / (z + 1) if dt else z
    assert K(z) + F(z) == pytest.approx(p["kp"] * p["b"] + p["ki"] / at)
    y = ct.step_response(
        ct.feedback(ct.ss(G), K) * F + ct.feedback(G * K), np.arange(0, 40, dt or 0.01)
    ).outputs
    assert design.achieved[1] == pytest.approx(max(y.max() - 1, 0), abs=1e-4)


def test_the_standard_form_and_a_limit_on_its_variables():
    K, Ti, Td = (sf.Variable(name=name) for name in ("K", "Ti", "Td"))
    block = control.pid(kp=K, ki=K / Ti, kd=K * Td, tf=Td / 10)
    slow = -50 / (300 * s + 1) ** 3
    design = control.design(
        Loop(slow), K / Ti, controller=block, constraints=[*ROBUST, Ti >= 4 * Td]
    )
    p = design.parameters
    assert p["Ti"] == pytest.approx(4 * p["Td"], rel=1e-3) and design.achieved[1] <= 0
    assert p["ki"] == p["K"] / p["Ti"] == design.value

    def peak(x):
        k = x[0] * (1 + 1 / (4j * x[1] * W[::7]) + 1j * x[1] * W[::7] / (0.1j * x[1] * W[::7] + 1))
        return 1 / abs(1 + LAGS(1j * W[::7]) * k).min()

    room = {"type": "ineq", "fun": lambda x: 1.4 - peak(x)}
    best = optimize.minimize(lambda x: -x[0] / (4 * x[1]), [1, 0.6], constraints=room)
    assert design.value * 50 * 300 == pytest.approx(best.fun, rel=2e-3)


def test_bounds_and_starts_reach_variables_and_expressions():
    a, tf = sf.Variable(name="a"), sf.Variable(name="tf")
    keywords = {"bounds": {"kp": (0, 1), "tf": (0.5, 2)}, "initial": {"kp": 0.5, "tf": 1}}
    block = control.pid(kp=sf.exp(a), tf=tf)
    design = control.design(Loop(LAGS), IAE(), controller=block, constraints=ROBUST, **keywords)
    assert 0.99 < design.parameters["kp"] <= 1 and 0.5 <= design.parameters["tf"] <= 2


def test_a_bound_on_an_expression_that_cannot_hold_is_a_failure():
    block = control.pid(kp=0.5 + sf.Variable() ** 2, ki=0.1, kd=0)
    design = control.design(Loop(LAGS), None, controller=block, bounds={"kp": (0, 0.4)}, starts=1)
    assert not design.success and "outside its bounds" in design.message


@pytest.mark.parametrize("shape", [(1, 2), (2, 1)])
def test_a_full_pid_for_a_plant_that_is_not_square(shape):
    G = COUPLED[: shape[0], : shape[1]] * LAGS
    limits = [PhaseMargin() >= 50, Hinf("n", "u") <= 5]
    design = control.design(
        Loop(G), H2("d", "y"), controller=control.mimo_pid(), constraints=limits, starts=2
    )
    p = design.parameters
    assert (
        design.order == 2
        and ct.feedback(ct.ss(G) * design.controller, np.eye(shape[0])).poles().real.max() < 0
    )
    assert design.controller(2j, squeeze=False) == pytest.approx(
        p["kp"] + p["ki"] / 2j + p["kd"] * 2j / (2j * p["tf"] + 1)
    )


@pytest.mark.parametrize("form", [ct.tf, ct.ss])
def test_the_new_requirements_serve_a_generalised_plant_too(form):
    plant = form(ct.combine_tf([[1, -LAGS], [0, LAGS], [1, -LAGS]]))
    limits = [PhaseMargin() >= 65, Hinf(outputs=0, weight=0.2 / (s + 0.01)) <= 1]
    ours = control.design(
        plant,
        IAE(0, 0),
        nmeas=1,
        ncon=1,
        controller=PI,
        constraints=[*limits, Overshoot(0, 1) <= 0.02],
    )
    limits[1] = Hinf("r", "e", weight=0.2 / (s + 0.01)) <= 1
    loop = control.design(
        Loop(LAGS), IAE(), controller=PI, constraints=[*limits, Overshoot() <= 0.02]
    )
    assert [ours.value, *ours.achieved] == pytest.approx([loop.value, *loop.achieved], rel=1e-3)


def test_a_list_of_loops_and_a_free_controller():
    loops = [Loop(LAGS), Loop(2 * LAGS, 0.3)]
    design = control.design(
        loops,
        None,
        order=1,
        constraints=[PhaseMargin() >= 45, Hinf("r", "e", band=(0, 0.05)) <= 0.3],
    )
    for G, delay in ((LAGS, 0), (2 * LAGS, 0.3)):
        L = open_loop(G, design.controller, delay, W)
        assert margins(L)[1] > 44.9 and abs(1 + L[W < 0.05]).min() > 1 / 0.3
    assert design.value == 0 and design.objective == "none"


def test_an_objective_without_a_minimum_is_not_called_converged():
    design = strongest(Loop(1 / (s + 1)), *ROBUST)
    assert design.gain_diverges and not design.converged


def test_a_negligible_delay_changes_nothing():
    assert strongest(Loop(LAGS, 1e-10), *ROBUST).value == pytest.approx(-0.32532, rel=1e-3)


def test_the_table_and_a_pickle():
    design = strongest(Loop(LAGS, 1), *ROBUST)
    lines = str(pickle.loads(pickle.dumps(design))).splitlines()
    assert [line.split()[0] for line in lines[-3:]] == ["parameter", "kp", "ki"]
    assert any("<= 1.4" in line and line.endswith("met") for line in lines)
    assert "[[" not in str(control.design(Loop(LAGS), None, order=2))


@pytest.mark.parametrize(
    ("objective", "keywords", "cause"),
    [
        (IAE("r", "y"), {"controller": PI}, "does not settle at zero"),
        (IAE(), {"controller": control.lead_lag()}, "integrator"),
        (IAE(), {"order": 1}, "integrator"),
        (Overshoot("d", "y"), {"controller": PI}, "settles at zero"),
        (H2("r", "e"), {"controller": PI}, "H2 norm is infinite"),
        (None, {"controller": PI, "constraints": [SettlingTime() <= 1]}, "least settling time"),
    ],
)
def test_a_failure_says_why(objective, keywords, cause):
    design = control.design(Loop(LAGS), objective, starts=2, **keywords)
    assert not design.success and cause in design.message


x = sf.Variable(name="x")


def design_with(objective=None, plant=None, **keywords):
    return control.design(plant or Loop(LAGS), objective, **{"controller": PI} | keywords)


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda: Loop(3), "G must be"),
        (lambda: Loop(s), "improper"),
        (lambda: Loop(ct.tf(2, 1)), "no dynamics"),
        (lambda: Loop(LAGS, -1), "delay must be at least 0"),
        (lambda: Loop(LAGS, np.nan), "delay"),
        (lambda: Loop(COUPLED, [1, 2, 3]), "delay has shape"),
        (lambda: Loop(ct.c2d(LAGS, 0.1), 0.25), "multiple of G's sampling period"),
        (lambda: GainMargin() >= 0.5, "ratio"),
        (lambda: GainMargin(3), "at must be"),
        (lambda: PhaseMargin() >= 200, "degrees"),
        (lambda: PhaseMargin() <= 60, "above a limit"),
        (lambda: Overshoot() >= 0.1, "below a limit"),
        (lambda: Overshoot() <= -1, "share"),
        (lambda: SettlingTime(tolerance=2), "tolerance"),
        (lambda: Hinf(band=(2, 1)), "band"),
        (lambda: H2(band=(1, 2)), "band"),
        (lambda: control.pid(kp=sf.Variable(2)), "kp must be a scalar"),
        (lambda: control.design(Loop(LAGS), controller=PI), "objective"),
        (lambda: design_with(PhaseMargin()), "objective"),
        (lambda: design_with([IAE(), Overshoot()]), "objective"),
        (lambda: design_with(IAE("q")), "names 'q'"),
        (lambda: design_with(x), "no variable of controller"),
        (lambda: design_with(x, controller=None), "controller must be a block"),
        (lambda: design_with(abs(x), controller=control.pid(kp=x)), "not smooth"),
        (lambda: design_with(constraints=[x == 1]), r"constraints\[0\]"),
        (lambda: design_with(constraints=[PhaseMargin()]), r"constraints\[0\]"),
        (lambda: design_with(Hinf("r", "e", weight=1 / (s - 1))), "weight of .* has a pole at 1"),
        (lambda: design_with(Hinf("r", "e", weight=s)), "weight of .* improper"),
        (lambda: design_with(Hinf("r", "e", weight=[1, 2])), "weight of .* 2 entries"),
        (lambda: design_with(Hinf(weight="W")), "weight"),
        (lambda: design_with(Hinf(weight=1 / s), Loop(ct.c2d(LAGS, 1))), "weight of .* dt"),
        (lambda: design_with(Hinf(band=(4, 5)), Loop(ct.c2d(LAGS, 1))), "Nyquist"),
        (lambda: design_with(None, Loop(LAGS, 1), constraints=[control.Damping() >= 0.1]), "Damp"),
        (lambda: design_with(None, [Loop(LAGS), Loop(COUPLED)]), r"plant\[1\]"),
        (lambda: design_with(None, [Loop(LAGS), LAGS]), r"plant\[1\]"),
        (lambda: design_with(None, Loop(COUPLED)), "mimo_pid"),
        (lambda: design_with(None, Loop(COUPLED), controller=control.mimo_pid(kp=1)), "kp has"),
        (lambda: design_with(controller=control.pid(b=0) * control.notch()), "last in a product"),
        (lambda: design_with(None, COUPLED, controller=control.pid(b=0)), "must be a Loop"),
    ],
)
def test_mistakes_are_named(mistake, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        mistake()
