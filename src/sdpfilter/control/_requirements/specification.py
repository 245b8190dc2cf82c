"""What a design must achieve, the plants in the search's units, and the verdict on a gain."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti import conditioning
from sdpfilter.control._lti.conditioned import Conditioned
from sdpfilter.control._lti.plant import Plant
from sdpfilter.control._lti.systems import Signals, as_plants, chosen
from sdpfilter.control._lti.transfer import TransferMatrix
from sdpfilter.control._requirements.quantities import (
    H2,
    Abscissa,
    Decay,
    Hinf,
    Limit,
    Norm,
    StableController,
)
from sdpfilter.control._requirements.report import Report, report_on

__all__ = ["OBJECTIVES", "Channel", "Specification", "as_plants"]

OBJECTIVES = ("abscissa", "h2", "hinf")
AGREEMENT = 2e-5  # relative, between the two computations of a norm
SHIFTED_AGREEMENT = 2e-4  # the same where the search saw all poles shifted
NEGLIGIBLE = {"h2": 1e-5, "hinf": 1e-9}  # of the plant's natural size: a norm lost in rounding
TRUSTED = 0.01  # relative: the most that rounding of the user's data may leave open in a norm


@dataclass(frozen=True)
class Channel:
    """A part of one plant's w and z."""

    plant: int
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]

    @property
    def ports(self) -> tuple[Sequence[int], Sequence[int]]:
        return self.outputs, self.inputs

    def of(self, plants: Sequence[Plant]) -> Plant:
        p, w, z = plants[self.plant], list(self.inputs), list(self.outputs)
        if w == list(range(p.nw)) and z == list(range(p.nz)):
            return p
        return conditioning.rebuilt(
            p, B1=p.B1[:, w], C1=p.C1[z], D11=p.D11[z][:, w], D12=p.D12[z], D21=p.D21[:, w]
        )


def _objectives(objective: Any) -> list[Limit]:
    items = objective if isinstance(objective, (list, tuple)) else [objective]
    named = dict(zip(OBJECTIVES, (Abscissa(), H2(), Hinf())))
    found = [named.get(item) if isinstance(item, str) else item for item in items]
    is_abscissa = len(found) == 1 and isinstance(found[0], Abscissa)
    if not (is_abscissa or (found and all(isinstance(item, Norm) for item in found))):
        raise ValueError(
            f"objective must be one of {OBJECTIVES}, an Hinf or H2, or a list of norms; "
            f"got {objective!r}"
        )
    return [Limit(item, "", math.inf, repr(item)) for item in found]


def _constraints(constraints: Any, is_discrete: bool) -> list[Limit]:
    items = constraints if isinstance(constraints, (list, tuple)) else [constraints]
    stable = Limit(StableController(), "<", float(is_discrete), "StableController()")
    for index, item in enumerate(items):
        if not isinstance(item, (Limit, StableController)):
            raise TypeError(
                f"constraints[{index}] is {item!r}; write Hinf(...) <= limit, H2(...) <= limit, "
                "Damping() >= limit or StableController()"
            )
    return [item if isinstance(item, Limit) else stable for item in items]


class Specification:
    """`demands` are the objectives, the constraints, and then `decay_rate` and `hinf_bound`.

    The search works on the `balanced` plants, and verification on the `originals`.
    """

    def __init__(
        self,
        plants: list[Plant],
        objective: Any,
        decay_rate: Any,
        hinf_bound: Any,
        constraints: Any = (),
        signals: Sequence[Signals] = (),
        originals: Sequence[Plant | TransferMatrix] = (),
    ) -> None:
        if not isinstance(decay_rate, numbers.Real) or not 0 <= float(decay_rate) < math.inf:
            raise ValueError(f"decay_rate must be a number, at least 0, got {decay_rate!r}")
        if not isinstance(hinf_bound, numbers.Real) or not float(hinf_bound) > 0:
            raise ValueError(f"hinf_bound must be a positive number, got {hinf_bound!r}")
        decay_rate, hinf_bound = float(decay_rate), float(hinf_bound)
        self.plants, self.signals = plants, signals or [Signals()] * len(plants)
        self.originals = originals or plants
        self.is_discrete, self.period = bool(plants[0].dt), float(plants[0].dt or 1)
        self.decay = decay_rate * self.period  # per sample, if discrete
        self.integrators: list[float] = []  # the controller's own, which may stay
        self._last: tuple[Any, Any] = None, None
        self.objectives = _objectives(objective)
        self.constraints = _constraints(constraints, self.is_discrete)
        self.demands = [*self.objectives, *self.constraints]
        if decay_rate:
            self.demands.append(Limit(Decay(), ">=", decay_rate, "decay_rate"))
        if hinf_bound < math.inf:
            self.demands.append(replace(Hinf() <= hinf_bound, name="hinf_bound"))
        self.channels = [self._channels(demand) for demand in self.demands]
        kinds = {item.quantity.kind for item in self.objectives}
        self.objective = kinds.pop() if len(kinds) == 1 else "worst"
        self.strictly_proper = [
            channel
            for demand, channel in self.norms()
            if demand.quantity.kind == "h2" and not self.is_discrete
        ]

    def _channels(self, demand: Limit) -> list[Channel]:
        norm, channels = demand.quantity, []
        if not isinstance(norm, Norm):
            return []
        for index in chosen(norm.plants, len(self.plants), (), f"plants of {norm!r}"):
            plant, names = self.plants[index], self.signals[index]
            w = chosen(norm.inputs, plant.nw, names.inputs, f"inputs of {norm!r}")
            z = chosen(norm.outputs, plant.nz, names.outputs, f"outputs of {norm!r}")
            if not (w and z):
                raise ValueError(
                    "a norm needs a plant with at least one disturbance and one "
                    "performance output; without them use objective='abscissa'"
                )
            channels.append(Channel(index, w, z))
        return channels

    def norms(self) -> list[tuple[Limit, Channel]]:
        return [(item, one) for item, own in zip(self.demands, self.channels) for one in own]

    def asks_for(self, kind: type) -> bool:
        return any(isinstance(demand.quantity, kind) for demand in self.demands)

    @cached_property
    def conditioned(self) -> list[Conditioned]:
        weighted = {channel.plant for _, channel in self.norms()}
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

    def verdict(
        self, gain: Floats, claimed: float | None
    ) -> tuple[float, str | None, Report | None]:
        """As `verify`, with the report. `claimed` is the objective as the search computed it."""
        if self._last[0] is not gain:
            self._last = gain, report_on(self, gain)
        if isinstance(report := self._last[1], str):
            return math.inf, report, None
        if unmet := [row.demand for row in report.rows if not row.met]:
            return math.inf, f"the closed loop does not meet {' and '.join(unmet)}", report
        count = len(self.objectives)
        value, doubt = max(row.value for row in report.rows[:count]), max(report.doubts[:count])
        if self.objective == "abscissa" or claimed is None:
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
