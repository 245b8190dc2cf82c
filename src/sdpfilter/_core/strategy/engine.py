"""Runs the filter method, and then each rescue that applies, until none does."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from sdpfilter._core.method.runner import Runner
from sdpfilter._core.problem.model import Model
from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.qsd.conic import ScsMeter
from sdpfilter._core.runtime.clock import Clock
from sdpfilter._core.runtime.outcome import Outcome
from sdpfilter._core.strategy.course import UNFINISHED, Course, Rescue
from sdpfilter._core.strategy.feasibility import ElasticPhase, Penalty, UnboundedCheck
from sdpfilter._core.strategy.projection import Projection
from sdpfilter._core.strategy.starts import Exploration, Restart, SaddleEscape

Observer = Callable[[Floats, Any], bool]

DRIFT_STEPS, DRIFT_GROWTH, DRIFT_GAIN = 50, 100, 0.02
CRAWL_GAIN = 1e-4
MOST_RESCALINGS = 3


class Resumption(Rescue):
    """A slow descent goes on, until it only crawls or drifts toward infinity."""

    def applies(self, outcome: int) -> bool:
        return outcome == Outcome.PAUSED

    def run(self, outcome: int) -> int:
        runner = self.runner
        _, before, _, _, earlier = runner.report(False)
        outcome = runner.run(steps=DRIFT_STEPS)
        x, f, _, _, residuals = runner.report(False)
        has_grown = abs(x).max() > DRIFT_GROWTH * max(abs(self.course.origin).max(), 1)
        is_closing_in = residuals["error"] < earlier["error"] / 2
        least_gain = DRIFT_GAIN if has_grown else 0 if is_closing_in else CRAWL_GAIN
        if outcome == Outcome.PAUSED and abs(before - f) < least_gain * abs(before):
            self.course.is_settled = True
            return Outcome.STALLED
        return outcome


class Rescaling(Rescue):
    """A variable in large units that starts near zero is scaled far too small, and barely moves."""

    _tries_left, _checked_at = MOST_RESCALINGS, -1

    def applies(self, outcome: int) -> bool:
        course = self.course
        is_new_point = course.journal.steps != self._checked_at
        return (
            outcome in UNFINISHED and self._tries_left > 0 and is_new_point and not course.has_path
        )

    def run(self, outcome: int) -> int:
        course, self._checked_at = self.course, self.course.journal.steps
        if course.limit() or not self.runner.correct_scaling():
            return outcome
        self._tries_left -= 1
        return course.descend(course.base)


# In order of precedence. To measure what one earns, take it out.
RESCUES: list[type[Rescue]] = [
    Projection,
    Rescaling,
    Penalty,
    Resumption,
    ElasticPhase,
    Restart,
    UnboundedCheck,
    SaddleEscape,
    Exploration,
]


class Engine(Course):
    """A model with its workspaces."""

    def start(
        self,
        x: Floats,
        memory: dict[str, Any] | None,
        is_own_start: bool,
        observer: Observer | None,
        earlier: Engine | None = None,
    ) -> bool:
        """Once the clock runs. False if the problem is not finite at x.

        `earlier` is a solve to go on with.
        """
        is_hurried = not self.clock.can_fit(self.spectra_cost)
        self.runner.model.layout.hurry(is_hurried)
        self.meter.calls = self.meter.iterations = 0
        self.runner.model.evaluations = self.runner.model.differentiations = 0
        self.journal.begin(observer)
        if earlier is not None:
            self.journal.inherit(earlier.journal)
        is_finite = self.runner.start(x, memory)
        self.begin(memory is not None, is_own_start)
        if is_hurried:
            self.remark = "One evaluation would not fit, so the violation is only an upper bound."
        return is_finite

    def run(self) -> int:
        """Solve from the start; returns a value of the public Status."""
        outcome = self.runner.run(self.patience, has_reserve=self.has_path)
        rescues = [kind(self) for kind in RESCUES if self.settings["enhanced"]]
        while rescue := next((item for item in rescues if item.applies(outcome)), None):
            outcome = rescue.run(outcome)
        if outcome not in UNFINISHED:
            return outcome
        is_infeasible = self.found_infeasible or outcome == Outcome.INFEASIBLE
        is_proven = is_infeasible and not self.journal.found_feasible
        return Outcome.INFEASIBLE if is_proven else Outcome.STALLED


def refine(model: Model, x: Floats, settings: dict[str, Any], clock: Clock) -> tuple[Floats, bool]:
    """The filter method alone, from a good x: its best point, and whether that is a KKT point."""
    runner = Runner(model, settings, clock, ScsMeter())
    runner.journal.begin(None)
    if not runner.start(x, None):
        return x, False
    is_optimal = runner.run() == Outcome.OPTIMAL
    return runner.journal.best_x, is_optimal
