"""What the rescues of one solve share, and what a rescue is."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from sdpfilter._core.method.runner import Runner
from sdpfilter._core.problem.model import Model
from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.qsd.conic import ScsMeter
from sdpfilter._core.runtime.clock import Clock
from sdpfilter._core.runtime.outcome import Outcome
from sdpfilter._core.strategy import path

NO_FEASIBLE_POINT = (Outcome.INFEASIBLE, Outcome.RECOVERY_FAILED)
UNFINISHED = (Outcome.PAUSED, Outcome.STALLED, *NO_FEASIBLE_POINT)
SCOUTING_STEPS = 50
HIGH_PRESSURE = 30  # regular problems stay near 1, and those without multipliers pass 1e3
BMI_PATIENCE, PATIENCE = 10, 25


class Course:
    """A solve in progress."""

    def __init__(self, model: Model, settings: dict[str, Any]) -> None:
        self.clock, self.meter = Clock(), ScsMeter()
        self.settings = settings
        self.runner = self.new_runner(model)
        self.journal, self.structure = self.runner.journal, model.layout.structure
        self.spectra_cost = 4.0 * sum(order**3 for order in self.structure.orders)
        newton_cost = self.runner.newton_cost
        self.largest_piece = newton_cost if newton_cost < math.inf else self.spectra_cost
        self.has_path = bool(
            settings["enhanced"]
            and self.runner.newton_cost < math.inf
            and path.applies(self.structure)
        )
        # Steps without a fall of the KKT error, after which a descent asks for help.
        self.patience = (
            BMI_PATIENCE if self.has_path else PATIENCE if settings["enhanced"] else math.inf
        )
        self.begin(False, False)

    def begin(self, is_warm: bool, is_own_start: bool) -> None:
        self.is_warm, self.is_own_start = is_warm, is_own_start
        self.origin = self.base = self.runner.x
        self.began_feasible = self.runner.is_feasible
        self.descents = self.restarts = 0
        self.found_infeasible = self.is_settled = False
        self.remark = ""

    def new_runner(self, model: Model, **settings: Any) -> Runner:
        return Runner(model, self.settings | settings, self.clock, self.meter)

    @cached_property
    def scout(self) -> Runner:
        """For short solves from other starts, which leave no trace."""
        return self.new_runner(self.runner.model, maxiter=SCOUTING_STEPS)

    @cached_property
    def path(self) -> path.CentralPath:
        return path.CentralPath(self.runner.model, self.clock)

    def descend(self, base: Floats) -> int:
        """The filter method, afresh from the current point."""
        self.descents, self.base = self.descents + 1, base
        self.runner.forget()
        return self.runner.run(self.patience, has_reserve=self.has_path)

    def limit(self) -> int | None:
        if self.journal.stop_requested:
            return Outcome.STOPPED
        if self.journal.steps >= self.settings["maxiter"]:
            return Outcome.ITERATION_LIMIT
        return Outcome.TIME_LIMIT if self.clock.has_expired() else None

    def is_lost(self, outcome: int) -> bool:
        return outcome in NO_FEASIBLE_POINT or (
            outcome == Outcome.STALLED and not self.journal.found_feasible
        )

    def is_lower(self, f: float, reached: float) -> bool:
        """By more than the tolerance explains."""
        return bool(f < reached - 100 * self.settings["tol"] * max(abs(f), abs(reached), 1e-3))

    def pressures(self, z: Floats) -> Floats:
        """Per row: its multiplier in natural units, which is about 1 where all is regular."""
        rows, objective, _ = self.runner.scales()
        return abs(z) * rows / objective

    def noise(self, random: np.random.Generator) -> Floats:
        """Symmetric matrices are left alone if anything else can move, to keep them definite."""
        origin, is_symmetric = self.origin, self.structure.is_symmetric
        is_fixed = is_symmetric & ~is_symmetric.all()
        return random.standard_normal(len(origin)) * np.where(origin == 0, 1, origin) * ~is_fixed


class Rescue(ABC):
    """Something to try after a descent. It is made anew for each solve that gets this far."""

    def __init__(self, course: Course) -> None:
        self.course, self.runner = course, course.runner

    @abstractmethod
    def applies(self, outcome: int) -> bool:
        """Whether to run now. It must not say so for ever."""

    @abstractmethod
    def run(self, outcome: int) -> int:
        """Move the runner, and return the `Outcome` achieved."""
