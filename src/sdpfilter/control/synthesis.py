"""Fixed-structure controller design in one call."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from sdpfilter._arrays import finite_array
from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.runtime.blas_threads import threads_for
from sdpfilter.control import conditioning, reduction
from sdpfilter.control.blocks import Block
from sdpfilter.control.designer import Candidate
from sdpfilter.control.designer import Designer as _Designer
from sdpfilter.control.orders import Ladder
from sdpfilter.control.outcome import Design, DesignInterrupted
from sdpfilter.control.plant import Plant, shaped_gain
from sdpfilter.control.space import NoController, admits, fixed_entries, gain_bounds
from sdpfilter.control.specification import Specification
from sdpfilter.control.systems import Signals, as_plants, gain_of, is_python_control, is_system
from sdpfilter.control.tuning import Tuning
from sdpfilter.options import check_count, check_time_limit
from sdpfilter.result import Status

__all__ = ["Design", "DesignInterrupted", "design"]

LEAST_FLOPS = 500  # per cubed state: the set-up, one evaluation and its verification


def design(
    plant: Any,
    objective: Any = "h2",
    *,
    nmeas: int | None = None,
    ncon: int | None = None,
    order: int = 0,
    structure: Any = None,
    bounds: Any = None,
    decay_rate: float | None = None,
    hinf_bound: float | None = None,
    initial: Any = None,
    starts: int | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    controller: Block | None = None,
    constraints: Sequence[Any] | None = None,
) -> Design:
    """Design a controller ``u = F y`` (positive feedback) of a fixed structure.

    Parameters
    ----------
    plant
        A `Plant`, a python-control or SciPy system, or a list of either. For a
        list, one controller minimises the worst plant's objective.
    objective
        ``"h2"`` or ``"hinf"``, the norm from w to z; or ``"abscissa"``, the largest real part
        of a pole (in discrete time, the spectral radius). Or an `Hinf` or `H2` on some channels, or
        a list of those, whose worst counts.
    nmeas, ncon
        For a system: how many of its last outputs are y and last inputs are u.
    order
        The controller's states. Its matrices form the gain ``[[Dk, Ck], [Bk, Ak]]``.
    structure
        Shaped like the gain. Either a mask, true or 1 where an entry is free and 0 where it
        is zero; or NaN where an entry is free and the value where it is fixed.
    bounds
        ``(lower, upper)`` on the free entries, each a number, an array or None. With
        `controller`, a dict of such pairs by the parameters' names.
    decay_rate
        Every pole that a controller can move must have a real part below minus this (in discrete time, a modulus below
        ``exp(-decay_rate * dt)``).
    hinf_bound
        The H-infinity norm must stay below this.
    initial
        A gain or a system to use as the first start, or with `controller` a dict of parameters.
        It need not stabilise. If it meets the constraints, the result is no worse.
    starts
        How many; by default 24, and fewer for plants of over 20 states.
    seed
        The same seed gives the same controller.
    time_limit
        Seconds for the search. Verification follows it.
    executor, progress
        As in `sdpfilter.multistart`.
    controller
        A structure with named parameters: `pid`, `lead_lag`, `notch` or `Tunable`, joined by
        ``*``, ``+`` and `diagonal`.
    constraints
        Any of ``Hinf(...) <= limit``, ``H2(...) <= limit``, ``Damping() >= limit`` and
        ``StableController()``.

    Returns
    -------
    Design
        `success` means that `gain` was verified: the loop is stable, `value` was recomputed a
        second way, and the constraints hold. Otherwise `gain` is None and `message` says why.
    """
    began = time.time()
    systems = plant if isinstance(plant, (list, tuple)) else [plant]
    wanted = Specification(
        as_plants(plant, nmeas, ncon),
        objective,
        0.0 if decay_rate is None else decay_rate,
        math.inf if hinf_bound is None else hinf_bound,
        () if constraints is None else constraints,
        [Signals.of(system) for system in systems],
    )
    order, seed = check_count(order, "order"), check_count(seed, "seed")
    count = None if starts is None else check_count(starts, "starts", 1)
    deadline, tuning = began + check_time_limit(time_limit), None
    if controller is not None:
        if order or structure is not None:
            raise ValueError("controller sets the order and the structure; give neither beside it")
        tuning = Tuning(controller, wanted.balanced[0], bounds, initial)
        order, bounds, initial = tuning.order, None, None
    elif initial is not None:
        initial, order = _initial_gain(initial, wanted, order)
    job = _Job(wanted, order, structure, bounds, initial, tuning, deadline)
    interrupted, cube = False, max(item.nx + order for item in wanted.plants) ** 3
    try:
        if not conditioning.has_time(deadline, LEAST_FLOPS * cube):
            raise NoController(
                f"time_limit is too short for a loop of {cube ** (1 / 3):.0f} states"
            )
        with threads_for(10 * cube):
            try:
                job.search(count, seed, executor, progress)
            except KeyboardInterrupt:
                interrupted = True
                if not job.keep_what_was_reached():
                    raise NoController("interrupted before any controller was found") from None
            result = job.best_verified()
    except NoController as failure:
        reason = str(failure)
        result = Design(False, f"{reason[0].upper()}{reason[1:]}.", wanted.objective)
        result.requirements = failure.report
    own = slice(len(wanted.objectives), len(wanted.objectives) + len(wanted.constraints))
    result.achieved = [row.value for row in result.requirements[own]]
    result._channels = [
        (item.quantity.kind, own) for item, own in zip(wanted.demands, wanted.channels)
    ]
    result._wants_python_control, result._signals = is_python_control(systems[0]), wanted.signals[0]
    result.order, result.plants, result.time = order, wanted.plants, time.time() - began
    if interrupted:
        raise DesignInterrupted(result)
    return result


def _initial_gain(initial: Any, wanted: Specification, order: int) -> tuple[Floats, int]:
    """A system sets the order if none is given, and gains idle states if it has too few."""
    first: Plant = wanted.plants[0]
    if is_system(initial):
        initial = gain_of(initial, first, "initial")
        states = len(initial) - first.nu
        if 0 < order < states:
            raise ValueError(f"initial has {states} states, which is more than order = {order}")
        order = order or states
        initial = reduction.padded(first, initial, order, max(wanted.rates[0], 10 * wanted.decay))
    shape = first.nu + order, first.ny + order
    return shaped_gain(finite_array(initial, "initial"), shape, "initial"), order


class _Job:
    """One call of `design`, once its arguments are checked."""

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
        self.top: _Designer | None = None
        fixed = fixed_entries(structure, shape)
        if initial is not None and admits(initial, fixed, gain_bounds(self.bounds, shape)):
            self.given.append(Candidate(initial, None))

    def search(self, count: int | None, seed: int, *how: Any) -> None:
        wanted, ladder, first = self.wanted, self.ladder, self.initial
        if self.is_full and ladder.solve_full_order(self.order):
            return
        wanted.refuse_fixed_modes()
        self.top = top = _Designer(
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

    def _check_feedthrough(self, top: _Designer, seed: int) -> None:
        gain = top.gain(top.space.nearest(next(top.random_starts(seed))))
        if np.isfinite(gain).all() and not self.wanted.is_strictly_proper(gain):
            raise NoController(
                "the H2 norm is infinite: this controller leaves a closed-loop feedthrough "
                "D11 + D12 Dk D21. Put a low-pass filter in series, or use an H-infinity norm"
            )

    def keep_what_was_reached(self) -> bool:
        self.ladder.candidates = self.ladder.interrupted(self.order)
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
        bound = 0.0 if status.status == Status.STOPPED else min(self.ladder.lower_bound, abs(value))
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
