"""The engine's `ExamineFall` action: once the iterates have run off, look for a certificate."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sdpfilter._core.method.evidence import Evidence
from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.runtime.outcome import Outcome
from sdpfilter._core.strategy import constants, elastic
from sdpfilter._core.strategy.state import Ending
from sdpfilter._core.strategy.workspace import Workspace


def examine_fall(work: Workspace) -> Ending:
    """Follow the iterates further out, until there is a certificate or the fall ends."""
    runner, points = work.runner, list[Floats]()
    if runner.anchor is None:  # far out, rounding hides any violation
        far, outcome = runner.x, elastic.find_feasible_point(work)
        if runner.anchor is None:
            return Ending(Outcome.RECOVERY_FAILED if outcome == Outcome.RUNNING else outcome)
        if not work.limit():
            runner.visit(far)
        points.append(far)
    for _ in range(constants.FAR_POINTS):
        points = points or [runner.x]
        if (evidence := _certificate(work, points)) is not None:
            work.evidence = evidence._replace(x=_lowest_feasible(work, evidence.x, points[-1]))
            return Ending(Outcome.UNBOUNDED)
        runner.look_further(constants.FURTHER)
        if (outcome := runner.run()) != Outcome.DIVERGED:
            return Ending(outcome)
        points.append(runner.x)
    return Ending(Outcome.STALLED, is_exhausted=True)


def _certificate(work: Workspace, points: list[Floats]) -> Evidence | None:
    """A ray; else points on a straight line; else three iterates, feasible or nearly so."""
    anchor, far, checker = work.runner.anchor, points[-1], work.checker
    assert anchor is not None
    rays = list(_rays(far, work.origin.x))
    # From a feasible iterate, a ray lacks the start's violation.
    for ray in (*rays, *_rays(far, anchor)):
        if evidence := checker.endless_ray(anchor, ray):
            return evidence
    if not work.runner.has_diverged:
        return None
    for ray in rays:
        if evidence := checker.endless_fall(anchor, [far + t * ray for t in (0, 9, 99)], ray):
            return evidence
    for three in (work.runner.trail, points[-3:]):
        for ray in _rays(three[-1], work.origin.x) if len(three) == 3 else ():
            if evidence := checker.endless_fall(anchor, three, ray):
                return evidence
    return None


def _rays(far: Floats, start: Floats) -> Iterator[Floats]:
    """The way so far, without the entries that have not grown and then without ever larger ones."""
    way = far - start
    growth, counts = abs(way) / np.maximum(abs(start), 1), set()
    for share in constants.RAY_NOISE:
        is_kept = growth >= share * growth.max()
        if is_kept.sum() not in counts:
            counts.add(is_kept.sum())
            yield way * is_kept


def _lowest_feasible(work: Workspace, anchor: Floats, far: Floats) -> Floats:
    """On the line toward the far point. Its violation is within the tolerance as it stands."""
    tol, held = work.settings["tol"], work.runner.judged(anchor)
    for share in 0.5 * 0.01 ** np.arange(12):
        point = work.runner.judged(anchor + share * (far - anchor))
        if point and held and max(point.infeasibility, point.violation) <= tol and point.f < held.f:
            return point.x
    return anchor
