import json

import numpy as np
import pytest
from checks import h2_cost
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, signal

from sdpfilter import control
from sdpfilter.control import conditioning, specification, synthesis
from sdpfilter.control.examples import mass_spring_chain

CHAIN = mass_spring_chain(2)


def test_a_transport_delay_gets_a_local_minimum():
    """Sixty lags in a row pass 1e-21 of a signal at their own speed."""
    n = 60
    A, B, C = n * (np.eye(n, k=-1) - np.eye(n)), n * np.eye(n, 1), np.eye(n)[[n - 2, n - 1]]
    plant = control.Plant(A=A, B1=B, B=B, C1=[C[1], 0 * C[1]], C=C, D12=[[0], [1]])
    design = control.design(plant, "hinf")
    y = (n / (n + 1j * np.linspace(0, 30, 3001))) ** np.array([[n - 1], [n]])
    u = (design.gain + 0.01 * np.array([[0, 0], [1, 0], [-1, 0], [1, -1], [-1, 1]])) @ y
    peaks = (np.hypot(abs(y[1]), abs(u)) / abs(1 - u)).max(axis=1)
    assert design.value == pytest.approx(peaks[0], rel=1e-4) and peaks.argmin() == 0


@pytest.mark.parametrize(("n", "leak"), [(4, 0), (7, 0), (8, 2e-3)])
def test_a_chain_of_integrators_gets_the_lqr_cost(n, leak):
    A, B, first = np.eye(n, k=1) - leak * np.eye(n), np.eye(n)[:, [-1]], np.eye(1, n)
    plant = control.Plant(A=A, B1=B, B=B, C1=[first[0], np.zeros(n)], C=np.eye(n), D12=[[0], [1]])
    riccati = linalg.solve_continuous_are(A, B, first.T @ first, np.eye(1))
    assert control.design(plant).value ** 2 == pytest.approx(riccati[-1, -1])


def random_plant(seed, nx=3, nw=2, nz=2, dt=0, feedthrough=True):
    random = np.random.default_rng(seed)
    sizes = {"x": nx, "w": nw, "u": 2, "z": nz, "y": 2}
    matrices = {
        name: random.normal(size=[sizes[s] for s in signals]) * (feedthrough or name[0] != "D")
        for name, signals in control.plant.SIGNALS.items()
    }
    poles = np.linalg.eigvals(matrices["A"])
    matrices["A"] = (
        matrices["A"] / abs(poles).max() / 1.3
        if dt
        else matrices["A"] - (poles.real.max() + 0.3) * np.eye(nx)
    )
    return control.Plant(**matrices, dt=dt)


def swept_hinf(plant, gain):
    a, b, c, d = plant.closed_loop(gain)
    points = (
        np.exp(1j * np.linspace(0, np.pi, 20000))
        if plant.dt
        else 1j * np.append(0, np.geomspace(1e-3, 1e6, 20000))
    )
    response = c @ np.linalg.solve(points[:, None, None] * np.eye(len(a)) - a, b[None]) + d
    return np.linalg.svd(response, compute_uv=False).max()


@given(
    st.integers(0, 10**4),
    st.sampled_from(specification.OBJECTIVES),
    st.sampled_from([0, 0.1]),
    st.integers(1, 6),
    st.integers(1, 4),
    st.integers(1, 4),
)
def test_the_cores_values_and_gradients(seed, objective, dt, nx, nw, nz):
    plant = random_plant(seed, nx, nw, nz, dt)
    if objective == "h2" and not dt:
        plant = conditioning.rebuilt(plant, D11=None, D21=None)
    wanted = specification.Specification([plant], objective, 0.0, np.inf)
    designer = synthesis._Designer(wanted, 0, None, (-1e3, 1e3), np.inf)
    model, random = designer.problem.model(), np.random.default_rng(seed)
    model.aim(designer.problem.measure, 1e-2)
    x, d = 1e-3 * random.normal(size=4), 1e-6 * random.normal(size=4)
    assert model.at(x) < np.inf
    value = np.exp(model.value) if objective == "abscissa" and dt else model.value
    assert value == pytest.approx(wanted.verify(designer.gain(x), None, 0)[0], rel=1e-6)
    assert model.inspect(x)[2] @ d == pytest.approx(
        (model.at(x + d) - model.at(x - d)) / 2, rel=1e-3, abs=1e-11
    )


