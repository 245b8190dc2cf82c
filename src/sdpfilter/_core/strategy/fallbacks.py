"""What to try when the filter method ends or pauses.

A fallback reads the `SolverState` and returns an `Action`, or None if it does not apply. It changes
nothing, and its random numbers are seeded, so a solve repeats itself. It must not apply for ever.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sdpfilter._core.method.journal import StepKind
from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.runtime.outcome import Outcome
from sdpfilter._core.strategy import constants
from sdpfilter._core.strategy.state import (
    UNFINISHED,
    Action,
    FollowPath,
    GoToBest,
    Relax,
    Resume,
    SolverState,
    TryStarts,
)


def variable_projection(state: SolverState) -> Action | None:
    """Once per start, for a BMI on which the descent crawls or ends at a false certificate."""
    if not state.has_path:
        return None
    if tried := state.tried(FollowPath, attempt=state.restarts):
        is_due = len(tried) == 1 and state.outcome == Outcome.STALLED and _has_run_off(state)
        return FollowPath(state.restarts, from_start=True) if is_due else None
    if _lacks_multipliers(state) and has_huge_multipliers(state, with_blocks=False):
        return None  # such a problem has no interior, and so no central path
    if (
        state.outcome == Outcome.PAUSED
        and not state.attempts
        and (state.point.error < constants.NEARLY_SOLVED)
    ):
        return Resume(constants.SLOW_STEPS - constants.SLOW_BMI_STEPS)
    is_false = state.outcome == Outcome.OPTIMAL and state.has_singular_certificate(state.point.x)
    return FollowPath(state.restarts) if is_false or state.outcome in UNFINISHED else None


def _has_run_off(state: SolverState) -> bool:
    """The first linearised steps may have leapt into a valley that leads to an infinite gain.

    A Lyapunov matrix often grows on the way to a true infimum, so it counts only far from any.
    """
    start, counts = state.start, ~state.structure.is_linear | (state.point.error > 1)
    growth = abs(state.point.x) / np.maximum(abs(start.x), start.sizes)
    return state.found_feasible and bool(growth[counts].max() > constants.RUNNING_OFF)


def relaxation(state: SolverState) -> Action | None:
    """The elastic problem, which is feasible and regular where the user's is not."""
    if state.is_lost:
        phase = len(state.since_restart().tried(Relax, is_restoration=True))
        # Affine constraints have one least violation, and the objective only leads away from it.
        first = phase + int(state.structure.affine.all())
        weights = constants.RESTORING_WEIGHTS[first : first + 1]
        start_sizes = np.maximum(abs(state.start.x), state.start.sizes)
        has_run_away = abs(state.point.x).max() > constants.RUNAWAY * start_sizes.max()
        return Relax(weights, state.start.x if has_run_away else None, True) if weights else None
    return (
        Relax(constants.PENALTY_WEIGHTS, state.start.x, False)
        if _lacks_multipliers(state)
        else None
    )


def _lacks_multipliers(state: SolverState) -> bool:
    """Where a curved constraint has none, as trace(XY) = 0, linearised steps crawl.

    With huge multipliers the KKT test can also pass short of the minimum, so a success counts too.
    """
    is_suspect = state.outcome == Outcome.OPTIMAL and not state.start.is_warm
    if not (is_suspect or state.outcome in UNFINISHED) or state.structure.affine.all():
        return False
    if state.tried(Relax, is_restoration=False) or any(
        a.ending.is_exhausted for a in state.attempts
    ):
        return False
    if state.point.infeasibility > constants.NEARLY_FEASIBLE:  # far out, all multipliers are large
        return False
    return has_huge_multipliers(state, with_blocks=state.outcome != Outcome.OPTIMAL)


def has_huge_multipliers(state: SolverState, with_blocks: bool) -> bool:
    """On curved constraints. A block's terms often cancel, so its multiplier may only look huge."""
    rows = None if with_blocks else state.structure.scalars
    curved = state.point.scaled_multipliers[:rows][~state.structure.affine[:rows]]
    return bool(curved.max(initial=0) > constants.LARGE_MULTIPLIER)


