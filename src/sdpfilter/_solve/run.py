"""One run of the engine, on one model of the problem."""

from __future__ import annotations

from sdpfilter._core.method.snapshot import Snapshot, WarmStart
from sdpfilter._core.problem.model import Model
from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.runtime.outcome import Outcome
from sdpfilter._core.strategy.engine import Engine
from sdpfilter._solve.request import Request
from sdpfilter.options import Options


class NotFinite(ValueError):
    """The problem has no value at its start."""


def engine_for(model: Model, options: Options, tol: float) -> Engine:
    return Engine(model, options.for_core() | {"tol": tol})


def start(
    engine: Engine,
    x: Floats,
    warm: WarmStart | None,
    request: Request,
    earlier: Engine | None = None,
    is_same_problem: bool = False,
    goes_on: bool = False,
) -> bool:
    """Set the clock and begin at x. False if the problem is not finite there."""
    observer = request.observer
    engine.clock.start(request.time_left, observer.beat if observer and observer.disp else None)
    return engine.start(
        x, warm, request.is_default_start, observer, earlier, is_same_problem, goes_on
    )


def reported(engine: Engine, ending: int) -> Snapshot:
    """The point that a result shows: the last if it is a solution, and else the best."""
    if ending == Outcome.OPTIMAL:
        return engine.runner.snapshot()
    if ending == Outcome.UNBOUNDED and engine.evidence is not None:
        return engine.runner.judged(engine.evidence.x) or engine.runner.best()
    return engine.runner.best()