@pytest.mark.parametrize("dt", [0, 0.5])
def test_state_feedback_reaches_the_riccati_cost(dt):
    A, B = np.random.default_rng(3).normal(size=(2, 4, 4))
    plant = control.Plant(
        A, np.eye(4), B[:, :2], np.eye(6, 4), np.eye(4), D12=np.eye(6)[:, 4:], dt=dt
    )
    riccati = linalg.solve_discrete_are if dt else linalg.solve_continuous_are
    design = control.design(plant, "h2", initial=np.zeros((2, 4)), starts=1)
    assert design.success and design.converged and not design.gain_diverges
    assert design.value**2 == pytest.approx(np.trace(riccati(A, B[:, :2], np.eye(4), np.eye(2))))


@pytest.mark.parametrize("objective", ["h2", "hinf"])
def test_full_order_matches_python_control(objective):
    ct = pytest.importorskip("control")
    pytest.importorskip("slycot")
    D = np.zeros((3, 3))
    D[1, 2] = D[2, 1] = 1
    system = ct.ss(
        [[0, 1, 0], [-1, 0.2, 1], [0, 0, -2]],
        [[0, 0, 0], [1, 0, 0], [0, 0, 2]],
        [[1, 0, 0], [0, 0, 0], [1, 0, 0]],
        D,
    )
    best = (
        ct.norm(system.lft(ct.h2syn(system, 1, 1)), 2)
        if objective == "h2"
        else ct.hinfsyn(system, 1, 1)[2]
    )
    design = control.design(system, objective, nmeas=1, ncon=1, order=3)
    assert isinstance(design.controller, ct.StateSpace) and design.value <= 1.01 * best
    reached = ct.norm(system.lft(design.controller), 2 if objective == "h2" else "inf")
    assert design.value == pytest.approx(reached, rel=1e-4)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("bounds", [None, (-0.3, 0.3)])
def test_hinf_with_every_feedthrough(dt, bounds):
    plant = random_plant(5, dt=dt)
    design = control.design(plant, "hinf", bounds=bounds)
    assert design.value == pytest.approx(swept_hinf(plant, design.gain), rel=1e-4)
    assert design.value < swept_hinf(plant, np.zeros((2, 2)))
    assert bounds is None or abs(design.gain).max() <= 0.3


def test_a_scipy_system_gets_a_scipy_controller():
    system = signal.StateSpace([[1.2]], [[1, 1]], [[1], [1]], np.zeros((2, 2)), dt=0.1)
    design = control.design(system, "abscissa", nmeas=1, ncon=1)
    assert design.controller.dt == 0.1 and design.controller.D == pytest.approx(-1.2, abs=1e-6)
    assert design.value < 1e-6


def test_fastest_decay_is_critical_damping():
    plant = control.Plant(A=[[0, 1], [-4, 0]], B1=[], B=[0, 1], C1=[], C=[0, 1])
    assert control.design(plant, "abscissa").value == pytest.approx(-2, abs=1e-3)


def test_structure_and_bounds_hold():
    plant = random_plant(1, feedthrough=False)
    masked = control.design(plant, structure=np.eye(2, dtype=bool), bounds=(-2, 2))
    fixed = control.design(plant, structure=[[np.nan, 0.05], [None, 0]], bounds=(-2, 2))
    assert masked.gain[0, 1] == masked.gain[1, 0] == 0 and fixed.gain[:, 1].tolist() == [0.05, 0]
    clipped = control.design(CHAIN, bounds=(-0.2, None))
    grid = [
        h2_cost(CHAIN, np.array([[a, b]])) for a in np.linspace(-0.2, 0.3, 26) for b in (-0.2, -0.1)
    ]
    assert clipped.gain.min() >= -0.2 and clipped.value**2 <= min(grid) * (1 + 1e-5)


def test_decay_rate_and_hinf_bound_hold_and_cost_something():
    free, best = control.design(CHAIN), control.design(CHAIN, "hinf")
    rate = -1.1 * np.linalg.eigvals(CHAIN.closed_loop(free.gain)[0]).real.max()
    fast = control.design(CHAIN, decay_rate=rate)
    slowest = np.linalg.eigvals(CHAIN.closed_loop(fast.gain)[0]).real.max()
    assert -1.001 * rate < slowest <= -rate and fast.value > free.value
    bound = (best.value + swept_hinf(CHAIN, free.gain)) / 2
    mixed = control.design(CHAIN, hinf_bound=bound)
    assert 0.999 * bound < swept_hinf(CHAIN, mixed.gain) <= bound
    assert free.value < mixed.value < h2_cost(CHAIN, best.gain) ** 0.5
    assert "least H-infinity norm" in control.design(CHAIN, hinf_bound=best.value / 2).message


def test_one_controller_for_several_plants():
    plants = [CHAIN, conditioning.rebuilt(CHAIN, B=3 * CHAIN.B)]

    def worst(gain):
        return max(h2_cost(plant, gain) for plant in plants) ** 0.5

    design = control.design(plants)
    assert design.value == pytest.approx(worst(design.gain))
    assert all(design.value <= worst(control.design(plant).gain) * (1 + 1e-6) for plant in plants)


