"""One call of `design`: the searches that it needs, and the best gain that passes verification."""

from __future__ import annotations

import itertools
import math
import time
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds

from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.runtime.blas_threads import threads_for
from sdpfilter.control._lti import conditioning
from sdpfilter.control._lti.speeds import poles_of
from sdpfilter.control._multistart import messages
from sdpfilter.control._multistart.designer import SAME_VALUE, Designer
from sdpfilter.control._multistart.orders import OrderSearch
from sdpfilter.control._multistart.scaled import Candidate, ScaledProblem
from sdpfilter.control._norms.terms import Measure, norm_of
from sdpfilter.control._parametrisation.space import (
    NoController,
    admits,
    fixed_entries,
    gain_bounds,
)
from sdpfilter.control._parametrisation.starts import idle_controller
from sdpfilter.control._parametrisation.tuning import Tuning
from sdpfilter.control._requirements.outcome import Design
from sdpfilter.control._requirements.report import Report
from sdpfilter.control._requirements.specification import NORM_KINDS, Specification

LEAST_FLOPS = 500  # per cubed state: the set-up, one evaluation and its verification
AT_A_BOUND = 1e-2  # distance, in an entry's natural size
TRIES_PER_VALUE, PROVISIONAL_TRIES = 4, 1
SIGN_STARTS = 4
WORTH_A_WORD = 0.02  # relative improvement


class Verified(NamedTuple):
    value: float
    candidate: Candidate
    report: Report


