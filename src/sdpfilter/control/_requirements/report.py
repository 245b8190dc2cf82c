"""Each demand of a design, measured on the closed loops."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti.delayed import DelayedSystem
from sdpfilter.control._lti.path import Path
from sdpfilter.control._lti.plant import Plant
from sdpfilter.control._lti.transfer import COPIES, TransferMatrix
from sdpfilter.control._norms.step import FLOOR
from sdpfilter.control._requirements.quantities import Limit, Requirement
from sdpfilter.control._verification import frequency, steps
from sdpfilter.control._verification.feedback import Feedback
from sdpfilter.control._verification.loops import (
    HAS_FEEDTHROUGH,
    ClosedLoop,
    Rejected,
    StateSpaceLoop,
)
from sdpfilter.control._verification.responses import LoopResponses
from sdpfilter.control._verification.transfer_loop import TransferLoop
from sdpfilter.control._verification.unity import UnityResponses

POLE_KINDS = ("abscissa", "decay", "damping")
Original = Plant | TransferMatrix | DelayedSystem  # the last is the G of a `Loop`


class Demands(Protocol):
    """The part of a specification that verification reads."""

    plants: list[Plant]  # for their sizes
    originals: Sequence[Original]
    demands: list[Limit]
    paths: list[list[Path]]
    integrators: list[float]
    period: float
    is_discrete: bool


class Reading(NamedTuple):
    """A demand on one path. `doubt` is what the data's rounding leaves open in the value."""

    value: float
    excess: float = math.nan  # as the demand's quantity defines it
    doubt: float = 0.0


@dataclass(frozen=True)
class Report:
    """`rows` has a line per demand, which is the worst of its `readings`."""

    rows: list[Requirement]
    readings: list[list[Reading]]
    loops: list[ClosedLoop]

    @property
    def doubts(self) -> list[float]:
        return [max(item.doubt for item in own) for own in self.readings]

    def slowest_decay(self, below: float) -> float | None:
        """The least rate of decay among the poles of the feedback loops, if it is `below` this."""
        found = []
        for loop in self.loops:
            decays = -loop.spectrum.rates.real
            slow = (k for k in np.argsort(decays) if decays[k] < below and loop.is_moved(k))
            found += [float(decays[k]) for k in itertools.islice(slow, 1)]
        return min(found, default=None)


def has_delay(original: Original) -> bool:
    """In continuous time."""
    is_continuous = isinstance(original, DelayedSystem) and not original.is_discrete
    return is_continuous and bool(original.delays.any())  # type: ignore[union-attr]


def closed(
    original: Original, gain: Floats, sizes: tuple[int, int], paths: Sequence[Path], exact: bool
) -> LoopResponses:
    """`sizes` are ny and nu, and `exact` asks for its poles."""
    if isinstance(original, DelayedSystem):
        return UnityResponses(original, gain, sizes[0], exact)
    loop = (
        StateSpaceLoop(original, gain, exact)
        if isinstance(original, Plant)
        else TransferLoop(original, *sizes, gain, exact)
    )
    return LoopResponses(loop, paths)


def report_on(wanted: Demands, gain: Floats, computed: Sequence[float] = ()) -> Report | str:
    """The report, or why the loop has none. `computed` are the values of the expressions."""
    sizes, known = (wanted.plants[0].ny, wanted.plants[0].nu), iter(computed)
    exact = any(demand.quantity.kind in POLE_KINDS for demand in wanted.demands)
    every, readings = [path for own in wanted.paths for path in own], []
    try:
        with np.errstate(all="ignore"):
            loops = [
                closed(given, gain, sizes, [path for path in every if path.plant == k], exact)
                for k, given in enumerate(wanted.originals)
            ]
            for loop in loops:
                loop.require_stable()
            for demand, paths in zip(wanted.demands, wanted.paths):
                kind = demand.quantity.kind
                readings.append(
                    [_on_path(demand, loops[path.plant], path, wanted.period) for path in paths]
                    or [
                        Reading(
                            next(known)
                            if kind == "expression"
                            else _of_poles(wanted, kind, loops, gain)
                        )
                    ]
                )
    except Rejected as reason:
        return str(reason)
    except np.linalg.LinAlgError:
        return "the closed loop is beyond the range of floating point"
    rows = [
        demand.judge(
            float((np.min if demand.sense == ">=" else np.max)([item.value for item in own]))
        )
        for demand, own in zip(wanted.demands, readings)
    ]
    return Report(rows, readings, [item.loop for item in loops])


