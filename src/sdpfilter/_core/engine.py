"""Runs the driver, and steps in where it fails: projection, elastic phases, restarts."""

from __future__ import annotations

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

OBJECTIVE_WEIGHTS = (1e-2, 0.0)  # in the elastic phases, scaled
RUNAWAY = 1e15  # growth of x, beyond which rounding hides what is left of the violation
ELASTIC_STEPS = 30
STEPS_BEFORE_PROJECTION = 30
PROJECTIONS = 3
DRAWS_PER_RESTART = 10
DRAW_SPREADS = (1, 0.1, 10, 0.3, 3)
EXPLORATION_STEPS = 50
EXPLORATION_RADII = (2, 4, 8)  # relative to the start
EXPLORATION_COST = 1e7  # of a Newton step, up to which further starts take a second or so

NUDGES = (0.1, -0.1, 1, -1)  # away from a saddle, relative to the variables' sizes
MOST_SADDLES = 5

_NO_FEASIBLE_POINT = (Outcome.INFEASIBLE, Outcome.RECOVERY_FAILED)
_UNFINISHED = (Outcome.PAUSED, Outcome.STALLED, *_NO_FEASIBLE_POINT)


class Engine:
    """A model with its workspaces.

    `objection(x)` gives a reason to reject a point that is feasible within the tolerance.
    """

    def __init__(
        self,
        model: Model,
        settings: dict[str, Any],
        restarts: int,
        explore: int,
        objection: Callable[[Floats], str | None] | None,
    ) -> None:
        self.clock, self.meter = Clock(), ScsMeter()
        self.driver = Driver(model, settings, self.clock, self.meter)
        self.structure = model.layout.structure
        self.settings, self.restarts = settings, restarts
        self.objection = objection or (lambda x: None)
        is_cheap = self.driver.newton_cost <= EXPLORATION_COST
        self._explorations = explore if self.structure.has_matrix_powers and is_cheap else 0
        self._may_project = settings["enhanced"] and projection.applies(self.structure)
        self._projection: projection.Projection | None = None
        self._elastic: dict[bool, tuple[ElasticModel, Driver]] = {}
        self._is_warm = self.is_no_minimum = False

    def start(
        self,
        x: Floats,
        memory: dict[str, Any] | None,
        time_limit: float,
        observer: Observer | None,
        earlier: Engine | None = None,
    ) -> bool:
        """False if the problem is not finite at x. `earlier` is a solve to go on with."""
        self.clock.start(time_limit)
        self.meter.calls = self.meter.iterations = 0
        self.driver.model.evaluations = self.driver.model.differentiations = 0
        self._is_warm = memory is not None
        self.driver.journal.begin(observer)
        if earlier is not None:
            self.driver.journal.inherit(earlier.driver.journal)
        return self.driver.start(x, memory)

    def run(self, is_own_start: bool) -> int:
        """Solve from the start; returns a value of the public Status."""
        self.is_no_minimum = False
        origin, began_feasible = self.driver.x, self.driver.is_feasible
        outcome = self._descend(origin)
        if self.settings["enhanced"]:
            if outcome != Outcome.OPTIMAL or self._is_refuted():
                outcome = self._persist(outcome, origin)
            if outcome == Outcome.UNBOUNDED and not self.driver.is_known_feasible:
                outcome = self._confirm_unbounded(origin)
            if outcome == Outcome.OPTIMAL and not (
                self._is_warm or self.driver.model.layout.linear
            ):
                outcome = self._leave_saddles(origin, is_own_start)
            if self._explorations and not (outcome or began_feasible or self._is_warm):
                outcome = self._explore(origin)
        if outcome == Outcome.RECOVERY_FAILED or (
            outcome == Outcome.INFEASIBLE and self.driver.journal.found_feasible
        ):
            return Outcome.STALLED
        return outcome

    def _descend(self, origin: Floats) -> int:
        """The filter method, relieved by variable projection where it is slow or loses its way."""
        driver, journal = self.driver, self.driver.journal
        if not self._may_project:
            return driver.run()
        if not self.structure.followers_have_cost:  # projection can then only find a feasible point
            outcome = driver.run()
            if self._is_lost(outcome) and not journal.found_feasible and not self._limit():
                completed = self._projector().complete(origin)
                if completed is not None and driver.visit(completed):
                    driver.forget()
                    outcome = driver.run()
            return outcome
        outcome = driver.run(STEPS_BEFORE_PROJECTION)
        reached = np.inf
        for _ in range(PROJECTIONS):
            if outcome not in _UNFINISHED:
                return outcome
            previous = reached
            reached = self._projector().descend(
                driver.x, journal.best_x if journal.found_feasible else origin
            )
            if reached == -np.inf:
                return Outcome.UNBOUNDED
            if reached == previous == np.inf:  # projection does not suit this problem
                if self._is_refuted():
                    return Outcome.STALLED
                may_go_on = outcome == Outcome.PAUSED or journal.found_feasible
                return driver.run() if may_go_on else outcome
            outcome = driver.run(STEPS_BEFORE_PROJECTION)
            if not previous - reached > projection.LEAST_PROGRESS * abs(reached):
                break
        if outcome == Outcome.PAUSED:  # slow, but all that is left; it still stops if it strays
            outcome = driver.run(self.settings["maxiter"])
        return Outcome.STALLED if outcome in _UNFINISHED else outcome

    def _projector(self) -> projection.Projection:
        self._projection = self._projection or projection.Projection(
            self.driver, self.settings, self.clock, self.objection
        )
        return self._projection

    def _limit(self) -> int | None:
        if self.driver.journal.stop_requested:
            return Outcome.STOPPED
        if self.driver.journal.steps >= self.settings["maxiter"]:
            return Outcome.ITERATION_LIMIT
        return Outcome.TIME_LIMIT if self.clock.has_expired() else None

    def _persist(self, outcome: int, origin: Floats) -> int:
        """Look for a feasible point by elastic phases, and then from other starts."""
        driver, random = self.driver, np.random.default_rng(0)
        is_affine = self.structure.affine.all()
        found_minimum = False
        for attempt in range(1 if is_affine else self.restarts + 1):
            if attempt:
                if limit := self._limit():
                    return limit
                if self._is_refuted():
                    driver.journal.forget_best()
                start = self._fresh_start(origin, attempt, random)
                if not driver.visit(start):
                    continue
                driver.forget()
                outcome = self._descend(start)
            for weight in OBJECTIVE_WEIGHTS:
                if self._is_lost(outcome):
                    if abs(driver.x).max() > RUNAWAY * max(abs(origin).max(), 1):
                        driver.visit(origin)
                    outcome = self._limit() or self._elastic_phase(weight)
                if outcome == Outcome.RUNNING:
                    driver.forget()
                    outcome = self._descend(driver.x)
            has_ended = outcome in (Outcome.OPTIMAL, Outcome.STALLED)
            if not (self._is_lost(outcome) or (has_ended and self._is_refuted())):
                return outcome
            found_minimum |= outcome == Outcome.INFEASIBLE
        return Outcome.INFEASIBLE if found_minimum else outcome

    def _fresh_start(self, origin: Floats, attempt: int, random: np.random.Generator) -> Floats:
        """Ever further from the origin or from zero, and if possible with feasible followers."""
        for draw in range(DRAWS_PER_RESTART if self._may_project else 1):
            centre = origin * (self.structure.is_symmetric | ((attempt + draw) % 2 == 0))
            spread = 2 ** ((attempt - 1) / 3) * DRAW_SPREADS[draw % len(DRAW_SPREADS)]
            start = centre + spread * self._noise(origin, random)
            if self._may_project and (completed := self._projector().complete(start)) is not None:
                return completed
        return start

    def _confirm_unbounded(self, origin: Floats) -> int:
        """Far out, rounding hides any violation. So look for a feasible point near the start."""
        driver, far = self.driver, self.driver.x
        driver.journal.forget_best()
        if limit := self._limit():
            return limit
        driver.visit(origin)
        outcome = self._limit() or self._elastic_phase(0)
        if outcome != Outcome.RUNNING:
            return outcome
        driver.visit(far)
        return Outcome.UNBOUNDED

    def _leave_saddles(self, origin: Floats, is_own_start: bool) -> int:
        """Symmetry holds iterates on a saddle, and our own start of zeros is all symmetry."""
        driver, outcome = self.driver, int(Outcome.OPTIMAL)
        for _ in range(MOST_SADDLES):
            if outcome != Outcome.OPTIMAL or not self._may_be_saddle(origin, is_own_start):
                break
            if (lower := self._lower_nearby()) is None:
                break
            if not is_own_start and not driver.journal.steps:
                self.is_no_minimum = True
                break
            driver.visit(*lower)
            driver.forget()
            outcome = self._descend(driver.x)
        return outcome

    def _may_be_saddle(self, origin: Floats, is_own_start: bool) -> bool:
        driver = self.driver
        if self.structure.linear_objective and not driver.report(False)[2].any():
            return False
        is_unmoved = abs(driver.x - origin) <= 1e-9 * driver.sizes
        if (is_unmoved & self.structure.is_curved).any():
            return driver.curvature() < is_own_start
        is_proven = driver.journal.history()["kind"][-1] == 4  # Newton steps check the curvature
        return is_own_start and not is_proven and driver.curvature() < 0

    def _lower_nearby(self) -> tuple[Floats, Floats] | None:
        driver = self.driver
        centre, reached = driver.report(False)[:2]
        direction = driver.sizes * np.random.default_rng(0).uniform(-1, 1, len(centre))
        settings = {**self.settings, "maxiter": EXPLORATION_STEPS}
        scout = Driver(driver.model, settings, self.clock, self.meter)
        for nudge in NUDGES:
            scout.journal.begin(None)
            if not self._limit() and scout.start(centre + nudge * direction, None):
                scout.run()
                x, f, _, z, _ = scout.report(True)
                margin = 100 * settings["tol"] * max(abs(f), abs(reached), 1e-3)
                if scout.journal.found_feasible and f < reached - margin:
                    return x, z
        return None

    def _explore(self, origin: Floats) -> int:
        """Try other starts after a success.

        Powers in a matrix inequality split the feasible set into many basins, and which one an
        infeasible start falls into is an accident.
        """
        driver, random = self.driver, np.random.default_rng(0)
        settings = {**self.settings, "maxiter": EXPLORATION_STEPS}
        scout = Driver(driver.model, settings, self.clock, self.meter)
        for attempt in range(self._explorations):
            radius = EXPLORATION_RADII[attempt % len(EXPLORATION_RADII)]
            scout.journal.begin(None)
            if self._limit():
                break
            if scout.start(origin + radius * self._noise(origin, random), None) and not scout.run():
                x, f, _, z, _ = scout.report(False)
                reached = driver.report(False)[1]
                if f < reached - 100 * settings["tol"] * max(abs(f), abs(reached), 1e-3):
                    driver.visit(x, z)
        return driver.run()

    def _noise(self, origin: Floats, random: np.random.Generator) -> Floats:
        """Symmetric matrices are left alone if anything else can move, to keep them definite."""
        is_fixed = self.structure.is_symmetric & ~self.structure.is_symmetric.all()
        return random.standard_normal(len(origin)) * np.where(origin == 0, 1, origin) * ~is_fixed

    def _is_lost(self, outcome: int) -> bool:
        return outcome in _NO_FEASIBLE_POINT or (
            outcome == Outcome.STALLED and not self.driver.journal.found_feasible
        )

    def _is_refuted(self) -> bool:
        """Whether the problem rejects the point that the solve would return."""
        journal = self.driver.journal
        return journal.found_feasible and bool(
            self.objection(self.driver.x if self.driver.is_solved else journal.best_x)
        )

    def _elastic_phase(self, weight: float) -> int:
        """Minimise the violation. RUNNING once feasible, INFEASIBLE at a local minimum."""
        is_affine = bool(self.structure.affine.all())
        outcome = self._relax(weight, everything=is_affine)
        if outcome in _NO_FEASIBLE_POINT and not is_affine:
            outcome = self._relax(weight, everything=True)  # the affine ones may conflict
        if limit := self._limit():
            return limit
        if self.driver.is_feasible:
            return Outcome.RUNNING
        if outcome == Outcome.OPTIMAL and weight == 0:
            return Outcome.INFEASIBLE
        return Outcome.RECOVERY_FAILED

    def _relax(self, weight: float, everything: bool) -> int:
        """Affine constraints stay hard if they can: they often keep the rest meaningful."""
        driver = self.driver
        if everything not in self._elastic:
            model = ElasticModel(driver.model, ~self.structure.affine | everything)
            settings = {**self.settings, "maxiter": ELASTIC_STEPS}
            self._elastic[everything] = model, Driver(model, settings, self.clock, self.meter)
        model, inner = self._elastic[everything]
        rows, objective, excess = driver.scales()
        model.weigh(weight / objective, max(excess.max(initial=0), 1e-12) * rows)

        def follow(x: Floats, row: Any) -> bool:
            if row["kind"] and not self._limit():
                driver.visit(x[:-1])
            return bool(row["kind"] and driver.is_feasible) or bool(self._limit())

        inner.journal.begin(follow)
        if not inner.start(np.append(driver.x, 1.0), None):
            return Outcome.STALLED
        return inner.run()
