"""Runs the filter method, and then applies what the fallbacks ask for, until none asks."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

from sdpfilter._core.method.journal import StepKind
from sdpfilter._core.method.runner import Runner
from sdpfilter._core.method.snapshot import WarmStart
from sdpfilter._core.problem.model import Model
from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.qsd.conic import ScsMeter
from sdpfilter._core.runtime.clock import Clock
from sdpfilter._core.runtime.outcome import Outcome
from sdpfilter._core.strategy import constants, elastic, fallbacks, projection, unboundedness
from sdpfilter._core.strategy.state import (
    UNFINISHED,
    Action,
    Attempt,
    Ending,
    ExamineFall,
    FollowPath,
    GoToBest,
    Relax,
    Resume,
    SolverState,
    Start,
    TryStarts,
)
from sdpfilter._core.strategy.workspace import Observer, Workspace


class Engine(Workspace):
    """The only owner of a solve's state. `remark` is for the result's message."""

    def __init__(self, model: Model, settings: dict[str, Any]) -> None:
        super().__init__(model, settings)
        self.spectra_cost = 4.0 * sum(order**3 for order in self.structure.orders)
        newton_cost = self.runner.newton_cost
        self.largest_piece = newton_cost if newton_cost < math.inf else self.spectra_cost
        self.attempts: tuple[Attempt, ...] = ()
        self.remark = ""

    def start(
        self,
        x: Floats,
        warm: WarmStart | None,
        is_own_start: bool,
        observer: Observer | None,
        earlier: Engine | None = None,
        is_same_problem: bool = False,
        goes_on: bool = False,
    ) -> bool:
        """Once the clock runs. False if the problem is not finite at x.

        The steps of an `earlier` run count as this one's. Of the same problem, its best point and
        evidence carry over too. A run that `goes_on` in new workspaces also keeps its first start.
        """
        model, is_hurried = self.runner.model, not self.clock.can_fit(self.spectra_cost)
        model.layout.hurry(is_hurried)
        self.meter.calls = self.meter.iterations = model.evaluations = model.differentiations = 0
        self.attempts, self.remark, self.evidence = (), "", None
        self.has_least_shift, self.suggested_sizes = False, None
        self.journal.begin(observer)
        if earlier is not None:
            self.journal.inherit(earlier.journal)
        is_finite = self.runner.start(x, warm)
        self.base = self.runner.x
        self.origin = Start(
            self.base, warm is not None, is_own_start, self.runner.is_feasible, model.typical_sizes
        )
        if earlier is not None and is_finite:
            self._carry_on(earlier, is_same_problem, goes_on)
        if is_hurried:
            self.remark = "One evaluation would not fit, so the violation is only an upper bound."
        return is_finite

    def _carry_on(self, earlier: Engine, is_same_problem: bool, goes_on: bool) -> None:
        self.meter.calls, self.meter.iterations = earlier.meter.calls, earlier.meter.iterations
        self.runner.model.evaluations += earlier.runner.model.evaluations
        self.runner.model.differentiations += earlier.runner.model.differentiations
        if not is_same_problem:
            return
        self.runner.offer(earlier.journal.best_x, earlier.journal.best_z)
        self.evidence = earlier.evidence
        if goes_on:
            self.origin, self.attempts = earlier.origin, earlier.attempts

    def run(self) -> int:
        """Solve from the start; returns why it ended, which is not yet a status."""
        outcome = self.run_filter_method()
        while (action := self._next_action(outcome)) is not None:
            steps, ending = self.journal.steps, self._apply(action, outcome)
            self.attempts += (Attempt(action, ending, steps),)
            outcome, self.remark = ending.outcome, ending.remark or self.remark
        if outcome == Outcome.OPTIMAL and self.settings["enhanced"] and self.has_seen_lower():
            outcome = self.limit() or Outcome.STALLED
        if outcome in (*UNFINISHED, Outcome.ITERATION_LIMIT) and self._best_passes(outcome):
            outcome = Outcome.OPTIMAL
        if outcome == Outcome.OPTIMAL and self.runner.is_sliding:
            self.remark = (
                "But fun still falls slightly as x grows: the minimum may not be attained."
            )
        if outcome not in UNFINISHED:
            return outcome
        if not (self.settings["enhanced"] or self.journal.found_feasible):
            elastic.examine_violation(self)
        is_certified = self.evidence is not None and not self.journal.found_feasible
        return Outcome.INFEASIBLE if is_certified else Outcome.STALLED

    def _best_passes(self, outcome: int) -> bool:
        """The steps' own multipliers may be poor where x is right. This also mends `kkt_error`."""
        if not (self.settings["enhanced"] and self.journal.found_feasible):
            return False
        if self.clock.has_expired() or not self.runner.certify_best():
            return False
        state = self.state(Outcome.OPTIMAL)
        # What would make a fallback doubt a success still does, though none can act now.
        if outcome == Outcome.ITERATION_LIMIT and fallbacks.has_huge_multipliers(state, False):
            return False
        return not (self.has_path and state.has_singular_certificate(state.point.x))

    def state(self, outcome: int) -> SolverState:
        runner, journal = self.runner, self.journal
        return SolverState(
            outcome,
            runner.snapshot(),
            self.origin,
            self.attempts,
            journal.steps,
            journal.last_kind,
            journal.found_feasible,
            outcome == Outcome.OPTIMAL and self.has_seen_lower(),
            self.should_conclude(),
            self.structure,
            runner.model.layout.linear,
            self.has_path,
            runner.newton_cost,
            self.settings,
            runner.curvature,
            partial(projection.has_singular_certificate, self),
        )

    def _next_action(self, outcome: int) -> Action | None:
        if outcome == Outcome.DIVERGED:
            return ExamineFall()
        if not self.settings["enhanced"] or (self.evidence is not None and self._is_settled()):
            return None
        # A warm re-solve is in someone's inner loop. A Newton step is taken only at a minimum.
        is_minimum = self.runner.model.layout.linear or self.journal.last_kind == StepKind.NEWTON
        if outcome == Outcome.OPTIMAL and self.origin.is_warm and is_minimum:
            return GoToBest() if not self.attempts and self.has_seen_lower() else None
        state = self.state(outcome)
        return next(filter(None, (fallback(state) for fallback in fallbacks.FALLBACKS)), None)

    def should_conclude(self) -> bool:
        """Whether to rest on a local certificate, rather than end at the limit with no claim."""
        has_tried = sum(isinstance(item.action, TryStarts) for item in self.attempts) >= 2
        is_late = 2 * self.journal.steps > self.settings["maxiter"]
        return self.evidence is not None and has_tried and is_late

    def _is_settled(self) -> bool:
        """Whether the evidence leaves nothing to try. A feasible point refutes infeasibility."""
        assert self.evidence is not None
        if self.evidence.shows == Outcome.UNBOUNDED:
            return True
        return self.evidence.is_proof and not self.journal.found_feasible

    def _apply(self, action: Action, outcome: int) -> Ending:
        match action:
            case FollowPath():
                return projection.follow_path(self, action, outcome)
            case Relax():
                return elastic.relax(self, action, outcome)
            case ExamineFall():
                return unboundedness.examine_fall(self)
            case GoToBest():
                return self._go_to_best()
            case Resume():
                return self._resume(action.steps)
            case TryStarts(purpose="feasibility"):
                return self._restart(action.starts[0], outcome)
        return self._look_for_lower(action, outcome)

    def _resume(self, steps: int) -> Ending:
        before = self.runner.snapshot()
        outcome = self.runner.run(steps=steps)
        after = self.runner.snapshot()
        start_size = max(abs(self.origin.x).max(), 1)
        if abs(after.x).max() > constants.DRIFT_GROWTH * start_size:
            least_gain = constants.DRIFT_GAIN
        else:
            least_gain = 0 if after.error < before.error / 2 else constants.CRAWL_GAIN
        # What f would gain if each variable moved by its own size. Unlike f it has no offset.
        reach = abs(before.gradient) @ abs(before.x)
        if outcome == Outcome.PAUSED and abs(before.f - after.f) < least_gain * reach:
            return Ending(Outcome.STALLED, is_exhausted=True)
        return Ending(outcome)

    def _go_to_best(self) -> Ending:
        if limit := self.limit():
            return Ending(limit)
        self.runner.visit(self.journal.best_x, self.journal.best_z, may_finish=False)
        return Ending(self.descend(self.runner.x))

    def _restart(self, start: Floats, outcome: int) -> Ending:
        if limit := self.limit():
            outcome = limit
        elif self.runner.visit(start):
            outcome = self.descend(start)
        return Ending(outcome)

    def _look_for_lower(self, action: TryStarts, outcome: int) -> Ending:
        """Brief solves from beside a KKT point, or from afar."""
        trial, held, best = self.trial_runner, self.runner.snapshot(), None
        steps_before, is_saddle = self.journal.steps, action.purpose == "saddle"
        is_given = not (self.origin.is_own or self.origin.is_warm)
        is_users_choice = is_saddle and is_given and not steps_before
        overruns = returns = idle = 0
        patience = len(action.starts) * max(self.structure.n, 2) / constants.WIDE_SPACE
        for start in action.starts:
            if (returns if is_saddle else overruns) == constants.IN_VAIN:
                break
            if not is_saddle and idle >= patience:
                break
            ended = self.solve_aside(trial, start)
            overruns += ended == Outcome.ITERATION_LIMIT
            # Beside a saddle any feasible point shows the way. Elsewhere it must be a solution.
            if ended is None or not trial.journal.found_feasible:
                continue
            if not is_users_choice:
                self.runner.offer(trial.journal.best_x, trial.journal.best_z)
            if not (is_saddle or trial.is_optimal):
                continue
            found = trial.best() if is_saddle else trial.snapshot()
            has_returned = trial.is_optimal and not self.is_lower(held.f, found.f)
            returns += has_returned and trial.journal.steps > 1
            overruns, idle = 0, idle + 1
            if self.is_better(found, best or held):
                best, idle = found, 0
                if is_saddle:
                    break
        if best is None or is_users_choice or self.limit():
            self.come_back(steps_before)
            remark = "But x0 is no minimum: starts beside it end lower."
            return Ending(outcome, False, remark=remark if best and is_users_choice else "")
        self.runner.visit(best.x, best.z)
        outcome = self.descend(self.runner.x)
        return Ending(outcome, self.is_better(self.runner.snapshot(), held))


def refine(model: Model, x: Floats, settings: dict[str, Any], clock: Clock) -> tuple[Floats, bool]:
    """The filter method alone, from a good x: its best point, and whether that is a KKT point."""
    runner = Runner(model, settings, clock, ScsMeter())
    runner.journal.begin(None)
    if not runner.start(x, None):
        return x, False
    is_optimal = runner.run() == Outcome.OPTIMAL
    return runner.journal.best_x, is_optimal
