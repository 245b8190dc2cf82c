"""Units for a plant's states and signals, which do not depend on the user's."""

from __future__ import annotations

import time

import numpy as np
from scipy import linalg, sparse

from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.runtime.clock import Clock
from sdpfilter.control._lti.equilibration import equilibrated, powers_of_two, to_unit_lengths
from sdpfilter.control._lti.extended import Complexes
from sdpfilter.control._lti.plant import SIGNALS, Plant
from sdpfilter.control._lti.speeds import TimeScales

BALANCING_SWEEPS = 200
STEEP_ROLL_OFF = 10  # per octave: a little more than three lags give
SCALE_LEEWAY = 100  # errs toward large gains, which other loops may make possible
LARGEST_ROTATED = 100  # states
SENSITIVE, WORTH_ROTATING = 1e4, 30  # the sensitivity that calls for a rotation; its least gain
CANCELLED = 1e-12  # a response below this share of its terms is a zero


def rebuilt(plant: Plant, **changes: object) -> Plant:
    given = {**{name: getattr(plant, name) for name in SIGNALS}, "dt": plant.dt, **changes}
    return Plant(**given)


def has_time(deadline: float, flops: float) -> bool:
    """Whether work of this size can fit."""
    clock = Clock()
    clock.start(max(deadline - time.time(), 1e-3))
    return clock.can_fit(flops)


def transposed(p: Plant) -> Plant:
    """The dual plant. The transposed gain gives it the same poles and norms."""
    return Plant(p.A.T, p.C1.T, p.C.T, p.B1.T, p.B.T, p.D11.T, p.D21.T, p.D12.T, p.D22.T, p.dt)


def scaled(p: Plant, **factors: Floats | float) -> Plant:
    """In other units. The given x, w and u are these factors times the new; z and y the reverse."""
    columns = {signal: np.asarray(factors.get(signal, 1.0)) for signal in "xwuzy"}
    rows = {signal: factor.reshape(-1, 1) for signal, factor in columns.items()}
    rows["x"] = 1 / rows["x"]
    return rebuilt(
        p, **{k: rows[ends[0]] * getattr(p, k) * columns[ends[1]] for k, ends in SIGNALS.items()}
    )


class _Probe:
    """A plant's response at a speed, measured beyond its most unstable pole."""

    def __init__(self, p: Plant) -> None:
        self.p, poles = p, np.linalg.eigvals(p.A)
        self.links = sparse.csr_array(p.A != 0)
        self.edge = max(abs(poles).max(), 1) if p.dt else max(poles.real.max(), 0)

    def shifted(self, speed: float) -> Floats:
        step = speed * (1 + 1j)
        point = self.edge * np.exp(step) if self.p.dt else self.edge + step
        return point * np.eye(self.p.nx) - self.p.A

    def _states(self, speed: float, b: Floats, is_dual: bool = False) -> Complexes:
        """With exact zeros where no path leads, since pivoting leaves rounding there."""
        links, shifted, is_reached = (
            self.links.T if is_dual else self.links,
            self.shifted(speed),
            b != 0,
        )
        while (more := (links @ is_reached) & ~is_reached).any():
            is_reached |= more
        return np.linalg.solve(shifted.T if is_dual else shifted, b) * is_reached

    def sizes(self, speed: float, b: Floats, c: Floats) -> Floats:
        states = self._states(speed, b)
        sizes = abs(c @ states)
        return np.where(sizes > CANCELLED * (abs(c) @ abs(states)), sizes, 0)

    def signal_factors(self, speed: float) -> tuple[Floats, Floats]:
        """For [z, y] and for [w, u], with which all paths through the plant are about equal.

        All of w share a factor, and so do all of z, since a norm sets their units among themselves.
        """
        p = self.p
        sizes = self.sizes(speed, np.hstack([p.B1, p.B]), np.vstack([p.C1, p.C]))
        sizes = np.hypot(sizes, np.block([[p.D11, p.D12], [p.D21, p.D22]]))
        outputs, inputs = (
            linalg.block_diag(np.ones((1, whole)), np.eye(single))
            for whole, single in ((p.nz, p.ny), (p.nw, p.nu))
        )
        rows, columns = equilibrated(np.sqrt(outputs @ sizes**2 @ inputs.T))
        return rows @ outputs, columns @ inputs

    def paths(self, speed: float, factors: tuple[Floats, Floats]) -> tuple[Complexes, Complexes]:
        """How the inputs reach each state, and how the outputs see it, a row per state."""
        p, (outputs, inputs) = self.p, factors
        b, c = np.hstack([p.B1, p.B]) * inputs, outputs[:, None] * np.vstack([p.C1, p.C])
        return self._states(speed, b), self._states(speed, c.T, is_dual=True)


def balanced(p: Plant, rate: float) -> Plant:
    """The same plant with states scaled so that each sends and receives about as much.

    Inputs and outputs count in units in which the plant's response at `rate` is about 1.
    """
    probe = _Probe(p)
    outputs, inputs = probe.signal_factors(rate)
    b, c = np.hstack([p.B1, p.B]) * inputs, outputs[:, None] * np.vstack([p.C1, p.C])
    # The start makes each state as easy to reach as to see, whatever its unit was.
    reached, seen = (np.linalg.norm(x, axis=1) for x in probe.paths(rate, (outputs, inputs)))
    with np.errstate(all="ignore"):
        squares = np.select(
            [reached * seen > 0, reached > 0, seen > 0],
            [reached / seen, rate * reached**2, 1 / (rate * seen**2)],
            1,
        )
    squares = np.clip(squares, 1e-150, 1e150)
    coupling, received, sent = p.A**2, rate * (b**2).sum(axis=1), rate * (c**2).sum(axis=0)
    np.fill_diagonal(coupling, 0)
    for _ in range(BALANCING_SWEEPS):
        into, out_of = coupling @ squares + received, (1 / squares) @ coupling + sent
        is_linked = (into > 0) & (out_of > 0)
        ratios = np.sqrt(np.divide(into, out_of, out=squares**2, where=is_linked)) / squares
        squares *= np.sqrt(ratios)
        if abs(np.log(ratios)).max() < 0.02:
            break
    return scaled(p, x=powers_of_two(np.sqrt(squares)))