class Task:
    """`given` are candidates that need no search: the user's `initial`, if it is allowed.

    If it `is_provisional` another round may follow, so few candidates are tried.
    """

    def __init__(
        self,
        wanted: Specification,
        order: int,
        structure: Any,
        bounds: Any,
        initial: Floats | None,
        tuning: Tuning | None,
        deadline: float,
        executor: Any,
        progress: bool,
    ) -> None:
        first = wanted.plants[0]
        shape = first.nu + order, first.ny + order
        self.wanted, self.order, self.tuning, self.deadline = wanted, order, tuning, deadline
        self.structure, self.initial = structure, initial
        self.given: list[Candidate] = []
        self.bounds = None if bounds is None else Bounds(*gain_bounds(bounds, shape))
        self.is_free = structure is None and bounds is None and tuning is None
        self.is_full = self.is_free and order >= max(plant.nx for plant in wanted.plants)
        self.is_full &= wanted.objective in NORM_KINDS and not wanted.is_approximate
        self.orders = OrderSearch(
            wanted, deadline, order if self.is_full else None, executor, progress
        )
        self.top: Designer | None = None
        self._rules = fixed_entries(structure, shape), gain_bounds(self.bounds, shape)
        self.is_interrupted = self.is_late = self.is_provisional = False
        wanted.integrators = self._integrators()
        if initial is not None and admits(initial, *self._rules):
            self.given.append(Candidate(initial, None))

    def _integrators(self) -> list[float]:
        """The controller's poles at s = 0 or z = 1 that its structure fixes, as a PID's does."""
        plant, random, fixed = self.wanted.plants[0], np.random.default_rng(0), self._rules[0]
        if self.tuning is None:
            gain = np.where(np.isnan(fixed), random.normal(size=fixed.shape), fixed)
        else:
            shaping = self.tuning.shaping
            gain = np.nan_to_num(shaping.at(random.uniform(0.5, 1, shaping.statement.n))[0])
        poles, rest = poles_of(gain[plant.nu :, plant.ny :], bool(plant.dt)), float(bool(plant.dt))
        return [rest] * np.count_nonzero(poles == rest)

    def run(self, count: int | None, seed: int) -> Design:
        states = max(plant.nx for plant in self.wanted.plants) + self.order
        try:
            if not conditioning.has_time(self.deadline, LEAST_FLOPS * states**3):
                raise NoController(f"time_limit is too short for a loop of {states} states")
            with threads_for(10 * states**3):
                try:
                    self._search_and_keep(count, seed)
                    self.is_late = time.time() > self.deadline
                    return self._best_verified()
                except KeyboardInterrupt:
                    self.is_interrupted = True
                    self.orders.candidates = self.orders.so_far(self.order)
                    return self._best_verified()
        except NoController as failure:
            reason = str(failure)
            message = f"{reason[0].upper()}{reason[1:]}."
            return Design(
                False,
                message,
                self.wanted.objective,
                requirements=failure.report,
                _attempt=failure.attempt,
            )

    def _search_and_keep(self, count: int | None, seed: int) -> None:
        """A numerical failure between the starts ends the search, but keeps what it has found."""
        try:
            self.search(count, seed)
        except (ArithmeticError, ValueError) as error:
            self.orders.candidates = self.orders.so_far(self.order)
            if self.top is None or not self.orders.candidates:
                raise
            self.top.problem.errors.append(error)

    def search(self, count: int | None, seed: int) -> None:
        wanted, orders, first = self.wanted, self.orders, self.initial
        messages.refuse_fixed_modes(wanted)
        if self.is_full and orders.solve_full_order():
            return
        if not orders.candidates:
            messages.refuse_integrators(wanted)
        self.top = top = orders.designer(
            ScaledProblem(
                wanted, self.order, self.structure, self.bounds, self.deadline, self.tuning
            )
        )
        if self.tuning is not None or wanted.is_wired:
            # The first starts of a free gain are special ones, such as no feedback at all.
            start = next(
                itertools.islice(top.scaled.random_starts(seed), 0 if self.tuning else 2, None)
            )
            typical = top.scaled.gain(top.scaled.variables(start))
            messages.refuse_final_values(wanted, typical)
        if self.tuning is not None:
            messages.refuse_feedthrough(wanted, typical)
            if (first := self.tuning.initial()) is not None and self.tuning.admits(first):
                self.given.append(self._tuned(self.tuning, first))
        elif first is not None and self.is_free:
            first = top.scaled.in_own_units(first)
        firsts = [] if first is None else [first]
        if self.is_free and self.order and count is None and not self.is_full:
            orders.climb(top, firsts, seed)
        else:
            orders.candidates += orders.search(top, firsts, count, seed)

    @staticmethod
    def _tuned(tuning: Tuning, entries: Floats) -> Candidate:
        gain, computed = tuning.shaping.at(entries)[0], tuning.computed(entries)
        return Candidate(gain, None, parameters=tuning.parameters(entries), computed=computed)

    def _switched_off(self, incumbent: float) -> list[Candidate]:
        """The zero controller, if it is allowed and might beat this value."""
        wanted, (fixed, limits) = self.wanted, self._rules
        if len(wanted.norms()) < len(wanted.measures()) or wanted.objective in (
            "none",
            "expression",
        ):
            return []
        if self.tuning is None:
            speed = max(wanted.rates[0], 10 * wanted.decay)
            idle = np.clip(idle_controller(wanted.plants[0], self.order, speed), *limits)
            zero = Candidate(np.where(np.isnan(fixed), idle, fixed), None)
        elif self.top is not None and self.tuning.admits(self.tuning.switched_off()):
            zero = self._tuned(self.tuning, self.tuning.switched_off())
        else:
            return []
        zero.is_zero = not (zero.gain[: wanted.plants[0].nu].any())
        for demand, channel in wanted.norms():
            loop = channel.of(wanted.balanced).augmented(self.order)
            value = norm_of(loop, zero.gain, Measure[demand.quantity.kind.upper()])
            if not value < (demand.limit if demand.sense else incumbent):
                return []
        return [zero]

    def _first_verified(self, candidates: list[Candidate], faults: list[str]) -> list[Verified]:
        rejected: list[float] = []
        for candidate in (item for item in candidates if item.is_allowed):
            # Many starts end at one minimum, and there is no use in rejecting them all.
            if np.isclose(rejected, candidate.rank, SAME_VALUE, 0).sum() >= TRIES_PER_VALUE:
                continue
            value, fault, report = self.wanted.verdict(
                candidate.gain, candidate.value, candidate.computed
            )
            if fault is None and report is not None:
                return [Verified(value, candidate, report)]
            faults.append(str(fault))
            rejected.append(candidate.rank)
        return []

    def _best_verified(self) -> Design:
        faults: list[str] = []  # of the better candidates, the best first
        searched = sorted(self.orders.candidates, key=lambda item: item.rank)
        tried = (
            searched[:PROVISIONAL_TRIES]
            if self.is_provisional and not (self.is_late or self.is_interrupted)
            else searched
        )
        found = self._first_verified(tried, faults) + self._first_verified(self.given, [])
        errors = [error for designer in self.orders.designers for error in designer.problem.errors]
        if errors and not (found or searched or (self.top and self.top.failures)):
            raise errors[0]  # every start did, so the cause is not in one of them
        incumbent = min((item.value for item in found), default=math.inf)
        found += self._first_verified(self._switched_off(incumbent), [])
        if not found and self.top is not None and self.top.failures:
            # The search keeps a margin, so what it counts as a near miss may yet be a controller.
            misses = (self._first_verified([item], []) for item in self.top.near_misses())
            found = next(filter(None, misses), [])
        if found:
            best = min(found, key=lambda item: item.value)
            design = self._design(best, found[0].candidate)
            if faults and searched[0].rank < best.value - WORTH_A_WORD * abs(best.value):
                design.message += f" A better controller failed verification: {faults[0]}."
            if errors:
                design.message += f" Part of the search ended early, with {errors[0]!r}."
            return design
        if self.is_interrupted:
            raise NoController("interrupted before any controller was found")
        faults += self.orders.faults
        raise messages.failure(self.wanted, self.orders, self.top, faults, self.is_late)

    def _design(self, best: Verified, searched: Candidate) -> Design:
        """If `initial` is the best, the search from it still tells whether that is a minimum."""
        wanted, value = self.wanted, best.value
        is_same = searched.value is not None and searched.value <= value + 1e-5 * abs(value)
        status = searched if is_same else best.candidate
        bound, is_optimum = self.orders.bound(wanted.objectives, is_quick=True)
        if (
            bound > (1 + wanted.agreement) * value
        ):  # this controller disproves it, so rounding spoilt it
            bound, is_optimum = self.orders.feedthrough_bound, False
        bound = min(bound, abs(value))
        has_bound = any(not item.sense for item, _ in wanted.norms()) and not wanted.is_approximate
        notes = [
            "The controller was verified.",
            messages.search_note(wanted, status, self.is_interrupted, self.is_late),
            messages.bound_note(value, bound, is_optimum),
            *messages.pole_notes(wanted, best.report),
        ]
        return Design(
            True,
            " ".join(filter(None, notes)),
            wanted.objective,
            value,
            best.candidate.gain,
            status.converged,
            status.diverges,
            lower_bound=bound if has_bound else None,
            parameters=best.candidate.parameters,
            requirements=best.report.rows,
        )

    def doubts_the_sign(self, design: Design) -> bool:
        """Whether bounds fix a gain's sign, and the search failed or was stopped by that."""
        if (
            self.top is None
            or self.is_interrupted
            or (self.tuning is not None and not self.tuning.has_bounds)
            or not (signs := self.top.scaled.space.signs).any()
        ):
            return False
        space, reached = self.top.scaled.space, [r for r in self.top.problem.reached if r.success]
        if not (design.success and reached):
            return True
        entries = space.gain(min(reached, key=lambda result: result.fun).x).ravel()
        room = np.where(signs > 0, entries - space.lower, space.upper - entries)
        return bool((room < AT_A_BOUND * space.scales)[signs != 0].any())

    def hint_at_the_sign(self, design: Design, mirrored: Task) -> None:
        """Add to the message if a brief search does better with the sign of u reversed."""
        try:
            mirrored.search(SIGN_STARTS, 0)
        except NoController:
            return
        except KeyboardInterrupt:
            self.is_interrupted = True
        value = min((item.rank for item in mirrored.orders.candidates), default=math.inf)
        if value < (
            design.value - WORTH_A_WORD * abs(design.value) if design.success else math.inf
        ):
            design.message += " " + (
                messages.LOOP_SIGN_HINT if self.wanted.signals[0].is_loop else messages.SIGN_HINT
            )
