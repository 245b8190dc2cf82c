"""A design for an uncertain plant: tune on a few plants, add the worst cases, and repeat."""

from __future__ import annotations

import functools
from dataclasses import replace

import numpy as np

from sdpfilter.control._lti.plant import Plant
from sdpfilter.control._lti.uncertain import Uncertain, described
from sdpfilter.control._outer import delays
from sdpfilter.control._outer.request import Request, Start
from sdpfilter.control._outer.worst_case import POLES, Point, WorstCaseSearch
from sdpfilter.control._requirements.outcome import Design
from sdpfilter.control._requirements.quantities import Requirement
from sdpfilter.control._requirements.report import POLE_KINDS, Report, report_on
from sdpfilter.control._requirements.specification import Specification

MOST_ROUNDS = 25
CLEARANCE = 2e-4  # inside each limit, or ever closer worst cases would violate it by ever less
SAME_VALUE = 1e-3  # relative
WORTHWHILE = 3e-3  # relative gain, for which a search from all starts replaces one from nearby
SURVEYED = delays.STAGES[2]  # for the delays, in the search of the ranges


def _badness(row: Requirement) -> float:
    return -row.value if row.sense == ">=" else row.value


def _form(plant: Plant) -> tuple[float, ...]:
    return plant.nu, plant.ny, plant.nw, plant.nz, plant.dt


