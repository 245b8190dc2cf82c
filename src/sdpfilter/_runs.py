"""One run of the engine: from a problem's model and a start, to a `Result`."""

from __future__ import annotations

import math
import time
from typing import Any

from sdpfilter._core.method.snapshot import Snapshot
from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.strategy.diagnosis import diagnose
from sdpfilter._core.strategy.engine import Engine
from sdpfilter._frame import Frame
from sdpfilter._observer import Observer
from sdpfilter._statement import Statement
from sdpfilter.callbacks.evaluator import Evaluator, PatternGrew
from sdpfilter.options import Options
from sdpfilter.problem import Problem
from sdpfilter.result import MESSAGES, Result, Status

STATE_VERSION = 1
NEARLY_SOLVED = 1e-2  # a KKT error that is worth a word
LIFTED_SHARE = 0.01  # of the tolerance: the user's constraints magnify a larger block's errors
_STATUSES = tuple(Status)
_AT_LAST_POINT = (Status.OPTIMAL, Status.UNBOUNDED)
_UNEXPLAINED = (Status.STALLED, Status.INFEASIBLE, Status.ITERATION_LIMIT)


class NotFinite(ValueError):
    """The problem has no value at its start."""


def _audited(point: Snapshot, violation: float, relative: float, slopes: float) -> Snapshot:
    infeasibility = float(max(point.infeasibility, violation, relative))
    slope_error = float(point.slope_error + slopes / point.objective_scale)
    return point._replace(
        violation=float(max(point.violation, violation)),
        infeasibility=infeasibility,
        slope_error=slope_error,
        error=max(point.error, infeasibility, slope_error),
    )


class Runs:
    """The state of a `Solver`."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self._options = problem, options
        self._evaluator: Evaluator | None = None
        self._engine: Any = None
        self._context: dict[str, Any] = {}
        self._limit, self._search_steps = math.inf, 0
        self._began, self._tol, self._remark = 0.0, self._options.tol, ""
        self._statement: Any = problem._statement  # or the variant of it that is set up
        if isinstance(self._statement, Statement):
            self._use(self._statement)

    def _set_up(self, model: Any) -> None:
        share = LIFTED_SHARE if getattr(self._statement, "is_lifted", False) else 1
        settings = self._options.for_core() | {"tol": max(share * self._tol, min(self._tol, 1e-10))}
        self._engine = Engine(model, settings)
        self._frame = Frame(self._statement, model, bool(settings["enhanced"]))

    def _use(self, statement: Statement) -> None:
        if statement is not self._statement or self._engine is None:
            self._statement = statement
            self._set_up(statement.walled_model(self._options.hessian_mode == "bfgs"))

    def _elapsed(self) -> float:
        return time.perf_counter() - self._began

    def _start(
        self,
        x: Floats,
        memory: Any,
        observer: Observer | None,
        context: dict[str, Any],
        is_own: bool,
        earlier: Engine | None,
    ) -> None:
        engine, remaining = self._engine, self._limit - self._elapsed()
        engine.clock.start(remaining, observer.beat if observer and observer.disp else None)
        if not engine.start(x, memory, is_own, observer, earlier, bool(self._evaluator)):
            culprit = self._evaluator.culprit(x) if self._evaluator else "the problem"
            raise NotFinite(f"{culprit} is not finite at x0")
        self._context = context

    def _run(
        self,
        x: Floats,
        memory: Any,
        observer: Observer | None,
        context: dict[str, Any],
        is_own: bool,
        earlier: Engine | None = None,
    ) -> Status:
        while True:
            engine = self._engine
            try:
                self._start(x, memory, observer, context, is_own, earlier)
                return _STATUSES[engine.run()]
            except PatternGrew:  # go on from the last iterate, with room for the new entries
                assert self._evaluator is not None
                if self._context and len(engine.runner.journal.history()):
                    x, memory, earlier = engine.runner.x, None, engine
                self._set_up(self._evaluator.model())

    def _reported(self, status: Status) -> Snapshot:
        runner = self._engine.runner
        return runner.snapshot() if status in _AT_LAST_POINT else runner.best()

    def _result(self, status: Status) -> Result:
        runner, meter = self._engine.runner, self._engine.meter
        journal, evaluator = runner.journal, self._evaluator
        state = self._frame.stored(runner.memory()) | self._context
        point = self._reported(status)
        fun, (x, gradient, z) = point.f, self._frame.shown(point)
        reader: Any = evaluator or self._statement
        multipliers = reader.multipliers(z)
        if not evaluator and reader.is_lifted:
            point = _audited(point, *reader.audit(x[: reader.n], z, state, multipliers))
            if status in (Status.OPTIMAL, Status.STALLED):
                status = Status.OPTIMAL if point.error <= self._tol else Status.STALLED
        state["residuals"] = point.infeasibility, point.slope_error, point.gap_error
        message = MESSAGES[status] + self._remark
        if status == Status.INFEASIBLE and not evaluator and reader.is_polynomial:
            message += " With bounds on the variables in products, solve_globally can settle it."
        if self._engine.remark:
            message += f" {self._engine.remark}"
        is_unexplained = status in _UNEXPLAINED
        objection = self.problem._objection
        if status == Status.OPTIMAL and objection and (reason := objection(x)):
            status, message = Status.STALLED, reason
        if is_unexplained and (cause := diagnose(self._engine, point, reader)):
            message = f"{cause} {message}"
        if is_unexplained and point.infeasibility <= self._tol < point.error < NEARLY_SOLVED:
            message += f" The KKT conditions hold only to {point.error:.0e} (kkt_error)."
        if not evaluator:
            x, gradient = x[: reader.n], gradient[: reader.n]
            fun = reader.objective_at(x, fun, state)
        return Result(
            x=x,
            fun=fun,
            success=status == Status.OPTIMAL,
            status=status,
            message=message,
            jac=gradient,
            violation=point.violation,
            stationarity=point.stationarity,
            complementarity=point.complementarity,
            kkt_error=point.error,
            feasible=point.infeasibility <= self._tol,
            **multipliers,
            nit=journal.steps,
            nfev=evaluator.objective.calls if evaluator else runner.model.evaluations,
            njev=runner.model.differentiations,
            f_steps=journal.f_steps,
            h_steps=journal.h_steps,
            recovery_steps=journal.recovery_steps,
            newton_steps=journal.newton_steps,
            subproblems=meter.calls,
            scs_iterations=meter.iterations,
            history=journal.history(),
            state=state,
            time=self._elapsed(),
        )
