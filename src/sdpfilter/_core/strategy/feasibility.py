"""Rescues that minimise the violation through the elastic problem."""

from __future__ import annotations

from typing import Any

import numpy as np

from sdpfilter._core.problem.elastic import ElasticModel
from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.runtime.outcome import Outcome
from sdpfilter._core.strategy.course import HIGH_PRESSURE, NO_FEASIBLE_POINT, UNFINISHED, Rescue

OBJECTIVE_WEIGHTS = (1e-2, 0.0)  # scaled; a share of the objective keeps the search near its aim
ELASTIC_STEPS, PENALTY_STEPS = 30, 30
PENALTY_WEIGHTS = 0.2 ** np.arange(6)
RUNAWAY = 1e15  # growth of x, beyond which rounding hides what is left of the violation


class _ElasticRescue(Rescue):
    def _minimise_violation(self, weight: float) -> int:
        """RUNNING once feasible, INFEASIBLE at a local minimum."""
        is_affine = bool(self.course.structure.affine.all())
        outcome = self._relax(weight, everything=is_affine)
        if outcome in NO_FEASIBLE_POINT and not is_affine:
            outcome = self._relax(weight, everything=True)  # the affine ones may conflict
        if limit := self.course.limit():
            return limit
        if self.runner.is_feasible:
            return Outcome.RUNNING
        if outcome == Outcome.OPTIMAL and weight == 0:
            return Outcome.INFEASIBLE
        return Outcome.RECOVERY_FAILED

    def _relax(self, weight: float, everything: bool) -> int:
        """Affine constraints stay hard if they can: they often keep the rest meaningful."""
        course, runner = self.course, self.runner
        model = ElasticModel(runner.model, ~course.structure.affine | everything)
        inner = course.new_runner(model, maxiter=ELASTIC_STEPS)
        rows, objective, excess = runner.scales()
        model.weigh(weight / objective, max(excess.max(initial=0), 1e-12) * rows)

        def follow(x: Floats, row: Any) -> bool:
            if row["kind"] and not course.limit():
                runner.visit(x[:-1])
            return bool(row["kind"] and runner.is_feasible) or bool(course.limit())

        inner.journal.begin(follow)
        if not inner.start(np.append(runner.x, 1.0), None):
            return Outcome.STALLED
        return inner.run()


class ElasticPhase(_ElasticRescue):
    """Looks for a feasible point, once with each weight from each start."""

    _start, _phases = 0, 0

    def applies(self, outcome: int) -> bool:
        if self._start != self.course.restarts:
            self._start, self._phases = self.course.restarts, 0
        return self._phases < len(OBJECTIVE_WEIGHTS) and self.course.is_lost(outcome)

    def run(self, outcome: int) -> int:
        course, weight = self.course, OBJECTIVE_WEIGHTS[self._phases]
        self._phases += 1
        if abs(self.runner.x).max() > RUNAWAY * max(abs(course.origin).max(), 1):
            self.runner.visit(course.origin)
        outcome = course.limit() or self._minimise_violation(weight)
        return course.descend(self.runner.x) if outcome == Outcome.RUNNING else outcome


class Penalty(Rescue):
    """Where a curved constraint has no multiplier, as trace(XY) = 0, linearised steps crawl.

    The elastic problem is regular. It is solved from the start, with ever less weight on the
    objective, until its solution is feasible. With huge multipliers the KKT test passes short of
    the minimum too, so such a success is checked as well.
    """

    _has_run = False

    def applies(self, outcome: int) -> bool:
        course = self.course
        if self._has_run or course.is_settled or course.structure.affine.all():
            return False
        is_suspect = outcome == Outcome.OPTIMAL and not course.is_warm
        if not (is_suspect or outcome in UNFINISHED) or course.is_lost(outcome):
            return False
        pressures = course.pressures(self.runner.report(False)[3])
        return bool(pressures[~course.structure.affine].max() > HIGH_PRESSURE)

    def run(self, outcome: int) -> int:
        course, runner, self._has_run = self.course, self.runner, True
        model = ElasticModel(runner.model, ~course.structure.affine)
        inner = course.new_runner(model, maxiter=PENALTY_STEPS)
        x = np.append(course.origin, 1.0)
        rows, objective, _ = runner.scales()
        for weight in PENALTY_WEIGHTS:
            model.weigh(weight / objective, rows)
            inner.journal.begin(None)
            if course.limit() or not inner.start(x, None) or inner.run() == Outcome.UNBOUNDED:
                continue
            x, _, _, z, _ = inner.report(not inner.is_optimal)
            f = runner.model.inspect(x[:-1])[0]
            if course.journal.found_feasible and course.is_lower(course.journal.best_f, f):
                break
            if outcome == Outcome.OPTIMAL and not course.is_lower(f, runner.report(False)[1]):
                break
            if x[-1] <= course.settings["tol"]:
                runner.visit(x[:-1], model.multipliers(z))
                return course.descend(runner.x)
        return outcome if outcome == Outcome.OPTIMAL else course.limit() or outcome


class UnboundedCheck(_ElasticRescue):
    """Far out, rounding hides any violation. So it looks for a feasible point near the start."""

    _has_run = False

    def applies(self, outcome: int) -> bool:
        return outcome == Outcome.UNBOUNDED and not (self._has_run or self.runner.is_known_feasible)

    def run(self, outcome: int) -> int:
        course, far, self._has_run = self.course, self.runner.x, True
        course.journal.forget_best()
        if limit := course.limit():
            return limit
        self.runner.visit(course.origin)
        outcome = course.limit() or self._minimise_violation(0)
        if outcome != Outcome.RUNNING:
            return outcome
        self.runner.visit(far)
        return Outcome.UNBOUNDED
