"""Variable projection, for when the filter method crawls along a curved valley.

With the leaders of a BMI fixed, what remains is a linear SDP. Its optimal value is a function of
the leaders alone, and its multipliers give that function's gradient. Every point is feasible, and
a quasi-Newton method on so few variables follows valleys that defeat a linearisation in all.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from sdpfilter._core.method.runner import Runner
from sdpfilter._core.problem.callbacks import CallbackModel
from sdpfilter._core.problem.restriction import RestrictedModel
from sdpfilter._core.problem.structure import Floats, Structure
from sdpfilter._core.runtime.clock import Clock
from sdpfilter._core.runtime.outcome import Outcome
from sdpfilter._core.strategy.nonsmooth import Ending, NonsmoothBfgs

MOST_LEADERS = 500
MOST_STEPS = 300
LEAST_PROGRESS = 1e-5
MOST_FAILURES = 10  # linear SDPs too ill-conditioned to solve
INNER_STEPS = 6
INNER_SHIFT = 1e-8  # keeps followers that the objective ignores from drifting off to infinity
USABLE_ERROR = 1e-3  # KKT error of a linear SDP, up to which its multipliers give a gradient
SETTLED = 1e-6  # or the relative change of its value


def applies(structure: Structure) -> bool:
    leaders = structure.n - np.count_nonzero(structure.is_follower)
    return bool(
        0 < leaders <= MOST_LEADERS and leaders < structure.n and not structure.affine.all()
    )


class _BestIterate:
    """Watches one linear SDP. `answer` is the report of its best usable iterate, if any."""

    def __init__(self, runner: Runner) -> None:
        self.runner = runner
        self.answer: Any = None
        self._least_error, self._last_f = USABLE_ERROR, np.nan

    def note(self, _: Floats, row: Any) -> bool:
        """True to stop, once rounding bars a better iterate."""
        previous, self._last_f = self._last_f, row["fun"] if self.runner.is_feasible else np.nan
        if self.runner.is_feasible and row["kkt_error"] <= self._least_error / 2:
            self.answer, self._least_error = self.runner.report(False), row["kkt_error"]
            return False
        if self.answer is not None:
            return self._least_error < USABLE_ERROR
        # Variables in tiny units inflate the KKT error, so a full step that leaves f alone will do.
        if row["step"] == 1 and abs(self._last_f - previous) <= SETTLED * abs(previous):
            self.answer = self.runner.report(False)
        return False


class Projector:
    """The optimal value over the followers, as an evaluator for `CallbackModel`."""

    derivative_error = 0.0
    objective_precision = row_precision = float(np.finfo(float).eps)
    knows_objective_hessian = False
    rows_without_hessian = np.zeros(0)

    def __init__(
        self,
        runner: Runner,
        settings: dict[str, Any],
        clock: Clock,
        objection: Callable[[Floats], object],
    ) -> None:
        self.runner, self.settings, self._objection = runner, settings, objection
        self._failures, self._is_unbounded = 0, False
        self.structure = runner.model.layout.structure
        self.is_leader = ~self.structure.is_follower
        self.model = RestrictedModel(runner.model)
        inner = {**settings, "maxiter": INNER_STEPS, "hessian": 0, "may_recover": False}
        self.inner = Runner(self.model, inner, clock, runner.meter)
        free = Structure.unconstrained(int(self.is_leader.sum()))
        self.search = NonsmoothBfgs(CallbackModel(self, free), clock)
        self._anchor = self._x = self._z = np.zeros(0)
        self._memory: dict[str, Any] | None = None
        self._solved: dict[bytes, tuple[Floats, Floats]] = {}

    def values(self, leaders: Floats) -> tuple[float, Floats]:
        x = self._anchor.copy()
        x[self.is_leader] = leaders
        if self._failures >= MOST_FAILURES or self._objection(x):
            return np.inf, x[:0]
        self.model.fix(x)
        best = _BestIterate(self.inner)
        self.inner.journal.begin(best.note)
        if not self.inner.start(x[~self.is_leader], self._memory):
            return np.inf, x[:0]
        outcome = self.inner.run()
        if outcome == Outcome.ITERATION_LIMIT and self.inner.journal.newton_steps == INNER_STEPS:
            self.inner.journal.begin(best.note)  # no subproblem has had its turn
            outcome = self.inner.run()
        has_ended = outcome in (Outcome.OPTIMAL, Outcome.UNBOUNDED)
        answer = self.inner.report(False) if has_ended else best.answer
        if answer is None:
            self._failures += self.inner.journal.found_feasible
            return np.inf, x[:0]
        x[~self.is_leader], f, _, z, _ = answer
        if outcome == Outcome.UNBOUNDED:
            if self._may_step() and self.runner.visit(x, z):
                self._is_unbounded, self._failures = True, MOST_FAILURES
            return np.inf, x[:0]
        self._x, self._z = x, z
        if self._memory is None or f < self.search.f:
            self._memory = self.inner.memory() | {"shift": INNER_SHIFT}
        return f, x[:0]

    def derivatives(self, leaders: Floats) -> tuple[Floats, Floats]:
        self._solved[leaders.tobytes()] = self._x, self._z
        _, _, gradient, entries = self.runner.model.inspect(self._x)
        pattern = self.structure.jacobian
        gradient += np.bincount(pattern.columns, self._z[pattern.rows] * entries, len(gradient))
        return gradient[self.is_leader], gradient[:0]

    def _start(self, x: Floats) -> float:
        self._anchor, self._memory = x, None
        leaders = x[self.is_leader]
        self.search.start(leaders, np.maximum(abs(leaders), 0.1 * abs(leaders).max()) + 0.1)
        return self.search.f

    def complete(self, x: Floats) -> Floats | None:
        """x with its best followers, if any are feasible."""
        self._failures, self._is_unbounded = 0, False
        return self._x if self._start(x) < np.inf else None

    def descend(self, *starts: Floats) -> float:
        """Move the runner downhill from the best of `starts`, and return the value reached.

        That is inf if the followers have a solution at no start, and -inf if they are unbounded.
        """
        runner = self.runner
        self._failures, self._is_unbounded = 0, False
        values = [self._start(x) for x in starts]
        if min(values) < values[-1]:
            self._start(starts[int(np.argmin(values))])
        if self.search.f == np.inf:
            return -np.inf if self._is_unbounded else np.inf
        runner.forget()
        ending = Ending.BUDGET_SPENT
        for _ in range(MOST_STEPS):
            if self._is_unbounded or not self._may_step():
                break
            self._anchor, z = self._solved[self.search.x.tobytes()]
            self._solved.clear()
            runner.visit(self._anchor, z)
            if ending != Ending.BUDGET_SPENT or runner.is_solved:
                break
            steps = self.search.steps
            ending = self.search.run(1, LEAST_PROGRESS)
            if self.search.steps == steps:
                break
        runner.forget()
        return -np.inf if self._is_unbounded else self.search.f

    def _may_step(self) -> bool:
        journal = self.runner.journal
        return not journal.stop_requested and journal.steps < self.settings["maxiter"]
