"""Solves a problem whose values come from Python functions."""

from __future__ import annotations

from typing import Any

from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.runtime.outcome import Outcome
from sdpfilter._core.strategy.engine import Engine
from sdpfilter._solve import run
from sdpfilter._solve.report import Report
from sdpfilter._solve.request import Request
from sdpfilter._statement import Binding
from sdpfilter._warnings import warn
from sdpfilter.callbacks.evaluator import Evaluator, PatternGrew
from sdpfilter.callbacks.statement import CallbackProblem
from sdpfilter.options import Options
from sdpfilter.result import Result


class CallbackSolver:
    """Its workspaces come with the first start, since only that shows the problem's size."""

    engine: Engine

    def __init__(self, problem: CallbackProblem, options: Options) -> None:
        self._problem, self._options = problem, options
        self._evaluator: Evaluator | None = None
        self._tol, self._remark = options.tol, ""
        self.has_point = False  # of the latest solve

    def bind(self, request: Request, parameters: Any, args: Any) -> None:
        """Load this solve's data."""
        if parameters is not None:
            raise TypeError("parameters is for expressions; callbacks take args")
        evaluator = self._evaluator
        # Low precision may have come with the last solve's args, so it is looked for again.
        if evaluator is None or evaluator.n != len(request.x) or self._remark:
            evaluator = self._set_up(request.x, args)
        evaluator.begin(request.x, args, self._options.check_derivatives)

    def _set_up(self, x: Floats, args: Any) -> Evaluator:
        evaluator = Evaluator(self._problem, x, args, self._options.hessian_mode)
        tol, remark = self._options.tol, ""
        if (coarsest := evaluator.coarsest()) is not None:
            tol = max(tol, coarsest[1])
            remark = (
                f"{coarsest[0]} returns less than double precision, so the tolerance is "
                f"{tol:g}. For JAX, call sdpfilter.minimize itself with jac='jax'."
            )
            if remark != self._remark:
                warn(remark)
        self.engine = run.engine_for(evaluator.model(), self._options, tol)
        self._evaluator, self._tol, self._remark = evaluator, tol, remark
        return evaluator

    def solve(self, request: Request) -> Result:
        assert self._evaluator is not None
        x, earlier = request.x, None
        warm = request.warm.core if request.warm else None
        if warm is not None and len(warm.z) != self.engine.structure.rows:
            raise ValueError("warm_start is the result of a problem of another size")
        while True:
            engine = self.engine
            try:
                if not run.start(engine, x, warm, request, earlier, True, goes_on=True):
                    raise run.NotFinite(f"{self._evaluator.culprit(x)} is not finite at x0")
                self.has_point = True
                return self._result(engine.run(), request)
            except PatternGrew:  # go on from the last iterate, with room for the new entries
                if self.has_point and len(engine.journal.history()):
                    x, warm, earlier = engine.runner.x, None, engine
                self.engine = run.engine_for(self._evaluator.model(), self._options, self._tol)

    def best_so_far(self, request: Request) -> Result:
        return self._result(Outcome.STOPPED, request)

    def _result(self, ending: int, request: Request) -> Result:
        assert self._evaluator is not None
        point = run.reported(self.engine, ending)
        report = Report(self.engine, self._evaluator, Binding(), self._tol, self._remark)
        result = report.result(ending, point, self._evaluator.multipliers(point.z), request)
        result["nfev"] = self._evaluator.objective.calls
        return result
