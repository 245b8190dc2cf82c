"""Takes over a BMI where the filter method crawls or loses its way, and hands it back to finish."""

from __future__ import annotations

import itertools

import numpy as np

from sdpfilter._core.problem.structure import Floats, packed_entries
from sdpfilter._core.runtime.outcome import Outcome
from sdpfilter._core.strategy import lyapunov
from sdpfilter._core.strategy.course import UNFINISHED, Rescue
from sdpfilter._core.strategy.path import CentralPath, Centre

FIRST_GAP = 0.03  # of the objective
LAST_GAP = 0.03  # of the tolerance
NEAR_GAP = 1e-3  # at which the Newton finish is worth trying
MOST_STEPS, MOST_SHIFTING_STEPS = 400, 150
SHIFTS = 4.0 ** np.arange(-1, 8)  # tried in turn, until the relaxed problem is feasible
SHIFT_GAPS = (1, 0.01)  # by start: a wide gap smooths local minima, a narrow one keeps gains low
LEAST_SHIFT = 1e-3  # of the first, below which a shift's size counts as that
PLUNGE = 1e3  # fall of f, after which the filter method is quicker to show that it has no end
NOISE = 0.1  # takes the leaders off any saddle of symmetry
SINGULAR = 1e-5  # least eigenvalue of a Lyapunov matrix over the largest, or over 1
FINISHING_STEPS = 10
TRIAL_STEPS = 25  # to find followers for the first leaders; the relaxation is more patient


class Projection(Rescue):
    """Follows the `CentralPath`, from leaders that a relaxation has made feasible if need be."""

    _start = -1  # the last one served

    def applies(self, outcome: int) -> bool:
        course = self.course
        if not course.has_path or self._start == course.restarts:
            return False
        return outcome in UNFINISHED or (
            outcome == Outcome.OPTIMAL and self._is_hollow(self.runner.x)
        )

    def _is_hollow(self, x: Floats) -> bool:
        """Whether x is feasible only by a Lyapunov matrix that vanishes along unstable modes."""
        structure = self.course.structure
        if self.course.is_warm or not structure.followers_have_cost:
            return False
        for family in np.unique(structure.families[structure.is_lyapunov]):
            entries = x[structure.families == family]
            order = int(np.sqrt(2 * len(entries)))
            matrix = np.zeros((order, order))
            matrix[packed_entries(order)[:2]] = entries
            values = np.linalg.eigvalsh(matrix)
            if abs(values).min() < SINGULAR * max(abs(values).max(), 1):
                return CentralPath(self.runner.model, self.course.clock).enter(x, FIRST_GAP) is None
        return False

    def run(self, outcome: int) -> int:
        course, journal, path = self.course, self.course.journal, self.course.path
        self._start = course.restarts
        centre = path.enter(journal.best_x, FIRST_GAP) if journal.found_feasible else None
        if centre is None:
            centre = path.enter(course.base, FIRST_GAP, TRIAL_STEPS) or self._stabilised(
                course.base
            )
            if centre is None:
                return course.limit() or outcome
            journal.forget_best()
        return self._follow(centre)

    def _stabilised(self, x: Floats) -> Centre | None:
        """Drive the relaxation by the Lyapunov matrices below zero."""
        course, path = self.course, self.course.path
        noise = np.random.default_rng(course.restarts).standard_normal(len(x))
        x = x + NOISE * noise * ~course.structure.is_follower * np.where(x == 0, 1, abs(x))
        gap = SHIFT_GAPS[course.restarts % len(SHIFT_GAPS)]
        for is_thorough in (False, True) if len(path.row_sizes) else ():
            model = lyapunov.relaxed(self.runner.model, x, path.row_sizes, is_thorough)
            shifted = CentralPath(model, course.clock)
            if first := next(
                filter(None, (shifted.enter(np.append(x, t), gap) for t in SHIFTS)), None
            ):
                break
        else:
            return None
        shifted.floors[-1], previous = LEAST_SHIFT * first.f, np.inf
        for centre, is_settled in itertools.islice(shifted.follow(first), MOST_SHIFTING_STEPS):
            if course.limit() or not self.runner.visit(centre.x[:-1]):
                break
            if centre.mu < LEAST_SHIFT**3 * first.mu:  # no point is strictly feasible
                break
            if centre.f < 0:
                return path.enter(centre.x[:-1], FIRST_GAP)
            if is_settled:
                if max(previous - centre.f, centre.mu * shifted.degree) < 1e-4 * centre.f:
                    course.found_infeasible = True
                    break
                previous = centre.f
        return None

    def _follow(self, centre: Centre) -> int:
        course, runner, tol = self.course, self.runner, self.course.settings["tol"]
        runner.forget()
        abyss = centre.f - PLUNGE * max(abs(centre.f), course.path.objective_size)
        may_finish = True
        points = itertools.chain([(centre, False)], course.path.follow(centre))
        for centre, is_settled in itertools.islice(points, MOST_STEPS):
            if limit := course.limit():
                return limit
            if centre.f < abyss:
                return runner.run()
            gap = (
                centre.mu
                * course.path.degree
                / max(abs(centre.f), 1e-3 * course.path.objective_size)
            )
            runner.visit(centre.x, centre.z, may_finish and is_settled and gap < NEAR_GAP)
            if runner.is_solved and (runner.x != centre.x).any() and self._is_hollow(runner.x):
                course.journal.forget_best()
                runner.visit(centre.x, centre.z, may_finish := False)
            if runner.is_solved or (is_settled and (gap < LAST_GAP * tol or runner.is_optimal)):
                break
        limit = None if runner.is_solved else course.limit()
        return limit or self._finish()

    def _finish(self) -> int:
        """The filter method has the last word, but may not wander off to a hollow point."""
        course, runner = self.course, self.runner
        if runner.is_solved:
            return runner.run()
        scout = course.new_runner(runner.model, maxiter=FINISHING_STEPS, may_recover=False)
        scout.journal.begin(None)
        if scout.start(runner.x, runner.memory()) and scout.run() == Outcome.OPTIMAL:
            x, f, _, z, _ = scout.report(False)
            if not (course.is_lower(course.journal.best_f, f) or self._is_hollow(x)):
                runner.visit(x, z)
        course.is_settled = True
        return Outcome.OPTIMAL if runner.is_optimal else Outcome.STALLED
