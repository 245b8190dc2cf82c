"""A search on approximated delays, corrected until the exact ones agree with it.

After a round, the approximation gets more states if it errs at the controller found. What error is
left moves the search's limits, and the search goes on from that controller.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._local_search.terms import survey
from sdpfilter.control._outer.request import Request, Start
from sdpfilter.control._requirements.outcome import Design
from sdpfilter.control._requirements.report import Report
from sdpfilter.control._requirements.specification import Specification

ORDERS = (4, 6, 9, 14)  # states for each delay, in turn
MOST_ROUNDS = 8
# The rest are in terms of a demand's excess, so about relative.
CLEARANCE = 3e-5
NEAR = 0.05  # a limit, for the error there to matter
# The error that a correction may absorb. At a step response's kinks, more states gain little.
SMALL_ERROR, SMALL_STEP_ERROR = 1e-3, 1e-2
SPARE = 2e-3  # inside a limit: what is not worth another round
LARGEST_OFFSET = 0.3
NOTE = "The search approximated the delays, and the verification used the exact ones."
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
    orders, best, is_repeated = list(ORDERS), None, False
    wanted, own = request.specification(systems, orders[0]), start
    for turn in range(MOST_ROUNDS):
        wanted.clearance = max(wanted.clearance, CLEARANCE * wanted.is_approximate)
        task = request.task(wanted, own.initial)
        task.is_provisional = wanted.is_approximate and turn < MOST_ROUNDS - 1
        design = request.run(task, own.count, systems, orders[0])
        if design.success and (best is None or design.value < best.value):
            best = design
            design.message += f" {NOTE}" * wanted.is_approximate
        if not wanted.is_approximate or request.must_stop:
            break
        if (found := task.best_searched()) is None:
            if own.count == start.count or is_repeated:
                break
            own, is_repeated = start, True  # the last controller was no good start
            continue
        own, report = (
            Start.near(found.gain, found.parameters),
            wanted.report(found.gain, found.computed),
        )
        if isinstance(report, str):
            if len(orders) == 1:
                break
            del orders[0]
            wanted = request.specification(systems, orders[0])
            continue
        errors, before = _errors(wanted, found.gain, report), wanted.offsets
        is_accurate = _are_small(wanted, errors) or len(orders) == 1
        if _is_settled(wanted, errors, report) and (is_accurate or not wanted.objectives):
            break
        # A requirement on the poles has no excess to correct.
        needs_more = any(not (row.met or paths) for row, paths in zip(report.rows, wanted.paths))
        while len(orders) > 1 and (needs_more or not _are_small(wanted, errors)):
            del orders[0]
            wanted, needs_more, before = request.specification(systems, orders[0]), False, {}
            errors = _errors(wanted, found.gain, report)
        wanted.offsets = before | _offsets(wanted, errors, before)
    return best or design


def _offsets(wanted: Specification, errors: Errors, before: Errors) -> Errors:
    """The errors change as the controller moves, so each offset leaves room for some of that."""
    found = {}
    for key, error in errors.items():
        if wanted.demands[key[0]].sense:
            error = min(max(error, -LARGEST_OFFSET), LARGEST_OFFSET)
            found[key] = error + min(abs(error - before.get(key, 0)) / 4, SPARE / 2)
    return found