class RobustDesign:
    """`points` are those of the plants that the controller is tuned on."""

    def __init__(self, request: Request, uncertain: Uncertain) -> None:
        self.request, self.uncertain, self.count = request, uncertain, len(uncertain._varied)
        request.clearance = CLEARANCE
        self.points: list[Point] = list(
            dict.fromkeys((share,) * self.count for share in (0.5, 0.0, 1.0))
        )
        self._plant = functools.cache(uncertain._plant)
        self._specification = functools.cache(self._specification_at)
        self._demands = self._specification(self.points[0]).demands
        for demand in self._demands:
            if getattr(demand.quantity, "plants", None) is not None:
                raise ValueError(f"plants of {demand.name} needs a list of plants")

    def _specification_at(self, point: Point) -> Specification:
        wanted = self.request.specification([self._plant(point)], SURVEYED)
        if point != self.points[0]:
            middle = self._specification(self.points[0])
            if _form(wanted.plants[0]) != _form(middle.plants[0]):
                raise ValueError(
                    f"Uncertain's function gives {self._plant(point)!r} at {self._where(point)}, "
                    "but other sizes or another dt in the middle of the ranges"
                )
            wanted.adopt_units(middle)
        return wanted

    def _where(self, point: Point) -> str:
        return described(self.uncertain._values(point))

    def run(self, start: Start) -> Design:
        self._best: Design | None = None
        self._last: Design | None = None
        try:
            self._rounds(start)
        except KeyboardInterrupt:
            if self._last is None:
                raise
            self.request.is_interrupted = True
        assert self._last is not None
        if self._best is None and self._last.success:
            return self._failure(self._last, "The search of the ranges was interrupted.")
        return self._best or self._last

    def _rounds(self, start: Start) -> None:
        own = start
        for point in self.points:
            self._specification(point)
        for _ in range(MOST_ROUNDS):
            is_wide = own.starts == start.starts
            self._last = design = delays.solve(
                self.request, list(map(self._plant, self.points)), own
            )
            if self.request.is_interrupted:
                return
            if not design.success:
                design.message += (
                    " The plants were those at " + "; ".join(map(self._where, self.points)) + "."
                )
                if is_wide or self.request.must_stop:
                    return
                own = start
                continue
            if self._best and not _is_lower(design.value, self._best.value, WORTHWHILE):
                return
            own = self.request.near(design.gain, design.parameters)
            self._last, new = self._over_the_ranges(design)
            if self._last.success and (not self._best or self._last.value < self._best.value):
                self._best = self._last
            if self.request.must_stop or (not new and (is_wide or design.objective == "none")):
                return
            # Once the worst cases are known, another basin may serve them better.
            own = own if new else own._replace(starts=start.starts)
            self.points += new

    def _over_the_ranges(self, design: Design) -> tuple[Design, list[Point]]:
        """The design with its worst cases verified, and those of them that it must be tuned on."""
        gain, request = np.asarray(design.gain), self.request
        search = WorstCaseSearch(self._specification, gain, request.executor, request.progress)
        if not (worst := search.run(self.count, self.points)):
            point = search.worst(POLES)
            fault = "the loop is unstable" + " or decays too slowly" * bool(request.demands[1])
            return self._failure(design, self._missed(point, fault)), [point]
        if design._originals:  # for its picture
            extra = [
                self._specification(point).originals[0] for point in self._new([*worst.values()])
            ]
            design = replace(design, _originals=design._originals + extra)
        reports: dict[Point, Report] = {}
        kinds = [demand.quantity.kind for demand in self._demands]
        computed = [
            row.value for row, kind in zip(design.requirements, kinds) if kind == "expression"
        ]
        for point in dict.fromkeys(worst.values()):
            wanted = self._specification(point)
            wanted.integrators = request.integrators
            if isinstance(report := report_on(wanted, gain, computed), str):
                return self._failure(design, self._missed(point, report)), self._new([point])
            reports[point] = report
        return self._judged(design, search, worst, reports)

    def _judged(
        self,
        design: Design,
        search: WorstCaseSearch,
        worst: dict[int, Point],
        reports: dict[Point, Report],
    ) -> tuple[Design, list[Point]]:
        """As `_over_the_ranges`, given the reports at the worst points."""
        rows, places, new = list(design.requirements), [], []
        for k, row in enumerate(design.requirements):
            point = max(reports, key=lambda own: _badness(reports[own].rows[k]))
            found = reports[point].rows[k]
            rows[k] = max(row, found, key=_badness)
            if not found.met or (
                not row.sense and _is_lower(design.value, found.value, SAME_VALUE)
            ):
                new.append(point)
            has_place = k in worst or self._demands[k].quantity.kind in POLE_KINDS
            places.append(point if has_place else None)
        cases = [point and self.uncertain._values(point) for point in places]
        judged = replace(design, requirements=rows, _worst_cases=cases if any(cases) else [])
        for k, row in enumerate(rows):
            if not row.met:
                fault = f"{row.demand} is missed with {row.value:.6g}"
                return self._failure(judged, self._missed(places[k] or (), fault)), self._new(new)
        judged.value = max((row.value for row in rows if not row.sense), default=0.0)
        judged.worst_case = self.uncertain._values(self._deciding(search, worst, rows))
        judged.converged &= not new
        judged.message += (
            f" Its worst case is at {described(judged.worst_case)}. That comes from a search of "
            f"{len(search.levels)} plants in the ranges, and is no proof."
        )
        return judged, self._new(new)

    def _deciding(
        self, search: WorstCaseSearch, worst: dict[int, Point], rows: list[Requirement]
    ) -> Point:
        """The worst case of the objective, else of the tightest constraint, else of stability."""
        levels = {k: search.levels[point][k] for k, point in worst.items() if k != POLES}
        return worst[max(levels, key=lambda k: (not rows[k].sense, levels[k]), default=POLES)]

    def _new(self, points: list[Point]) -> list[Point]:
        return [point for point in dict.fromkeys(points) if point not in self.points]

    def _missed(self, point: Point, fault: str) -> str:
        late = " within time_limit" * self.request.must_stop
        where = self._where(point)
        return f"No controller was found{late} for the whole of the ranges: at {where} {fault}."

    @staticmethod
    def _failure(design: Design, message: str) -> Design:
        failed = replace(design, success=False, message=message, converged=False)
        return replace(
            failed, value=np.inf, gain=None, lower_bound=None, parameters={}, _attempt=design.gain
        )


def _is_lower(value: float, other: float, share: float) -> bool:
    return value < other - share * abs(other)
