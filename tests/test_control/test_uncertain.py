"""Designs for uncertain plants, each judged on a grid over the ranges."""

import itertools
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from loop_judges import margins, open_loop

import sdpfilter as sf
from sdpfilter import control
from sdpfilter.control import IAE, Hinf, Loop, PhaseMargin, Uncertain

ct = pytest.importorskip("control")
s, W = ct.tf("s"), np.geomspace(1e-3, 1e2, 8001)
PI, ROBUST = control.pid(kd=0), [Hinf("r", "e") <= 1.5]


def two_modes(w):
    return 1 / (s + 1) / (s**2 / 25 + 0.02 * s + 1) / (s**2 / w**2 + 0.1 * s / w + 1)


def lags(gain):
    return Loop(gain / (s + 1) ** 3)


def test_a_worst_case_inside_the_range():
    ki = sf.Variable(name="ki")
    plants = Uncertain(lambda w: Loop(two_modes(w)), w=(3, 9))
    design = control.design(plants, -ki, controller=control.pid(ki=ki, kd=0), constraints=ROBUST)
    K = design.controller(1j * W)
    peaks = [1 / abs(1 + two_modes(w)(1j * W) * K).min() for w in np.linspace(3, 9, 121)]
    assert design.achieved[0] == pytest.approx(max(peaks), rel=2e-3) and max(peaks) <= 1.5
    assert design.worst_case["w"] == pytest.approx(5, abs=0.1) and -design.value > 0.46
    assert "no proof" in design.message and "w = 4.9" in str(pickle.loads(pickle.dumps(design)))


def test_an_uncertain_gain_and_delay_on_workers(capsys):
    ranges = {"k": (0.8, 1.2), "lag": (5, 5), "delay": (0, 1.5)}
    plants = Uncertain(lambda k, lag, delay: Loop(k / (lag * s + 1), delay), **ranges)
    with ProcessPoolExecutor(1) as pool:
        design = control.design(
            plants,
            Hinf("d", "y"),
            controller=PI,
            constraints=[PhaseMargin() >= 50],
            decay_rate=0.1,
            starts=2,
            executor=pool,
            progress=True,
        )
    found = [
        margins(open_loop(k / (lag * s + 1), design.controller, delay, W))[1]
        for k, lag, delay in itertools.product(*(np.linspace(*ends, 3) for ends in ranges.values()))
    ]
    assert design.achieved[0] == pytest.approx(min(found), abs=0.1) and min(found) >= 50
    assert "batch" in capsys.readouterr().err


def test_an_unstable_island_of_a_generalised_plant():
    def plant(p):
        return control.Plant(
            A=-1 + 3 * np.exp(-(((p - 0.23) / 0.04) ** 2)),
            B1=1,
            B=1,
            C1=[[1], [0]],
            C=1,
            D12=[0, 1],
        )

    design = control.design(Uncertain(plant, p=(0, 1)), "h2", starts=2)
    assert design.gain[0, 0] == pytest.approx(-2 - 5**0.5, rel=1e-2)  # the regulator for A = 2
    assert design.worst_case["p"] == pytest.approx(0.23, abs=1e-3)
    assert design.value == pytest.approx((2 + 5**0.5) ** 0.5, rel=1e-4)


def test_many_parameters_have_a_worst_case_at_no_point_of_the_sample():
    centre = np.array([0.31, 0.77, 1.0])

    def plant(a, b, c):
        return control.Plant(A=1 - ((centre - [a, b, c]) ** 2).sum(), B1=1, B=1, C1=1, C=1)

    plants = Uncertain(plant, a=(0, 1), b=(0, 1), c=(0, 1))
    design = control.design(plants, "hinf", bounds=3, starts=1)
    assert [*design.worst_case.values()] == pytest.approx(centre, abs=1e-3)
    assert design.value == pytest.approx(0.5, rel=1e-4)


def test_a_given_controller_is_checked_over_the_ranges():
    plants = Uncertain(lambda delay: Loop(1 / (s + 1), delay), delay=(0, 2))
    block = control.Tunable(0, 1, 0.3, 0.5)
    design = control.design(plants, None, controller=block, constraints=[PhaseMargin() >= 30])
    least = margins(open_loop(1 / (s + 1), 0.5 + 0.3 / s, 2, W))[1]
    assert design.worst_case == {"delay": 2} and design.achieved == pytest.approx([least], abs=0.1)
    assert not control.design(
        plants, None, controller=block, constraints=[PhaseMargin() >= 80]
    ).success


def test_a_range_of_one_value_is_that_plant():
    designs = [
        control.design(plant, IAE(), controller=PI, constraints=ROBUST)
        for plant in (Uncertain(lags, gain=(2, 2)), lags(2))
    ]
    assert designs[0].value == pytest.approx(designs[1].value, rel=2e-3)
    assert designs[0].worst_case == {"gain": 2} and designs[1].worst_case is None


def test_a_gain_of_either_sign_has_no_pi():
    design = control.design(Uncertain(lags, gain=(-1, 2)), IAE(), controller=PI, starts=2)
    assert not design.success and "gain = -1" in design.message and design.worst_case is None


def test_a_time_limit_or_ctrl_c_never_passes_off_a_controller_for_a_few_plants():
    plants = Uncertain(lambda at: lags(1 + 20 * np.exp(-(((at - 0.25) / 0.05) ** 2))), at=(0, 1))
    start = {"kp": 0.5, "ki": 0.2}  # good for the middle and the ends
    design = control.design(plants, IAE(), controller=PI, initial=start, time_limit=0)
    assert not design.success and "time_limit" in design.message and "unstable" in design.message
    calls = itertools.count()

    def interrupted(gain):
        if next(calls) == 10:
            raise KeyboardInterrupt
        return lags(gain)

    with pytest.raises(control.DesignInterrupted) as caught:
        control.design(
            Uncertain(interrupted, gain=(1, 2)), IAE(), controller=PI, constraints=ROBUST
        )
    assert not caught.value.design.success and "interrupted" in caught.value.design.message


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Uncertain(lags), "ranges is empty"),
        (lambda: Uncertain(1 / s, gain=(1, 2)), "function must"),
        (lambda: Uncertain(lags, gain=(2, 1)), "gain must be a pair"),
        (lambda: Uncertain(lags, gain=(1, np.inf)), "gain"),
        (lambda: Uncertain(lags, mass=(1, 2)), "does not fit the ranges"),
        (lambda: Uncertain(lambda k: k, k=(1, 2)), "returns float"),
        (lambda: Uncertain(lambda k: lags(1 / k), k=(0, 2)), "fails at k = 0"),
        (lambda: Uncertain(lambda k: Loop(ct.c2d(1 / (s + 1), k)), k=(1, 2)), "at k = 1, but"),
        (lambda: [Uncertain(lags, gain=(1, 2))], r"plant\[0\] is an Uncertain"),
    ],
)
def test_mistakes_are_named(make, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        control.design(make(), IAE(), controller=PI)
