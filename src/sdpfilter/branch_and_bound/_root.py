"""The first box, and the program to be relaxed on it."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sdpfilter._core.problem.structure import Ints
from sdpfilter._core.runtime.capacity import require_memory
from sdpfilter.branch_and_bound import _atoms, _branching, _constants
from sdpfilter.branch_and_bound._intervals import Box, Intervals
from sdpfilter.branch_and_bound._polynomials import Cone, Program
from sdpfilter.branch_and_bound._relaxation import Relaxation
from sdpfilter.expressions.terms import Terms


class Root(NamedTuple):
    """Every feasible point with an objective up to the cutoff lies in `box`."""

    program: Program
    branched: list[int]
    box: Box


def _propagated(program: Program, box: Box, cutoff: float) -> Box | None:
    intervals = Intervals(program.objective, program.cones)
    for _ in range(_constants.PROPAGATIONS):
        before, tighter = box, intervals.tightened(box, cutoff)
        if tighter is None or np.array_equal(box := tighter, before):
            return tighter
    return box


def _widened(box: Box, program: Program) -> Box:
    """With the variables that were added to the program."""
    return np.hstack([box, np.outer([-np.inf, np.inf], np.ones(len(program.units) - box.shape[1]))])


def _is_bounded(box: Box, program: Program) -> np.ndarray:
    return np.isfinite(np.ptp(_widened(box, program), axis=0))


def _least(relaxation: Relaxation, box: Box, deadline: float) -> float:
    """Each solve gets a second at least, or a short time limit would end in a refusal."""
    penalty = _constants.FIRST_PENALTY
    while True:
        found = relaxation.bound(
            box, np.inf, np.inf, penalty, max(deadline, time.perf_counter() + 1)
        )
        if found.bound > -np.inf or found.penalty == penalty:
            return found.bound
        penalty = found.penalty


def _optimised(convex: Program, box: Box, symbols: Ints, cutoff: float, deadline: float) -> Box:
    """With the missing ends of these symbols, as far as the convex constraints give any."""
    cones = convex.cones
    if cutoff < np.inf:
        cones = [*cones, Cone(Terms.total([convex.objective, Terms.of_array([-cutoff])]))]
    cones = [cone for cone in cones if cone.degree < 2] + [
        part for cone in cones for part in _branching.linear_parts(cone)
    ]
    whole = _widened(box, convex)
    for symbol in symbols.tolist():
        for end in np.flatnonzero(np.isinf(whole[:, symbol])):
            sign = 1.0 - 2 * end
            own = replace(convex, objective=Terms.of_symbols(symbol, 1).scaled(sign), cones=cones)
            whole[end, symbol] = sign * _least(Relaxation(own, [], whole), whole, deadline)
            if np.isinf(whole[end, symbol]):
                break
    return whole[:, : box.shape[1]]


def root_of(program: Program, cutoff: float, deadline: float) -> Root | None:
    """None if no feasible point has an objective up to `cutoff`."""
    count = len(program.units)
    require_memory(count * sum(cone.order**2 for cone in program.cones), "the relaxation", 100)
    given = np.outer([-np.inf, np.inf], np.ones(count))
    given[:, 0] = 1
    _require_positive(program, given)
    convex = _branching.with_convex_squares(program, np.zeros(count, bool))
    if (box := _propagated(program, given, cutoff)) is None:
        return None
    if len(lacking := _branching.lacking_bounds(convex, _is_bounded(box, convex))):
        box = _optimised(convex, box, lacking, cutoff, deadline)
        if not ((box[0] <= box[1]) & (box[0] < np.inf) & (box[1] > -np.inf)).all():
            return None
        if len(lacking := _branching.lacking_bounds(convex, _is_bounded(box, convex))):
            raise _branching.refusal(program, lacking)
    is_branched = _branching.fewest_branched(convex, _is_bounded(box, convex))[:count]
    program = _branching.with_convex_squares(program, is_branched)
    return Root(program, np.flatnonzero(is_branched).tolist(), _widened(box, program))


def _require_positive(program: Program, box: Box) -> None:
    """By the linear constraints, without those that the atoms themselves assume."""
    for name, base in program.positive:
        known = _propagated(replace(program, cones=program.cones[program.assumed :]), box, np.inf)
        if known is not None and Intervals(base, []).least_objective(known) < 0:
            raise _atoms.refusal(
                name, "it is convex only if bounds keep its base from being negative"
            )
