"""The engine's `Relax` action: solves of the elastic problem, min weight f + violation."""

from __future__ import annotations

from typing import Any

import numpy as np

from sdpfilter._core.method.runner import Runner
from sdpfilter._core.problem.elastic import ElasticModel
from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.runtime.outcome import Outcome
from sdpfilter._core.strategy.constants import ELASTIC_STEPS, STILL_GAINING
from sdpfilter._core.strategy.state import NO_FEASIBLE_POINT, Ending, Relax
from sdpfilter._core.strategy.workspace import Workspace


def relax(work: Workspace, action: Relax, outcome: int) -> Ending:
    if not action.is_restoration:
        return Ending(_solve_with_penalties(work, action, outcome))
    runner, left = work.runner, work.runner.x
    if action.returns:
        work.journal.forget_best()
    if action.start is not None and not work.limit():
        runner.visit(action.start)
    found = work.limit() or _restore(work, action.weights[0])
    if found != Outcome.RUNNING:
        return Ending(found)
    if not action.returns:
        return Ending(work.descend(runner.x))
    runner.visit(left)
    return Ending(outcome)


def _elastic(work: Workspace, everything: bool) -> tuple[ElasticModel, Runner]:
    """Affine constraints stay hard unless `everything`: they often keep the rest meaningful."""
    model = ElasticModel(work.runner.model, ~work.structure.affine | everything)
    return model, work.new_runner(model, maxiter=ELASTIC_STEPS)


def _restore(work: Workspace, weight: float) -> int:
    """RUNNING once the iterate is feasible, and INFEASIBLE at a local minimum of the violation."""
    is_affine = bool(work.structure.affine.all())
    outcome = _follow(work, weight, everything=is_affine)
    if outcome in NO_FEASIBLE_POINT and not is_affine:
        outcome = _follow(work, weight, everything=True)  # the affine ones may conflict
    if limit := work.limit():
        return limit
    if work.runner.is_feasible:
        return Outcome.RUNNING
    is_minimum = outcome == Outcome.OPTIMAL and weight == 0
    return Outcome.INFEASIBLE if is_minimum else Outcome.RECOVERY_FAILED


def _follow(work: Workspace, weight: float, everything: bool) -> int:
    """Move the iterate along with an elastic solve, until it is feasible."""
    (model, inner), runner = _elastic(work, everything), work.runner
    point, excess = runner.snapshot(), max(runner.scaled_excess().max(initial=0), 1e-12)
    model.weigh(weight / point.objective_scale, excess * point.row_scales)

    def follow(x: Floats, row: Any) -> bool:
        if row["kind"] and not work.limit():
            runner.visit(x[:-1])
        return bool(row["kind"] and runner.is_feasible) or bool(work.limit())

    inner.journal.begin(follow)
    return inner.run() if inner.start(np.append(point.x, 1.0), None) else Outcome.STALLED


def _descend(work: Workspace, inner: Runner, x: Floats) -> int | None:
    """One elastic solve. Once it needs no slack it goes on for as long as it gains.

    Cut short, it would hand back a point that passes only by huge multipliers.
    """
    outcome, tol = work.solve_aside(inner, x), work.settings["tol"]
    while outcome == Outcome.ITERATION_LIMIT and not work.limit(reserve=ELASTIC_STEPS):
        found, values = inner.best(), inner.journal.history()["fun"]
        gain = values[: -ELASTIC_STEPS // 3].min() - values.min()
        if found.x[-1] > tol or gain < STILL_GAINING * tol * abs(found.f):
            break
        outcome = work.solve_aside(inner, inner.x, inner.memory())
    return outcome


def _solve_with_penalties(work: Workspace, action: Relax, outcome: int) -> int:
    """Less weight on the objective raises f, so this ends once f is above what was reached."""
    (model, inner), journal, held = _elastic(work, False), work.journal, work.runner.snapshot()
    x, steps_before = (
        np.append(held.x if action.start is None else action.start, 1.0),
        journal.steps,
    )
    for weight in action.weights:
        model.weigh(weight / held.objective_scale, held.row_scales)
        if _descend(work, inner, x) in (None, Outcome.UNBOUNDED):
            continue
        found = inner.snapshot() if inner.is_optimal else inner.best()
        x = found.x
        f = work.runner.values_at(x[:-1])[0]
        if journal.found_feasible and work.is_lower(journal.best_f, f):
            break
        if outcome == Outcome.OPTIMAL and not work.is_lower(f, held.f):
            break
        if x[-1] <= work.settings["tol"] and not work.limit():
            work.runner.visit(x[:-1], model.multipliers(found.z))
            return work.descend(work.runner.x)
    work.come_back(steps_before)
    return outcome if outcome == Outcome.OPTIMAL else work.limit() or outcome
