"""The search's measures and the verification's, against each other and against python-control."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from sdpfilter import control
from sdpfilter.control._local_search.terms import survey
from sdpfilter.control._lti import delays
from sdpfilter.control._lti.loop import Approximation
from sdpfilter.control._lti.state_space import responses
from sdpfilter.control._multistart.scaled import ScaledProblem
from sdpfilter.control._norms.synthesis import Aim
from sdpfilter.control._outer.request import Request

ct = pytest.importorskip("control")
s = ct.tf("s")
SEEDS = st.integers(0, 10**6)
LIMITS = [
    control.GainMargin() >= 1.5,
    control.GainMargin() >= 30,
    control.PhaseMargin() >= 15,
    control.PhaseMargin() >= 100,
    control.DiskMargin() >= 0.5,
    control.Hinf("r", "e", band=(0.2, 0.9)) <= 1,
    control.Overshoot() <= 0.1,
    control.SettlingTime() <= 6,
    control.SettlingTime("d", "y") <= 6,
    control.IAE() <= 1,
    control.IAE("d", "y") <= 1,
]


def specification(loop, objective, constraints=()):
    demands = objective, 0.0, np.inf, list(constraints)
    request = Request(demands, None, None, 0, None, None, None, 0, np.inf, None, False)
    return request.specification([loop], Approximation(6))


def random_loop(seed, dt, size=1):
    """Lags and a resonance, and the gain of a PI controller that stabilises them."""
    random = np.random.default_rng(seed)

    def entry(gain):
        w, damping = random.uniform(1, 5), 10 ** random.uniform(-1.7, 0)
        lags = 1 / (random.uniform(0.5, 3) * s + 1) * (random.uniform(-0.2, 0.5) * s + 1)
        system = gain * lags / (s**2 / w**2 + 2 * damping * s / w + 1)
        return ct.c2d(system, dt) if dt else system

    G = ct.combine_tf([[entry(1 if i == j else 0.3) for j in range(size)] for i in range(size)])
    loop, eye = control.Loop(G), np.eye(size)
    kp, ki = (eye * random.uniform(0.3, 1.5) + random.normal(0, 0.05, eye.shape) for _ in "pi")
    while True:
        gain = np.block([[kp, ki], [(dt or 1) * eye, bool(dt) * eye]])
        if survey(specification(loop, None), gain).slack > 0.01:
            return loop, gain
        kp, ki = 0.7 * kp, 0.7 * ki


def controller_of(gain, dt):
    n = len(gain) // 2
    return ct.ss(gain[n:, n:], gain[n:, :n], gain[:n, n:], gain[:n, :n], dt)


@settings(max_examples=8, phases=[Phase.generate])
@given(SEEDS, st.sampled_from([0, 0.02, 0.3]), st.sampled_from([1, 2]))
def test_the_search_and_the_verification_agree(seed, dt, size):
    loop, gain = random_loop(seed, dt, size)
    wanted = specification(loop, None, LIMITS)
    readings = wanted.report(gain).readings
    for (k, place), (level, excess) in survey(wanted, gain).measures.items():
        exact = readings[k][place].excess
        assert max(excess, -15) == pytest.approx(max(exact, -15), abs=1e-4), LIMITS[k].name
        assert (level < 0) == (exact < 0)


@settings(max_examples=5, phases=[Phase.generate])
@given(SEEDS, st.sampled_from([0, 0.1]))
def test_the_verification_agrees_with_python_control(seed, dt):
    loop, gain = random_loop(seed, dt)
    values = [row.value for row in specification(loop, None, LIMITS).report(gain).rows]
    L = ct.ss(loop.G) * controller_of(gain, dt)
    w = np.geomspace(1e-3, np.pi / dt if dt else 1e3, 20001)
    at = L(np.exp(1j * w * dt) if dt else 1j * w)
    turns = np.flatnonzero((at.imag[:-1] * at.imag[1:] < 0) & (at.real[1:] < 0))
    gains = [*abs(at[turns]), *[-at[-1].real] * bool(dt and at[-1].real < 0)]
    assert 1 / values[0] == pytest.approx(max((min(g, 1 / g) for g in gains), default=0), rel=0.03)
    phases = abs(np.angle(-at[np.flatnonzero(np.diff(abs(at) > 1))], deg=True))
    assert values[2] == pytest.approx(phases.min(), abs=1)
    assert values[4] == pytest.approx(1 / abs(1 / (1 + at) - 0.5).max(), rel=5e-3)
    closed = ct.feedback(L)
    decay = -(np.log(abs(closed.poles())) / dt if dt else closed.poles().real).max()
    times = np.arange(0, 14 / decay, dt or 14 / decay / 30000)
    y = ct.step_response(closed, times).outputs
    assert values[6] == pytest.approx(max(y.max() - 1, 0), abs=2e-3)
    assert values[7] == pytest.approx(
        times[abs(y - 1) > 0.02].max() + dt, abs=1e-9 if dt else times[1]
    )
    error = dt * abs(1 - y).sum() if dt else np.trapezoid(abs(1 - y), times)
    assert values[9] == pytest.approx(error, rel=1e-3)


@pytest.mark.parametrize(
    "demand", [*LIMITS, control.SettlingTime()], ids=lambda item: getattr(item, "name", "objective")
)
@pytest.mark.parametrize(("seed", "dt", "size"), [(0, 0, 1), (1, 0.1, 1), (2, 0, 2), (7, 0, 1)])
def test_gradients_match_differences(demand, seed, dt, size):
    loop, gain = random_loop(seed, dt, size)
    is_limit = hasattr(demand, "limit")
    wanted = specification(loop, *((None, [demand]) if is_limit else (demand,)))
    structure = np.full(gain.shape, np.nan)
    structure[size:, size:] = gain[size:, size:]
    scaled = ScaledProblem(wanted, size, structure, None, np.inf)
    model, x = scaled.problem.model(), scaled.variables(gain)
    model.aim(Aim.SATISFY if is_limit else Aim.MINIMISE, 0)
    slopes = [(model.at(x + h) - model.at(x - h)) / 2e-6 for h in 1e-6 * np.diag(abs(x))]
    assert model.inspect(x)[2] * abs(x) == pytest.approx(
        slopes, abs=2e-5 * max(np.abs(slopes).max(), 1)
    )


def test_a_faint_ringing_does_not_hide_a_slow_tail():
    wanted = specification(control.Loop(1 / (s + 1) / (s**2 / 100 + 1e-4 * s + 1)), control.IAE())
    level, _ = survey(wanted, np.array([[0.003, 0.003], [1, 0]])).measures[0, 0]
    assert np.exp(level) == pytest.approx(1 / 0.003, rel=1e-3)


@pytest.mark.parametrize("order", [2, 5, 14])
def test_the_stand_ins_for_a_delay(order):
    points = 1j * np.geomspace(1e-2, 1e3, 50)
    numerator, denominator = ct.pade(3, order)
    pade = np.polyval(numerator, points) / np.polyval(denominator, points)
    assert responses(delays.all_pass(3, order, False), points).ravel() == pytest.approx(pade)
    numerator, denominator = ct.pade(3, order, order - 1)
    pade = np.polyval(numerator, points) / np.polyval(denominator, points)
    assert responses(delays.low_pass(3, order), points).ravel() == pytest.approx(pade)
    assert delays.low_pass_response(np.array([3.0]), order, points).ravel() == pytest.approx(pade)
    z = np.exp(1j * np.array([1e-3, 5e-3]))
    for samples in (order, 40):
        filtered = responses(delays.all_pass(samples, order, True), z).ravel()
        assert filtered == pytest.approx(z**-samples)