def resumption(state: SolverState) -> Action | None:
    """A slow descent goes on, until it only crawls or drifts toward infinity."""
    return Resume(constants.RESUMED_STEPS) if state.outcome == Outcome.PAUSED else None


def lower_point(state: SolverState) -> Action | None:
    """A KKT point is no answer once a clearly lower feasible point has been seen."""
    has_tries = len(state.tried(GoToBest)) < constants.MOST_RETURNS
    return GoToBest() if state.has_seen_lower and has_tries else None


def other_starts(state: SolverState) -> Action | None:
    """Before a nonconvex problem is called infeasible, and where a KKT point may be a poor one."""
    if state.is_lost:
        has_tries = state.restarts < state.settings["restarts"] and not state.should_conclude
        is_convex = state.structure.affine.all()
        return (
            TryStarts((_far_start(state),), "feasibility") if has_tries and not is_convex else None
        )
    if state.outcome != Outcome.OPTIMAL:
        return None
    random, point = np.random.default_rng, state.point
    if _may_be_a_saddle(state):
        direction = point.sizes * random(0).uniform(-1, 1, len(point.x))
        return TryStarts(tuple(point.x + nudge * direction for nudge in constants.NUDGES), "saddle")
    if not state.start.is_warm and _has_many_basins(state):
        radii = np.resize(constants.EXPLORATION_RADII, state.settings["explore"])
        moves = radii[:, None] * _noise(state, len(radii))
        return TryStarts(tuple(state.start.x + moves), "basins")
    return None


def _noise(state: SolverState, count: int) -> Floats:
    """A row per start. Symmetric matrices stay, and so stay definite, if anything else can move."""
    x, is_symmetric = state.start.x, state.structure.is_symmetric
    is_fixed = is_symmetric & ~is_symmetric.all()
    draws = np.random.default_rng(0).standard_normal((count, len(x)))
    return draws * np.where(x == 0, state.start.sizes, x) * ~is_fixed


def _far_start(state: SolverState) -> Floats:
    """Ever further from zero and from the first start, in turn."""
    attempt = state.restarts + 1
    centre = state.start.x * (state.structure.is_symmetric | (attempt % 2 == 0))
    return centre + 2 ** ((attempt - 1) / 3) * _noise(state, attempt)[-1]


def _may_be_a_saddle(state: SolverState) -> bool:
    """Iterates never leave a point of symmetry, since no gradient points away from it.

    A start of zeros, which we choose when the user gives none, is such a point for most problems.
    """
    point, start, tried = state.point, state.start, state.tried(TryStarts, purpose="saddle")
    if len(tried) >= constants.MOST_SADDLES or (tried and not tried[-1].ending.has_helped):
        return False
    if state.is_linear or (state.structure.linear_objective and not point.gradient.any()):
        return False
    if start.is_warm:  # as the data change, a minimum can turn into a saddle
        return state.last_kind != StepKind.NEWTON and state.curvature() < 0
    is_unmoved = abs(point.x - start.x) <= constants.UNMOVED * point.sizes
    if (is_unmoved & state.structure.is_curved).any():
        return state.curvature() < start.is_own  # from our own start, doubt is reason enough
    is_proven = state.last_kind == StepKind.NEWTON  # such a step is taken only at a minimum
    return start.is_own and not is_proven and state.curvature() < 0


def _has_many_basins(state: SolverState) -> bool:
    """Where powers split the feasible set, an infeasible start may fall into any piece."""
    return bool(
        state.structure.has_matrix_powers
        and not (state.start.is_feasible or state.tried(TryStarts, purpose="basins"))
        and state.settings["explore"] > 0
        and state.newton_cost <= constants.EXPLORATION_COST
    )


# In order of precedence. To measure what one earns, take it out.
FALLBACKS: list[Callable[[SolverState], Action | None]] = [
    variable_projection,
    relaxation,
    resumption,
    lower_point,
    other_starts,
]
