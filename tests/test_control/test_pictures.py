"""The pictures of a design show its own numbers."""

import itertools

import numpy as np
import pytest

from sdpfilter import control
from sdpfilter.control import IAE, GainMargin, Hinf, Loop, Overshoot, PhaseMargin, SettlingTime

ct = pytest.importorskip("control")
plot = pytest.importorskip("sdpfilter.plot")
s = ct.tf("s")
LAGS, PI = 1 / (s + 1) ** 3, control.pid(kd=0)


def drawn(design):
    figure = plot.closed_loop(design)
    figure.draw_without_rendering()
    return figure


def labels(figure):
    return [text for axes in figure.axes for text in axes.get_legend_handles_labels()[1]]


def test_a_loop_shows_steps_margins_and_sensitivities():
    limits = [Overshoot() <= 0.05, PhaseMargin() >= 50, GainMargin() >= 2, Hinf("r", "e") <= 1.6]
    design = control.design(
        Loop(LAGS, 1), IAE(), controller=PI, constraints=[*limits, Hinf("n", "u") <= 9]
    )
    figure = drawn(design)
    steps, gains = figure.axes[0], figure.axes[5]
    assert len(figure.axes) == 8
    assert steps.lines[0].get_ydata().max() == pytest.approx(1 + design.achieved[0], abs=1e-3)
    assert gains.lines[0].get_ydata().max() == pytest.approx(design.achieved[3], rel=1e-3)
    assert set(gains.lines[2].get_ydata()) == {1.6}
    assert f"phase margin {design.achieved[1]:.3g}°" in labels(figure)
    assert f"gain margin {design.achieved[2]:.3g}" in labels(figure)


def test_uncertain_plants_show_as_a_spread():
    plants = control.Uncertain(lambda k: Loop(k * LAGS), k=(1, 2))
    design = control.design(plants, None, controller=PI, constraints=[Hinf("r", "e") <= 1.6])
    peaks = [line.get_ydata().max() for line in drawn(design).axes[5].lines[:3]]
    assert len(set(peaks)) == 3 and max(peaks) == pytest.approx(design.achieved[0], rel=1e-3)


@pytest.mark.parametrize(("G", "delay"), [(LAGS, 0), (1 / (s - 1), 3)])
def test_a_failure_shows_its_closest_attempt(G, delay):
    limits = [SettlingTime() <= 1]
    design = control.design(Loop(G, delay), None, controller=PI, constraints=limits, starts=1)
    figure = drawn(design)
    assert not design.success and "closest attempt" in figure.get_suptitle()
    assert [text.get_text() for text in figure.axes[0].texts] == ["unstable"] * bool(delay)


def test_a_failure_without_an_attempt_has_no_picture():
    with pytest.raises(ValueError, match="design must be"):
        plot.closed_loop(control.design(Loop(LAGS), IAE("r", "y"), controller=PI))


def test_a_generalised_plant_gets_a_panel_per_requirement():
    plant = ct.combine_tf([[1, -LAGS], [1, -LAGS]])
    limits = [PhaseMargin() >= 60, Hinf(band=(0, 0.1)) <= 0.5]
    figure = drawn(control.design(plant, IAE(), nmeas=1, ncon=1, controller=PI, constraints=limits))
    assert len(figure.axes) == 5 and "IAE" in figure.axes[1].get_title()


@pytest.mark.parametrize("dt", [0, 1e-3])
def test_slow_and_discrete_poles_stay_apart(dt):
    G = ct.ss(1 / (100 * s + 1) / (s + 1) / (s / 100 + 1))
    fixed = control.pid(kp=2, ki=0.01, kd=0)
    axes = drawn(control.design(Loop(ct.c2d(G, dt) if dt else G), None, controller=fixed)).axes[6]
    places = np.sort(axes.transData.transform(axes.lines[1].get_xydata())[:, 0])
    assert len(places) == 4 and np.diff(places).min() > 10  # in pixels
    boxes = [label.get_window_extent() for label in axes.get_xticklabels() if label.get_text()]
    assert not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))
