"""What a design must achieve, and the independent check that a gain achieves it."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control import conditioning
from sdpfilter.control.conditioning import rates
from sdpfilter.control.norms import h2_norm, hinf_norm
from sdpfilter.control.plant import Plant
from sdpfilter.control.realisation import minimal
from sdpfilter.control.requirements import (
    H2,
    Abscissa,
    Damping,
    Decay,
    Hinf,
    Limit,
    Norm,
    Requirement,
    StableController,
)
from sdpfilter.control.space import NoController
from sdpfilter.control.systems import Signals, as_plants, chosen

__all__ = ["OBJECTIVES", "Channel", "Specification", "as_plants"]

OBJECTIVES = ("abscissa", "h2", "hinf")
AGREEMENT = 2e-5  # relative, between the two computations of a norm
NEGLIGIBLE = {"h2": 1e-5, "hinf": 1e-9}  # of the plant's natural size: a norm lost in rounding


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
    """`demands` are the objectives, the constraints, and then `decay_rate` and `hinf_bound`."""

    def __init__(
        self,
        plants: list[Plant],
        objective: Any,
        decay_rate: Any,
        hinf_bound: Any,
        constraints: Any = (),
        signals: Sequence[Signals] = (),
    ) -> None:
        if not isinstance(decay_rate, numbers.Real) or not 0 <= float(decay_rate) < math.inf:
            raise ValueError(f"decay_rate must be a number, at least 0, got {decay_rate!r}")
        if not isinstance(hinf_bound, numbers.Real) or not float(hinf_bound) > 0:
            raise ValueError(f"hinf_bound must be a positive number, got {hinf_bound!r}")
        decay_rate, hinf_bound = float(decay_rate), float(hinf_bound)
        self.plants, self.signals = plants, signals or [Signals()] * len(plants)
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
    def balanced(self) -> list[Plant]:
        return [conditioning.balanced(plant) for plant in self.plants]

    @cached_property
    def rates(self) -> list[float]:
        return [conditioning.typical_rate(plant) for plant in self.balanced]

    @cached_property
    def fixed_poles(self) -> list[Any]:
        """Per plant: those that no controller moves, such as the weights' own."""
        return [minimal(plant.A, plant.B, plant.C)[3] for plant in self.balanced]

    @cached_property
    def natural_size(self) -> float:
        size = max(float(np.linalg.norm(p.B1) * np.linalg.norm(p.C1)) for p in self.balanced)
        return size / self.rates[0] ** (0.5 if self.objective == "h2" else 1)

    def refuse_fixed_modes(self, tolerance: float = conditioning.FIXED_MODE_TOLERANCE) -> None:
        for index, plant in enumerate(self.balanced):
            if mode := conditioning.fixed_mode(plant, tolerance):
                which = f" in plant[{index}]" if len(self.plants) > 1 else ""
                raise NoController(f"no controller can stabilise the plant: {mode}{which}")

    def poles_left_out(self) -> str:
        """The fixed poles that lie outside the region asked for."""
        least = max((d.limit for d in self.demands if isinstance(d.quantity, Damping)), default=0)
        if not (least or self.decay):
            return ""
        poles = np.concatenate(self.fixed_poles)
        s = rates(poles, self.is_discrete)
        outside = poles[(-s.real < np.maximum(self.decay, least * abs(s))) & (poles.imag >= 0)]
        return ", ".join(dict.fromkeys(map(conditioning.pole_text, outside)))

    def verify(
        self, gain: Floats, claimed: float | None, natural_size: float | None = None
    ) -> tuple[float, str | None]:
        """The objective, and what is wrong with the gain, if anything."""
        if natural_size is not None:
            self.natural_size = natural_size
        return self.verdict(gain, claimed)[:2]

    def verdict(
        self, gain: Floats, claimed: float | None
    ) -> tuple[float, str | None, list[Requirement]]:
        """As `verify`, with the report. `claimed` is the objective as the search computed it."""
        if self._last[0] is not gain:
            self._last = gain, self.assess(gain)
        if isinstance(report := self._last[1], str):
            return math.inf, report, []
        if unmet := [row.demand for row in report if not row.met]:
            return math.inf, f"the closed loop does not meet {' and '.join(unmet)}", report
        value = max(row.value for row in report[: len(self.objectives)])
        if (
            self.objective == "abscissa"
            or claimed is None
            or abs(value - claimed) <= AGREEMENT * value
            or max(value, claimed) <= NEGLIGIBLE.get(self.objective, 0) * self.natural_size
        ):
            return value, None, report
        return (
            value,
            f"two computations of the norm disagree ({claimed:.8g} and {value:.8g})",
            report,
        )

    def is_strictly_proper(self, gain: Floats) -> bool:
        """On every channel with an H2 norm in continuous time."""
        return all(_is_strictly_proper(one.of(self.plants), gain) for one in self.strictly_proper)

    def assess(self, gain: Floats) -> list[Requirement] | str:
        """A line for each demand, or why the loop has no norms."""
        try:
            poles = [np.linalg.eigvals(plant.closed_loop(gain)[0]) for plant in self.plants]
            if not rates(np.concatenate(poles), self.is_discrete).real.max() < 0:
                return "the loop is unstable"
            if not self.is_strictly_proper(gain):
                return "the closed-loop feedthrough is not zero, so the H2 norm is infinite"
            return [
                demand.judge(self._value(demand.quantity, channels, gain, poles))
                for demand, channels in zip(self.demands, self.channels)
            ]
        except np.linalg.LinAlgError:
            return "the loop is ill-posed"

    def _value(self, quantity: Any, channels: list[Channel], gain: Floats, poles: Any) -> float:
        if channels:
            norm = h2_norm if quantity.kind == "h2" else hinf_norm
            return max(
                norm(c.of(self.plants).closed_loop(gain), self.is_discrete) for c in channels
            )
        if isinstance(quantity, (Decay, Damping)):
            moved = np.concatenate(list(map(_without, poles, self.fixed_poles)))
            s = rates(moved, self.is_discrete)
            if isinstance(quantity, Decay):
                return float(-s.real.max(initial=-math.inf) / self.period)
            return float((-s.real / abs(s)).min(initial=1))
        first = self.plants[0]
        if isinstance(quantity, Abscissa):
            every = np.concatenate(poles)
        else:
            every = _without(np.linalg.eigvals(gain[first.nu :, first.ny :]), self.integrators)
        if self.is_discrete:
            return float(abs(every).max(initial=0))
        return float(every.real.max(initial=-math.inf))


def _without(poles: Any, fixed: Any) -> Any:
    for pole in fixed:
        poles = np.delete(poles, abs(poles - pole).argmin())
    return poles


def _is_strictly_proper(plant: Plant, gain: Floats) -> bool:
    size = max(abs(plant.D11).max(), abs(plant.D12).max() * abs(plant.D21).max())
    return bool(abs(plant.closed_loop(gain)[3]).max() <= 1e-9 * size)
