"""One call of `design`: the searches that it needs, and the best gain that passes verification."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import Bounds

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control.designer import Candidate, Designer
from sdpfilter.control.orders import Ladder
from sdpfilter.control.outcome import Design
from sdpfilter.control.requirements import StableController
from sdpfilter.control.space import NoController, admits, fixed_entries, gain_bounds
from sdpfilter.control.specification import Specification
from sdpfilter.control.tuning import Tuning
from sdpfilter.result import Status

REFUTED = 1.002  # times the value, beyond which rounding has spoilt the lower bound


class Job:
    def __init__(
        self,
        wanted: Specification,
        order: int,
        structure: Any,
        bounds: Any,
        initial: Floats | None,
        tuning: Tuning | None,
        deadline: float,
    ) -> None:
        first = wanted.plants[0]
        shape = first.nu + order, first.ny + order
        self.wanted, self.order, self.tuning, self.deadline = wanted, order, tuning, deadline
        self.structure, self.initial = structure, initial
        self.given: list[Candidate] = []
        self.bounds = None if bounds is None else Bounds(*gain_bounds(bounds, shape))
        self.is_free = structure is None and bounds is None and tuning is None
        self.is_full = self.is_free and order >= max(plant.nx for plant in wanted.plants)
        self.ladder = Ladder(wanted, deadline, self.is_full)
        self.top: Designer | None = None
        fixed = fixed_entries(structure, shape)
        self.is_interrupted = False
        if wanted.asks_for(StableController):
            wanted.integrators = self._integrators(fixed)
        if initial is not None and admits(initial, fixed, gain_bounds(self.bounds, shape)):
            self.given.append(Candidate(initial, None))

    def _integrators(self, fixed: Floats) -> list[float]:
        """The controller's poles at s = 0 or z = 1 that its structure fixes, as a PID's does."""
        plant, random = self.wanted.plants[0], np.random.default_rng(0)
        if self.tuning is None:
            gain = np.where(np.isnan(fixed), random.normal(size=fixed.shape), fixed)
        else:
            shaping = self.tuning.shaping
            gain = np.nan_to_num(shaping.at(random.uniform(0.5, 1, shaping.statement.n))[0])
        poles, rest = np.linalg.eigvals(gain[plant.nu :, plant.ny :]), float(bool(plant.dt))
        return [rest] * np.count_nonzero(abs(poles - rest) < 1e-12)

    def search(self, count: int | None, seed: int, *how: Any) -> None:
        wanted, ladder, first = self.wanted, self.ladder, self.initial
        if self.is_full and ladder.solve_full_order(self.order):
            return
        wanted.refuse_fixed_modes()
        self.top = top = Designer(
            wanted, self.order, self.structure, self.bounds, self.deadline, self.tuning
        )
        if self.tuning is not None:
            self._check_feedthrough(top, seed)
            if (first := self.tuning.initial()) is not None and top.space.admits(first):
                gain = self.tuning.shaping.at(first)[0]
                self.given.append(Candidate(gain, None, parameters=self.tuning.parameters(first)))
        firsts = [] if first is None else [first]
        if self.is_free and self.order and count is None and not self.is_full:
            ladder.climb(top, firsts, seed, *how)
        else:
            ladder.candidates += ladder.search(top, firsts, count, seed, *how)

    def _check_feedthrough(self, top: Designer, seed: int) -> None:
        gain = top.gain(top.space.nearest(next(top.random_starts(seed))))
        if np.isfinite(gain).all() and not self.wanted.is_strictly_proper(gain):
            raise NoController(
                "the H2 norm is infinite: this controller leaves a closed-loop feedthrough "
                "D11 + D12 Dk D21. Put a low-pass filter in series, or use an H-infinity norm"
            )

    def keep_what_was_reached(self) -> bool:
        self.is_interrupted, self.ladder.candidates = True, self.ladder.interrupted(self.order)
        return bool(self.ladder.candidates or self.given)

    def best_verified(self) -> Design:
        faults, designs = [], []
        for candidates in (sorted(self.ladder.candidates, key=lambda item: item.rank), self.given):
            for candidate in candidates:
                value, fault, report = self.wanted.verdict(candidate.gain, candidate.value)
                if not fault:
                    designs.append((value, candidate, report))
                    break
                faults += [fault] * (candidates is not self.given)
        if designs:
            return self._design(*min(designs, key=lambda item: item[0]), designs[0][1])
        if not faults:
            assert self.top is not None
            raise self.top.failure()
        if self.top is not None and not self.top.space.size:
            hint = ". Zero feedthrough may be what fixes it; try order >= 1"
            hint *= bool(self.wanted.strictly_proper)
            raise NoController(f"only one gain is allowed, and {faults[0]}{hint}")
        raise NoController(f"no controller passed verification: {faults[0]}")

    def _design(self, value: float, best: Candidate, report: Any, searched: Candidate) -> Design:
        """If `initial` is the best, the search from it still tells whether that is a minimum."""
        is_same = searched.value is not None and searched.value <= value + 1e-5 * abs(value)
        status = searched if is_same else best
        bound = 0.0 if self.is_interrupted else self.ladder.lower_bound
        bound = min(bound, abs(value)) if bound <= REFUTED * value else 0.0
        notes = ["The controller was verified.", _search_note(status)]
        if bound > abs(value) / 100:
            above = f"{100 * (value / bound - 1):.2f}% above"
            notes.append(f"Its value is {above} the full-order optimum, {bound:.6g}.")
        elif bound > 0:
            notes.append(f"Its value is far above the full-order optimum, {bound:.6g}.")
        if left_out := self.wanted.poles_left_out():
            notes.append(f"No controller moves the poles at {left_out}, so they are not counted.")
        design = Design(True, " ".join(notes), self.wanted.objective, value, best.gain)
        design.converged, design.gain_diverges = status.converged, status.diverges
        design.lower_bound, design.parameters, design.requirements = (
            None if self.wanted.objective == "abscissa" else bound,
            best.parameters,
            report,
        )
        return design


def _search_note(candidate: Candidate) -> str:
    if candidate.diverges:
        return (
            "The gain is running off to infinity: the value hardly improves as it grows. "
            "Give bounds, or weigh the controls in z."
        )
    if candidate.converged and candidate.status == Status.OPTIMAL and candidate.value is not None:
        return "It comes from the Riccati equations."
    if candidate.converged:
        return "The search converged."
    if candidate.status == Status.STOPPED:
        return "The search was interrupted."
    if candidate.status == Status.TIME_LIMIT:
        return "The search reached time_limit before it converged."
    return "The search ended without proof of a local minimum."
