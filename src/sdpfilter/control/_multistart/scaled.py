"""A specification and a controller's structure, as a problem in well-scaled variables."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.runtime.capacity import require_memory
from sdpfilter.control._local_search.problem import DesignProblem
from sdpfilter.control._local_search.terms import TermData, loops_of, objective_value
from sdpfilter.control._lti import conditioning
from sdpfilter.control._lti.plant import through_d22
from sdpfilter.control._norms.terms import Measure
from sdpfilter.control._parametrisation.space import GainSpace, fixed_entries, gain_bounds
from sdpfilter.control._parametrisation.starts import (
    candidates,
    gain_scales,
    in_even_states,
    riccati_start,
    widened,
)
from sdpfilter.control._parametrisation.tuning import Tuning
from sdpfilter.control._requirements.specification import Specification
from sdpfilter.result import Result, Status

ZERO_NORM = 1e-11  # of the natural size; going lower would only fit the rounding
RUNAWAY_GAIN, RUNAWAY_GROWTH = 100, 2  # in loop gains; and over the last percent of the value
FAR_GAIN = 3e6  # where only the price on large gains holds it
RICCATI_FLOPS = 2000  # per cubed state


@dataclass
class Candidate:
    """A gain that meets the constraints, as far as the search can tell."""

    gain: Floats
    value: float | None  # None if it is not known
    converged: bool = False
    diverges: bool = False
    status: Status = Status.STALLED
    parameters: dict[str, Any] = field(default_factory=dict)
    is_zero: bool = False  # it leaves the loop open
    is_allowed: bool = True  # false only for a failure, whose expressions may be out of bounds
    computed: tuple[float, ...] = ()  # the values of the specification's expressions

    @property
    def rank(self) -> float:
        value = math.inf if self.value is None else self.value
        return value - 1e-7 * abs(value) if self.converged and value < math.inf else value


class ScaledProblem:
    """`problem` is what a local search solves. The methods map between its x and gains."""

    def __init__(
        self,
        wanted: Specification,
        order: int,
        structure: Any,
        bounds: Any,
        deadline: float,
        tuning: Tuning | None = None,
    ) -> None:
        self.wanted, self.order, self.tuning = wanted, order, tuning
        first = wanted.plants[0]
        shape = first.nu + order, first.ny + order
        require_memory(math.prod(shape) ** 2, f"a controller of order {order}", bytes_each=100)
        fixed, limits = fixed_entries(structure, shape), gain_bounds(bounds, shape)
        self.plants, self.rate = wanted.balanced, wanted.rates[0]
        natural = wanted.conditioned[0].natural
        is_free = structure is None and bounds is None and tuning is None
        # With nothing asked of its entries, the gain can absorb D22 afterwards.
        self._absorbs_d22 = is_free and len(self.plants) == 1
        if self._absorbs_d22:
            self.plants = [conditioning.rebuilt(self.plants[0], D22=None)]
            natural = conditioning.rebuilt(natural, D22=None)
        signals, self._informed = wanted.conditioned[0].signal_scales, None
        if self.plants[0].D22.any():
            signals = conditioning.signal_scales(natural, wanted.conditioned[0].times)
        known = np.where(np.isnan(fixed), np.maximum(abs(limits[0]), abs(limits[1])), fixed)
        self.scales = gain_scales(*signals, self.rate, tuning.fixed_entries if tuning else known)
        if tuning is None:
            if conditioning.has_time(deadline, RICCATI_FLOPS * first.nx**3):
                self._informed = riccati_start(
                    natural, order, wanted.conditioned[0].times, *signals
                )
            if self._informed is not None:
                self._informed = self.in_own_units(self._informed)
            self.scales = widened(self.scales, self.plants[0].augmented(order), self._informed)
            proper = [one.of(self.plants).augmented(order) for one in wanted.strictly_proper]
            self.space = GainSpace(fixed, limits, self.scales, proper)
        else:
            self.space = tuning.space(self.scales)
        loops = loops_of(wanted, self.plants, order, first.D22 if self._absorbs_d22 else None)
        for row in tuning.rows(wanted.objective == "expression") if tuning else ():
            loops[0].terms.append(TermData(Measure.EXPRESSION, row.limit, row[1:]))
        self.problem = DesignProblem(
            loops,
            self.space,
            tuning.shaping if tuning else None,
            ZERO_NORM * wanted.natural_size,
            deadline,
        )
        self.is_structured = structure is not None
        # By more than the structure: a zero feedthrough, or bounds that meet.
        self.is_narrowed = tuning is None and self.space.size < np.isnan(fixed).sum()

    def in_own_units(self, gain: Floats) -> Floats:
        """The same controller, with states for which `scales` are natural."""
        return in_even_states(gain, self.scales, self.plants[0])

    def _through_d22(self, gain: Floats, sign: int) -> Floats:
        if not self._absorbs_d22:
            return gain
        try:
            return through_d22(gain, self.wanted.plants[0].D22, sign)
        except np.linalg.LinAlgError:  # ill-posed: the search and verification both reject this
            return np.full(gain.shape, np.nan)

    def variables(self, start: Floats) -> Floats:
        """The x of the nearest allowed start."""
        return self.space.nearest(self._through_d22(start, -1))

    def gain(self, x: Floats) -> Floats:
        return self._through_d22(self.problem.linearised(x)[0], 1)

    def candidate(self, result: Result) -> Candidate:
        size = abs(result.x).max(initial=0)
        runaway = RUNAWAY_GAIN * (100 if self.tuning else 1)
        diverges = bool(size > (runaway if result.growth >= RUNAWAY_GROWTH else FAR_GAIN))
        entries = self.space.gain(result.x).ravel()
        computed = self.tuning.computed(entries) if self.tuning else ()
        value = None if result.fun is None else objective_value(self.wanted, result.fun)
        return Candidate(
            self.gain(result.x),
            computed[0] if self.wanted.objective == "expression" else value,
            bool(result.converged) and not diverges,
            diverges,
            result.status,
            self.tuning.parameters(entries) if self.tuning else {},
            is_allowed=self.tuning is None or self.tuning.is_within_walls(entries),
            computed=computed,
        )

    def random_starts(self, seed: Any) -> Iterator[Floats]:
        """Without end. Like all starts they are gains for the true plant, or a block's entries."""
        random = np.random.default_rng(seed)
        if self.tuning is not None:
            return self.tuning.starts(random)
        scales = self.space.scales.reshape(self.scales.shape)
        gains = candidates(self.plants[0], self.order, self.rate, self._informed, scales, random)
        return (self._through_d22(gain, 1) for gain in gains)
