"""What a design says of itself is true of the plant that the user gave."""

import itertools
import warnings
from concurrent.futures import Future, ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
from scipy import linalg

from sdpfilter import control
from sdpfilter.control import H2, Hinf
from sdpfilter.control._full_order import optimum, riccati
from sdpfilter.control._local_search import search
from sdpfilter.control._lti import systems
from sdpfilter.control._multistart import orders, task
from sdpfilter.control._requirements import specification
from sdpfilter.control.examples import mass_spring_chain

ct = pytest.importorskip("control")
from mixed_sensitivity import companion, is_stable  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
s = ct.tf("s")
ONE = {"nmeas": 1, "ncon": 1}
LAGS, WEIGHT = 1 / (s + 1) ** 3, (s / 2 + 1) / (s + 0.01)
CHAIN = mass_spring_chain(2)


def mixed(G, W, sign=1):
    one = ct.tf(1, 1, G.dt)
    return ct.combine_tf([[W, -W * G], [0 * one, 0.1 * one], [sign * one, -sign * G]])


def stabilises(G, K):
    a, b, c, _ = companion(G)
    return is_stable(a, b, -c, K, bool(G.dt))


def gains(G, W, K, frequencies):
    points = np.exp(1j * frequencies * G.dt) if G.dt else 1j * frequencies
    return np.hypot(abs(W(points)), abs(0.1 * K(points))) / abs(1 + G(points) * K(points))


def fault_of(plant, gain):
    plants = systems.as_plants(plant, 1, 1)
    wanted = specification.Specification(
        plants, "hinf", 0.0, np.inf, originals=systems.as_given(plant, plants)
    )
    return wanted.verify(np.array(gain, float), None)[1]


def test_a_wrong_realisation_is_caught(monkeypatch):
    """The search is handed a stable plant in place of the user's unstable one."""
    wrong = ct.ssdata(ct.augw(1 / (s + 30), WEIGHT, ct.tf(0.1, 1)))
    monkeypatch.setattr("sdpfilter.control._lti.plant.matrices_of", lambda *_: wrong)
    design = control.design(mixed(1 / (s - 30), WEIGHT), "hinf", bounds=20, **ONE)
    assert not design.success and "unstable" in design.message


@pytest.mark.parametrize("form", [mixed, lambda G, W: ct.augw(G, W, ct.tf(0.1, 1))])
def test_stability_must_hold_by_more_than_rounding(form):
    plant = form(1 / (s - 1), WEIGHT)  # the loop's pole is at 1 - k
    assert fault_of(plant, [[1 + 1e-11]]) is None
    assert fault_of(plant, [[1 + 2**-52]]) == "the loop is not stable beyond rounding"
    assert fault_of(plant, [[1 - 1e-11]]) == "the loop is unstable"
    assert fault_of(plant, [[0]]) == "the loop is unstable"


def test_a_pole_that_the_controller_cancels_still_counts():
    gain = [[1, -3], [1, -2]]  # (s - 1) / (s + 2)
    assert fault_of(mixed(1 / (s - 1), WEIGHT), gain) == "the loop is unstable"
    assert "not stable" in fault_of(mixed(1 / s, WEIGHT), [[1, -2], [1, -2]])


def test_a_loop_must_be_well_posed_by_more_than_rounding():
    plant = mixed((s + 2) / (s + 1), WEIGHT)
    assert fault_of(plant, [[-1.001]]) is None
    assert "ill-posed" in fault_of(plant, [[-1 - 1e-12]])


@pytest.mark.parametrize("bounds", [None, 100])
def test_the_abscissa_near_an_ill_posed_loop(bounds):
    G = (s**2 - 4) / (s**2 - s + 2)
    design = control.design(
        ct.combine_tf([[G, G], [G, G]]), "abscissa", order=1, bounds=bounds, **ONE
    )
    (d, c), (b, a) = (map(Fraction, row) for row in design.gain.tolist())
    poles = np.convolve([1, -1, 2], [1, -a]) - np.convolve([1, 0, -4], [d, c * b - d * a])
    assert abs(1 - d) > 1e-8
    assert design.value == pytest.approx(np.roots([*map(float, poles)]).real.max(), rel=1e-3)


