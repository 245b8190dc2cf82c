"""The search for a controller of one order or structure, from many starts."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._local_search.search import Effort, solve_each
from sdpfilter.control._multistart.scaled import RUNAWAY_GAIN, Candidate, ScaledProblem
from sdpfilter.result import Result, Status

MOST_STARTS, FEWEST_STARTS = 24, 3
STARTS_WORK = 24 * 20**2  # starts times squared states, which sets the default between the two
STABILISING_ROUNDS = 4  # of fresh starts, while none has met the constraints
FINALISTS = 3
NEAR_MISS, MOST_NEAR_MISSES = 1e-7, 12  # a failure's level that is within the search's own margins
AGREEING = 2e-3  # relative distance from the best value, of a start that has ended in its basin
HOPS, IDLE_GENERATIONS, MOST_GENERATIONS = 4, 2, 10
WORTHWHILE, SAME_VALUE = 3e-3, 1e-3  # relative
SCOUTING = Effort(steps=105, progress=1e-3, is_final=False)
REFINING = Effort(steps=1000, progress=1e-6, is_final=True)


def _best_first(results: list[Result]) -> list[Result]:
    return sorted((item for item in results if item.success), key=lambda result: result.fun)


def _distance(failure: Result) -> tuple[bool, float]:
    return failure.unmet != "limits", failure.violation


class Designer:
    """Scouts from many starts, hops on from the best, and refines a few finalists.

    `failures` holds the starts that did not meet the constraints.
    """

    def __init__(self, scaled: ScaledProblem, executor: Any, progress: bool) -> None:
        self.scaled, self.problem = scaled, scaled.problem
        self._executor, self._progress = executor, progress
        self.failures: list[Result] = []
        self._near_misses: list[Candidate] = []
        states = max(plant.nx for plant in scaled.plants) + scaled.order
        self.default_count = int(np.clip(STARTS_WORK // states**2, FEWEST_STARTS, MOST_STARTS))

    def _solve(self, starts: Iterable[Floats], effort: Effort, is_shown: bool) -> list[Result]:
        if not (batch := list(starts)):
            return []
        return solve_each(self.problem, batch, effort, self._executor, self._progress and is_shown)

    def search(self, supply: Iterable[Floats], count: int, seed: int | None) -> list[Candidate]:
        """From `count` starts, and more while none meets the constraints.

        A `seed` adds basin hopping.
        """
        if not self.scaled.space.size:
            only = Result(x=np.zeros(0), fun=None, converged=True, growth=0, status=Status.OPTIMAL)
            return [self.scaled.candidate(only)]
        starts, rounds = map(self.scaled.variables, supply), STABILISING_ROUNDS
        if seed is not None:
            rounds = math.ceil(rounds * self.default_count / count)
        may_agree = seed is not None and self.scaled.tuning is not None
        found = self._scout(starts, count, rounds, may_agree)
        if not (found and self.problem.objectives):
            return [self.scaled.candidate(result) for result in found]
        if may_agree and self._agree(found):
            count = 1
        elif seed is not None:
            if abs(found[0].x).max() > RUNAWAY_GAIN and not self._is_enough(found[0].fun):
                # At such gains the norm levels off, and that level draws most starts. Hops from
                # there only find it again, so a second round of starts looks for lower ground.
                effort = replace(SCOUTING, incumbent=found[0].fun)
                more = self._solve(itertools.islice(starts, count), effort, False)
                found = _best_first(found + more)
            found = self._hop(found, np.random.default_rng(seed))
        refined = self._refine(found, min(FINALISTS, count // 2))
        return [self.scaled.candidate(result) for result in refined + found if result.success]

    def _scout(
        self, starts: Iterator[Floats], count: int, rounds: int, may_agree: bool
    ) -> list[Result]:
        """Brief searches, `count` at a time, until some meet the constraints.

        Fewer do without an objective, or where they `may_agree` and do.
        """
        has_objective = bool(self.problem.objectives)
        found: list[Result] = []
        batch = FEWEST_STARTS if not has_objective else self._quorum if may_agree else count
        for turn in range(rounds):
            for first in range(0, count, batch):
                own = itertools.islice(starts, min(batch, count - first))
                results = self._solve(own, SCOUTING, True)
                self.failures += [r for r in results if not r.success and r.unmet != "search"]
                found = _best_first(found + results)
                if found and (not has_objective or (may_agree and self._agree(found))):
                    break
            if found:
                return found
            # More starts help to stabilise a plant, but seldom to meet a limit.
            is_stabilised = any(item.unmet == "limits" for item in self.failures)
            if time.time() > self.problem.deadline or (is_stabilised and turn):
                break
        return []

    @property
    def _quorum(self) -> int:
        """Basins multiply with the parameters. From six on, this is more than all the starts."""
        return max(FEWEST_STARTS, 2 ** min(self.scaled.space.size - 1, 10))

    def _agree(self, found: list[Result]) -> bool:
        """Whether most starts have ended at the best value, so that a better basin is unlikely.

        A block's starts come from the plant's response, and often all lie in one basin.
        """
        count = sum(math.isclose(r.fun, found[0].fun, rel_tol=AGREEING) for r in found)
        return count >= max(self._quorum, len(found) / 2)

    def _refine(self, found: list[Result], most: int) -> list[Result]:
        """Full searches from the best few that differ in value."""
        finalists = found[:1]
        for result in found:
            is_new = not math.isclose(result.fun, finalists[-1].fun, rel_tol=SAME_VALUE)
            if is_new and len(finalists) < most:
                finalists.append(result)
        refined = self._solve([finalists[0].x], REFINING, True)
        effort = replace(REFINING, incumbent=refined[0].fun if refined[0].success else math.inf)
        if not self._is_enough(refined[0].fun):
            refined += self._solve((result.x for result in finalists[1:]), effort, False)
        for early, late in zip(finalists, refined):
            late["growth"] = max(early.growth, late.get("growth", 0))
        return refined

    def _hop(self, found: list[Result], random: np.random.Generator) -> list[Result]:
        """Basin hopping: starts from the best with rows, columns or entries scaled.

        Better minima often lie where some loops have far higher gains, out of reach of a descent
        and too rare among random starts.
        """
        idle, count = 0, min(HOPS, self.default_count // 2 + 1)
        for _ in range(MOST_GENERATIONS):
            best = found[0]
            if idle >= IDLE_GENERATIONS or self._is_enough(best.fun):
                break
            gain = self.scaled.space.gain(best.x)
            starts = [
                self.scaled.space.nearest(self._hopped(gain, random, k)) for k in range(count)
            ]
            results = self._solve(starts, replace(SCOUTING, incumbent=best.fun), False)
            found = _best_first(found + results)
            idle = 0 if found[0].fun < best.fun - WORTHWHILE * abs(best.fun) else idle + 1
            if all(math.isclose(r.fun, best.fun, rel_tol=SAME_VALUE) for r in results):
                break  # every one came back
            if found[0] is not best:
                found[0]["growth"] = max(found[0].growth, best.growth)
        return found

    def _hopped(self, gain: Floats, random: np.random.Generator, turn: int) -> Floats:
        rows, columns = gain.shape
        if (
            self.scaled.tuning or self.scaled.order
        ):  # its entries are no loop gains, and are more delicate
            return gain * 10 ** random.normal(0, 0.3, gain.shape)
        if turn % 2:
            return gain * 10 ** random.normal(0.5, 0.7, gain.shape)
        return gain * 10 ** (random.normal(0.7, 0.7, (rows, 1)) + random.normal(0.3, 0.5, columns))

    def _is_enough(self, value: float) -> bool:
        is_norm = self.scaled.wanted.objective != "abscissa"
        return time.time() > self.problem.deadline or (is_norm and value <= self.problem.enough)

    def closest_failure(self) -> Result:
        return min(self.failures, key=_distance)

    def near_misses(self) -> list[Candidate]:
        """The closest failure, and then those that only rounding sets apart from it."""
        if not self._near_misses:
            ranked = sorted(self.failures, key=_distance)[:MOST_NEAR_MISSES]
            self._near_misses = [
                self.scaled.candidate(
                    Result(**{**item, "converged": False, "growth": 0, "fun": None})
                )
                for item in ranked
                if item is ranked[0] or item.violation < NEAR_MISS
            ]
        return self._near_misses

    def so_far(self) -> list[Candidate]:
        """Where the searches had got to when they ended or were interrupted."""
        return [self.scaled.candidate(result) for result in self.problem.reached if result.success]
