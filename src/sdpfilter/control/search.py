"""The search from one start: stabilise, meet the H-infinity bound, then minimise."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.runtime.blas_threads import single_threaded
from sdpfilter._core.runtime.clock import Clock
from sdpfilter._core.strategy.engine import refine
from sdpfilter._workers import run_each
from sdpfilter.control._norms.nonsmooth import Ending, NonsmoothBfgs
from sdpfilter.control._norms.synthesis import Measure, SynthesisModel
from sdpfilter.control.conditioning import transposed
from sdpfilter.control.plant import Plant
from sdpfilter.control.space import GainSpace
from sdpfilter.options import Options
from sdpfilter.result import Result, Status

STABILISING_STEPS = 300
STABILISING_SLACK = 0.02  # how far beyond the requirement to push the poles, in typical rates
BARRIERS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7)  # the barrier's weights, in turn
AT_THE_WALL = 1e-5  # slack of the poles, below which they count as a constraint
BOUND_MARGIN = 1e-6  # kept below an H-infinity bound, for the norm's own error
STATIONARY, STATIONARY_RADIUS = 1e-2, 1e-3
FINISHING_STEPS = 10
BATCH = 25


@dataclass(frozen=True)
class Effort:
    steps: int
    progress: float  # relative, over a window of steps, below which the search ends
    is_final: bool


@dataclass
class DesignProblem:
    """What is sent to each worker. `deadline` is wall-clock time, which they share."""

    plants: Sequence[Plant]
    rates: Sequence[float]
    decays: Sequence[float]
    space: GainSpace
    measure: int
    hinf_bound: float
    zero_norm: float
    deadline: float
    _reached: list[Result] = field(default_factory=list)  # by searches in this process
    _models: dict[int, SynthesisModel] = field(default_factory=dict)  # by thread

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_reached": [], "_models": {}}

    def so_far(self) -> list[Result]:
        """Where the searches had got to when they ended or were interrupted, the best first."""
        return sorted((result for result in self._reached if result.success), key=lambda r: r.fun)

    def model(self) -> SynthesisModel:
        """This thread's model, with no trace of earlier searches."""
        thread = threading.get_ident()
        if thread not in self._models:
            self._models[thread] = self._new_model()
        self._models[thread].forget()
        return self._models[thread]

    def _new_model(self) -> SynthesisModel:
        space, plants = self.space, self.plants
        by_columns = np.arange(len(space.offset)).reshape(space.shape).T.ravel()
        if plants[0].nw > plants[0].nz:  # the norms cost less with few inputs
            plants, by_columns = [transposed(plant) for plant in plants], np.sort(by_columns)
        return SynthesisModel(
            plants,
            self.rates,
            self.decays,
            space.offset[by_columns],
            space.basis.tocsr()[by_columns].tocoo(),
            space.lower[by_columns],
            space.upper[by_columns],
        )

    def solve_each(
        self, starts: Sequence[Floats], effort: Effort, executor: Executor | None, progress: bool
    ) -> list[Result]:
        """A result per start; one that raised an error is left out."""
        outcomes = run_each(partial(self.solve_from, effort=effort), starts, executor, progress)
        return [outcome for outcome in outcomes if isinstance(outcome, Result)]

    def solve_from(self, x: Floats, effort: Effort) -> Result:
        search = _Search(self, effort)
        try:
            with single_threaded:
                result = search.run(np.array(x))  # an executor may hand over a read-only view
        except KeyboardInterrupt:
            self._reached.append(search.abandon())
            raise
        self._reached.append(result)
        return result


