"""What a design must achieve, the plants in the search's units, and the verdict on a gain."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti.conditioned import Conditioned
from sdpfilter.control._lti.path import Path
from sdpfilter.control._lti.plant import Plant
from sdpfilter.control._lti.systems import Signals, as_plants
from sdpfilter.control._requirements.demands import (
    OBJECTIVES,
    Weights,
    constraints_of,
    objectives_of,
    paths_of,
)
from sdpfilter.control._requirements.quantities import Decay, Hinf, Limit, Norm, OfParameters
from sdpfilter.control._requirements.report import Original, Report, has_delay, report_on
from sdpfilter.control._requirements.wiring import Channel, Tap, Wiring
from sdpfilter.expressions import Expression

__all__ = ["OBJECTIVES", "Channel", "Specification", "as_plants"]

AGREEMENT = 2e-5  # relative, between the two computations of a norm
SHIFTED_AGREEMENT = 2e-4  # the same where the search saw all poles shifted
NEGLIGIBLE = {"h2": 1e-5, "hinf": 1e-9}  # of the plant's natural size: a norm lost in rounding
TRUSTED = 0.01  # relative: the most that rounding of the user's data may leave open in a norm
NORM_KINDS = ("h2", "hinf", "worst")
SETTLED = 4  # time constants in a settling time
# Of a band's lower end: it keeps a weight's integrator, which the band never sees, stable.
LEAK = 1e-7


class Specification:
    """`demands` are the objectives, the constraints, and then `decay_rate` and `hinf_bound`.

    The search works on the `balanced` plants, and verification on the `originals`. Each demand has
    `paths` in those, and as many `channels` in `plants`, which have the weights and the margins'
    openings wired in. `outlines` are the plants with each delay as one state.

    Where the plants only approximate the originals, `offsets` holds by how much the search must
    keep inside the limit of a demand on a path, in terms of its `excess`. `clearance` is for all.
    """

    def __init__(
        self,
        plants: list[Plant],
        objective: Any,
        decay_rate: Any,
        hinf_bound: Any,
        constraints: Any = (),
        signals: Sequence[Signals] = (),
        originals: Sequence[Original] = (),
        outlines: Sequence[Plant] = (),
        weights: Weights | None = None,
        is_approximate: bool = False,
    ) -> None:
        if not isinstance(decay_rate, numbers.Real) or not 0 <= float(decay_rate) < math.inf:
            raise ValueError(f"decay_rate must be a number, at least 0, got {decay_rate!r}")
        if not isinstance(hinf_bound, numbers.Real) or not float(hinf_bound) > 0:
            raise ValueError(f"hinf_bound must be a positive number, got {hinf_bound!r}")
        decay_rate, hinf_bound = float(decay_rate), float(hinf_bound)
        self.plants, self.signals = plants, list(signals) or [Signals()] * len(plants)
        self.originals = originals or plants
        self.is_discrete, self.period = bool(plants[0].dt), float(plants[0].dt or 1)
        self.decay = decay_rate * self.period  # per sample, if discrete
        self.integrators: list[float] = []  # the controller's own, which may stay
        self.is_approximate, self.clearance = is_approximate, 0.0
        self.offsets: dict[tuple[int, int], float] = {}
        self._reports: dict[int, tuple[Floats, Report | str]] = {}
        self.objectives = objectives_of(objective)
        self.constraints = constraints_of(constraints, self.is_discrete)
        self.demands = [*self.objectives, *self.constraints]
        if decay_rate:
            self.demands.append(Limit(Decay(), ">=", decay_rate, "decay_rate"))
        if hinf_bound < math.inf:
            self.demands.append(replace(Hinf() <= hinf_bound, name="hinf_bound"))
        if self.asks_for("damping") and any(map(has_delay, self.originals)):
            raise ValueError(
                "constraints holds Damping, but a loop with a delay has poles of ever less "
                "damping; use decay_rate or a margin"
            )
        weights = {} if weights is None else weights
        self.paths = [
            paths_of(item.quantity, plants, self.signals, weights) for item in self.demands
        ]
        self._wirings: list[Wiring] = []
        self.channels = self._wire(outlines or plants)
        kinds = {item.quantity.kind for item in self.objectives}
        self.objective = kinds.pop() if len(kinds) == 1 else "worst" if kinds else "none"
        self.strictly_proper = [
            channel
            for demand, channel in self.norms()
            if demand.quantity.kind == "h2" and not self.is_discrete
        ]

    def _tap(self, demand: Limit, path: Path) -> Tap:
        band = getattr(demand.quantity, "band", None)
        leak = LEAK * band[0] * self.period if band and path.weight else 0
        return Tap(path, 0.5 * (demand.quantity.kind == "disk_margin"), leak)  # S - 1/2 is 1/2 - T

    def _wire(self, outlines: Sequence[Plant]) -> list[list[Channel]]:
        taps = [
            [self._tap(item, path) for path in own] for item, own in zip(self.demands, self.paths)
        ]
        is_plain = all(
            isinstance(item.quantity, Norm) and item.quantity.weight is None
            for item, own in zip(self.demands, self.paths)
            if own
        )
        if is_plain and not self.signals[0].is_loop:
            return [[Channel(p.plant, p.inputs, p.outputs) for p in own] for own in self.paths]
        limits: list[dict[Tap, float]] = [{} for _ in self.plants]
        for demand, own in zip(self.demands, taps):
            for tap in own:
                limit = demand.limit if demand.quantity.kind == "hinf" else math.inf
                limits[tap.path.plant][tap] = min(limit, limits[tap.path.plant].get(tap, limit))
        speeds = self._demanded_speeds()
        self._wirings = [
            Wiring(k, *parts, speeds) for k, parts in enumerate(zip(self.plants, outlines, limits))
        ]
        self.plants = [wiring.plant for wiring in self._wirings]
        return [[self._wirings[tap.path.plant].channels[tap] for tap in own] for own in taps]

    def _demanded_speeds(self) -> list[float]:
        """Per sample, if discrete."""
        found = [self.decay / self.period]
        for demand in self.demands:
            found += getattr(demand.quantity, "band", None) or []
            found += [SETTLED / demand.limit] if demand.quantity.kind == "settling" else []
        return [speed * self.period for speed in found if 0 < speed < math.inf]

    def measures(self) -> list[tuple[Limit, Channel]]:
        return [(item, one) for item, own in zip(self.demands, self.channels) for one in own]

    def norms(self) -> list[tuple[Limit, Channel]]:
        """The `measures` that are norms over all frequencies, as Riccati's equations know them."""
        return [
            (item, one)
            for item, one in self.measures()
            if isinstance(item.quantity, Norm) and not item.quantity.band
        ]

    def asks_for(self, kind: str) -> bool:
        return any(demand.quantity.kind == kind for demand in self.demands)

    @property
    def expressions(self) -> dict[str, Expression]:
        """Of the demands on the controller's variables, by their names."""
        return {
            item.name: item.quantity.expression
            for item in self.demands
            if isinstance(item.quantity, OfParameters)
        }

    @property
    def is_wired(self) -> bool:
        return bool(self._wirings)

    def plain_measures(self) -> list[tuple[Limit | None, list[Path]]]:
        """Each demand with its paths. One without any may hold the user's variables: it is None."""
        return [(item if own else None, own) for item, own in zip(self.demands, self.paths)]

    def adopt_units(self, other: Specification) -> None:
        """Those of a like plant, which spares finding its own."""
        for own, given in zip(self._wirings, other._wirings):
            own.units = given.units

    def alone(self, channel: Channel) -> Conditioned | None:
        """See `Wiring.alone`."""
        return self._wirings[channel.plant].alone(channel) if self._wirings else None

    @cached_property
    def conditioned(self) -> list[Conditioned]:
        if self._wirings:
            return [wiring.conditioned for wiring in self._wirings]
        weighted = {channel.plant for _, channel in self.measures()}
        return [Conditioned(plant, k in weighted) for k, plant in enumerate(self.plants)]

    @property
    def balanced(self) -> list[Plant]:
        return [item.plant for item in self.conditioned]

    @property
    def rates(self) -> list[float]:
        return [item.times.rate for item in self.conditioned]

    @cached_property
    def natural_size(self) -> float:
        """Of the objective, if it is a norm."""
        parts = [one.of(self.balanced) for demand, one in self.norms() if not demand.sense]
        size = max((np.linalg.norm(p.B1) * np.linalg.norm(p.C1) for p in parts), default=0)
        return float(size) / self.rates[0] ** (0.5 if self.objective == "h2" else 1)

    @property
    def is_shifted(self) -> bool:
        return any(item.shift for item in self.conditioned)

    @property
    def agreement(self) -> float:
        return SHIFTED_AGREEMENT if self.is_shifted else AGREEMENT

    def verify(
        self, gain: Floats, claimed: float | None, natural_size: float | None = None
    ) -> tuple[float, str | None]:
        """The objective, and what is wrong with the gain, if anything."""
        if natural_size is not None:
            self.natural_size = natural_size
        return self.verdict(gain, claimed)[:2]

    def report(self, gain: Floats, computed: Sequence[float] = ()) -> Report | str:
        """Or why the loop has none. `computed` are the values of the `expressions`."""
        if id(gain) not in self._reports:
            self._reports[id(gain)] = gain, report_on(self, gain, computed)
        return self._reports[id(gain)][1]

    def verdict(
        self, gain: Floats, claimed: float | None, computed: Sequence[float] = ()
    ) -> tuple[float, str | None, Report | None]:
        """As `verify`, with the report. `claimed` is the objective as the search computed it."""
        if isinstance(report := self.report(gain, computed), str):
            return math.inf, report, None
        if unmet := [row.demand for row in report.rows if not row.met]:
            return math.inf, f"the closed loop does not meet {' and '.join(unmet)}", report
        if not (count := len(self.objectives)):
            return 0.0, None, report
        value, doubt = max(row.value for row in report.rows[:count]), max(report.doubts[:count])
        if self.objective not in NORM_KINDS or self.is_approximate or claimed is None:
            return value, None, report
        negligible = NEGLIGIBLE.get(self.objective, 0) * self.natural_size
        if abs(value - claimed) <= self.agreement * value or max(value, claimed) <= negligible:
            return value, None, report
        if abs(value - claimed) <= min(doubt, TRUSTED * value):
            return max(value, claimed), None, report  # the user's data allow either
        fault = f"two computations of the norm disagree ({claimed:.8g} and {value:.8g})"
        if abs(value - claimed) <= doubt:
            fault += ", as the rounding of the plant's own data leaves it open"
        return value, fault, report