def test_coefficients_that_do_not_determine_the_loop_are_refused():
    G, W = (ct.c2d(part, 1e-3, "tustin") for part in (1 / (s + 1) ** 4, WEIGHT))
    design = control.design(mixed(G, W), "hinf", controller=control.pid(kd=0), starts=2, **ONE)
    assert not design.success and "state-space" in design.message


def test_a_slow_mode_beside_a_fast_one_is_not_called_fixed():
    plant = control.Plant(np.diag([1e-7, -1e8]), [1, 1], [1e-7, 1e8], [1, 0], np.eye(2))
    design = control.design(plant, "abscissa", bounds=1e3)
    assert is_stable(plant.A, plant.B, plant.C, ct.ss([], [], [], design.gain), False)


@pytest.mark.parametrize("speed", [1e-6, 1e6])
def test_a_fixed_mode_is_named_in_any_states(speed):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0] * [1e-5, 1, 1e5]
    a, b = np.array([[-1, 1, 1], [0, 2, 1], [0, 0, 2]]), np.array([1, 1, 0])
    back = np.linalg.inv(turn)
    plant = control.Plant(speed * back @ a @ turn, back, back @ b, turn, turn)
    assert f"mode at {2 * speed:g} is uncontrollable" in control.design(plant).message


@pytest.mark.parametrize("form", [mixed, lambda G, W: ct.augw(G, W, ct.tf(0.1, 1, G.dt))])
@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_weights_integrator_is_cancelled_by_the_controllers(form, dt):
    G, W = (ct.c2d(part, dt) if dt else part for part in (LAGS, (s / 2 + 0.3) / s))
    design = control.design(form(G, W), "hinf", controller=control.pid(tf=0.1), starts=4, **ONE)
    assert stabilises(G, design.controller) and "integrator" in design.message
    peak = gains(G, W, design.controller, np.geomspace(1e-4, 31 if dt else 1e6, 4000)).max()
    assert design.lower_bound <= design.value == pytest.approx(peak, rel=1e-3)
    free = control.design(form(G, W), "hinf", order=1, **ONE)
    assert not free.success and "without an integrator" in free.message
    full = control.design(form(G, W), "hinf", order=4, **ONE)
    assert full.success, full.message
    peak = gains(G, W, full.controller, np.geomspace(1e-4, 31 if dt else 1e6, 4000)).max()
    assert stabilises(G, full.controller) and peak <= 1.002 * design.lower_bound


@pytest.mark.parametrize("objective", ["h2", "hinf"])
@pytest.mark.parametrize("choice", [{"order": 1}, {"order": 3}])
def test_a_weights_integrator_is_cancelled_by_the_plants(objective, choice):
    G, W, U = 1 / s / (s + 1), 1 / s, 0.1 / (s / 50 + 1)
    plant = ct.combine_tf([[W, -W * G], [0, U], [1, -G]])
    design = control.design(plant, objective, starts=4, **choice, **ONE)
    w = np.geomspace(1e-7, 1e7, 20000)
    k = design.controller(1j * w)
    sizes = np.hypot(abs(W(1j * w)), abs(U(1j * w) * k)) / abs(1 + G(1j * w) * k)
    truth = sizes.max() if objective == "hinf" else np.sqrt(np.trapezoid(sizes**2, w) / np.pi)
    assert stabilises(G, design.controller) and design.value == pytest.approx(truth, rel=1e-3)


def test_the_picture_of_a_cancelled_integrator_shows_the_norm():
    plot = pytest.importorskip("sdpfilter.plot")
    plant = mixed(LAGS, (s / 2 + 0.3) / s)
    design = control.design(plant, "hinf", controller=control.pid(kd=0), starts=2, **ONE)
    curve = plot.closed_loop(design).axes[1].lines[0].get_ydata()
    assert curve.max() == pytest.approx(design.value, rel=1e-2)


def test_an_h2_norm_is_not_lost_in_cancellation():
    """Control is free, so the gains grow until a Gramian would hold nothing but rounding."""
    W = 1 / (s + 0.01)
    design = control.design(ct.augw(LAGS, W, ct.tf(0.1, 1)), H2(outputs=0), order=4, **ONE)
    w = np.geomspace(1e-6, 1e8, 20000)
    sizes = abs(W(1j * w) / (1 + LAGS(1j * w) * design.controller(1j * w)))
    assert design.value == pytest.approx(np.sqrt(np.trapezoid(sizes**2, w) / np.pi), rel=1e-2)