class _Search:
    def __init__(self, problem: DesignProblem, effort: Effort) -> None:
        self.problem, self.effort, self.model = problem, effort, problem.model()
        self.clock = Clock()
        self.clock.start(problem.deadline - time.time())
        self.bfgs = NonsmoothBfgs(self.model, self.clock)
        self.ending, self.stationarity = Ending.NO_PROGRESS, math.inf
        self.trail: list[tuple[float, float]] = []  # objective and size of x, batch by batch

    def run(self, x: Floats) -> Result:
        problem, model = self.problem, self.model
        barrier = BARRIERS[1] * problem.space.is_bounded
        model.aim(Measure.ABSCISSA, barrier)
        if model.at(x) == math.inf:
            return self._unmet(x, "decay", math.inf)
        if model.least_slack <= 0:
            x = self._descend(x, STABILISING_STEPS, 1e-6, -STABILISING_SLACK)
            if model.least_slack <= 0:
                return self._unmet(x, "decay", model.value)
        bound = problem.hinf_bound * (1 - BOUND_MARGIN)
        if bound < math.inf:
            for weight in BARRIERS[1::2]:
                model.aim(Measure.HINF, weight)
                if model.at(x) == math.inf or model.value >= bound:
                    x = self._descend(x, STABILISING_STEPS, 1e-6, math.log(0.99 * bound))
            if not model.value < bound:
                return self._unmet(x, "hinf_bound", model.value)
        return self._minimise(x, bound)

    def abandon(self) -> Result:
        """The last iterate, judged as a finished design."""
        x, model = self.bfgs.x, self.problem.model()
        model.aim(self.problem.measure, 0, self.problem.hinf_bound)
        is_met = model.at(x) < math.inf and model.least_slack > 0
        return Result(
            x=x, fun=model.value, success=is_met, status=Status.STOPPED, converged=False, growth=0.0
        )

    def _minimise(self, x: Floats, bound: float) -> Result:
        problem, model, effort = self.problem, self.model, self.effort
        self.trail.clear()
        is_walled = (
            problem.space.is_bounded
            or bound < math.inf
            or (any(problem.decays) and problem.measure != Measure.ABSCISSA)
        )
        if not is_walled:
            model.aim(problem.measure, 0)
            is_norm = problem.measure != Measure.ABSCISSA and problem.zero_norm > 0
            x = self._descend(
                x,
                effort.steps,
                effort.progress,
                math.log(problem.zero_norm) if is_norm else -math.inf,
            )
            if self.ending == Ending.TARGET_REACHED:
                return self._met(x, converged=True, growth=0.0)
            is_walled = model.least_slack < AT_THE_WALL and problem.measure != Measure.ABSCISSA
        if is_walled:
            best = None
            for weight in BARRIERS[1:] if effort.is_final else BARRIERS[:3]:
                model.aim(problem.measure, weight, bound)
                x = self._descend(x, effort.steps // 2, effort.progress)
                if best is None or model.value < best[0]:
                    best = model.value, x
            x = x if best is None else best[1]
        converged = False
        if effort.is_final and self.bfgs.f < math.inf:
            converged = self.stationarity <= STATIONARY
            if problem.measure == Measure.H2 and len(problem.plants) == 1 and not is_walled:
                x, is_optimal = self._finish(x)
                converged |= is_optimal
        if model.at(x) == math.inf or model.least_slack <= 0:
            return self._unmet(x, "decay", model.value)
        return self._met(x, converged=converged, growth=self._growth(x))

    def _descend(self, x: Floats, steps: int, progress: float, target: float = -math.inf) -> Floats:
        """Leaves the model evaluated at the point returned."""
        bfgs = self.bfgs
        while steps > 0 and bfgs.start(x, np.maximum(abs(x), 1)):
            before, self.ending = bfgs.f, Ending.BUDGET_SPENT
            while self.ending == Ending.BUDGET_SPENT and bfgs.steps < steps:
                self.trail.append((bfgs.f, abs(bfgs.x).max()))
                self.ending = bfgs.run(BATCH, 0, progress, target)
            x, steps = bfgs.x, steps - bfgs.steps
            self.stationarity = min(
                self.stationarity if before - bfgs.f <= progress else math.inf,
                bfgs.stationarity(STATIONARY_RADIUS) if self.effort.is_final else math.inf,
            )
            # At a kink the model becomes singular; a fresh one often moves again.
            if not (
                self.effort.is_final
                and self.ending == Ending.NO_PROGRESS
                and before - bfgs.f > progress
            ):
                break
        self.model.at(x)
        return x

    def _finish(self, x: Floats) -> tuple[Floats, bool]:
        """A smooth objective goes on to the filter method's Newton finish and its KKT test."""
        settings = Options(maxiter=FINISHING_STEPS).for_core()
        return refine(self.model, x, settings, self.clock)

    def _growth(self, x: Floats) -> float:
        """How much larger x became while the objective gained its last percent."""
        sizes = [size for f, size in self.trail if f <= self.bfgs.f + 0.01]
        earlier = sizes[0] if sizes else self.trail[-1][1] if self.trail else math.inf
        return float(abs(x).max() / max(earlier, 1))

    def _met(self, x: Floats, **fields: object) -> Result:
        value = self.model.value
        return self._result(x, fun=value, violation=0.0, success=True, feasible=True, **fields)

    def _unmet(self, x: Floats, requirement: str, reached: float) -> Result:
        return self._result(
            x, fun=math.inf, violation=reached, success=False, feasible=False, unmet=requirement
        )

    def _result(self, x: Floats, **fields: object) -> Result:
        status = Status.TIME_LIMIT if self.ending == Ending.OUT_OF_TIME else Status.STALLED
        return Result(x=x, status=status, nfev=self.model.evaluations, **fields)
