"""Runs the driver, and rescues it when recovery fails: elastic phases, then restarts."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from sdpfilter._core import projection
from sdpfilter._core.clock import Clock
from sdpfilter._core.conic import ScsMeter
from sdpfilter._core.driver import Driver, Outcome
from sdpfilter._core.elastic import ElasticModel
from sdpfilter._core.model import Model
from sdpfilter._core.structure import Floats

Observer = Callable[[Floats, Any], bool]

OBJECTIVE_WEIGHTS = eval(os.environ.get("OW", "(1e-2, 0.0)"))  # in the elastic phases, in scaled units
ELASTIC_STEPS = int(os.environ.get("ES", 30))
STEPS_BEFORE_PROJECTION = int(os.environ.get("SBP", 30))
PROJECTIONS = int(os.environ.get("NP", 3))
_ENDINGS = (Outcome.OPTIMAL, Outcome.STALLED)
_NO_FEASIBLE_POINT = (Outcome.INFEASIBLE, Outcome.RECOVERY_FAILED)
_UNFINISHED = (Outcome.PAUSED, Outcome.STALLED, *_NO_FEASIBLE_POINT)


class Engine:
    """A model with its workspaces."""

    def __init__(self, model: Model, settings: dict[str, Any], restarts: int,
                 objection: Callable[[Floats], str | None] | None) -> None:
        self.clock, self.meter = Clock(), ScsMeter()
        self.driver = Driver(model, settings, self.clock, self.meter)
        self.structure = model.layout.structure
        self.settings = settings
        self.restarts = restarts
        self.objection = objection or (lambda x: None)
        self._may_project = settings["enhanced"] and projection.applies(self.structure)
        self._projection: projection.Projection | None = None
        self._elastic: dict[bool, tuple[ElasticModel, Driver]] = {}

    def start(self, x: Floats, memory: dict[str, Any] | None, time_limit: float,
              observer: Observer | None, earlier: Engine | None = None) -> bool:
        """False if the problem is not finite at x. `earlier` is a solve to go on with."""
        self.clock.start(time_limit)
        self.meter.calls = self.meter.iterations = 0
        self.meter.seconds = 0.0
        self.driver.journal.begin(observer)
        if earlier is not None:
            self.driver.journal.inherit(earlier.driver.journal)
        return self.driver.start(x, memory)

    def run(self) -> int:
        """Solve from the start; returns a value of the public Status."""
        origin = self.driver.x
        outcome = self._descend()
        if self.settings["enhanced"] and (outcome or self._is_refuted()):
            outcome = self._persist(outcome, origin)
        if outcome == Outcome.RECOVERY_FAILED or (
            outcome == Outcome.INFEASIBLE and self.driver.journal.found_feasible
        ):
            return int(Outcome.STALLED)
        return int(outcome)

    def _descend(self) -> int:
        """The filter method, relieved by variable projection where it is slow or loses its way."""
        driver = self.driver
        if not self._may_project:
            return driver.run()
        outcome, reached = driver.run(STEPS_BEFORE_PROJECTION), np.inf
        for _ in range(PROJECTIONS):
            if outcome not in _UNFINISHED:
                return outcome
            self._projection = self._projection or projection.Projection(
                driver, self.settings, self.clock, self.objection)
            moved = self._projection.descend()
            if self._projection.is_unbounded:
                return Outcome.UNBOUNDED
            if not moved and reached == np.inf:  # projection does not suit this problem
                if self._is_refuted():
                    return Outcome.STALLED
                return driver.run() if outcome == Outcome.PAUSED or (
                    driver.journal.found_feasible) else outcome
            previous, reached = reached, self._projection.search.f
            driver.forget()
            outcome = driver.run(STEPS_BEFORE_PROJECTION)
            if not previous - reached > projection.LEAST_PROGRESS * abs(reached):
                break
        return Outcome.STALLED if outcome in _UNFINISHED else outcome

    def _persist(self, outcome: int, origin: Floats) -> int:
        random = np.random.default_rng(0)
        restarts = 0 if self.structure.affine.all() else self.restarts
        proven = False
        for attempt in range(restarts + 1):
            if attempt:
                if self._is_refuted():
                    self.driver.journal.forget_best()
                if not self.driver.visit(self._perturbed(origin, attempt, random)):
                    continue
                self.driver.forget()
                outcome = self._descend()
            for weight in OBJECTIVE_WEIGHTS:
                if self._is_lost(outcome):
                    outcome = self._elastic_phase(weight)
                if outcome == Outcome.RUNNING:
                    self.driver.forget()
                    outcome = self._descend()
            if not (self._is_lost(outcome) or (outcome in _ENDINGS and self._is_refuted())):
                return outcome
            proven |= outcome == Outcome.INFEASIBLE
        return Outcome.INFEASIBLE if proven else outcome

    def _is_lost(self, outcome: int) -> bool:
        return outcome in _NO_FEASIBLE_POINT or (
            outcome == Outcome.STALLED and not self.driver.journal.found_feasible
        )

    def _is_refuted(self) -> bool:
        """Whether the problem rejects the point that the solve would return."""
        journal = self.driver.journal
        return journal.found_feasible and bool(
            self.objection(self.driver.x if self.driver.is_solved else journal.best_x))

    def _perturbed(self, origin: Floats, attempt: int, random: np.random.Generator) -> Floats:
        """A new start. Symmetric matrices are left alone, so that they stay definite."""
        movable = ~self.structure.is_symmetric
        noise = random.standard_normal(len(origin))
        if movable.any():
            noise *= movable
        centre = origin * np.where(movable, attempt % 2 == 0, 1)
        return centre + noise * np.where(origin == 0, 1, abs(origin)) * 2 ** ((attempt - 1) / 3)

    def _elastic_phase(self, weight: float) -> int:
        """Minimise the violation. RUNNING once feasible, INFEASIBLE at a local minimum."""
        outcome = self._relax(weight, everything=bool(self.structure.affine.all()))
        if outcome in _NO_FEASIBLE_POINT:  # the affine constraints may contradict each other
            outcome = self._relax(weight, everything=True)
        journal = self.driver.journal
        if journal.stop_requested:
            return Outcome.STOPPED
        if journal.steps >= self.settings["maxiter"]:
            return Outcome.ITERATION_LIMIT
        if outcome == Outcome.TIME_LIMIT:
            return outcome
        if self.driver.is_feasible:
            return Outcome.RUNNING
        if outcome == Outcome.OPTIMAL and weight == 0:
            return Outcome.INFEASIBLE
        return Outcome.RECOVERY_FAILED

    def _relax(self, weight: float, everything: bool) -> int:
        """Affine constraints stay hard if they can: they often keep the rest meaningful."""
        driver, structure = self.driver, self.structure
        if everything not in self._elastic:
            model = ElasticModel(driver.model, ~structure.affine | everything)
            settings = {**self.settings, "maxiter": ELASTIC_STEPS}
            self._elastic[everything] = model, Driver(model, settings, self.clock, self.meter)
        model, inner = self._elastic[everything]
        _, rows, objective, excess = driver.scales()
        model.weigh(weight / objective, max(excess.max(), 1e-12) * rows)

        def follow(x: Floats, row: Any) -> bool:
            if row["kind"]:
                driver.visit(x[:-1])
            return bool(driver.is_feasible or driver.journal.stop_requested
                        or driver.journal.steps >= self.settings["maxiter"])

        inner.journal.begin(follow)
        if not inner.start(np.append(driver.x, 1.0), None):
            return Outcome.STALLED
        return inner.run()
