"""The engine's `Relax` action: solves of the elastic problem, min weight f + violation."""

from __future__ import annotations

from typing import Any

import numpy as np

from sdpfilter._core.method.evidence import Evidence
from sdpfilter._core.method.runner import Runner
from sdpfilter._core.method.snapshot import Snapshot
from sdpfilter._core.problem.elastic import ElasticModel
from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.runtime.outcome import Outcome
from sdpfilter._core.strategy import infeasibility
from sdpfilter._core.strategy.constants import (
    CERTIFYING_SHARE,
    CERTIFYING_STEPS,
    ELASTIC_STEPS,
    NUDGES,
    STILL_GAINING,
    VIOLATION_NUDGES,
)
from sdpfilter._core.strategy.state import Ending, Relax
from sdpfilter._core.strategy.workspace import Workspace


def relax(work: Workspace, action: Relax, outcome: int) -> Ending:
    if not action.is_restoration:
        return Ending(_solve_with_penalties(work, action, outcome))
    if action.start is not None and not work.limit():
        work.runner.visit(action.start)
    found = work.limit() or _restore(work, action.weights[0])
    return Ending(work.descend(work.runner.x) if found == Outcome.RUNNING else found)


def find_feasible_point(work: Workspace) -> int:
    """From the start. RUNNING once the iterate is feasible."""
    work.journal.forget_best()
    if not work.limit():
        work.runner.visit(work.origin.x)
    if work.runner.is_feasible:
        return Outcome.RUNNING
    return work.limit() or _restore(work, 0)


def examine_violation(work: Workspace) -> None:
    """Look for a certificate beside the best point, and leave the iterate where it is."""
    point = work.runner.best()
    for everything in _relaxations(work):
        model, inner = _elastic(work, everything)
        model.weigh(0, point.row_scales * max(_scaled_excess(point), 1e-12))
        inner.journal.begin(None)
        if work.evidence is None and inner.start(np.append(point.x, 1.0), None):
            inner.run()
            work.evidence = _certificate(work, model, inner)


def _scaled_excess(point: Snapshot) -> float:
    return point.excess / point.row_scales.max(initial=1e-300)


def _elastic(work: Workspace, everything: bool) -> tuple[ElasticModel, Runner]:
    model = ElasticModel(work.runner.model, ~work.structure.affine | everything)
    return model, work.new_runner(model, maxiter=ELASTIC_STEPS, enhanced=True)


def _relaxations(work: Workspace) -> tuple[bool, ...]:
    """Whether to relax everything, in turn. Affine constraints often keep the rest meaningful, so
    they stay hard at first. But they may conflict themselves."""
    return (True,) if work.structure.affine.all() else (False, True)


def _restore(work: Workspace, weight: float) -> int:
    """RUNNING once the iterate is feasible. With no weight, a failure may leave `evidence`."""
    for everything in _relaxations(work):
        (model, inner), point = _elastic(work, everything), work.runner.snapshot()
        excess = max(work.runner.scaled_excess().max(initial=0), 1e-12)
        model.weigh(weight / point.objective_size, excess * point.row_scales)
        outcome = _follow(work, inner, np.append(point.x, 1.0))
        if weight == 0 and outcome is not None:
            _look_for_evidence(work, model, inner)
        if outcome != Outcome.RECOVERY_FAILED or work.runner.is_feasible:
            break
    if work.runner.is_feasible:
        return work.limit() or Outcome.RUNNING
    return work.limit() or Outcome.RECOVERY_FAILED


def _follow(work: Workspace, inner: Runner, x: Floats) -> int | None:
    """Move the iterate along with an elastic solve, until it is feasible."""

    def follow(x: Floats, row: Any) -> bool:
        if row["kind"] and not work.limit():
            work.runner.visit(x[:-1])
        return bool(row["kind"] and work.runner.is_feasible) or bool(work.limit())

    inner.journal.begin(follow)
    return inner.run() if inner.start(x, None) else None


def _look_for_evidence(work: Workspace, model: ElasticModel, inner: Runner) -> None:
    """At the end of an elastic solve. A stationary point of the violation may be a saddle or a
    maximum, so it counts only if a solve from beside it finds no less."""
    for seed in range(VIOLATION_NUDGES):
        if work.journal.found_feasible or (work.evidence and work.evidence.is_proof):
            return
        if (found := _certificate(work, model, inner)) is None:
            return
        if found.is_proof or work.evidence:
            work.evidence = found if found.is_proof else work.evidence
            return
        held = inner.snapshot()
        nudge = NUDGES[0] * held.sizes * np.random.default_rng(seed).uniform(-1, 1, len(held.x))
        if _follow(work, inner, held.x + nudge) is None or work.limit():
            work.evidence = None if work.limit() else found
            return
        if not (inner.journal.found_feasible and work.is_lower(inner.journal.best_f, held.f)):
            work.evidence = found
            return


def _certificate(work: Workspace, model: ElasticModel, inner: Runner) -> Evidence | None:
    """A certificate needs more digits than a solution, so a finer solve may have to follow."""
    found = _checked(work, model, inner)
    if found is None and inner.is_feasible and not work.clock.has_expired():
        tol = CERTIFYING_SHARE * work.settings["tol"]
        finer = work.new_runner(model, maxiter=CERTIFYING_STEPS, enhanced=True, tol=tol)
        finer.journal.begin(None)
        if finer.start(inner.x, inner.warm_start()):
            finer.run()
            found = _checked(work, model, finer)
    return found


def _checked(work: Workspace, model: ElasticModel, inner: Runner) -> Evidence | None:
    if not inner.is_optimal:
        inner.certify()
    point = inner.snapshot()
    z, row_sizes = model.multipliers(point.z), model.inner_rows(point.row_scales)
    return infeasibility.certificate(work, point.x[:-1].copy(), z, row_sizes)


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
        outcome = work.solve_aside(inner, inner.x, inner.warm_start())
    return outcome


def _solve_with_penalties(work: Workspace, action: Relax, outcome: int) -> int:
    """Less weight on the objective raises f, so this ends once f is above what was reached."""
    (model, inner), journal, held = _elastic(work, False), work.journal, work.runner.snapshot()
    x, steps_before = (
        np.append(held.x if action.start is None else action.start, 1.0),
        journal.steps,
    )
    for weight in action.weights:
        model.weigh(weight / held.objective_size, held.row_scales)
        if _descend(work, inner, x) in (None, Outcome.DIVERGED):
            continue
        found = inner.snapshot() if inner.is_optimal else inner.best()
        x = found.x
        f = work.runner.values_at(x[:-1])[0]
        if journal.found_feasible and work.is_lower(journal.best_f, f):
            break
        if outcome == Outcome.OPTIMAL and not work.is_lower(f, held.f):
            break
        if x[-1] <= work.settings["tol"] and not work.limit():
            work.runner.visit(x[:-1], model.multipliers(found.z) * held.objective_size / weight)
            return work.descend(work.runner.x)
    work.come_back(steps_before)
    return outcome if outcome == Outcome.OPTIMAL else work.limit() or outcome
