"""Starting gains for a design."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterator

import numpy as np
from scipy import linalg

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti.conditioning import normalised, rebuilt, scaled
from sdpfilter.control._lti.equilibration import powers_of_two
from sdpfilter.control._lti.plant import Plant
from sdpfilter.control._lti.speeds import TimeScales, rates

SPREADS = (1.0, 10.0, 0.1, 100.0, 3.0, 0.3)  # of random gains, in units of a loop gain of 1
PACES = (1.0, 0.1, 10.0, 0.01)  # of a random controller's poles, in the plant's typical rate
REGULARISATION = 1e-6
LARGEST_SCALED_GAIN = 1e3


def _regulator(a: Floats, b: Floats, c: Floats, d: Floats, is_discrete: bool) -> Floats:
    """The state feedback that minimises |c x + d u|^2, regularised."""
    size = REGULARISATION * (np.linalg.norm(np.hstack([c, d])) ** 2 or 1)
    q, r = c.T @ c + size * np.eye(len(a)), d.T @ d + size * np.eye(b.shape[1])
    if is_discrete:
        x = linalg.solve_discrete_are(a, b, q, r, s=c.T @ d)
        return -np.linalg.solve(r + b.T @ x @ b, b.T @ x @ a + d.T @ c)
    x = linalg.solve_continuous_are(a, b, q, r, s=c.T @ d)
    return -np.linalg.solve(r, b.T @ x + d.T @ c)


def idle_controller(plant: Plant, order: int, rate: float) -> Floats:
    """Stable states that are connected to nothing."""
    gain = np.zeros((plant.nu + order, plant.ny + order))
    poles = -rate * 2 ** np.linspace(-1, 1, order)
    gain[plant.nu :, plant.ny :] = np.diag(np.exp(poles) if plant.dt else poles)
    return gain


def _riccati_gain(p: Plant, order: int, rate: float) -> Floats:
    """At full order an observer with state feedback; else that feedback fitted to the outputs."""
    gain, n = idle_controller(p, order, rate), p.nx
    feedback = _regulator(p.A, p.B, p.C1, p.D12, bool(p.dt))
    if order < n:
        gain[: p.nu, : p.ny] = feedback @ np.linalg.pinv(p.C)
        return gain
    injection = _regulator(p.A.T, p.C.T, p.B1.T, p.D21.T, bool(p.dt)).T
    gain[: p.nu, p.ny : p.ny + n] = feedback
    gain[p.nu : p.nu + n, : p.ny] = -injection
    gain[p.nu : p.nu + n, p.ny : p.ny + n] = (
        p.A + p.B @ feedback + injection @ (p.C + p.D22 @ feedback)
    )
    return gain


def riccati_start(
    plant: Plant, order: int, times: TimeScales, controls: Floats, measurements: Floats
) -> Floats | None:
    """A gain from Riccati equations, or None where they have no finite solution.

    They are solved in units in which the signals, and time, are of order one.
    """
    unit = 1.0 if plant.dt else times.rate
    p = scaled(normalised(plant, controls, measurements, times.bandwidth)[0], x=unit**-0.5)
    p = rebuilt(p, A=p.A / unit, B1=p.B1 / unit, B=p.B / unit)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            gain = _riccati_gain(p, order, times.rate / unit)
    except (linalg.LinAlgError, ValueError):
        return None
    gain *= np.outer(np.append(controls, [unit] * order), np.append(measurements, [1] * order))
    return gain if np.isfinite(gain).all() else None


def gain_scales(controls: Floats, measurements: Floats, rate: float, known: Floats) -> Floats:
    """The natural size of each entry of ``[[Dk, Ck], [Bk, Ak]]``.

    The units of the controller's states are those that the `known` sizes of its entries imply,
    where these are finite, and else those in which Bk and Ck are alike.
    """
    nu, ny = len(controls), len(measurements)
    order, even = (
        len(known) - nu,
        np.exp((np.log(controls).mean() - np.log(measurements).mean()) / 2),
    )
    states = np.full(order, rate**0.5)
    scales = np.outer(np.append(controls, states * even), np.append(measurements, states / even))
    # A state's unit multiplies its row and divides its column.
    by_row, by_column = np.eye(nu + order, order, -nu), np.eye(ny + order, order, -ny)
    i, j = np.nonzero(np.nan_to_num(known, posinf=0))
    if order and len(i):
        misfits = np.log(abs(known[i, j]) / scales[i, j])
        units = np.linalg.lstsq(by_row[i] - by_column[j], misfits)[0]
        scales *= np.exp((by_row @ units)[:, None] - by_column @ units)
    return scales


def in_even_states(gain: Floats, scales: Floats, plant: Plant) -> Floats:
    """The same controller, with states that send as much as they receive in these `scales`."""
    nu, ny, sizes = plant.nu, plant.ny, abs(gain / scales)
    links = np.zeros((len(gain) - nu + 1,) * 2)  # the first node stands for the plant
    links[1:, 1:], links[1:, 0], links[0, 1:] = (
        sizes[nu:, ny:],
        sizes[nu:, :ny].sum(1),
        sizes[:nu, ny:].sum(0),
    )
    np.fill_diagonal(links, 0)
    if not np.isfinite(links).all():
        return gain
    units = linalg.lapack.dgebal(links, scale=1)[3]
    units = powers_of_two(units[1:] / units[0])
    return gain * np.append(np.ones(ny), units) / np.append(np.ones(nu), units)[:, None]


def widened(scales: Floats, loop: Plant, gain: Floats | None) -> Floats:
    """Scales in which a stabilising gain does not look like a runaway.

    A loop may close far above the open loop's speeds, from which the scales were guessed.
    """
    if gain is None or (abs(gain) <= LARGEST_SCALED_GAIN * scales).all():
        return scales
    try:
        poles = np.linalg.eigvals(loop.closed_loop(gain)[0])
    except np.linalg.LinAlgError:
        return scales
    is_stable = rates(poles, bool(loop.dt)).real.max() < 0
    return np.maximum(scales, is_stable * abs(gain) / LARGEST_SCALED_GAIN)


def candidates(
    plant: Plant,
    order: int,
    rate: float,
    informed: Floats | None,
    scales: Floats,
    random: np.random.Generator,
) -> Iterator[Floats]:
    """An endless supply, the most promising first. `informed` is the `riccati_start`."""
    idle = idle_controller(plant, order, rate)
    if informed is not None:
        yield informed + (0 < order < plant.nx) * 1e-2 * scales * random.standard_normal(idle.shape)
    yield idle + 1e-3 * scales * random.standard_normal(idle.shape)  # off any saddle of symmetry
    for pace in itertools.cycle(PACES):
        idle = idle_controller(plant, order, rate * pace)
        for spread in SPREADS:
            noise = scales * random.standard_normal(idle.shape)
            noise[plant.nu :] *= pace**0.5
            noise[:, plant.ny :] *= pace**0.5
            noise[plant.nu :, plant.ny :] *= 0.3 / max(spread, 1)
            yield idle + spread * noise
