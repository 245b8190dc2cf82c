"""What the rescues of one solve share, and what a rescue is."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from sdpfilter._core.method.runner import Runner
from sdpfilter._core.problem.model import Model
from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.qsd.conic import ScsMeter
from sdpfilter._core.runtime.clock import Clock
from sdpfilter._core.runtime.outcome import Outcome
from sdpfilter._core.strategy import projector

NO_FEASIBLE_POINT = (Outcome.INFEASIBLE, Outcome.RECOVERY_FAILED)
SCOUTING_STEPS = 50


class Course:
    """A solve in progress. `objection(x)` gives a reason to reject a feasible point."""

    def __init__(
        self, model: Model, settings: dict[str, Any], objection: Callable[[Floats], str | None]
    ) -> None:
        self.clock, self.meter = Clock(), ScsMeter()
        self.settings, self.objection = settings, objection
        self.runner = self.new_runner(model)
        self.journal, self.structure = self.runner.journal, model.layout.structure
        self.may_project = False
        self.pause = math.inf  # steps after which a descent asks for help
        self.begin(False, False)

    def begin(self, is_warm: bool, is_own_start: bool) -> None:
        self.is_warm, self.is_own_start = is_warm, is_own_start
        self.origin = self.base = self.runner.x
        self.began_feasible = self.runner.is_feasible
        self.descents = self.restarts = 0
        self.found_infeasible = False
        self.remark = ""

    def new_runner(self, model: Model, **settings: Any) -> Runner:
        return Runner(model, self.settings | settings, self.clock, self.meter)

    @cached_property
    def scout(self) -> Runner:
        """For short solves from other starts, which leave no trace."""
        return self.new_runner(self.runner.model, maxiter=SCOUTING_STEPS)

    @cached_property
    def projector(self) -> projector.Projector:
        return projector.Projector(self.runner, self.settings, self.clock, self.objection)

    def descend(self, base: Floats) -> int:
        """The filter method, afresh from the current point."""
        self.descents, self.base = self.descents + 1, base
        self.runner.forget()
        return self.runner.run(self.pause)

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

    def is_refuted(self) -> bool:
        """Whether the problem rejects the point that the solve would return."""
        return self.journal.found_feasible and bool(
            self.objection(self.runner.x if self.runner.is_solved else self.journal.best_x)
        )

    def is_lower(self, f: float, reached: float) -> bool:
        """By more than the tolerance explains."""
        return bool(f < reached - 100 * self.settings["tol"] * max(abs(f), abs(reached), 1e-3))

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
