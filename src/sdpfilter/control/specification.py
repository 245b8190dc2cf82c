"""What a design must achieve, and the independent check that a gain achieves it."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control.conditioning import rates
from sdpfilter.control.norms import h2_norm, hinf_norm
from sdpfilter.control.plant import Plant

OBJECTIVES = ("abscissa", "h2", "hinf")  # in the order of the core's Measure
AGREEMENT = 2e-5  # relative, between the two computations of a norm
NEGLIGIBLE = {"h2": 1e-5, "hinf": 1e-9}  # of the plant's natural size: a norm lost in rounding


def as_plants(given: Any, nmeas: int | None, ncon: int | None) -> list[Plant]:
    plants = []
    for item in given if isinstance(given, (list, tuple)) else [given]:
        if not isinstance(item, Plant):
            if hasattr(item, "A") and (nmeas is None or ncon is None):
                raise ValueError(
                    "a state-space system needs nmeas and ncon, the numbers of its "
                    "last outputs and inputs that the controller uses"
                )
            item = Plant.from_system(item, nmeas, ncon)  # type: ignore[arg-type]
        elif nmeas not in (None, item.ny) or ncon not in (None, item.nu):
            raise ValueError(f"nmeas and ncon do not match {item!r}; a Plant needs neither")
        plants.append(item)
    if not plants:
        raise ValueError("plant is an empty list")
    for index, plant in enumerate(plants):
        if (plant.nu, plant.ny, plant.dt) != (plants[0].nu, plants[0].ny, plants[0].dt):
            raise ValueError(
                f"plant[{index}] is {plant!r} but plant[0] is {plants[0]!r}; one "
                "controller needs the same nu, ny and dt in all"
            )
    return plants


@dataclass
class Specification:
    plants: list[Plant]
    objective: str
    decay_rate: float
    hinf_bound: float
    is_discrete: bool = field(init=False)
    decay: float = field(init=False)
    needs_zero_feedthrough: bool = field(init=False)

    def __post_init__(self) -> None:
        if self.objective not in OBJECTIVES:
            raise ValueError(f"objective must be one of {OBJECTIVES}, got {self.objective!r}")
        if not isinstance(self.decay_rate, numbers.Real) or not 0 <= self.decay_rate < math.inf:
            raise ValueError(f"decay_rate must be a number, at least 0, got {self.decay_rate!r}")
        if not isinstance(self.hinf_bound, numbers.Real) or not self.hinf_bound > 0:
            raise ValueError(f"hinf_bound must be a positive number, got {self.hinf_bound!r}")
        needs_norm = self.objective != "abscissa" or self.hinf_bound < math.inf
        if needs_norm and not all(plant.nw and plant.nz for plant in self.plants):
            raise ValueError(
                "a norm needs a plant with at least one disturbance and one "
                "performance output; without them use objective='abscissa'"
            )
        self.is_discrete = bool(self.plants[0].dt)
        self.decay = self.decay_rate * float(self.plants[0].dt or 1)  # per sample, if discrete
        self.needs_zero_feedthrough = self.objective == "h2" and not self.is_discrete

    def verify(
        self, gain: Floats, claimed: float | None, natural_size: float
    ) -> tuple[float, str | None]:
        """The worst plant's objective, and what is wrong with the gain, if anything."""
        values = []
        for plant in self.plants:
            try:
                system = plant.closed_loop(gain)
                slowest = rates(np.linalg.eigvals(system[0]), self.is_discrete).real.max()
                if fault := self._fault(plant, system, slowest):
                    return math.inf, fault
                if self.objective == "abscissa":
                    values.append(math.exp(slowest) if self.is_discrete else float(slowest))
                    continue
                norm = h2_norm if self.objective == "h2" else hinf_norm
                values.append(norm(system, self.is_discrete))
            except np.linalg.LinAlgError:
                return math.inf, "the loop is ill-posed"
        value = max(values)
        if (
            self.objective == "abscissa"
            or claimed is None
            or abs(value - claimed) <= AGREEMENT * value
            or max(value, claimed) <= NEGLIGIBLE[self.objective] * natural_size
        ):
            return value, None
        return value, f"two computations of the norm disagree ({claimed:.8g} and {value:.8g})"

    def _fault(self, plant: Plant, system: tuple[Floats, ...], slowest: float) -> str | None:
        if not slowest < -self.decay:
            return "the closed loop decays too slowly" if slowest < 0 else "the loop is unstable"
        if self.needs_zero_feedthrough:
            size = max(abs(plant.D11).max(), abs(plant.D12).max() * abs(plant.D21).max())
            if abs(system[3]).max() > 1e-9 * size:
                return "the closed-loop feedthrough is not zero, so the H2 norm is infinite"
        if self.hinf_bound < math.inf and hinf_norm(system, self.is_discrete) > self.hinf_bound:
            return "the H-infinity norm is above hinf_bound"
        return None
