"""The search from one start: stabilise, meet the limits, then minimise."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.runtime.blas_threads import threads_for
from sdpfilter._core.runtime.clock import Clock
from sdpfilter._core.strategy.engine import refine
from sdpfilter._workers import as_finished
from sdpfilter.control._local_search import peaks
from sdpfilter.control._local_search.problem import DesignProblem
from sdpfilter.control._norms.nonsmooth import Ending, NonsmoothBfgs
from sdpfilter.control._norms.synthesis import Aim
from sdpfilter.control._norms.terms import Measure
from sdpfilter.options import Options
from sdpfilter.result import Result, Status

STABILISING_STEPS = 300
STABILISING_SLACK = 0.02  # how far beyond the requirement to push the poles, in typical rates
SATISFYING_SLACK = 0.01  # and the same for limits, relative to them
BARRIERS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7)  # the barrier's weights, in turn
BARRIER_BIAS = 30  # times its weight, the most that a barrier is thought to cost
AT_THE_WALL = 1e-5  # slack of the poles, below which they count as a constraint
STATIONARY, STATIONARY_RADIUS = 1e-2, 1e-3
FINISHING_STEPS, PEAK_STEPS = 10, 100
SCOUTED_STEPS = 90  # of BFGS in a final search, before the finish on the peaks
BATCH = 15
NEGLIGIBLE = 1e-4  # of the progress asked for: a step that a block's search does not try
SAME_METRIC = 0.2  # relative change of x, within which a block's search keeps its metric
HOPE = 6  # batches at its present pace, within which a search must reach its incumbent


@dataclass(frozen=True)
class Effort:
    steps: int
    progress: float  # relative, over a window of steps, below which the search ends
    is_final: bool
    incumbent: float = math.inf  # a norm reached elsewhere; a search that will not beat it ends


def solve_each(
    problem: DesignProblem,
    starts: Sequence[Floats],
    effort: Effort,
    executor: Executor | None,
    progress: bool,
) -> list[Result]:
    """A result per start, each also added to `problem.reached`. An error becomes a failure."""
    results, task = {}, partial(_solve_from, problem, effort)
    for index, outcome in as_finished(task, starts, executor, progress):
        if isinstance(outcome, Exception):
            outcome = _not_searched(starts[index], error=outcome)
        if "error" in outcome:
            problem.errors.append(outcome.pop("error"))
        results[index] = outcome
        problem.reached.append(outcome)
    return [results[index] for index in range(len(starts))]


def _not_searched(x: Floats, **fields: object) -> Result:
    return Result(x=x, fun=math.inf, violation=math.inf, success=False, unmet="search", **fields)


def _solve_from(problem: DesignProblem, effort: Effort, x: Floats) -> Result:
    if time.time() > problem.deadline and problem.reached:
        return _not_searched(x)
    search = _Search(problem, effort)
    try:
        # An overflow is a point that the search steps back from, and nothing to warn of.
        with threads_for(10 * problem.loops[0].plant.nx ** 3), np.errstate(all="ignore"):
            return search.run(np.array(x))  # an executor may hand over a read-only view
    except KeyboardInterrupt:
        problem.reached.append(search.abandon())
        raise
    except Exception as error:
        if not (reached := search.abandon()).success:
            raise
        return Result(**{**reached, "status": Status.STALLED, "error": error})


class _Search:
    def __init__(self, problem: DesignProblem, effort: Effort) -> None:
        self.problem, self.effort, self.model = problem, effort, problem.model()
        self.clock = Clock()
        self.clock.start(problem.deadline - time.time())
        self.bfgs = NonsmoothBfgs(self.model, self.clock)
        self.ending, self.stationarity = Ending.NO_PROGRESS, math.inf
        self.has_begun = False
        self._metric: tuple[Floats, Floats | None] | None = None  # with the x that it is of
        self.trail: list[tuple[float, float]] = []  # objective and size of x, batch by batch

    def run(self, x: Floats) -> Result:
        problem, model = self.problem, self.model
        model.aim(Aim.STABILISE, BARRIERS[1] * problem.space.is_bounded)
        if model.at(x) < math.inf and model.least_slack <= 0:
            x = self._descend(x, STABILISING_STEPS, 1e-6, -STABILISING_SLACK, is_stable=False)
        if not model.least_slack > 0:
            return self._unmet(x, "poles")
        if problem.has_limits:
            for weight in BARRIERS[1::2]:
                model.aim(Aim.SATISFY, weight)
                if model.at(x) == math.inf or model.level >= 0:
                    x = self._descend(x, STABILISING_STEPS, 1e-6, -SATISFYING_SLACK)
            if not model.level < 0:
                return self._unmet(x, "limits" if model.level < math.inf else "poles")
        return self._minimise(x) if problem.objectives else self._met(x, converged=True, growth=0.0)

    def abandon(self) -> Result:
        """The last iterate, judged as a finished design."""
        x, model = self.bfgs.x, self.problem.model()
        model.aim(Aim.MINIMISE, 0)
        is_met = self.has_begun and model.at(x) < math.inf and model.least_slack > 0
        return Result(
            x=x, fun=model.value, success=is_met, status=Status.STOPPED, converged=False, growth=0.0
        )

    def _minimise(self, x: Floats) -> Result:
        problem, model, effort = self.problem, self.model, self.effort
        self.trail.clear()
        self.ending = Ending.NO_PROGRESS  # the earlier phases' targets were not this one's
        is_abscissa = problem.objectives[0] == Measure.ABSCISSA
        target, incumbent = (
            (-math.inf, math.inf)
            if is_abscissa
            else (math.log(max(level, 1e-300)) for level in (problem.enough, effort.incumbent))
        )
        enough = target
        if effort.is_final and not is_abscissa:
            target = math.log(max(problem.zero_norm, 1e-300))
        has_peaks = effort.is_final and peaks.applies(problem)
        steps = SCOUTED_STEPS if has_peaks else effort.steps
        is_walled = (
            problem.space.is_bounded
            or problem.has_limits
            or any((loop.decay and not is_abscissa) or not loop.terms for loop in problem.loops)
        )
        if not is_walled:
            model.aim(Aim.MINIMISE, 0)
            x = self._descend(x, steps, effort.progress, target, incumbent)
            is_walled = model.least_slack < AT_THE_WALL and not is_abscissa
        if is_walled and self.ending != Ending.TARGET_REACHED:
            x = self._follow_barriers(
                x, steps // 2, target, incumbent, BARRIERS[1:3] if has_peaks else None
            )
        converged = effort.is_final and self.stationarity <= STATIONARY
        if has_peaks and (is_walled or not converged):
            self.trail.append((model.level, abs(x).max()))
            finish = peaks.PeakFinish(problem, model, self.clock)
            x, converged = finish.run(x, PEAK_STEPS, target, incumbent)
            if not converged and is_walled and model.at(x) > target:  # at a wall that has no cuts
                x = self._follow_barriers(x, effort.steps // 2, target, incumbent)
                converged = self.stationarity <= STATIONARY
        elif effort.is_final and problem.objectives == [Measure.H2] and not is_walled:
            x, is_optimal = self._finish(x)
            converged |= is_optimal
        if model.at(x) == math.inf or model.least_slack <= 0:
            return self._unmet(x, "poles")
        if model.level <= enough:
            return self._met(x, converged=True, growth=0.0)
        return self._met(x, converged=converged, growth=self._growth(x))

    def _follow_barriers(
        self, x: Floats, steps: int, target: float, incumbent: float, weights: Any = None
    ) -> Floats:
        model, effort = self.model, self.effort
        model.aim(Aim.MINIMISE, BARRIERS[-1])
        model.at(x)
        best = model.level, x
        for weight in weights or (BARRIERS[1:] if effort.is_final else BARRIERS[:3]):
            model.aim(Aim.MINIMISE, weight)
            x = self._descend(x, steps, effort.progress, target, incumbent + BARRIER_BIAS * weight)
            if model.level < best[0]:
                best = model.level, x
            if not target < model.level <= incumbent + BARRIER_BIAS * weight:
                break
        return best[1]

    def _descend(
        self,
        x: Floats,
        steps: int,
        progress: float,
        target: float = -math.inf,
        incumbent: float = math.inf,
        is_stable: bool = True,
    ) -> Floats:
        """Leaves the model evaluated at the point returned."""
        bfgs = self.bfgs
        bfgs.negligible = NEGLIGIBLE * progress * (self.problem.shaping is not None)
        while steps > 0:
            is_shaped = is_stable and not self.clock.has_expired()
            if not bfgs.start(
                x, np.maximum(abs(x), 1), self._inverse_metric(x) if is_shaped else None
            ):
                break
            before, self.ending, self.has_begun = bfgs.f, Ending.BUDGET_SPENT, True
            while self.ending == Ending.BUDGET_SPENT and bfgs.steps < steps:
                self.trail.append((bfgs.f, abs(bfgs.x).max()))
                self.ending = bfgs.run(BATCH, 0, progress, target)
                pace = (self.trail[-2][0] - bfgs.f) / 2 if bfgs.steps > BATCH else math.inf
                if bfgs.f - HOPE * pace > incumbent - progress:
                    steps = 0
            x, steps = bfgs.x, steps - bfgs.steps
            self.stationarity = min(
                self.stationarity if before - bfgs.f <= progress else math.inf,
                bfgs.stationarity(STATIONARY_RADIUS) if self.effort.is_final else math.inf,
            )
            # At a kink the model becomes singular; a fresh one often moves again.
            has_moved = self.ending == Ending.NO_PROGRESS and before - bfgs.f > progress
            if not (self.effort.is_final and has_moved):
                break
        self.model.at(x)
        return x

    def _inverse_metric(self, x: Floats) -> Floats | None:
        """A block's loop is small, so that its metric costs as much as many steps."""
        kept = self._metric if self.problem.shaping else None
        if kept is None or (abs(x - kept[0]) > SAME_METRIC * abs(x)).any():
            kept = self._metric = x, self.problem.inverse_metric(x)
        return kept[1]

    def _finish(self, x: Floats) -> tuple[Floats, bool]:
        """A smooth objective goes on to the filter method's Newton finish and its KKT test."""
        settings = Options(maxiter=FINISHING_STEPS).for_core()
        return refine(self.model, x, settings, self.clock)

    def _growth(self, x: Floats) -> float:
        """How much larger x became while the objective gained its last percent."""
        sizes = [size for f, size in self.trail if f <= self.model.level + 0.01]
        earlier = sizes[0] if sizes else self.trail[-1][1] if self.trail else math.inf
        return float(abs(x).max() / max(earlier, 1))

    def _met(self, x: Floats, **fields: object) -> Result:
        """Without an objective, `fun` is the lower the better the limits are met."""
        value = self.model.value if self.problem.objectives else math.exp(self.model.level)
        return self._result(x, fun=value, violation=0.0, success=True, feasible=True, **fields)

    def _unmet(self, x: Floats, requirement: str) -> Result:
        """`fun` is then the worst measure, and `violation` its level."""
        model = self.model
        return self._result(
            x,
            fun=model.value,
            violation=model.level,
            success=False,
            feasible=False,
            unmet=requirement,
        )

    def _result(self, x: Floats, **fields: object) -> Result:
        status = Status.TIME_LIMIT if self.ending == Ending.OUT_OF_TIME else Status.STALLED
        return Result(x=x, status=status, nfev=self.model.evaluations, **fields)