def _on_path(demand: Limit, loop: LoopResponses, path: Path, period: float) -> Reading:
    quantity, kind, doubt = demand.quantity, demand.quantity.kind, 0.0
    if quantity.is_of_steps:
        versions = steps.step_responses(
            loop, path, lambda own: _of_step(demand, own, period).excess
        )
        readings = [_of_step(demand, curves, period) for curves in versions]
        fine, coarse = readings[0], readings[-1]
        # What is left of the error counts against the loop. A settling time may jump instead.
        value = fine.value + abs(fine.value - coarse.value)
        value = max(fine.value, coarse.value) if kind == "settling" else value
        return Reading(value, fine.excess + abs(fine.excess - coarse.excess))
    if kind == "disk_margin":
        value = frequency.disk_margin(loop, path)
    elif path.opening:
        value = frequency.margin(loop, path, kind == "gain_margin").value
    elif not (isinstance(loop, UnityResponses) or path.weight or quantity.band):
        if kind == "h2" and not (loop.is_discrete or loop.loop.is_strictly_proper(path.ports)):
            raise Rejected(HAS_FEEDTHROUGH)
        value, doubt = loop.loop.norm(kind, path.ports)
    elif kind == "h2":
        value = frequency.h2_norm(loop, path)
    elif band := quantity.band:
        top = np.pi if loop.is_discrete else math.inf
        value = frequency.hinf_norm(loop, path, (band[0] * period, min(band[1] * period, top)))
    else:
        value = frequency.hinf_norm(loop, path, None)
    return Reading(value, quantity.excess(value, demand.limit), doubt)


def _of_step(demand: Limit, curves: list[steps.Curve], period: float) -> Reading:
    quantity, curve = demand.quantity, curves[0]
    if quantity.kind == "overshoot":
        value = steps.overshoot(curve)
        return Reading(value * (value > steps.NO_OVERSHOOT), quantity.excess(value, demand.limit))
    if quantity.kind == "iae":
        value = period * sum(map(steps.absolute_error, curves))
        return Reading(value, quantity.excess(value, demand.limit))
    value = period * steps.settling_time(curve, quantity.tolerance)
    if demand.limit == math.inf:
        return Reading(value, quantity.excess(value, demand.limit))
    time = last_sample(demand.limit, period) if curve.is_discrete else demand.limit
    share = steps.excursion(curve, quantity.tolerance, time)
    # A whole number of periods may exceed the limit that it stands for by a rounding.
    value = min(value, demand.limit) if curve.is_discrete and share <= 1 else value
    return Reading(value, math.log((share + FLOOR) / (1 + FLOOR)))


def last_sample(time: float, period: float) -> int:
    """The number of the last one that is no later."""
    return math.floor(time / period * (1 + 1e-12))


def _of_poles(wanted: Demands, kind: str, loops: list[LoopResponses], gain: Floats) -> float:
    if kind == "damping":
        return min(_least_damping(item.loop) for item in loops)
    if kind == "controller":
        return _controller_abscissa(wanted, gain)
    found = []
    for item in loops:
        loop = item.loop
        counts = loop.is_moved if kind == "decay" else lambda k, loop=loop: not loop.is_artefact(k)
        found.append(item.confirmed_abscissa(_abscissa(loop, counts)))
    if kind == "decay":
        return -max(found) / wanted.period
    return math.exp(max(found)) if wanted.is_discrete else max(found)


def _abscissa(loop: ClosedLoop, counts: Any) -> float:
    return next(loop.poles_by(-loop.spectrum.rates.real, counts), -math.inf).real


def _least_damping(loop: ClosedLoop) -> float:
    rates = loop.spectrum.rates
    pole = next(loop.poles_by(-rates.real / abs(rates), loop.is_moved), -1)
    return -pole.real / abs(pole)


def _controller_abscissa(wanted: Demands, gain: Floats) -> float:
    """Or its spectral radius, without the integrators that its structure fixes."""
    is_discrete, count = wanted.is_discrete, len(wanted.integrators)
    ny, nu = wanted.plants[0].ny, wanted.plants[0].nu
    poles = np.linalg.eigvals(gain[nu:, ny:])
    poles = poles[np.argsort(abs(poles - is_discrete))[count:]]
    value = abs(poles).max(initial=0) if is_discrete else poles.real.max(initial=-math.inf)
    # A pole that rounding could carry across the boundary counts as on it.
    nothing = [np.zeros((ny, nu))] * (1 + COPIES)
    own = Feedback(nothing, 0, gain, (ny, nu), is_discrete).spectrum(False)
    is_stable = own.is_stable[np.argsort(abs(own.poles))[count:]].all()
    return value if is_stable else max(value, float(is_discrete))
