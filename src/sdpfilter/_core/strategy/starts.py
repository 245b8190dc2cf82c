"""Rescues that try other starts. All are seeded, so a solve repeats itself."""

from __future__ import annotations

import numpy as np

from sdpfilter._core.method.journal import StepKind
from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.runtime.outcome import Outcome
from sdpfilter._core.strategy.course import Rescue

NUDGES = (0.1, -0.1, 1, -1)  # away from a saddle, relative to the variables' sizes
MOST_SADDLES = 5
ROUNDING, CLEARLY = 1e-14, 100
EXPLORATION_RADII = (2, 4, 8)  # relative to the start
EXPLORATION_COST = 1e7  # of a Newton step, up to which further starts take a second or so


class Restart(Rescue):
    """Before a nonconvex problem is called infeasible."""

    _random: np.random.Generator | None = None

    def applies(self, outcome: int) -> bool:
        course = self.course
        return (
            course.is_lost(outcome)
            and course.restarts < course.settings["restarts"]
            and not course.structure.affine.all()
        )

    def run(self, outcome: int) -> int:
        course = self.course
        course.found_infeasible |= outcome == Outcome.INFEASIBLE
        course.restarts += 1
        if limit := course.limit():
            return limit
        start = self._fresh_start(course.restarts)
        return course.descend(start) if self.runner.visit(start) else outcome

    def _fresh_start(self, attempt: int) -> Floats:
        """Ever further from the origin or from zero."""
        course = self.course
        self._random = self._random or np.random.default_rng(0)
        centre = course.origin * (course.structure.is_symmetric | (attempt % 2 == 0))
        return centre + 2 ** ((attempt - 1) / 3) * course.noise(self._random)


class SaddleEscape(Rescue):
    """Symmetry holds iterates on a saddle, and our own start of zeros is all symmetry."""

    _tries_left = MOST_SADDLES

    def applies(self, outcome: int) -> bool:
        course, runner = self.course, self.runner
        if outcome != Outcome.OPTIMAL or course.is_warm or not self._tries_left:
            return False
        if runner.model.layout.linear or (
            course.structure.linear_objective and not runner.report(False)[2].any()
        ):
            return False
        is_unmoved = abs(runner.x - course.origin) <= 1e-9 * runner.sizes
        if (is_unmoved & course.structure.is_curved).any():
            return runner.curvature() < course.is_own_start
        is_proven = course.journal.history()["kind"][-1] == StepKind.NEWTON  # it checks curvature
        return course.is_own_start and not is_proven and runner.curvature() < 0

    def run(self, outcome: int) -> int:
        course, lower = self.course, self._lower_nearby()
        if lower is not None and (course.is_own_start or course.journal.steps):
            self._tries_left -= 1
            self.runner.visit(*lower)
            return course.descend(self.runner.x)
        if lower is not None:
            course.remark = "But x0 is no minimum: starts beside it end lower."
        self._tries_left = 0
        return outcome

    def _lower_nearby(self) -> tuple[Floats, Floats] | None:
        course, scout = self.course, self.course.scout
        centre, reached, _, multipliers, residuals = self.runner.report(False)
        direction = self.runner.sizes * np.random.default_rng(0).uniform(-1, 1, len(centre))
        for nudge in NUDGES:
            scout.journal.begin(None)
            if not course.limit() and scout.start(centre + nudge * direction, None):
                scout.run()
                x, f, _, z, ending = scout.report(True)
                # In a convex problem f could fall no further than this, whatever its units.
                explained = (
                    abs(multipliers).sum() * ending["violation"]
                    + residuals["complementarity"]
                    + residuals["stationarity"] * abs(x - centre).sum()
                    + ROUNDING * abs(reached)
                )
                is_lower = course.is_lower(f, reached) or reached - f > CLEARLY * explained
                if scout.journal.found_feasible and is_lower:
                    return x, z
        return None


class Exploration(Rescue):
    """Further starts after a success.

    Powers in a matrix inequality split the feasible set into many basins, and which one an
    infeasible start falls into is an accident. Not so beside a Lyapunov matrix, where the powers
    are the convex terms of a cost.
    """

    _has_run = False

    def applies(self, outcome: int) -> bool:
        course = self.course
        return (
            outcome == Outcome.OPTIMAL
            and course.structure.has_matrix_powers
            and not course.structure.is_lyapunov.any()
            and not (self._has_run or course.began_feasible or course.is_warm)
            and course.settings["explore"] > 0
            and self.runner.newton_cost <= EXPLORATION_COST
        )

    def run(self, outcome: int) -> int:
        course, scout, random = self.course, self.course.scout, np.random.default_rng(0)
        self._has_run = True
        for attempt in range(course.settings["explore"]):
            radius = EXPLORATION_RADII[attempt % len(EXPLORATION_RADII)]
            scout.journal.begin(None)
            if course.limit():
                break
            if scout.start(course.origin + radius * course.noise(random), None) and not scout.run():
                x, f, _, z, _ = scout.report(False)
                if course.is_lower(f, self.runner.report(False)[1]):
                    self.runner.visit(x, z)
        return self.runner.run()
