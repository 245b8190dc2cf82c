"""Each demand of a design, measured on the closed loops."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti.plant import Plant
from sdpfilter.control._lti.transfer import COPIES, TransferMatrix
from sdpfilter.control._requirements.quantities import Limit, Requirement
from sdpfilter.control._verification.feedback import Feedback
from sdpfilter.control._verification.loops import (
    ClosedLoop,
    Measured,
    Rejected,
    StateSpaceLoop,
)
from sdpfilter.control._verification.transfer_loop import TransferLoop

POLE_KINDS = ("abscissa", "decay", "damping")


class Demands(Protocol):
    """The part of a specification that verification reads."""

    plants: list[Plant]  # for their sizes
    originals: Sequence[Plant | TransferMatrix]
    demands: list[Limit]
    channels: list[list[Any]]
    integrators: list[float]
    period: float
    is_discrete: bool


@dataclass(frozen=True)
class Report:
    """`rows` has a line per demand, and `doubts` what the data's rounding leaves open in each."""

    rows: list[Requirement]
    doubts: list[float]
    loops: list[ClosedLoop]

    def slowest_decay(self, below: float) -> float | None:
        """The least rate of decay among the poles of the feedback loops, if it is `below` this."""
        found = []
        for loop in self.loops:
            decays = -loop.spectrum.rates.real
            slow = (k for k in np.argsort(decays) if decays[k] < below and loop.is_moved(k))
            found += [float(decays[k]) for k in itertools.islice(slow, 1)]
        return min(found, default=None)


def report_on(wanted: Demands, gain: Floats) -> Report | str:
    """The report, or why the loop has none."""
    ny, nu = wanted.plants[0].ny, wanted.plants[0].nu
    exact = any(demand.quantity.kind in POLE_KINDS for demand in wanted.demands)
    try:
        with np.errstate(all="ignore"):
            loops: list[ClosedLoop] = [
                StateSpaceLoop(given, gain, exact)
                if isinstance(given, Plant)
                else TransferLoop(given, ny, nu, gain, exact)
                for given in wanted.originals
            ]
            for k, loop in enumerate(loops):
                loop.require_stable(
                    [one.ports for own in wanted.channels for one in own if one.plant == k]
                )
            measured = [
                _measure(wanted, demand.quantity.kind, channels, loops)
                for demand, channels in zip(wanted.demands, wanted.channels)
            ]
    except Rejected as reason:
        return str(reason)
    except np.linalg.LinAlgError:
        return "the closed loop is beyond the range of floating point"
    rows = [demand.judge(item.value) for demand, item in zip(wanted.demands, measured)]
    return Report(rows, [item.doubt for item in measured], loops)


def _measure(wanted: Demands, kind: str, channels: list[Any], loops: list[ClosedLoop]) -> Measured:
    if kind == "h2" and not wanted.is_discrete:
        for one in channels:
            if not loops[one.plant].is_strictly_proper(one.ports):
                raise Rejected(
                    "the closed-loop feedthrough is not zero, so the H2 norm is infinite"
                )
    if channels:
        norms = [loops[one.plant].norm(kind, one.ports) for one in channels]
        return Measured(*map(float, np.max(norms, axis=0)))
    if kind == "damping":
        value = min(_least_damping(loop) for loop in loops)
    elif kind == "decay":
        value = -max(_abscissa(loop, loop.is_moved) for loop in loops) / wanted.period
    elif kind == "abscissa":
        value = max(_abscissa(loop, lambda k, loop=loop: not loop.is_artefact(k)) for loop in loops)
        value = math.exp(value) if wanted.is_discrete else value
    else:
        value = _controller_abscissa(wanted, loops[0])
    return Measured(float(value), 0.0)


def _abscissa(loop: ClosedLoop, counts: Any) -> float:
    return next(loop.poles_by(-loop.spectrum.rates.real, counts), -math.inf).real


def _least_damping(loop: ClosedLoop) -> float:
    rates = loop.spectrum.rates
    pole = next(loop.poles_by(-rates.real / abs(rates), loop.is_moved), -1)
    return -pole.real / abs(pole)


def _controller_abscissa(wanted: Demands, loop: ClosedLoop) -> float:
    """Or its spectral radius, without the integrators that its structure fixes."""
    is_discrete, count = wanted.is_discrete, len(wanted.integrators)
    poles = np.linalg.eigvals(loop.gain[loop.nu :, loop.ny :])
    poles = poles[np.argsort(abs(poles - is_discrete))[count:]]
    value = abs(poles).max(initial=0) if is_discrete else poles.real.max(initial=-math.inf)
    # A pole that rounding could carry across the boundary counts as on it.
    nothing = [np.zeros((loop.ny, loop.nu))] * (1 + COPIES)
    own = Feedback(nothing, 0, loop.gain, (loop.ny, loop.nu), is_discrete).spectrum(False)
    is_stable = own.is_stable[np.argsort(abs(own.poles))[count:]].all()
    return value if is_stable else max(value, float(is_discrete))
