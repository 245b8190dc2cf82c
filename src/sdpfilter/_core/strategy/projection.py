"""The engine's `FollowPath` action: variable projection takes a BMI over, and hands it back."""

from __future__ import annotations

import itertools
import math

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.runtime.outcome import Outcome
from sdpfilter._core.strategy import constants, lyapunov
from sdpfilter._core.strategy.constants import FIRST_GAP, LEAST_SHIFT
from sdpfilter._core.strategy.path import CentralPath, Centre
from sdpfilter._core.strategy.state import Ending, FollowPath
from sdpfilter._core.strategy.workspace import Workspace


def has_singular_certificate(work: Workspace, x: Floats) -> bool:
    """Whether x is feasible only by a Lyapunov matrix that vanishes along unstable modes.

    Such a matrix satisfies its inequality, but proves nothing about stability.
    """
    structure = work.structure
    if work.origin.is_warm or not structure.linear_have_cost:
        return False
    if not lyapunov.is_singular(work.runner.model, x):
        return False
    return CentralPath(work.runner.model, work.clock).enter(x, FIRST_GAP) is None


def follow_path(work: Workspace, action: FollowPath, outcome: int) -> Ending:
    """From the best point, else from the descent's start, else from where a relaxation leads."""
    journal, path = work.journal, work.path
    if action.from_start:  # beside it, and with the other gap
        centre = _stabilised(work, work.base, action.attempt + 1)
        return _follow(work, centre) if centre else Ending(work.limit() or outcome, False)
    centre = path.enter(journal.best_x, FIRST_GAP) if journal.found_feasible else None
    if centre is None and journal.found_feasible and not work.structure.is_lyapunov.any():
        return Ending(work.limit() or outcome, False)  # no interior, and no instability to blame
    if centre is None:
        centre = path.enter(work.base, FIRST_GAP, constants.FIRST_CENTRING_STEPS)
        if centre is None:
            centre = _stabilised(work, work.base, action.attempt)
        if centre is None:
            return Ending(work.limit() or outcome, False)
        if journal.found_feasible and has_singular_certificate(work, journal.best_x):
            journal.forget_best()
    return _follow(work, centre)


def _stabilised(work: Workspace, x: Floats, attempt: int) -> Centre | None:
    """Relax each block by t times its Lyapunov matrix, and drive t below zero."""
    path, noise = work.path, np.random.default_rng(attempt).standard_normal(len(x))
    sizes = np.where(x == 0, work.runner.model.typical_sizes, abs(x))
    x = x + constants.ASYMMETRY * noise * ~work.structure.is_linear * sizes
    gap = constants.SHIFT_GAPS[attempt % len(constants.SHIFT_GAPS)]
    for is_thorough in (False, True) if len(path.row_sizes) else ():
        model = lyapunov.relaxed(work.runner.model, x, path.row_sizes, is_thorough)
        shifted = model and CentralPath(model, work.clock)
        if shifted and (first := _first_centre(shifted, x, gap)):
            break
    else:
        return None
    shifted.floors[-1], previous, creeping = LEAST_SHIFT * first.f, np.inf, 0
    for centre, is_settled in itertools.islice(
        shifted.follow(first), constants.MOST_SHIFTING_STEPS
    ):
        if work.limit() or not work.runner.visit(centre.x[:-1]):
            break
        if centre.f < 0:
            return path.enter(centre.x[:-1], FIRST_GAP)
        if is_settled:
            if max(previous - centre.f, centre.mu * shifted.degree) < 1e-4 * centre.f:
                work.has_least_shift = True
                return None
            # Where no point is strictly feasible, t only follows the barrier parameter to zero.
            creeping = creeping + 1 if centre.f < centre.mu * shifted.degree else 0
            if creeping == constants.MOST_CREEPING:
                break
            previous = centre.f
    return None


def _first_centre(shifted: CentralPath, x: Floats, gap: float) -> Centre | None:
    """At the least feasible shift. Each failure is costly, so the largest is tried second."""
    least, *others, largest = constants.SHIFTS
    if centre := shifted.enter(np.append(x, least), gap):
        return centre
    if shifted.enter(np.append(x, largest), gap) is None:
        return None
    return next(
        filter(None, (shifted.enter(np.append(x, t), gap) for t in (*others, largest))), None
    )


def _follow(work: Workspace, centre: Centre) -> Ending:
    runner, path, may_finish = work.runner, work.path, True
    runner.forget()
    top, size = centre.f, max(abs(centre.f), path.objective_size)
    points = itertools.chain([(centre, False)], path.follow(centre))
    marked, has_failed, rested, ray = math.inf, False, top, None
    for count, (centre, is_settled) in zip(range(constants.MOST_PATH_STEPS), points):
        if limit := work.limit():
            return Ending(limit)
        if ray is None and centre.f < top - constants.PLUNGE * size:
            if (outcome := runner.run()) != Outcome.DIVERGED:
                return Ending(outcome)
            ray = runner.x  # only nearly feasible, so the path goes on to look for an end
            runner.forget()
        if centre.f < top - constants.ENDLESS_PLUNGE * size:
            rested = top
            break
        rested = centre.f if is_settled else rested
        gap = centre.mu * path.degree / max(abs(centre.f), 1e-3 * path.objective_size)
        runner.visit(centre.x, centre.z, may_finish and is_settled and gap < constants.NEAR_GAP)
        has_left = runner.is_solved and (runner.x != centre.x).any()  # by the Newton finish
        if has_left and has_singular_certificate(work, runner.x):
            work.journal.forget_best()
            runner.visit(centre.x, centre.z, may_finish := False)
        # The barrier's multipliers are only as exact as its centre. Where they are huge, rounding
        # can spoil a fit too, so once one has failed each further point gets its own.
        if (is_settled or has_failed) and gap < work.settings["tol"] and not runner.is_optimal:
            has_failed = not runner.certify()
            is_settled |= not has_failed and not runner.is_sliding
        is_firm = runner.is_optimal and not runner.is_sliding
        is_at_end = gap < constants.LAST_GAP * work.settings["tol"] or is_firm
        if runner.is_solved or (is_settled and is_at_end):
            break
        if count % constants.PATH_WINDOW == 0:
            gain, marked = (marked - centre.f) / work.settings["tol"], centre.f
            if 0 <= gain < constants.SLIDING_GAIN * abs(centre.f) and runner.certify():
                return Ending(Outcome.OPTIMAL, is_exhausted=True)
    if ray is not None and centre.f < rested - abs(rested) and not work.limit():
        runner.visit(ray)
        return Ending(Outcome.DIVERGED)
    if runner.is_solved:
        return Ending(runner.run())
    if limit := work.limit():
        return Ending(limit)
    if count < constants.FEWEST_PATH_STEPS and not work.structure.is_lyapunov.any():
        return Ending(work.descend(runner.x), False)
    return _finish(work)


def _finish(work: Workspace) -> Ending:
    """The filter method has the last word, but may not wander off to a singular certificate."""
    runner, steps_before = work.runner, work.journal.steps
    aside = work.new_runner(runner.model, maxiter=constants.FINISHING_STEPS, may_recover=False)
    is_solved = work.solve_aside(aside, runner.x, runner.warm_start()) == Outcome.OPTIMAL
    found = aside.snapshot()
    if is_solved and not (
        work.is_lower(work.journal.best_f, found.f) or has_singular_certificate(work, found.x)
    ):
        runner.visit(found.x, found.z)
    else:
        work.come_back(steps_before)
    outcome = Outcome.OPTIMAL if runner.is_optimal else work.limit() or Outcome.STALLED
    return Ending(outcome, is_exhausted=True)
