"""The search for a controller of one order or structure, from many starts."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.runtime.capacity import require_memory
from sdpfilter.control import conditioning
from sdpfilter.control.plant import through_d22
from sdpfilter.control.problem import DesignProblem, loops_of
from sdpfilter.control.search import Effort, solve_each
from sdpfilter.control.space import GainSpace, fixed_entries, gain_bounds
from sdpfilter.control.specification import Specification
from sdpfilter.control.starts import candidates, gain_scales, in_even_states, riccati_start, widened
from sdpfilter.control.tuning import Tuning
from sdpfilter.result import Result, Status

MOST_STARTS, FEWEST_STARTS = 24, 3
STARTS_WORK = 24 * 20**2  # starts times squared states, which sets the default between the two
STABILISING_ROUNDS = 4  # of fresh starts, while none has met the constraints
FINALISTS = 3
HOPS, IDLE_GENERATIONS, MOST_GENERATIONS = 4, 2, 10
WORTHWHILE, SAME_VALUE = 3e-3, 1e-3  # relative
SCOUTING = Effort(steps=105, progress=1e-3, is_final=False)
REFINING = Effort(steps=1000, progress=1e-6, is_final=True)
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

    @property
    def rank(self) -> float:
        value = math.inf if self.value is None else self.value
        return value - 1e-7 * abs(value) if self.converged and value < math.inf else value


class Designer:
    """The plants in good units, and the rounds of starts on them."""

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
        is_free = structure is None and bounds is None and tuning is None
        # With nothing asked of its entries, the gain can absorb D22 afterwards.
        self._absorbs_d22 = is_free and len(self.plants) == 1
        if self._absorbs_d22:
            self.plants = [conditioning.rebuilt(self.plants[0], D22=None)]
        signals, self._informed = wanted.conditioned[0].signal_scales, None
        if self.plants[0].D22.any():
            signals = conditioning.signal_scales(self.plants[0], wanted.conditioned[0].times)
        known = np.where(np.isnan(fixed), np.maximum(abs(limits[0]), abs(limits[1])), fixed)
        self.scales = gain_scales(*signals, self.rate, tuning.fixed_entries if tuning else known)
        if tuning is None:
            if conditioning.has_time(deadline, RICCATI_FLOPS * first.nx**3):
                self._informed = riccati_start(
                    self.plants[0], order, wanted.conditioned[0].times, *signals
                )
            if self._informed is not None:
                self._informed = self.in_own_units(self._informed)
            self.scales = widened(self.scales, self.plants[0].augmented(order), self._informed)
            proper = [one.of(self.plants).augmented(order) for one in wanted.strictly_proper]
            self.space = GainSpace(fixed, limits, self.scales, proper)
        else:
            self.space = tuning.space(self.scales)
        self.problem = DesignProblem(
            loops_of(wanted, self.plants, order, first.D22 if self._absorbs_d22 else None),
            self.space,
            tuning.shaping if tuning else None,
            ZERO_NORM * wanted.natural_size,
            deadline,
        )
        self.failures: list[Result] = []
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

    def gain(self, x: Floats) -> Floats:
        return self._through_d22(self.problem.linearised(x)[0], 1)

    def candidate(self, result: Result) -> Candidate:
        size = abs(result.x).max(initial=0)
        diverges = bool(
            size / (100 if self.tuning else 1)
            > (RUNAWAY_GAIN if result.growth >= RUNAWAY_GROWTH else FAR_GAIN)
        )
        entries = self.space.gain(result.x).ravel()
        return Candidate(
            self.gain(result.x),
            result.fun,
            bool(result.converged) and not diverges,
            diverges,
            result.status,
            self.tuning.parameters(entries) if self.tuning else {},
        )

    def default_count(self) -> int:
        states = max(plant.nx for plant in self.plants) + self.order
        return int(np.clip(STARTS_WORK // states**2, FEWEST_STARTS, MOST_STARTS))

    def random_starts(self, seed: Any) -> Iterator[Floats]:
        """Without end. Like all starts they are gains for the true plant, or a block's entries."""
        random = np.random.default_rng(seed)
        if self.tuning is not None:
            return self.tuning.starts(random)
        scales = self.space.scales.reshape(self.scales.shape)
        gains = candidates(self.plants[0], self.order, self.rate, self._informed, scales, random)
        return (self._through_d22(gain, 1) for gain in gains)

    def search(
        self, supply: Iterable[Floats], count: int, seed: int | None, executor: Any, progress: bool
    ) -> list[Candidate]:
        """From `count` starts, and more while none meets the constraints. A `seed` adds hops."""
        if not self.space.size:
            only = Result(x=np.zeros(0), fun=None, converged=True, growth=0, status=Status.OPTIMAL)
            return [self.candidate(only)]
        starts, found = (self.space.nearest(self._through_d22(item, -1)) for item in supply), []
        for turn in range(
            STABILISING_ROUNDS
            if seed is None
            else -(-STABILISING_ROUNDS * self.default_count() // count)
        ):
            if batch := list(itertools.islice(starts, count)):
                results = solve_each(self.problem, batch, SCOUTING, executor, progress)
                found = sorted((item for item in results if item.success), key=lambda r: r.fun)
                self.failures += [r for r in results if not r.success and r.unmet != "search"]
            is_stabilised = any(item.unmet == "limits" for item in self.failures)
            if found or time.time() > self.problem.deadline or (is_stabilised and turn):
                break
        if not found:
            return []
        if seed is not None:
            if abs(found[0].x).max() > RUNAWAY_GAIN and not self.is_enough(found[0].fun):
                # At such gains the norm levels off, and that level draws most starts. Hops from
                # there only find it again, so a second round of starts looks for lower ground.
                batch = list(itertools.islice(starts, count))
                results = solve_each(
                    self.problem, batch, replace(SCOUTING, rival=found[0].fun), executor, False
                )
                found = sorted(found + [r for r in results if r.success], key=lambda r: r.fun)
            found = self._hop(found, np.random.default_rng(seed), executor, False)
        finalists = found[:1]
        for result in found:
            is_new = not math.isclose(result.fun, finalists[-1].fun, rel_tol=SAME_VALUE)
            if is_new and len(finalists) < min(FINALISTS, count // 2):
                finalists.append(result)
        refined = solve_each(self.problem, [finalists[0].x], REFINING, executor, progress)
        effort = replace(REFINING, rival=refined[0].fun if refined[0].success else math.inf)
        if finalists[1:] and not self.is_enough(refined[0].fun):
            refined += solve_each(
                self.problem, [r.x for r in finalists[1:]], effort, executor, False
            )
        for early, late in zip(finalists, refined):
            late["growth"] = max(early.growth, late.get("growth", 0))
        return [self.candidate(result) for result in refined + found if result.success]

    def _hop(self, found: list[Result], random: np.random.Generator, *how: Any) -> list[Result]:
        """Further starts from the best, with rows, columns or entries scaled, while that pays.

        Better minima often lie where some loops have far higher gains, out of reach of a descent
        and too rare among random starts.
        """
        idle, count = 0, min(HOPS, self.default_count() // 2 + 1)
        for _ in range(MOST_GENERATIONS):
            best = found[0]
            if idle >= IDLE_GENERATIONS or self.is_enough(best.fun):
                break
            gain = self.space.gain(best.x)
            starts = [self.space.nearest(self._scaled(gain, random, k)) for k in range(count)]
            results = solve_each(self.problem, starts, replace(SCOUTING, rival=best.fun), *how)
            found = sorted(found + [item for item in results if item.success], key=lambda r: r.fun)
            idle = 0 if found[0].fun < best.fun - WORTHWHILE * abs(best.fun) else idle + 1
            if all(math.isclose(r.fun, best.fun, rel_tol=SAME_VALUE) for r in results):
                break  # every one came back
            if found[0] is not best:
                found[0]["growth"] = max(found[0].growth, best.growth)
        return found

    def _scaled(self, gain: Floats, random: np.random.Generator, turn: int) -> Floats:
        rows, columns = gain.shape
        if self.tuning or self.order:  # its entries are no loop gains, and are more delicate
            return gain * 10 ** random.normal(0, 0.3, gain.shape)
        if turn % 2:
            return gain * 10 ** random.normal(0.5, 0.7, gain.shape)
        return gain * 10 ** (random.normal(0.7, 0.7, (rows, 1)) + random.normal(0.3, 0.5, columns))

    def is_enough(self, value: float) -> bool:
        is_norm = self.wanted.objective != "abscissa"
        return time.time() > self.problem.deadline or (is_norm and value <= self.problem.enough)

    def closest_failure(self) -> Result:
        return min(self.failures, key=lambda result: (result.unmet != "limits", result.violation))

    def so_far(self) -> list[Candidate]:
        """Where the searches had got to when they ended or were interrupted."""
        return [self.candidate(result) for result in self.problem.reached if result.success]