def test_a_step_disturbance_is_an_integrator_on_the_input_side():
    plant = ct.combine_tf([[LAGS / s, LAGS], [-LAGS / s, -LAGS]])
    pi, fixed = control.pid(kd=0, kp=1), control.pid(kd=0, kp=1, ki=0.5)
    K = 1 + 0.5 / s
    truth = ct.norm(ct.minreal(ct.feedback(LAGS, K) / s, verbose=False), 2)
    assert control.design(plant, controller=fixed, **ONE).value == pytest.approx(truth)
    assert control.design(plant, controller=pi, starts=3, **ONE).value <= truth


def test_a_failed_riccati_solve_proves_nothing(monkeypatch):
    plant = mixed(LAGS, WEIGHT)
    best = control.design(plant, "hinf", order=4, **ONE)
    honest = riccati.FullInformation.stabilising
    levels = []

    def failing(self, level, *rest):
        levels.append(level)
        return (
            honest(self, level, *rest) if level > 1.5 * min(levels[:3]) or level == np.inf else None
        )

    monkeypatch.setattr(riccati.FullInformation, "stabilising", failing)
    design = control.design(plant, "hinf", order=1, starts=2, **ONE)
    assert 0.5 <= design.lower_bound <= best.value and "optimum" not in design.message


def test_a_bound_is_never_below_the_feedthrough(monkeypatch):
    monkeypatch.setattr(orders, "LARGEST_RICCATI", 0)
    design = control.design(mixed(LAGS, WEIGHT), "hinf", starts=1, **ONE)
    assert design.lower_bound == pytest.approx(0.5) and "optimum" not in design.message


@pytest.mark.parametrize("outputs", [0, [0, 1]])
def test_a_zero_at_the_origin_bounds_the_norm(outputs):
    """No controller changes S(0) = 1, so the norm is at least W(0)."""
    design = control.design(
        mixed(s / (s + 1) ** 2, 1 / (s + 0.1)), Hinf(outputs=outputs), order=3, **ONE
    )
    assert design.lower_bound == pytest.approx(10) and design.value <= 10.02


@pytest.mark.parametrize("kind", ["h2", "hinf"])
@pytest.mark.parametrize("seed", range(6))
def test_the_bound_of_a_singular_plant_is_the_limit_of_regular_ones(kind, seed):
    random = np.random.default_rng(seed)
    a, b1, b, c1, c = (random.normal(size=k) for k in [(4, 4), (4, 2), (4, 1), (2, 4), (2, 4)])
    plant = control.Plant(a, b1, b, c1, c, D21=[[0, 0], [0, seed % 2]])
    best = optimum.Optimum(plant, kind, 1, lambda: True)
    loop = ct.ss(*plant.closed_loop(best.gain))
    reached = ct.norm(loop, 2 if kind == "h2" else "inf")
    assert loop.poles().real.max() < 0 and best.bound <= reached <= 1.005 * best.bound


def test_a_limit_below_the_bound_gets_no_advice():
    limits = [Hinf(outputs=0) <= 0.4]
    design = control.design(mixed(LAGS, WEIGHT), "hinf", constraints=limits, starts=2, **ONE)
    assert "no controller of any order gets below 0.5" in design.message
    assert "try" not in design.message


def test_the_first_start_may_meet_the_limits_as_time_runs_out(monkeypatch):
    """The value reported is then still the objective's, and not a constraint's."""
    honest = search._Search._minimise

    def late(self, x):
        self.clock.start(0)
        self.problem.deadline = 0
        return honest(self, x)

    monkeypatch.setattr(search._Search, "_minimise", late)
    limits, block = [Hinf(outputs=1) <= 0.11], control.pid(kd=0)
    design = control.design(
        mixed(LAGS, WEIGHT), Hinf(outputs=0), controller=block, constraints=limits, **ONE
    )
    assert design.success, design.message
    truth = ct.linfnorm(ct.ss(WEIGHT) * ct.feedback(1, design.controller * LAGS))[0]
    assert design.value == pytest.approx(truth, rel=1e-4)


