"""Relieves the filter method by variable projection, where it is slow or loses its way."""

from __future__ import annotations

import numpy as np

from sdpfilter._core.runtime.outcome import Outcome
from sdpfilter._core.strategy.course import NO_FEASIBLE_POINT, Rescue
from sdpfilter._core.strategy.projector import LEAST_PROGRESS

STEPS_BEFORE_PROJECTION = 30
PROJECTIONS = 3
UNFINISHED = (Outcome.PAUSED, Outcome.STALLED, *NO_FEASIBLE_POINT)


class Projection(Rescue):
    _served = -1  # the last descent

    def applies(self, outcome: int) -> bool:
        course = self.course
        if not course.may_project or self._served == course.descents:
            return False
        if course.structure.followers_have_cost:
            return outcome in UNFINISHED
        return course.is_lost(outcome) and not course.journal.found_feasible and not course.limit()

    def run(self, outcome: int) -> int:
        course, runner, journal = self.course, self.runner, self.course.journal
        self._served = course.descents
        if not course.structure.followers_have_cost:  # it can then only find a feasible point
            completed = course.projector.complete(course.base)
            if completed is None or not runner.visit(completed):
                return outcome
            runner.forget()
            return runner.run()
        reached = np.inf
        for _ in range(PROJECTIONS):
            if outcome not in UNFINISHED:
                return outcome
            previous = reached
            reached = course.projector.descend(
                runner.x, journal.best_x if journal.found_feasible else course.base
            )
            if reached == -np.inf:
                return Outcome.UNBOUNDED
            if reached == previous == np.inf:  # projection does not suit this problem
                if course.is_refuted():
                    return Outcome.STALLED
                may_go_on = outcome == Outcome.PAUSED or journal.found_feasible
                return runner.run() if may_go_on else outcome
            outcome = runner.run(STEPS_BEFORE_PROJECTION)
            if not previous - reached > LEAST_PROGRESS * abs(reached):
                break
        if outcome == Outcome.PAUSED:  # slow, but all that is left; it still stops if it strays
            outcome = runner.run(course.settings["maxiter"])
        return Outcome.STALLED if outcome in UNFINISHED else outcome
