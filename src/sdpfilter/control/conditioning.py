"""Units for a plant's states, signals and time, which do not depend on the user's."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.runtime.clock import Clock
from sdpfilter.control.plant import SIGNALS, Plant

BALANCING_SWEEPS = 200
FIXED_MODE_TOLERANCE = 1e-12
STEEP_ROLL_OFF = 10  # per octave: a little more than three lags give
SCALE_LEEWAY = 100  # errs toward large gains, which other loops may make possible


def rebuilt(plant: Plant, **changes: Any) -> Plant:
    return Plant(**{**{name: getattr(plant, name) for name in SIGNALS}, "dt": plant.dt, **changes})


def has_time(deadline: float, flops: float) -> bool:
    """Whether work of this size can fit."""
    clock = Clock()
    clock.start(max(deadline - time.time(), 1e-3))
    return clock.can_fit(flops)


def pole_text(pole: complex) -> str:
    return f"{pole.real:.6g}" + (f" +- {pole.imag:.6g}j" if pole.imag else "")


def transposed(p: Plant) -> Plant:
    """The dual plant. The transposed gain gives it the same poles and norms."""
    return Plant(p.A.T, p.C1.T, p.C.T, p.B1.T, p.B.T, p.D11.T, p.D21.T, p.D12.T, p.D22.T, p.dt)


def balanced(p: Plant) -> Plant:
    """The same plant with states scaled so that each sends and receives about as much."""
    coupling = p.A**2
    np.fill_diagonal(coupling, 0)
    received = (p.B1**2).sum(axis=1) + (p.B**2).sum(axis=1)
    sent = (p.C1**2).sum(axis=0) + (p.C**2).sum(axis=0)
    squares = np.ones(p.nx)
    for _ in range(BALANCING_SWEEPS):
        into, out_of = coupling @ squares + received, (1 / squares) @ coupling + sent
        is_linked = (into > 0) & (out_of > 0)
        ratios = np.sqrt(np.divide(into, out_of, out=squares**2, where=is_linked)) / squares
        squares *= np.sqrt(ratios)
        if abs(np.log(ratios)).max() < 0.02:
            break
    scales = 2 ** np.round(np.log2(squares) / 2)  # powers of two, so that nothing is rounded
    rows = scales[:, None]
    return rebuilt(
        p, A=p.A * scales / rows, B1=p.B1 / rows, B=p.B / rows, C1=p.C1 * scales, C=p.C * scales
    )


def rates(poles: Any, is_discrete: bool) -> Any:
    """Poles in the s-plane; in discrete time, per sample."""
    return np.log(np.where(poles == 0, 1e-150, poles).astype(complex)) if is_discrete else poles


def speeds(plant: Plant, poles: Any) -> Floats:
    """Of the poles, leaving out integrators; if there are no others, a stand-in."""
    found = abs(rates(poles, bool(plant.dt)))
    size = 1.0 if plant.dt else abs(plant.A).max()
    found = np.minimum(found[found > 1e-5 * size], 1.0 if plant.dt else np.inf)
    return found if len(found) else np.array([size or 1.0])


def typical_rate(plant: Plant) -> float:
    """The geometric mean of the poles' speeds."""
    return float(np.exp(np.log(speeds(plant, np.linalg.eigvals(plant.A))).mean()))


def _crossover_response(plant: Plant, rate: float) -> Floats:
    """The size of each response from u to y at `rate`, or where it levels off just below.

    A long chain of lags passes next to nothing at its own speed, and closes its loop lower down.
    """
    poles = np.linalg.eigvals(plant.A)

    def at(speed: float) -> Floats:
        if plant.dt:
            point = max(abs(poles).max(), 1) * np.exp(speed * (1 + 1j))
        else:
            point = max(poles.real.max(), 0) + speed * (1 + 1j)
        return abs(plant.C @ np.linalg.solve(point * np.eye(plant.nx) - plant.A, plant.B))

    first = at(rate)
    response, is_steep = first.copy(), np.ones(first.shape, bool)
    # n lags are flat at 1/n of their speed
    slowest = min(speeds(plant, poles).min(), rate) / plant.nx
    for octave in range(1, int(np.log2(rate / slowest)) + 3):
        lower = at(rate / 2**octave)
        is_steep &= lower > STEEP_ROLL_OFF * response
        if not is_steep.any():
            break
        response[is_steep] = lower[is_steep]
    return np.where(is_steep, first, np.maximum(first, response / SCALE_LEEWAY))


def signal_scales(plant: Plant, rate: float) -> tuple[Floats, Floats]:
    """Scales of u and y such that a gain of their outer product closes a loop of gain about 1."""
    response = _crossover_response(plant, rate)

    def inverse(sizes: Floats) -> Floats:
        return 1 / np.where(sizes > 1e-12 * sizes.max(), sizes, sizes.max() or 1)

    controls = inverse(np.linalg.norm(response, axis=0))
    return controls, inverse(np.linalg.norm(response * controls, axis=1))


def fixed_mode(plant: Plant, tolerance: float = FIXED_MODE_TOLERANCE) -> str | None:
    """Describe a mode that is not stable and that no controller can move (the Hautus test)."""
    poles, size = np.linalg.eigvals(plant.A), np.linalg.norm(plant.A) or 1.0
    growths = rates(poles, bool(plant.dt)).real
    for pole in np.unique(poles[(growths >= -1e-14 * size) & (poles.imag >= 0)]):
        shifted = (plant.A - pole * np.eye(plant.nx)) / size
        for kind, pencil, ports in (
            ("uncontrollable from u", shifted, plant.B),
            ("unobservable from y", shifted.T, plant.C.T),
        ):
            ports = ports / np.maximum(np.linalg.norm(ports, axis=0), 1e-300)
            if np.linalg.svd(np.hstack([pencil, ports]), compute_uv=False)[-1] <= tolerance:
                return f"the mode at {pole_text(pole)} is {kind}"
    return None