def sensitivity(p: Plant, rate: float) -> float:
    """The relative change of the response per relative change of A, in norm."""
    probe = _Probe(p)
    reached, seen = probe.paths(rate, probe.signal_factors(rate))
    return float(np.linalg.norm(reached) * np.linalg.norm(seen) * abs(p.A).max())


def rotated(p: Plant, times: TimeScales) -> Plant:
    """A `balanced` plant in other states, if its response has far less cancellation there.

    Scaling cannot mend states that mix large and small parts, as do those of a companion form in z.
    Rotations to the directions in which the inputs reach the states, and in which the outputs see
    them, set the parts apart. Otherwise the plant is kept, and with it the zeros in its matrices.
    """
    rate, turned = times.bandwidth, p
    if p.nx > LARGEST_ROTATED or (before := sensitivity(p, rate)) < SENSITIVE:
        return p
    for side in (0, 1, 0, 1):
        probe = _Probe(turned)
        factors = probe.signal_factors(rate)
        speeds = np.geomspace(rate / 3, 3 * times.every.max(), p.nx + 5)
        paths = np.hstack([speed**0.5 * probe.paths(speed, factors)[side] for speed in speeds])
        q = np.linalg.svd(np.hstack([paths.real, paths.imag]), full_matrices=False)[0]
        eye, t = bool(p.dt) * np.eye(p.nx), turned
        turned = rebuilt(
            t, A=q.T @ (t.A - eye) @ q + eye, B1=q.T @ t.B1, B=q.T @ t.B, C1=t.C1 @ q, C=t.C @ q
        )
        turned = balanced(turned, rate)
    return turned if WORTH_ROTATING * sensitivity(turned, rate) < before else p


def _crossover_response(probe: _Probe, times: TimeScales) -> Floats:
    """The size of each response from u to y at the typical rate, or where it levels off below.

    A long chain of lags passes next to nothing at its own speed, and closes its loop lower down.
    """
    p, rate = probe.p, times.rate
    first = probe.sizes(rate, p.B, p.C)
    response, is_steep = first.copy(), np.ones(first.shape, bool)
    for octave in range(1, int(np.log2(rate / times.floor)) + 3):
        lower = probe.sizes(rate / 2**octave, p.B, p.C)
        is_steep &= lower > STEEP_ROLL_OFF * response
        if not is_steep.any():
            break
        response[is_steep] = lower[is_steep]
    response = np.where(is_steep, first, np.maximum(first, response / SCALE_LEEWAY))
    return np.hypot(response, p.D22)


def signal_scales(p: Plant, times: TimeScales) -> tuple[Floats, Floats]:
    """Scales of u and y such that a gain of their outer product closes a loop of gain about 1."""
    probe = _Probe(p)
    # All paths first: they give the scale of a signal that closes no loop, as in feedforward.
    outputs, inputs = probe.signal_factors(times.bandwidth)
    outputs, inputs = outputs[p.nz :], inputs[p.nw :]
    rows, columns = to_unit_lengths(outputs[:, None] * _crossover_response(probe, times) * inputs)
    measurements, controls = outputs * rows, inputs * columns
    # Only the products matter. This split keeps a controller's states at the size of the plant's.
    split = np.sqrt(np.linalg.norm(measurements[:, None] * p.C) or 1)
    split /= np.sqrt(np.linalg.norm(p.B * controls) or 1)
    return controls * split, measurements / split


def with_unit_loop_gain(p: Plant, rate: float) -> Plant:
    """In units of u and y in which the responses between them are about 1 at this rate.

    A measurement that no control reaches has no such unit, and becomes zero.
    """
    sizes = np.hypot(_Probe(p).sizes(rate, p.B, p.C), p.D22)
    rows, columns = equilibrated(sizes)
    return scaled(p, u=columns, y=rows * sizes.any(axis=1))


def norm_factors(p: Plant, rate: float) -> Floats:
    """For w and for z, each as a whole, with which they match a plant's well-scaled u and y."""
    probe = _Probe(p)

    def size(b: Floats, c: Floats, d: Floats) -> float:
        return float(np.linalg.norm(np.hypot(probe.sizes(rate, b, c), d)))

    to_y, from_u, direct = size(p.B1, p.C, p.D21), size(p.B, p.C1, p.D12), size(p.B1, p.C1, p.D11)
    w = 1 / (to_y or direct / (from_u or 1) or 1)
    return powers_of_two(np.array([w, 1 / (from_u or direct * w or 1)]))


def normalised(
    p: Plant, controls: Floats, measurements: Floats, rate: float
) -> tuple[Plant, float]:
    """With u and y in their `signal_scales`, and w and z each scaled as a whole to match.

    The second item is the factor by which the norms have grown.
    """
    p = scaled(p, u=controls, y=measurements)
    w, z = norm_factors(p, rate)
    return scaled(p, w=w, z=z), float(w * z)