def test_h2_cancels_the_feedthrough_or_says_why_not():
    plant = conditioning.rebuilt(CHAIN, D21=[[1, 0], [0, 0]], D11=np.outer(CHAIN.D12, [0.1, 0]))
    assert control.design(plant).gain[0, 0] == pytest.approx(-0.1)
    hopeless = control.design(conditioning.rebuilt(CHAIN, D11=np.ones((5, 2))))
    assert not hopeless.success and "feedthrough" in hopeless.message


@pytest.mark.parametrize(
    ("B", "C", "cause"),
    [
        ([1, 0], [1, 1], "mode at 2 is uncontrollable"),
        ([1, 1], [1, 0], "mode at 2 is unobservable"),
    ],
)
def test_a_fixed_unstable_mode_is_named(B, C, cause):
    design = control.design(control.Plant(np.diag([-1, 2]), np.eye(2), B, np.eye(2), C))
    assert (
        not design.success and design.gain is design.controller is None and cause in design.message
    )


def test_a_double_integrator_needs_a_dynamic_controller():
    plant = control.Plant([[0, 1], [0, 0]], np.eye(2), [0, 1], np.eye(3, 2), [1, 0], D12=[0, 0, 1])
    assert "higher order" in control.design(plant).message
    assert (
        np.linalg.eigvals(plant.closed_loop(control.design(plant, order=1).gain)[0]).real.max() < 0
    )


def test_a_runaway_gain_is_reported():
    design = control.design(control.Plant(A=1, B1=1, B=1, C1=1, C=1), "hinf")
    assert design.success and design.gain_diverges and not design.converged
    assert "infinity" in design.message


@pytest.mark.parametrize("objective", ["h2", "hinf"])
def test_the_states_units_do_not_matter_and_the_seed_does(objective):
    s = np.array([1e-3, 1e3, 30, 0.02])
    scaled = conditioning.rebuilt(
        CHAIN,
        A=CHAIN.A * s / s[:, None],
        B1=CHAIN.B1 / s[:, None],
        B=CHAIN.B / s[:, None],
        C1=CHAIN.C1 * s,
        C=CHAIN.C * s,
    )
    first, again, other = (
        control.design(plant, objective, seed=4) for plant in (CHAIN, CHAIN, scaled)
    )
    assert (first.gain == again.gain).all() and other.value == pytest.approx(first.value, rel=1e-3)


def test_ctrl_c_keeps_the_best_controller(monkeypatch):
    def interrupt(self, x):
        raise KeyboardInterrupt

    monkeypatch.setattr("sdpfilter.control.search._Search._finish", interrupt)
    with pytest.raises(KeyboardInterrupt) as caught:
        control.design(CHAIN)
    assert caught.value.design.value**2 == pytest.approx(h2_cost(CHAIN, caught.value.design.gain))


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"objective": "h3"}, "objective"),
        ({"order": -1}, "order"),
        ({"starts": 0}, "starts"),
        ({"structure": np.ones((2, 2))}, "structure has shape"),
        ({"bounds": (1, 0)}, "bounds"),
        ({"decay_rate": -1}, "decay_rate"),
        ({"plant": []}, "empty"),
        ({"plant": [CHAIN, random_plant(0)]}, r"plant\[1\]"),
        ({"plant": signal.StateSpace(1, 1, 1, 1)}, "nmeas"),
    ],
)
def test_mistakes_are_named(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        control.design(**{"plant": CHAIN} | keywords)


@pytest.mark.parametrize("name", ["AC6", "DIS5", "HF2D11", "NN3", "REA4"])
def test_compleib(shared, name):
    plant = control.Plant.load(shared / "compleib" / f"{name}.mat")
    known = json.loads((shared / "compleib" / "reference.json").read_text()).get(name, {})
    design = control.design(plant, "hinf")
    if "hinf" in known:
        assert swept_hinf(plant, design.gain) <= design.value * (1 + 1e-6) <= 1.01 * known["hinf"]
    else:
        assert not design.success and "stabilis" in design.message


def test_bounds_as_a_pair_per_entry():
    with pytest.warns(UserWarning, match="not as a pair per entry"):
        control.design(CHAIN, bounds=[(-1, 0), (-1, 0)])
    sides = control.design(CHAIN, bounds=([0.1, -0.3], [0.2, 0]))
    pairs = control.design(CHAIN, bounds=[(0.1, 0.2), (-0.3, 0)])
    assert pairs.gain.tolist() == sides.gain.tolist()
    assert abs(control.design(random_plant(5), "hinf", bounds=[(-0.1, 0.1)] * 4).gain).max() <= 0.1
