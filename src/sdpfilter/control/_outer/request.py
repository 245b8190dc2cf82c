"""The arguments of one call of `design`, and one search for them on some plants."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sdpfilter._arrays import finite_array
from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._full_order import reduction
from sdpfilter.control._lti import conditioning
from sdpfilter.control._lti.loop import Approximation, Loop
from sdpfilter.control._lti.plant import Plant, shaped_gain
from sdpfilter.control._lti.systems import (
    Signals,
    as_given,
    as_plants,
    gain_of,
    is_python_control,
    is_system,
    with_common_timebase,
)
from sdpfilter.control._lti.uncertain import Uncertain
from sdpfilter.control._multistart.task import Task
from sdpfilter.control._parametrisation.tuning import Tuning
from sdpfilter.control._requirements.demands import Weights
from sdpfilter.control._requirements.outcome import Design
from sdpfilter.control._requirements.specification import Specification

ROUND_SHARE = 0.5  # of the time left, for a search that further rounds may have to correct


class Start(NamedTuple):
    """As the arguments of `design`."""

    initial: Any
    starts: int | None


@dataclass
class Request:
    """`demands` are the objective, `decay_rate`, `hinf_bound` and the constraints."""

    demands: tuple[Any, Any, Any, Any]
    nmeas: int | None
    ncon: int | None
    order: int
    structure: Any
    bounds: Any
    controller: Any
    seed: int
    deadline: float
    executor: Any
    progress: bool
    clearance: float = 0.0  # as in `Specification`
    is_interrupted: bool = False
    # What a finished search has found out: the controller's integrators, and the constraints' rows.
    integrators: list[float] = field(default_factory=list)
    constraint_rows: tuple[int, int] = 0, 0
    _weights: Weights = field(default_factory=dict)

    @property
    def must_stop(self) -> bool:
        return self.is_interrupted or time.time() > self.deadline

    def near(self, gain: Floats | None, parameters: dict[str, Any]) -> Start:
        """From this controller alone, for a plant that has changed only a little."""
        return Start(gain if self.controller is None else parameters, 1)

    def specification(
        self, systems: Sequence[Any], approximation: Approximation, sign: int = 1
    ) -> Specification:
        """A `sign` of -1 reverses u, for the search alone."""
        has_reference = getattr(self.controller, "has_reference", False)
        for index, item in enumerate(systems):
            if isinstance(item, Uncertain):
                raise TypeError(f"plant[{index}] is an Uncertain, which cannot stand in a list")
            if isinstance(item, Loop) != isinstance(systems[0], Loop):
                raise TypeError(f"plant[0] and plant[{index}] must both be a Loop, or neither")
        outlines: list[Plant] = []
        if systems and isinstance(systems[0], Loop):
            self._check_for_loops(systems[0])
            plants = [loop._plant(approximation, has_reference) for loop in systems]
            plants = with_common_timebase(plants, [loop._dt for loop in systems])
            if any(loop.delay.any() for loop in systems):
                outlines = [loop._plant(Approximation(1), has_reference) for loop in systems]
            signals = [loop._signals for loop in systems]
            originals = [loop._delayed for loop in systems]
        elif has_reference:
            raise ValueError("controller has set-point weights, so plant must be a Loop")
        else:
            plants = as_plants(systems, self.nmeas, self.ncon)
            signals, originals = [Signals.of(item) for item in systems], as_given(systems, plants)
        if sign < 0:
            plants = [conditioning.scaled(item, u=-1) for item in plants]
        is_exact = not outlines or all(loop._is_exact(approximation) for loop in systems)
        wanted = Specification(
            plants, *self.demands, signals, originals, outlines, self._weights, not is_exact
        )
        wanted.clearance = self.clearance
        if wanted.expressions and self.controller is None:
            raise ValueError(
                f"{next(iter(wanted.expressions))} is an expression, so controller must be a block "
                "with its variables, as pid(ki=ki)"
            )
        return wanted

    def _check_for_loops(self, loop: Loop) -> None:
        if self.nmeas not in (None, loop._delayed.ny) or self.ncon not in (None, loop._delayed.nu):
            raise ValueError(f"nmeas and ncon do not match {loop!r}; a Loop needs neither")
        if isinstance(self.demands[0], str) and self.demands[0] == "h2" and not loop._dt:
            raise ValueError(
                'objective is "h2", the default, but that norm of a whole Loop is infinite. Give '
                'one such as IAE("r", "e"), or None for any controller that meets the constraints'
            )

    def task(self, wanted: Specification, initial: Any, is_shown: bool = True) -> Task:
        now, has_rounds = time.time(), wanted.is_approximate or self.clearance > 0
        deadline = now + ROUND_SHARE * (self.deadline - now) if has_rounds else self.deadline
        how = deadline, self.executor, self.progress and is_shown
        if self.controller is not None:
            first = wanted.conditioned[0]
            tuning = Tuning(
                self.controller, first.plant, first.times, self.bounds, initial, wanted.expressions
            )
            return Task(wanted, tuning.order, None, None, None, tuning, *how)
        gain, order = (None, self.order) if initial is None else self._initial_gain(initial, wanted)
        return Task(wanted, order, self.structure, self.bounds, gain, None, *how)

    def _initial_gain(self, initial: Any, wanted: Specification) -> tuple[Floats, int]:
        """A system sets the order if none is given, and gains idle states if it has too few."""
        first = wanted.plants[0]
        if is_system(initial):
            initial = gain_of(initial, first, "initial")
            states = len(initial) - first.nu
            if 0 < self.order < states:
                raise ValueError(
                    f"initial has {states} states, which is more than order = {self.order}"
                )
            self.order = self.order or states
            speed = max(wanted.rates[0], 10 * wanted.decay)
            initial = reduction.padded(first, initial, self.order, speed)
        shape = first.nu + self.order, first.ny + self.order
        return shaped_gain(finite_array(initial, "initial"), shape, "initial"), self.order

    def run(
        self, task: Task, count: int | None, systems: Sequence[Any], approximation: Approximation
    ) -> Design:
        """`systems` and `approximation` are those of the task's specification."""
        design, wanted = task.run(count, self.seed), task.wanted
        if task.doubts_the_sign(design):
            task.hint_at_the_sign(
                design, self.task(self.specification(systems, approximation, -1), None, False)
            )
        self.is_interrupted |= task.is_interrupted
        design._channels = [
            (item.quantity.kind, own) for item, own in zip(wanted.demands, wanted.channels)
        ]
        if wanted.is_wired:
            design._originals, design._measures = list(wanted.originals), wanted.plain_measures()
        first = systems[0].G if isinstance(systems[0], Loop) else systems[0]
        design._wants_python_control, design._signals = is_python_control(first), wanted.signals[0]
        design.order, design.plants = task.order, wanted.plants
        self.integrators = wanted.integrators
        first_row = len(wanted.objectives)
        self.constraint_rows = first_row, first_row + len(wanted.constraints)
        return design