def test_without_time_the_result_is_no_worse_than_no_controller():
    count, random = 20, np.random.default_rng(0)
    A = linalg.block_diag(*[[[0, 1], [-w * w, -0.01 * w]] for w in np.geomspace(1, 50, count)])
    B, C = np.kron(random.normal(size=(2, count, 2)), [[0], [1]])
    plant = control.Plant(A, B[:, :1], B, 300 * np.eye(2 * count), C.T, D21=[1, 1])
    design = control.design(plant, "hinf", time_limit=0)
    assert design.value <= ct.linfnorm(ct.ss(A, plant.B1, plant.C1, 0))[0] * (1 + 1e-6)
    assert "time_limit" in design.message


def test_an_error_in_some_starts_loses_nothing(monkeypatch):
    best, honest, calls = control.design(CHAIN), search._Search.run, itertools.count()

    def flaky(self, x):
        if self.effort.is_final or next(calls) % 2:
            raise ArithmeticError("broken")
        return honest(self, x)

    monkeypatch.setattr(search._Search, "run", flaky)
    design = control.design(CHAIN)
    assert design.value == pytest.approx(best.value, rel=1e-2) and "broken" in design.message


def test_an_error_in_every_start_is_raised(monkeypatch):
    monkeypatch.setattr(search._Search, "run", lambda self, x: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        control.design(CHAIN)


def test_ctrl_c_keeps_what_workers_have_returned():
    class Interrupted(ThreadPoolExecutor):
        """Each result comes as from another process, and Ctrl-C in place of the last."""

        calls = itertools.count()

        def submit(self, task, start):
            future = Future()
            if next(self.calls) < 3:
                future.set_result(task(start))
            else:
                future.set_exception(KeyboardInterrupt())
            return future

    with pytest.raises(control.DesignInterrupted) as caught:
        control.design(CHAIN, starts=3, executor=Interrupted())
    assert caught.value.design.value == pytest.approx(control.design(CHAIN).value, rel=1e-2)


def test_ctrl_c_in_the_riccati_route_or_in_verification(monkeypatch):
    plant, honest = mixed(LAGS, WEIGHT), task.Task._design
    best = control.design(plant, "hinf", order=4, **ONE)

    def once(self, *given):
        if not self.is_interrupted:
            raise KeyboardInterrupt
        return honest(self, *given)

    monkeypatch.setattr(task.Task, "_design", once)
    with pytest.raises(control.DesignInterrupted) as caught:
        control.design(plant, "hinf", order=4, **ONE)
    assert caught.value.design.value == best.value


def test_a_hair_is_pointed_out_and_decay_rate_mends_it():
    plant, pid = mixed(1 / s**2, (s / 2 + 1) / (s + 1e-3)), control.pid(kp=1e-9, kd=1, tf=0.1)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        thin = control.design(plant, "hinf", controller=pid, starts=4, **ONE)
        firm = control.design(
            plant, "hinf", controller=control.pid(), decay_rate=0.1, starts=4, **ONE
        )
    assert "by a hair" in thin.message and "decay_rate" in thin.message
    assert firm.success and "hair" not in firm.message
    assert (
        "hair" not in control.design(mixed(LAGS, 1 / (s + 1e-9)), "hinf", bounds=2, **ONE).message
    )


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "choice",
    [
        {"controller": control.pid(kd=0), "bounds": {"kp": (0, 0.5), "ki": (0, None)}},
        {"bounds": (0, 0.5)},
    ],
)
def test_the_sign_is_questioned_only_where_it_is_wrong(sign, choice):
    design = control.design(mixed(LAGS, WEIGHT, sign), "hinf", starts=4, **choice, **ONE)
    assert ("u = F y" in design.message) == (sign < 0)


def test_advice_on_an_infinite_h2_norm_fits_its_cause():
    def message(outputs):
        plant = mixed(LAGS, WEIGHT)
        return control.design(plant, H2(outputs=outputs), controller=control.pid(), **ONE).message

    assert "strictly proper" in message(0) and "low-pass" not in message(0)
    assert "low-pass" in message(1)


def test_a_fixed_parameter_outside_its_bounds_is_named():
    with pytest.raises(ValueError, match=r"tf is fixed at 0.1, outside bounds\['tf'\]"):
        control.design(
            mixed(LAGS, WEIGHT),
            "hinf",
            controller=control.pid(tf=0.1),
            bounds={"tf": (1, 2)},
            **ONE,
        )
