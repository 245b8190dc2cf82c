"""The generalised plant of the search, with its own w and z for each path that is measured."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti import conditioning
from sdpfilter.control._lti.conditioned import Conditioned
from sdpfilter.control._lti.connections import Matrices, series, side_by_side, static
from sdpfilter.control._lti.path import Path
from sdpfilter.control._lti.plant import Plant, partitioned
from sdpfilter.control._lti.speeds import TimeScales, speeds_of

OCTAVES = 20  # between the two speeds that give the slope of a chain of integrators


@dataclass(frozen=True)
class Channel:
    """A part of one plant's w and z."""

    plant: int
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]

    def of(self, plants: Sequence[Plant]) -> Plant:
        p, w, z = plants[self.plant], list(self.inputs), list(self.outputs)
        if w == list(range(p.nw)) and z == list(range(p.nz)):
            return p
        return conditioning.rebuilt(
            p, B1=p.B1[:, w], C1=p.C1[z], D11=p.D11[z][:, w], D12=p.D12[z], D21=p.D21[:, w]
        )


class Tap(NamedTuple):
    """A path with `offset` added to its response, and its weight's poles moved left by `leak`."""

    path: Path
    offset: float = 0
    leak: float = 0

    def weight(self) -> Matrices:
        if self.path.weight is None:
            return static(np.eye(len(self.path.outputs)))
        a, b, c, d = self.path.weight.matrices
        return a - self.leak * np.eye(len(a)), b, c, d


def wired(p: Plant, taps: Sequence[Tap]) -> Plant:
    """The inputs of each tap in turn are its w, and their weighted outputs its z."""
    # As rows over the states, w, a signal added to u, one added to y, and u.
    sizes = [p.nx, p.nw, p.nu, p.ny, p.nu]
    x, w, at_input, at_output, u = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    acting = u + at_input
    y = p.C @ x + p.D21 @ w + p.D22 @ acting
    inputs = {"": w, "input": at_input, "output": at_output}
    outputs = {"": p.C1 @ x + p.D11 @ w + p.D12 @ acting, "input": u, "output": y}
    columns = [inputs[tap.path.opening][list(tap.path.inputs)] for tap in taps]
    rows = [outputs[tap.path.opening][list(tap.path.outputs)] for tap in taps]
    rows = [
        own + tap.offset * added if tap.offset else own
        for own, added, tap in zip(rows, columns, taps)
    ]
    into, out_of = np.vstack([*columns, u]).T, np.vstack([*rows, y + at_output])
    rates = p.A @ x + p.B1 @ w + p.B @ acting
    system = series(
        side_by_side([*(tap.weight() for tap in taps), static(np.eye(p.ny))]),
        (p.A, rates @ into, out_of @ x.T, out_of @ into),
    )
    return Plant(**partitioned(system, p.ny, p.nu), dt=p.dt)


class Wiring:
    """Of the plant with this `index`. `limits` gives each tap the bound on its peak gain, or inf.

    `outline` is the plant with each delay as one state, and sets the speeds along with `demanded`.
    """

    def __init__(
        self,
        index: int,
        plant: Plant,
        outline: Plant,
        limits: dict[Tap, float],
        demanded: Sequence[float],
    ) -> None:
        self._given, self._outline, self._limits, self._demanded = plant, outline, limits, demanded
        self.plant, self.channels = wired(plant, [*limits]), {}
        w = z = 0
        for tap in limits:
            inputs, outputs = len(tap.path.inputs), len(tap.weight()[3])
            self.channels[tap] = Channel(index, (*range(w, w + inputs),), (*range(z, z + outputs),))
            w, z = w + inputs, z + outputs
        self._alone: dict[Channel, Conditioned] = {}

    def _factors_at(self, outlined: Plant, rate: float) -> tuple[Floats, Floats]:
        """For w and z, with which each channel is of order one when the loop's gain is."""
        scaled = conditioning.with_unit_loop_gain(outlined, rate)
        w, z = np.ones(scaled.nw), np.ones(scaled.nz)
        for channel in self.channels.values():
            own = Channel(0, channel.inputs, channel.outputs).of([scaled])
            w[list(channel.inputs)], z[list(channel.outputs)] = conditioning.norm_factors(own, rate)
        return w, z

    def _speeds_of_limits(self, outlined: Plant) -> list[float]:
        """Integrators have no speed of their own. A limit, as on the effort, is reached at one."""
        slow, fast = (self._factors_at(outlined, rate) for rate in (1, 2.0**OCTAVES))
        found = []
        for tap, channel in self.channels.items():
            low, high = (
                -math.log2(w[channel.inputs[0]] * z[channel.outputs[0]]) for w, z in (slow, fast)
            )
            if self._limits[tap] < math.inf and (slope := round((high - low) / OCTAVES)):
                found.append(2 ** ((math.log2(self._limits[tap]) - low) / slope))
        return found

    @cached_property
    def units(self) -> tuple[tuple[Floats, Floats], TimeScales]:
        """The factors for w and z, and the speeds."""
        outline, demanded = self._outline, self._demanded
        outlined = self.plant if outline is self._given else wired(outline, [*self._limits])
        if not (len(demanded) or outline.dt or len(speeds_of(outline.A, False))):
            demanded = self._speeds_of_limits(outlined)
        rate = TimeScales(Channel(0, (), ()).of([outline]), demanded).rate
        w, z = self._factors_at(outlined, rate)
        return (w, z), TimeScales(conditioning.scaled(outlined, w=w, z=z), demanded)

    @cached_property
    def conditioned(self) -> Conditioned:
        return Conditioned(self.plant, self.plant.nw > 0, *self.units)

    def alone(self, channel: Channel) -> Conditioned | None:
        """The channel without the states of the other channels' weights; None if there are none."""
        tap = next((tap for tap, own in self.channels.items() if own == channel), None)
        if tap is None or self._given.nx + len(tap.weight()[0]) == self.plant.nx:
            return None
        if channel not in self._alone:
            (w, z), times = self.units
            factors = w[list(channel.inputs)], z[list(channel.outputs)]
            self._alone[channel] = Conditioned(wired(self._given, [tap]), True, factors, times)
        return self._alone[channel]
