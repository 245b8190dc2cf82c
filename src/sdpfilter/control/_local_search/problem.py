"""A specification as the compiled search sees it: closed loops and the measures taken of them."""

from __future__ import annotations

import threading
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._local_search import metric
from sdpfilter.control._lti.conditioning import rebuilt
from sdpfilter.control._lti.plant import Plant
from sdpfilter.control._norms.synthesis import Aim, SynthesisModel
from sdpfilter.control._norms.terms import Case, Measure, Term
from sdpfilter.control._parametrisation.space import GainSpace
from sdpfilter.control._parametrisation.tuning import Shaping
from sdpfilter.control._requirements.quantities import StableController
from sdpfilter.control._requirements.specification import Channel, Specification
from sdpfilter.result import Result

LIMIT_MARGIN = 1e-6  # kept inside a limit, for the measure's own error
NORMS = (Measure.H2, Measure.HINF)


@dataclass
class Loop:
    """A plant for which the controller is static. A term is a measure and its limit, or None."""

    plant: Plant
    rate: float
    decay: float
    fixed_poles: Any
    absorbed: Floats | None = None  # a D22 that the gain makes up for afterwards
    terms: list[tuple[Measure, float | None]] = field(default_factory=list)

    @cached_property
    def opened(self) -> Plant:
        return metric.opened(self.plant)


def loops_of(
    wanted: Specification, plants: list[Plant], order: int, absorbed: Floats | None
) -> list[Loop]:
    """The first term of the first loop is an objective."""
    loops: dict[Channel, Loop] = {}
    d22 = None if absorbed is None else np.pad(absorbed, (0, order))

    def loop(channel: Channel) -> Loop:
        if channel not in loops:
            own, plant = wanted.conditioned[channel.plant], channel.of(plants).augmented(order)
            if own.shift and order:
                is_controllers = np.arange(plant.nx) >= plant.nx - order
                plant = rebuilt(plant, A=plant.A - own.shift * np.diag(is_controllers))
            decay = wanted.decay + own.shift
            loops[channel] = Loop(plant, own.times.rate, decay, own.fixed_poles, d22)
        return loops[channel]

    def any_loop(k: int) -> Loop:
        return loop(next((channel for channel in loops if channel.plant == k), Channel(k, (), ())))

    margin = wanted.agreement if wanted.is_shifted else LIMIT_MARGIN
    for demand, channel in wanted.norms():
        limit = demand.limit * (1 - margin) if demand.sense else None
        if limit != np.inf:
            loop(channel).terms.append((Measure[demand.quantity.kind.upper()], limit))
    for k in range(len(plants)):
        terms = any_loop(k).terms
        for demand in wanted.demands:
            if demand.quantity.kind == "abscissa":
                terms.insert(0, (Measure.ABSCISSA, None))
            elif demand.quantity.kind == "damping":
                terms.append((Measure.DAMPING, demand.limit + LIMIT_MARGIN * (1 - demand.limit)))
    found = list(loops.values())
    if order and wanted.asks_for(StableController):  # a plant whose closed loop is Ak itself
        p = plants[0]
        into, out_of = np.eye(order, p.nu + order, p.nu), np.eye(p.ny + order, order, -p.ny)
        around = None if d22 is None else -d22  # which takes an absorbed D22 out of the gain again
        own = Plant(np.zeros((order, order)), [], into, [], out_of, D22=around, dt=p.dt)
        found.append(Loop(own, wanted.rates[0], 0, wanted.integrators))
    return found


@dataclass
class DesignProblem:
    """What is sent to each worker. `deadline` is wall-clock time, which they share."""

    loops: list[Loop]
    space: GainSpace
    shaping: Shaping | None
    zero_norm: float
    deadline: float
    enough: float = 0  # a norm that no further start can beat by much
    reached: list[Result] = field(default_factory=list)  # by every search so far
    errors: list[Exception] = field(default_factory=list)  # that starts have raised
    _models: dict[int, SynthesisModel] = field(default_factory=dict)  # by thread

    measure = Aim.MINIMISE

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "reached": [], "errors": [], "_models": {}}

    @property
    def objectives(self) -> list[Measure]:
        return [measure for loop in self.loops for measure, limit in loop.terms if limit is None]

    @property
    def has_limits(self) -> bool:
        return any(limit is not None for loop in self.loops for _, limit in loop.terms)

    def model(self) -> SynthesisModel:
        """This thread's model, with no trace of earlier searches."""
        thread = threading.get_ident()
        if thread not in self._models:
            self._models[thread] = self._new_model()
        self._models[thread].forget()
        return self._models[thread]

    def _new_model(self) -> SynthesisModel:
        space = self.space
        cases = [
            Case(loop.plant, loop.rate, loop.decay, loop.fixed_poles, loop.absorbed)
            for loop in self.loops
        ]
        terms = [Term(case, *term) for case, loop in zip(cases, self.loops) for term in loop.terms]
        shaping = self.shaping.model() if self.shaping else None
        return SynthesisModel(
            cases,
            terms,
            space.offset,
            space.basis.tocoo(),
            space.lower,
            space.upper,
            space.scales,
            shaping,
        )

    @cached_property
    def _basis(self) -> Floats:
        return self.space.basis.toarray()

    def linearised(self, x: Floats) -> tuple[Floats, Floats]:
        """The gain, and its derivative by rows."""
        if self.shaping is None:
            return self.space.gain(x), self._basis
        gain, slopes = self.shaping.at(self.space.gain(x))
        return gain, slopes @ self._basis

    def inverse_metric(self, x: Floats) -> Floats | None:
        """At a stabilising x, if any norm is asked for."""
        gain, slopes = self.linearised(x)
        try:
            forms = [
                metric.sensitivity(loop.opened, gain, measure == Measure.H2)
                for loop in self.loops
                for measure in {measure for measure, _ in loop.terms if measure in NORMS}
            ]
            if forms:
                return metric.inverse_metric(slopes.T @ sum(forms) @ slopes, np.maximum(abs(x), 1))
        except np.linalg.LinAlgError:
            pass
        return None
