"""The engine's means: one iterate, one budget of steps and time, and one best point."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

from sdpfilter._core.method.certificates import Checker
from sdpfilter._core.method.evidence import Evidence
from sdpfilter._core.method.journal import StepKind
from sdpfilter._core.method.runner import Runner
from sdpfilter._core.method.snapshot import Snapshot, WarmStart
from sdpfilter._core.problem.model import Model
from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.qsd.conic import ScsMeter
from sdpfilter._core.runtime.clock import Clock
from sdpfilter._core.runtime.outcome import Outcome
from sdpfilter._core.strategy import constants, path
from sdpfilter._core.strategy.state import Start

Observer = Callable[[Floats, Any], bool]


class Workspace:
    """`runner` holds the iterate, and its `journal` the steps taken and the best point.

    `base` is where the latest descent began, and `evidence` a certificate that has been checked.
    `has_least_shift` says that a BMI's growth rate was found to have a local minimum above zero.
    `suggested_sizes` are those of the variables at which a feasible point may yet be found.
    """

    def __init__(self, model: Model, settings: dict[str, Any]) -> None:
        self.clock, self.meter, self.settings = Clock(), ScsMeter(), settings
        self.runner = self.new_runner(model)
        self.journal, self.structure = self.runner.journal, model.layout.structure
        self.has_path = bool(
            settings["enhanced"]
            and self.runner.newton_cost < math.inf
            and path.applies(self.structure)
        )
        self.base = self.runner.x
        self.origin = Start(self.base, False, False, False, model.typical_sizes)
        self.evidence: Evidence | None = None
        self.has_least_shift = False
        self.suggested_sizes: Floats | None = None

    def new_runner(self, model: Model, **settings: Any) -> Runner:
        return Runner(model, self.settings | settings, self.clock, self.meter)

    @cached_property
    def trial_runner(self) -> Runner:
        """For brief solves from other starts."""
        return self.new_runner(self.runner.model, maxiter=constants.TRIAL_STEPS)

    @cached_property
    def checker(self) -> Checker:
        return Checker(self.runner.model, self.settings["tol"])

    @cached_property
    def path(self) -> path.CentralPath:
        return path.CentralPath(self.runner.model, self.clock)

    def run_filter_method(self) -> int:
        is_bmi = self.has_path and self.structure.is_lyapunov.any()
        patience = constants.SLOW_BMI_STEPS if is_bmi else constants.SLOW_STEPS
        return self.runner.run(
            patience if self.settings["enhanced"] else math.inf, has_fallback=self.has_path
        )

    def descend(self, base: Floats) -> int:
        """The filter method, afresh from the current point."""
        self.base = base
        self.runner.forget()
        return self.run_filter_method()

    def limit(self, reserve: int = 0) -> int | None:
        """Why the solve must end now, if it must. `reserve` steps are kept in hand."""
        if self.journal.stop_requested:
            return Outcome.STOPPED
        if self.journal.steps + reserve >= self.settings["maxiter"]:
            return Outcome.ITERATION_LIMIT
        return Outcome.TIME_LIMIT if self.clock.has_expired() else None

    def solve_aside(self, runner: Runner, x: Floats, warm: WarmStart | None = None) -> int | None:
        """Run another runner, which leaves the iterate where it is. None if it cannot start.

        Its steps are the solve's own: they count, and the user's callback sees them. One step is
        kept in hand, to move to what it found or to `come_back`.
        """
        n, is_elastic = self.structure.n, runner.model is not self.runner.model

        def record(x: Floats, row: Any) -> bool:
            kind, f, violation = int(row["kind"]), row["fun"], row["violation"]
            if kind != StepKind.START and not self.limit(reserve=1):
                if is_elastic:
                    kind, (f, violation) = StepKind.RECOVERY, self.runner.values_at(x[:n])
                self.journal.record_trial(kind, x[:n], f, violation, row["kkt_error"], row["step"])
            return bool(self.limit(reserve=1))

        runner.journal.begin(record)
        return runner.run() if not self.limit(reserve=1) and runner.start(x, warm) else None

    def come_back(self, steps_before: int) -> None:
        """After steps aside that led nowhere, end the record at the iterate again."""
        if self.journal.steps > steps_before and not self.journal.stop_requested:
            at = self.runner.snapshot()
            self.journal.record_trial(StepKind.F_TYPE, at.x, at.f, at.violation, at.error, 0)

    def is_lower(self, f: float, reached: float) -> bool:
        """By more than the tolerance explains."""
        size = max(abs(f), abs(reached), 1e-3 * self.runner.first_slope)
        return bool(f < reached - constants.CLEARLY * self.settings["tol"] * size)

    def has_seen_lower(self) -> bool:
        """Whether the best feasible point is clearly lower than the iterate, a KKT point."""
        if not (self.journal.found_feasible and self.is_lower(self.journal.best_f, self.runner.f)):
            return False
        held, best = self.runner.snapshot(), self.runner.judged(self.journal.best_x)
        if best is None or best.infeasibility > self.settings["tol"]:
            return False
        # Without true multipliers, a violation within the tolerance can buy a great deal.
        bought = abs(held.z).sum() * best.excess + held.complementarity
        return self.is_better(best, held) and held.f - best.f > constants.BOUGHT * bought

    def is_better(self, found: Snapshot, held: Snapshot) -> bool:
        """As `is_lower`, or by more than a convex problem allows beside the KKT point `held`.

        That second bound comes from the residuals, so it holds in any units.
        """
        bought = abs(found.gradient) @ found.sizes * found.infeasibility  # by its slight violation
        explained = (
            abs(held.z).sum() * found.excess
            + bought
            + held.complementarity
            + abs(held.lagrangian_gradient) @ abs(found.x - held.x)
            + constants.OBJECTIVE_ROUNDING * abs(held.f)
        )
        is_lower = self.is_lower(found.f + constants.CLEARLY * float(bought), held.f)
        return is_lower or held.f - found.f > constants.CLEARLY * explained
