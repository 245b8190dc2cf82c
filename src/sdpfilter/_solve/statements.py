"""Solves a compiled statement, by the runs that its domains and its nonsmooth atoms need."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sdpfilter._core.method.snapshot import Snapshot, WarmStart
from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.runtime.outcome import Outcome
from sdpfilter._core.strategy import start
from sdpfilter._core.strategy.engine import Engine
from sdpfilter._solve import run
from sdpfilter._solve.report import Report, empty_domain, without_a_start
from sdpfilter._solve.request import Request
from sdpfilter._statement import Binding, OutsideDomain, Solve, Statement
from sdpfilter.options import Options
from sdpfilter.result import Result, Status

MOST_RELAXATIONS = 4  # solves in which a bound may stand for a nonsmooth atom of either polarity
LIFTED_SHARE = 0.01  # of the tolerance: the user's constraints magnify a larger block's errors
FAR_FROM_SOLVED = 1e-3  # a KKT error at which a stall may be the fault of the guessed sizes
SHRUNK = 1e-6  # of a warm start's x: a step that cancels so much leaves few digits
MOST_SUGGESTIONS = 2  # runs in the sizes that a failed certificate suggests
_CUT_SHORT = (Outcome.ITERATION_LIMIT, Outcome.TIME_LIMIT, Outcome.STOPPED)

# Solves another statement within a request's budget, as `Solve` does.
SolvePart = Callable[[Request, Statement, Floats, Any], tuple[Floats, bool, bool]]
Objection = Callable[[Floats], str | None]


class StatementSolver:
    """It holds one reformulation of the statement at a time, with an engine for it.

    `objection` says why a KKT point is no solution of the user's problem, or returns None.
    """

    def __init__(
        self,
        statement: Statement,
        options: Options,
        solve_part: SolvePart,
        objection: Objection | None,
    ) -> None:
        self._typed, self._options = statement, options
        self._solve_part, self._objection = solve_part, objection
        self._binding = Binding()
        self.has_point = False  # of the latest solve
        self._set_up(statement)

    def _set_up(self, statement: Statement) -> None:
        tol = self._options.tol
        if statement.is_lifted:
            tol = max(LIFTED_SHARE * tol, min(tol, 1e-10))
        model = statement.walled_model(self._options.hessian_mode == "bfgs")
        self._statement, self.engine = statement, run.engine_for(model, self._options, tol)

    def bind(self, request: Request, parameters: Any, args: Any) -> None:
        """Load this solve's data."""
        if args is not None:
            raise TypeError("args is for callbacks; expressions take parameters")
        statement = self._typed.variant(parameters, request.warm.form if request.warm else None)
        if statement is not self._statement:
            self._set_up(statement)
        self._binding = statement.bind(self.engine.runner.model, parameters)

    def _switch(self, statement: Statement) -> Engine:
        """To a new engine, with the same data. Returns the old one, whose steps still count."""
        earlier, self.has_point = self.engine, False
        self._set_up(statement)
        self._binding = statement.load(self.engine.runner.model, self._binding.parameters)
        return earlier

    def solve(self, request: Request) -> Result:
        """Solve the reformulations in turn, until the answer to one answers the user's problem."""
        (x, warm), unset, earlier = self._recalled(request), request.unset, None
        first: Statement | None = self._statement
        # A warm start is mostly well inside the domains, and to check takes as long as to solve.
        is_unchecked = warm and self._statement.has_domains and not self._statement.is_relaxed
        if is_unchecked and run.start(self.engine, x, warm, request):
            self.has_point = True
            if (ending := self.engine.run()) not in (Outcome.STALLED, Outcome.INFEASIBLE):
                return self._result(ending, request)
            earlier = self._switch(self._statement)
        count = 0
        while True:
            try:
                self._start(x, unset, warm, request, earlier)
            except OutsideDomain as error:
                if not error.is_empty:
                    raise
                zeros = self._statement.multipliers(np.zeros(self.engine.structure.rows))
                return without_a_start(error.domain, error.x, self._binding, request.elapsed, zeros)
            ending, count, following = self.engine.run(), count + 1, None
            ending = self._in_other_sizes(ending, x, unset, warm is not None, request)
            if ending == Outcome.STALLED and self._is_walled_off(request):
                return self._result(ending, request)
            if ending in _CUT_SHORT:
                self._settle(request)
            elif ending == Outcome.STALLED and first not in (None, self._statement):
                # It stalled at a nonsmooth point, so it goes back to the epigraph form.
                x, unset, following, first, count = self._end(ending), None, first, None, 0
            elif self._statement.is_relaxed:
                following = self._tightened(ending, count >= MOST_RELAXATIONS)
                # A start of the user's stands, or all of a multistart's would end alike.
                is_ours = first is None or (unset is not None and unset.all())
                if ending == Outcome.OPTIMAL and is_ours:
                    x, unset = self._end(ending), None
            if following is None:
                return self._result(ending, request)
            x, warm, earlier = x[: following.n], None, self._switch(following)

    def best_so_far(self, request: Request) -> Result:
        self._settle(request)
        return self._result(Outcome.STOPPED, request)

    def _recalled(self, request: Request) -> tuple[Floats, WarmStart | None]:
        """Of a warm start from another reformulation, only the user's x carries over."""
        if request.warm is None:
            return request.x, None
        (x, core, form), own = request.warm, self._binding.form
        structure, statement = self.engine.structure, self._statement
        is_alike = core is not None and (len(x), len(core.z)) == (structure.n, structure.rows)
        if is_alike and (form is None or own is None or form.plan == own.plan):
            return x, core
        if form is not None:
            fits = form.n == statement.n
        else:  # an earlier release may have given the same problem other rows
            rows_may_differ = core is None or statement.has_domains or statement.is_lifted
            fits = len(x) in (statement.n, structure.n) and rows_may_differ
        if not fits:
            raise ValueError("warm_start is the result of a problem of another size")
        return x[: statement.n], None

    def _parts(self, request: Request) -> Solve:
        return partial(self._solve_part, request)

    def _start(
        self,
        x: Floats,
        unset: Any,
        warm: WarmStart | None,
        request: Request,
        earlier: Engine | None,
        known: Floats | None = None,
        is_same_problem: bool = False,
    ) -> None:
        """Choose the `unset` entries, move inside the domains, and begin there."""
        model, is_default = self.engine.runner.model, unset is not None
        chooses = is_default and self.engine.settings["enhanced"]
        if warm is None and self.engine.settings["enhanced"]:
            known = self._statement.known_sizes() if known is None else known
            x = start.sized(model, x, unset, known)
        sizes = model.typical_sizes if warm is None else warm.typical_sizes
        x = self._statement.complete(x, sizes, is_default, self._binding, self._parts(request))
        if chooses:
            x = start.improve(model, x, unset)
        if not run.start(self.engine, x, warm, request, earlier, is_same_problem):
            raise run.NotFinite("the problem is not finite at x0")
        self.has_point = True

    def _doubts_sizes(self, ending: int) -> bool:
        """Whether a run in guessed sizes ended far from any answer, perhaps through that guess."""
        engine = self.engine
        if ending not in (Outcome.STALLED, Outcome.INFEASIBLE) or engine.limit():
            return False
        if (engine.origin.sizes == 1).all() or engine.should_conclude():
            return False
        if engine.evidence is not None and engine.evidence.is_proof:
            return False
        return engine.runner.best().error > FAR_FROM_SOLVED

    def _has_outgrown(self, ending: int) -> bool:
        """Whether the sizes of a warm start may not suit the new data."""
        if ending == Outcome.OPTIMAL:
            return 0 < self.engine.runner.shrinkage < SHRUNK
        return ending == Outcome.STALLED and self.engine.runner.best().error > FAR_FROM_SOLVED

    def _in_other_sizes(
        self, ending: int, x: Floats, unset: Any, is_warm: bool, request: Request
    ) -> int:
        """Run again where a run that began at x may have failed through its sizes."""
        if is_warm and self._has_outgrown(ending):
            x, unset = self._end(ending), None
            ending = self._run_again(x, unset, request, None)
        elif not is_warm and self._doubts_sizes(ending):
            ending = self._run_again(x, unset, request, np.ones(len(x)))
        for _ in range(MOST_SUGGESTIONS):
            sizes = self.engine.suggested_sizes
            if ending != Outcome.STALLED or sizes is None or self.engine.journal.found_feasible:
                break
            ending = self._run_again(x, unset, request, sizes)
        return ending

    def _run_again(self, x: Floats, unset: Any, request: Request, sizes: Floats | None) -> int:
        """From x, cold, in these sizes or a new guess. The best point and evidence carry over."""
        earlier = self._switch(self._statement)
        try:
            self._start(x, unset, None, request, earlier, sizes, is_same_problem=True)
        except (OutsideDomain, run.NotFinite):
            self.engine, self.has_point = earlier, True
            return Outcome.STALLED
        return self.engine.run()

    def _end(self, ending: int) -> Floats:
        return run.reported(self.engine, ending).x.copy()

    def _is_walled_off(self, request: Request) -> bool:
        """Whether the domains leave no feasible point. If so, that is the engine's evidence."""
        best = self.engine.runner.best()
        if best.infeasibility <= self._options.tol:
            return False
        if not self._statement.is_walled_off(best.x.copy(), self._binding, self._parts(request)):
            return False
        self.engine.evidence = empty_domain(best.x, is_proof=False)
        return True

    def _tightened(self, ending: int, is_last: bool) -> Statement | None:
        point = run.reported(self.engine, ending)
        return self._statement.tightened(
            point.x, point.sizes, self._binding, self._options.tol, is_last
        )

    def _settle(self, request: Request) -> None:
        """After a relaxed solve was cut short, measure its best point in the user's problem."""
        if not self._statement.is_relaxed:
            return
        x, exact = self._end(Outcome.STOPPED), self._tightened(Outcome.STOPPED, is_last=True)
        if exact is not None:
            self._start(x[: exact.n], None, None, request, self._switch(exact))

    def _result(self, ending: int, request: Request) -> Result:
        statement, point = self._statement, run.reported(self.engine, ending)
        multipliers, x = statement.multipliers(point.z), point.x[: statement.n]
        if statement.is_lifted:
            point = _audited(point, *statement.audit(x, point.z, self._binding, multipliers))
            if ending == Outcome.STALLED:  # the engine's tolerance is tighter than the user's
                ending = Outcome.OPTIMAL
        if statement.has_poles and self._is_across_a_pole(point):
            point = _audited(point, np.inf, np.inf, 0)
        reason = self._objection(x) if self._objection and ending == Outcome.OPTIMAL else None
        report = Report(self.engine, statement, self._binding, self._options.tol, "")
        result = report.result(Outcome.STALLED if reason else ending, point, multipliers, request)
        result["fun"] = statement.objective_at(x, point.f, self._binding)
        if reason and point.error <= self._options.tol:
            result["message"] = reason
        is_lost = result.status in (Status.INFEASIBLE, Status.STALLED) and not result.feasible
        is_proven = result.certificate is not None and result.certificate.is_proof
        if is_lost and not is_proven and statement.is_polynomial:
            hint = "With bounds on the variables in products, solve_globally can settle it."
            result["message"] += f" {hint}"
        return result

    def _is_across_a_pole(self, point: Snapshot) -> bool:
        """At x = -1e-16, x >= 0 holds to the tolerance, but 1 / x has the wrong sign."""
        runner = self.engine.runner
        if point.infeasibility > self._options.tol or point.excess == 0:
            return False
        inside = np.clip(point.x, *start.simple_bounds(runner.model, point.x.copy()))
        return bool((inside != point.x).any()) and runner.judged(inside) is None


def _audited(point: Snapshot, violation: float, relative: float, slopes: float) -> Snapshot:
    """With the residuals of the constraints as they were typed, and not as the core has them."""
    infeasibility = float(max(point.infeasibility, violation, relative))
    slope_error = float(point.slope_error + slopes / point.objective_size)
    return point._replace(
        violation=float(max(point.violation, violation)),
        infeasibility=infeasibility,
        slope_error=slope_error,
        error=max(point.error, infeasibility, slope_error),
    )
