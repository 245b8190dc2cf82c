"""A specification as the compiled search sees it: closed loops and the measures taken of them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._local_search import metric
from sdpfilter.control._lti.conditioning import rebuilt
from sdpfilter.control._lti.plant import Plant
from sdpfilter.control._norms.step import FLOOR, StepTerm
from sdpfilter.control._norms.sweep import BandTerm, MarginTerm
from sdpfilter.control._norms.terms import Case, ExpressionTerm, Measure, Term
from sdpfilter.control._requirements.quantities import Limit
from sdpfilter.control._requirements.report import last_sample
from sdpfilter.control._requirements.specification import Channel, Specification

LIMIT_MARGIN, STEP_MARGIN = 1e-6, 2e-4  # kept inside a limit, for the measure's own error
_CLASSES: dict[Measure, type[Term]] = {
    Measure.BAND: BandTerm,
    Measure.GAIN_MARGIN: MarginTerm,
    Measure.PHASE_MARGIN: MarginTerm,
    Measure.OVERSHOOT: StepTerm,
    Measure.SETTLING: StepTerm,
    Measure.IAE: StepTerm,
    Measure.EXPRESSION: ExpressionTerm,
}


class TermData(NamedTuple):
    """The arguments of a `Term`. `origin` is the number of its demand, and of its path there."""

    measure: Measure
    limit: float | None
    details: tuple[float, ...] = ()
    origin: tuple[int, int] = (-1, 0)

    def compiled(self, case: Case) -> Term:
        return _CLASSES.get(self.measure, Term)(case, self.measure, self.limit, *self.details)


@dataclass
class SearchLoop:
    """A plant for which the controller is static, and what is measured of it."""

    plant: Plant
    rate: float
    decay: float
    fixed_poles: Any
    absorbed: Floats | None = None  # a D22 that the gain makes up for afterwards
    terms: list[TermData] = field(default_factory=list)

    @cached_property
    def opened(self) -> Plant:
        return metric.opened(self.plant)

    def has_poles_of(self, other: SearchLoop) -> bool:
        """Under every gain."""
        matrices = [
            (getattr(self.plant, k), getattr(other.plant, k)) for k in ("A", "B", "C", "D22")
        ]
        return self.rate == other.rate and all(np.array_equal(*pair) for pair in matrices)

    def compiled(self) -> Case:
        return Case(self.plant, self.rate, self.decay, self.fixed_poles, self.absorbed)


def _term(wanted: Specification, demand: Limit, by: float) -> TermData:
    """With its limit tightened `by` so much. The terms count time in samples, if it is discrete."""
    quantity, kind, period = demand.quantity, demand.quantity.kind, wanted.period
    limit = quantity.tightened(demand.limit, by) if demand.sense else None
    if band := getattr(quantity, "band", None):
        if wanted.is_discrete:  # the terms see the loop after the map s = (z - 1) / (z + 1)
            band = [
                math.tan(end * period / 2) if end * period < np.pi else math.inf for end in band
            ]
        return TermData(Measure.BAND, limit, tuple(band))
    if kind == "settling":
        time = last_sample(demand.limit, period) if limit and wanted.is_discrete else demand.limit
        share = (1 + FLOOR) * math.exp(-by) - FLOOR if limit else 1
        return TermData(Measure.SETTLING, limit and time, (share * quantity.tolerance,))
    if kind == "disk_margin":
        return TermData(Measure.HINF, limit and 1 / limit)
    convert = {"gain_margin": math.log, "phase_margin": math.radians, "iae": lambda x: x / period}
    return TermData(Measure[kind.upper()], limit and convert.get(kind, float)(limit))


def objective_value(wanted: Specification, value: float) -> float:
    """In the user's terms, given a term's. A settling time may be a little less."""
    if wanted.objective in ("iae", "settling"):
        return value * wanted.period
    return value - FLOOR if wanted.objective == "overshoot" else value


def loops_of(
    wanted: Specification,
    plants: list[Plant],
    order: int,
    absorbed: Floats | None,
    is_tight: bool = True,
) -> list[SearchLoop]:
    """Unless it `is_tight`, the limits are the user's own. An abscissa is the first term."""
    loops: dict[Channel, SearchLoop] = {}
    d22 = None if absorbed is None else np.pad(absorbed, (0, order))

    def loop(channel: Channel) -> SearchLoop:
        if channel not in loops:
            if own := wanted.alone(channel):
                plant = (own.plant if d22 is None else rebuilt(own.plant, D22=None)).augmented(
                    order
                )
            else:
                own, plant = wanted.conditioned[channel.plant], channel.of(plants).augmented(order)
            if own.shift and order:
                is_controllers = np.arange(plant.nx) >= plant.nx - order
                plant = rebuilt(plant, A=plant.A - own.shift * np.diag(is_controllers))
            decay = wanted.decay * (1 + is_tight * wanted.clearance) + own.shift
            loops[channel] = SearchLoop(plant, own.times.rate, decay, own.fixed_poles, d22)
        return loops[channel]

    def any_loop(k: int) -> SearchLoop:
        return loop(next((channel for channel in loops if channel.plant == k), Channel(k, (), ())))

    margin = max(wanted.agreement if wanted.is_shifted else LIMIT_MARGIN, wanted.clearance)
    for k, (demand, channels) in enumerate(zip(wanted.demands, wanted.channels)):
        for place, channel in enumerate(
            () if demand.sense and demand.limit == np.inf else channels
        ):
            by = (
                margin
                + STEP_MARGIN * demand.quantity.is_of_steps
                + wanted.offsets.get((k, place), 0)
            )
            loop(channel).terms.append(
                _term(wanted, demand, is_tight * by)._replace(origin=(k, place))
            )
    for index in range(len(plants)):
        terms = any_loop(index).terms
        for k, demand in enumerate(wanted.demands):
            if demand.quantity.kind == "abscissa":
                terms.insert(0, TermData(Measure.ABSCISSA, None, origin=(k, index)))
            elif demand.quantity.kind == "damping":
                room = is_tight * max(LIMIT_MARGIN, wanted.clearance) * (1 - demand.limit)
                terms.append(TermData(Measure.DAMPING, demand.limit + room, origin=(k, index)))
    found = list(loops.values())
    if order and is_tight and wanted.asks_for("controller"):
        # A plant whose closed loop is Ak itself.
        p = plants[0]
        into, out_of = np.eye(order, p.nu + order, p.nu), np.eye(p.ny + order, order, -p.ny)
        around = None if d22 is None else -d22  # which takes an absorbed D22 out of the gain again
        own = Plant(np.zeros((order, order)), [], into, [], out_of, D22=around, dt=p.dt)
        found.append(SearchLoop(own, wanted.rates[0], 0, wanted.integrators))
    return found


class Survey(NamedTuple):
    """`slack` is the poles' least room, in typical rates, and negative if one is out of place.

    `measures` has the level and the excess of each term, by its origin.
    """

    slack: float
    measures: dict[tuple[int, int], tuple[float, float]]


def survey(wanted: Specification, gain: Floats) -> Survey:
    """One gain by the search's quick measures, against the user's own limits."""
    slack, measures = math.inf, {}
    for loop in loops_of(wanted, wanted.balanced, len(gain) - wanted.plants[0].nu, None, False):
        case = loop.compiled()
        slack = min(slack, case.slack_at(gain))
        for term in loop.terms:
            level, excess = term.compiled(case).measured(gain)
            is_a_time = term.limit is None and term.measure in (Measure.IAE, Measure.SETTLING)
            measures[term.origin] = level, excess + is_a_time * math.log(wanted.period)
    return Survey(slack, measures)
