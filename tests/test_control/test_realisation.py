"""From transfer matrices to states: every pole once, in its place."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from sdpfilter import control
from sdpfilter.control._lti import cascade, extended
from sdpfilter.control._lti.state_space import matrices_of

ct = pytest.importorskip("control")
s = ct.tf("s")


def response(system, points):
    a, b, c, d = system
    return c @ np.linalg.solve(points[:, None, None] * np.eye(len(a)) - a, b[None]) + d


@pytest.mark.parametrize("speed", [1e-4, 1, 1e6])
@pytest.mark.parametrize("shape", ["mixed", "input disturbance", "output disturbance"])
def test_a_stiff_servo(speed, shape):
    p = s / speed
    G = ct.tf(*ct.pade(0.1 / speed, 2)) / p**2 / (p**2 / 9 + 0.01 * p + 1) / (p / 1e5 + 1)
    W, V = (p / 2 + 0.3) / (p + 3e-7), (p / 3 + 1) / (p + 1e-3)
    rows = {
        "mixed": [[W, -W * G], [0, V], [1, -G]],
        "input disturbance": [[W, -W * G * V, -W * G], [0, G * V, G], [1, -G * V, -G]],
        "output disturbance": [[W * V, W * G], [0, G], [V, G]],
    }[shape]
    matrix = ct.combine_tf(rows)
    system = matrices_of(matrix, "plant")
    poles = np.sort_complex(np.linalg.eigvals(system[0])) / speed
    known = [0, 0, -3e-7, -1e-3, -1e5, *np.roots([1, 0.09, 9]), *np.roots([1, 60, 1200])]
    assert poles == pytest.approx(np.sort_complex(known), rel=1e-9, abs=0)
    points = 1j * speed * np.geomspace(1e-3, 1e3, 13)
    given_response = np.moveaxis(matrix(points), 2, 0)
    assert response(system, points) == pytest.approx(given_response, rel=1e-7, abs=1e-12)


@pytest.mark.parametrize("dt", [0.1, 0.01])
def test_sampled_integrators_are_exact_and_shared(dt):
    G, W = ct.c2d(1 / s**2 / (s / 5 + 1), dt), ct.c2d((s / 2 + 1) / (s + 1e-3), dt, "tustin")
    a = matrices_of(ct.combine_tf([[W, -W * G], [ct.tf(1, 1, dt), -G]]), "plant")[0]
    assert np.sort(np.diag(a)) == pytest.approx([np.exp(-5 * dt), W.poles()[0].real, 1, 1], 1e-9)
    assert np.count_nonzero(np.linalg.eigvals(a) == 1) == 2


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(3, 6), st.integers(-4, 4), st.booleans())
def test_a_converted_system_gets_its_order_back(seed, states, decades, has_integrators):
    random = np.random.default_rng(seed)
    a, b, c = (random.normal(size=shape) for shape in [(states, states), (states, 2), (3, states)])
    if has_integrators:
        a[:, :2] = np.eye(states, 2, 1)
    turn = np.linalg.qr(random.normal(size=a.shape))[0]
    given_system = ct.ss(turn.T @ a @ turn * 10.0**decades, turn.T @ b, c @ turn, 0)
    system = matrices_of(ct.tf(given_system), "plant")
    points = np.array([0.1 + 1j, 3j]) * 10.0**decades
    assert len(system[0]) == states
    assert response(system, points) == pytest.approx(response(ct.ssdata(given_system), points))


def test_a_pole_counts_as_often_as_the_rank_of_its_residue():
    for gains, states in [
        ([[1, 2], [3, 6]], 1),
        ([[1, 2], [3, 6.00001]], 2),
        ([[1, 0], [0, 1]], 2),
    ]:
        matrix = ct.combine_tf([[k / (s - 1) for k in row] for row in gains])
        assert np.linalg.eigvals(matrices_of(matrix, "plant")[0]).tolist() == [1] * states


def test_a_pole_beside_a_zero_is_kept():
    assert len(matrices_of((s - 1 - 1e-7) / (s - 1) / (s + 2), "plant")[0]) == 2
    assert matrices_of((s - 0.3) / (s - 0.3) / (s + 2), "plant")[0].tolist() == [[-2]]


@pytest.mark.parametrize(
    ("system", "states"),
    [
        (signal.lti([2], [1]), 0),
        (signal.lti(*signal.butter(12, 1e4, analog=True)), 12),
        (signal.dlti(*signal.butter(8, 0.002, output="zpk")), 8),
        (signal.dlti([1], [1, -0.5] + [0] * 20), 21),
        (signal.lti([1], np.poly([-1] * 12)), 12),
    ],
)
def test_scipy_systems(system, states):
    matrices, zpk = matrices_of(system, "plant"), system.to_zpk()
    points = (
        np.exp(1j * np.geomspace(1e-4, 0.01, 5)) if system.dt else 1j * np.geomspace(0.1, 2e4, 5)
    )
    above, below = (np.prod(points[:, None] - roots, axis=1) for roots in (zpk.zeros, zpk.poles))
    assert len(matrices[0]) == states
    assert response(matrices, points).ravel() == pytest.approx(zpk.gain * above / below, rel=1e-7)


def test_a_realisation_that_misses_the_response_is_refused(monkeypatch):
    honest = cascade.by_rows
    monkeypatch.setattr(cascade, "by_rows", lambda *given: [1.001 * m for m in honest(*given)])
    with pytest.raises(ValueError, match="plant cannot be turned into states faithfully"):
        control.Plant.from_system(ct.combine_tf([[1 / (s + 1)] * 2] * 2), 1, 1)


def test_roots_in_extended_precision():
    known = np.array([-1e-9, *[-1] * 4, 2j, -2j, 1e8, 0])
    matrix = np.diag(known.real) + np.triu(np.ones((9, 9)), 1)
    matrix[5, 6], matrix[6, 5] = 2, -2
    order = np.random.default_rng(0).permutation(9)
    found = extended.roots(extended.characteristic(extended.lifted(matrix[order][:, order])))
    assert np.sort_complex(found) == pytest.approx(np.sort_complex(known), rel=1e-13, abs=0)
