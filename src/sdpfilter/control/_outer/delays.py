"""A search on approximated delays, corrected until the exact ones agree with it.

After a round, the approximation gets more states if it errs at the controller found. What error is
left moves the search's limits, and the search goes on from that controller. No approximant follows
the jumps in the response of a pure delay, so as a last resort the search sees longer delays.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._local_search.terms import survey
from sdpfilter.control._lti.loop import Approximation
from sdpfilter.control._multistart.scaled import Candidate
from sdpfilter.control._outer.request import Request, Start
from sdpfilter.control._requirements.outcome import Design
from sdpfilter.control._requirements.report import Report
from sdpfilter.control._requirements.specification import Specification

ORDERS = (4, 6, 9, 14)  # states for each delay, in turn
STRETCHES = (1.04, 1.1, 1.2, 1.4)  # of the delays, after that
STAGES = [*map(Approximation, ORDERS), *(Approximation(ORDERS[2], by) for by in STRETCHES)]
MOST_ROUNDS = 10
# The rest are in terms of a demand's excess, so about relative.
CLEARANCE = 3e-5
HURRIED = 1e-2  # more, where time may not last for another correction
NEAR = 0.05  # a limit, for the error there to matter
# The error that a correction may absorb. At a step response's kinks, more states gain little.
SMALL_ERROR, SMALL_STEP_ERROR = 1e-3, 1e-2
SPARE = 2e-3  # inside a limit: what is not worth another round
LARGEST_OFFSET = 0.3
NOTE = "The search approximated the delays, and the verification used the exact ones."
STRETCHED = "The search took them {:g} times as long, so a better controller may exist."
Errors = dict[tuple[int, int], float]  # by demand and path


def _errors(wanted: Specification, gain: Floats, report: Report) -> Errors:
    """The exact excess less the search's, for the objectives and for limits that are near."""
    found = {}
    for (k, place), (_, excess) in survey(wanted, gain).measures.items():
        exact = report.readings[k][place].excess
        if not wanted.demands[k].sense or max(exact, excess) > -NEAR:
            found[k, place] = exact - excess if math.isfinite(exact - excess) else math.inf
    return found


def _are_small(wanted: Specification, errors: Errors) -> bool:
    return all(
        abs(error) <= (SMALL_STEP_ERROR if wanted.demands[k].quantity.is_of_steps else SMALL_ERROR)
        for (k, _), error in errors.items()
    )


def _is_settled(wanted: Specification, errors: Errors, report: Report) -> bool:
    """Whether the controller meets the limits, and no correction holds it far inside one."""
    return all(row.met for row in report.rows) and all(
        wanted.offsets.get(key, 0) - error <= SPARE
        for key, error in errors.items()
        if wanted.demands[key[0]].sense and wanted.objectives
    )


def solve(request: Request, systems: Sequence[Any], start: Start) -> Design:
    """Without a delay to approximate, this is one round."""
    rounds, best, own = _Rounds(request, systems), None, start
    for turn in range(MOST_ROUNDS):
        wanted, stage = rounds.wanted, STAGES[rounds.stage]
        task = request.task(wanted, own.initial)
        task.is_provisional = wanted.is_approximate and turn < MOST_ROUNDS - 1
        design = request.run(task, own.starts, systems, stage)
        if design.success and (best is None or design.value < best.value):
            best = design
            design.message += f" {NOTE}" * wanted.is_approximate
            if stage.stretch > 1:
                design.message += " " + STRETCHED.format(stage.stretch)
                design.converged = False
        if not wanted.is_approximate or request.must_stop or (best and stage.stretch > 1):
            break
        if (found := task.orders.best) is None:
            if own.starts == start.starts:
                break
            own = start  # the last controller was no good start
        elif rounds.correct(found) or (task.is_late and not found.converged):
            own = request.near(found.gain, found.parameters)
            rounds.wanted.clearance += HURRIED * (task.is_late and best is None)
        else:
            break
    return best or design


class _Rounds:
    """`wanted` is the specification for the next round, at this `stage`."""

    def __init__(self, request: Request, systems: Sequence[Any]) -> None:
        self._request, self._systems, self.stage, self._missed = request, systems, -1, math.inf
        self._advance()

    def _advance(self) -> None:
        self.stage += 1
        self.wanted = wanted = self._request.specification(self._systems, STAGES[self.stage])
        wanted.clearance = max(wanted.clearance, CLEARANCE * wanted.is_approximate)

    def correct(self, found: Candidate) -> bool:
        """After a search ended at this controller. False if no further round would help."""
        report = self.wanted.report(found.gain, found.computed)
        can_refine = self.stage + 1 < len(ORDERS)
        if isinstance(report, str):
            if can_refine:
                self._advance()
            return can_refine
        errors = _errors(self.wanted, found.gain, report)
        is_accurate = _are_small(self.wanted, errors) or not (can_refine and self.wanted.objectives)
        if is_accurate and _is_settled(self.wanted, errors, report):
            return False
        missed = [
            item.excess
            for row, own in zip(report.rows, report.readings)
            if not row.met
            for item in own
        ]
        before, self._missed = self._missed, max(missed, default=math.inf)
        # A requirement on the poles has no excess to correct, or the last correction did not bite.
        is_stuck = bool(missed) and (
            any(map(math.isnan, missed)) or self._missed > max(before / 2, SPARE)
        )
        if is_stuck and self.stage + 1 == len(STAGES):
            return False
        if is_stuck and not can_refine:
            offsets = self.wanted.offsets  # new ones would undo the stretch
            self._advance()
            self.wanted.offsets, self._missed = offsets, 0
            return True
        while self.stage + 1 < len(ORDERS) and (is_stuck or not _are_small(self.wanted, errors)):
            self._advance()
            errors, is_stuck = _errors(self.wanted, found.gain, report), False
            self._missed = math.inf
        self.wanted.offsets |= _offsets(self.wanted, errors, self.wanted.offsets)
        return True


def _offsets(wanted: Specification, errors: Errors, before: Errors) -> Errors:
    """The errors change as the controller moves, so each offset leaves room for some of that."""
    found = {}
    for key, error in errors.items():
        if wanted.demands[key[0]].sense:
            error = min(max(error, -LARGEST_OFFSET), LARGEST_OFFSET)
            found[key] = error + min(abs(error - before.get(key, 0)) / 4, SPARE / 2)
    return found
