"""Solving a `Problem`, once or many times."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from sdpfilter._core.method.snapshot import Snapshot
from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.runtime.blas_threads import threads_for
from sdpfilter._core.strategy.diagnosis import diagnose
from sdpfilter._core.strategy.engine import Engine
from sdpfilter._frame import Frame
from sdpfilter._observer import Observer
from sdpfilter._statement import OutsideDomain, Statement
from sdpfilter._types import Function, ParameterValues, SolverOptions, Start
from sdpfilter._warnings import warn
from sdpfilter.callbacks.evaluator import Evaluator, PatternGrew
from sdpfilter.options import Options, check_time_limit
from sdpfilter.problem import Problem
from sdpfilter.result import MESSAGES, Result, Status, without_a_start

if TYPE_CHECKING:
    from typing_extensions import Unpack

STATE_VERSION = 1
LEAST_SEARCH_STEPS = 30  # whatever `maxiter`, since without a start there is no result at all
NEARLY_SOLVED = 1e-2  # a KKT error that is worth a word
MOST_RELAXATIONS = 4  # solves in which a bound may stand for a nonsmooth atom of either polarity
_STATUSES = tuple(Status)
_CUT_SHORT = (Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.STOPPED)


class Solver:
    """Sets a problem up once, to solve it many times.

    Parameters
    ----------
    problem
        A `Problem`.
    **options
        Any of those below.

    Other Parameters
    ----------------
    tol : float, default 1e-6
        On the KKT error.
    maxiter : int, default 1000
        Most steps of all kinds, those from other starts included.
    time_limit : float, optional
        Seconds.
    disp : bool, default False
        Print a row per step, and the result.
    variant : {"default", "paper"}
        ``"paper"`` runs the published method without additions.
    hessian : {"auto", "exact", "bfgs", "limited"}
        The model of the Lagrangian's Hessian.
    restarts : int, default 8
        New starts to try before a nonconvex problem is called infeasible.
    explore : int, default 16
        Further starts after a success, for a small polynomial matrix inequality.
    check_derivatives : bool, default False
        Raise ValueError if a given derivative is wrong at the start.
    delta, eta, beta, gamma, eta1 : float
        The paper's constants: 0.2, 0.1, 0.9, 0.1 and 0.5.

    Notes
    -----
    A solver does one solve at a time. Give each thread its own; they may share the problem.

    Examples
    --------
    >>> import sdpfilter as sf
    >>> x, level = sf.Variable(), sf.Parameter(value=4.0)
    >>> solver = sf.Solver(sf.Problem(x, [sf.bmat([[x, level], [level, 1]]) >> 0]))
    >>> first = solver.solve()
    >>> second = solver.solve(warm_start=first, parameters={level: 4.1})
    >>> round(first.fun, 3), round(second.fun, 3)
    (16.0, 16.81)
    """

    def __init__(self, problem: Problem, **options: Unpack[SolverOptions]) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be a sdpfilter.Problem, got {type(problem).__name__}")
        self.problem = problem
        self._options = Options.of(options)
        self._busy = threading.Lock()
        self._evaluator: Evaluator | None = None
        self._engine: Any = None
        self._context: dict[str, Any] = {}
        self._limit, self._search_steps = math.inf, 0
        self._began, self._tol, self._remark = 0.0, self._options.tol, ""
        self._statement: Any = problem._statement  # or the variant of it that is set up
        if isinstance(self._statement, Statement):
            self._use(self._statement)

    def __getstate__(self) -> Any:
        return self.problem, vars(self._options)

    def __setstate__(self, state: Any) -> None:
        Solver.__init__(self, state[0], **state[1])

    def _set_up(self, model: Any) -> None:
        settings = self._options.for_core() | {"tol": self._tol}
        self._engine = Engine(model, settings)
        self._frame = Frame(self._statement, model, bool(settings["enhanced"]))

    def _use(self, statement: Statement) -> None:
        if statement is not self._statement or self._engine is None:
            self._statement = statement
            self._set_up(statement.walled_model(self._options.hessian_mode == "bfgs"))

    def solve(
        self,
        x0: Start | None = None,
        *,
        warm_start: Result | None = None,
        parameters: ParameterValues | None = None,
        args: object = None,
        time_limit: float | None = None,
        callback: Function | None = None,
    ) -> Result:
        """Solve the problem with its current data.

        Parameters
        ----------
        x0
            The start: a vector, or a dict from variables to values. What is left out gets a start
            that suits the problem's units and bounds. Unused when there is a `warm_start`.
        warm_start
            An earlier result, whose last iterate, multipliers and Hessian model carry over.
        parameters
            Values that stand in, for this solve, for each `Parameter`'s own.
        args
            For a function as the objective: its extra arguments in this solve.
        time_limit
            Seconds, in place of the option.
        callback
            Called after each step, as in `minimize`.

        Returns
        -------
        Result
            Check its `success`: a solve that fails raises nothing.

        Raises
        ------
        ValueError
            If the problem is not finite at the start.
        RuntimeError
            If this solver is already solving.
        """
        if not self._busy.acquire(blocking=False):
            raise RuntimeError(
                "this Solver is already solving, on another thread or around this "
                "callback; use a separate Solver"
            )
        try:
            self._began = time.perf_counter()
            self._context = {}
            self._limit = check_time_limit(
                self._options.time_limit if time_limit is None else time_limit
            )
            memory = None if warm_start is None else _memory_of(warm_start)
            x = self.problem.vector(x0) if memory is None else memory["x"]
            observer = None
            if callback is not None or self._options.disp:
                observer = Observer(callback, self._options.disp, self._users_x)
            context = self._bind(x, parameters, args, memory)
            is_own, is_cold = self.problem._is_open(x0), memory is None
            x, memory = self._recalled(x, memory, context)
            with threads_for(self._engine.largest_piece):
                if self._evaluator:
                    result = self._result(self._run(x, memory, observer, context, is_own))
                else:
                    is_open = self.problem._open_entries(x0) if is_own and is_cold else None
                    result = self._solve_statement(x, is_open, memory, observer, context, is_own)
            if self._options.disp:
                print(result)
            return result
        finally:
            self._busy.release()

    def best_so_far(self) -> Result | None:
        """The best point of a solve that an exception or Ctrl-C ended; None if it had none."""
        if self._busy.locked():
            raise RuntimeError("this Solver is still solving")
        if not self._context:
            return None
        self._settle()
        return self._result(Status.STOPPED)

    def _recalled(self, x: Floats, memory: Any, context: dict[str, Any]) -> tuple[Floats, Any]:
        """Of a warm start from another variant of the problem, only the user's x carries over."""
        if not memory:
            return x, memory
        structure, form = self._engine.structure, memory.get("form")
        is_alike = "z" in memory and (len(x), len(memory["z"])) == (structure.n, structure.rows)
        if is_alike and (form is None or form[1] == context.get("form", form)[1]):
            return x, memory
        n = getattr(self._statement, "n", structure.n)
        # An earlier release may have given the same problem other rows for its domains.
        has_rows = "z" in memory and not getattr(self._statement, "has_domains", False)
        is_same_length = len(x) in (n, structure.n) and not has_rows
        if not (form[-1] == n if form else is_same_length):
            raise ValueError("warm_start is the result of a problem of another size")
        return x[:n], None

    def _users_x(self, x: Floats) -> Floats:
        return self._engine.runner.model.users_x(x)[: getattr(self._statement, "n", None)]

    def _solve_statement(
        self,
        x: Floats,
        is_open: Any,
        memory: Any,
        observer: Observer | None,
        context: dict[str, Any],
        is_own: bool,
    ) -> Result:
        """Solve its variants in turn, until one's answer is an answer to the user's problem."""
        self._search_steps, earlier, count = self._options.maxiter, None, 0
        first = self._statement
        while True:
            try:
                start, memory = self._enter(x, is_open, memory, context)
            except OutsideDomain as error:
                if not error.is_empty:
                    raise
                zeros = self._statement.multipliers(np.zeros(self._engine.structure.rows))
                seconds = time.perf_counter() - self._began
                return without_a_start(error.domain, error.x, context, seconds, **zeros)
            status, count = self._run(start, memory, observer, context, is_own, earlier), count + 1
            if status == Status.STALLED and self._is_walled_off(context):
                return self._result(Status.INFEASIBLE)
            variant = None
            if status in _CUT_SHORT:
                self._settle()
            elif status == Status.STALLED and first not in (None, self._statement):
                # A kink attracts the iterates after all, and from here a bound will keep to it.
                x, is_open, variant, first, count = self._end(status), None, first, None, 0
            elif self._statement.is_relaxed:
                variant = self._tightened(status, count >= MOST_RELAXATIONS)
                # A start of the user's stands, or all of a multistart's would end alike.
                is_ours = first is None or (is_open is not None and is_open.all())
                if status == Status.OPTIMAL and is_ours:
                    x, is_open = self._end(status), None
            if variant is None:
                return self._result(status)
            x, memory, earlier = x[: variant.n], None, self._engine
            context = self._switch(variant, context)

    def _end(self, status: Status) -> Floats:
        return self._frame.shown(self._reported(status))[0]

    def _is_walled_off(self, context: dict[str, Any]) -> bool:
        if self._reported(Status.STALLED).infeasibility <= self._tol:
            return False
        return bool(
            self._statement.is_walled_off(self._end(Status.STALLED), context, self._solve_part)
        )

    def _tightened(self, status: Status, is_last: bool) -> Any:
        x, sizes = self._end(status), self._frame.sizes
        return self._statement.tightened(x, sizes, self._context, self._tol, is_last)

    def _switch(self, variant: Statement, context: dict[str, Any]) -> dict[str, Any]:
        self._context = {}
        self._use(variant)
        return variant.load(self._engine.runner.model, context["parameters"]) | {
            "version": STATE_VERSION
        }

    def _settle(self) -> None:
        """After a relaxed solve was cut short, measure its best point in the user's problem."""
        if not getattr(self._statement, "is_relaxed", False):
            return
        x, variant = self._end(Status.STOPPED), self._tightened(Status.STOPPED, is_last=True)
        if variant is not None:
            earlier, context = self._engine, self._switch(variant, self._context)
            x, _ = self._enter(x[: variant.n], None, None, context)
            self._start(x, None, None, context, False, earlier)

    def _enter(self, x: Floats, is_open: Any, memory: Any, context: dict[str, Any]) -> Any:
        """The start and the memory in the core's units, which this also sets."""
        frame = self._frame
        x, memory = frame.choose(x, is_open, memory, context)
        x = self._statement.complete(x, frame.sizes, is_open is not None, context, self._solve_part)
        return frame.enter(x, is_open), memory

    def _solve_part(self, part: Statement, x: Floats, parameters: Any) -> tuple[Floats, bool, bool]:
        """For the search for a start. Its solves share the time left, and one budget of steps."""
        left = max(self._limit - (time.perf_counter() - self._began), 0)
        options: Any = vars(self._options) | {
            "time_limit": left / 2,  # so that a simpler search can follow a hard one
            "maxiter": max(self._search_steps, LEAST_SEARCH_STEPS),
            "explore": 0,  # any point inside will do
            "disp": False,
            "variant": "default",
        }
        result = solve(Problem(part), x, parameters=parameters, **options)
        self._search_steps -= result.nit
        return result.x, result.feasible, result.status in (Status.OPTIMAL, Status.INFEASIBLE)

    def _bind(self, x: Floats, parameters: Any, args: Any, memory: Any) -> dict[str, Any]:
        """Load this solve's data into the model."""
        statement = self.problem._statement
        if isinstance(statement, Statement):
            if args is not None:
                raise TypeError("args is for callbacks; expressions take parameters")
            self._use(statement.variant(parameters, memory))
            context = self._statement.bind(self._engine.runner.model, parameters)
            return context | {"version": STATE_VERSION}
        if parameters is not None:
            raise TypeError("parameters is for expressions; callbacks take args")
        if self._evaluator is None or self._evaluator.n != len(x):
            evaluator = Evaluator(statement, x, args, self._options.hessian_mode)
            if (coarsest := evaluator.coarsest()) is not None:
                self._tol = max(self._options.tol, coarsest[1])
                self._remark = (
                    f" {coarsest[0]} returns less than double precision, so the tolerance is "
                    f"{self._tol:g}. For JAX, call sdpfilter.minimize itself with jac='jax'."
                )
                warn(self._remark.strip())
            self._set_up(evaluator.model())
            self._evaluator = evaluator
        self._evaluator.begin(x, args, self._options.check_derivatives)
        return {"version": STATE_VERSION}

    def _start(
        self,
        x: Floats,
        memory: Any,
        observer: Observer | None,
        context: dict[str, Any],
        is_own: bool,
        earlier: Engine | None,
    ) -> None:
        engine, remaining = self._engine, self._limit - (time.perf_counter() - self._began)
        engine.clock.start(remaining, observer.beat if observer and observer.disp else None)
        if not engine.start(x, memory, is_own, observer, earlier, bool(self._evaluator)):
            culprit = self._evaluator.culprit(x) if self._evaluator else "the problem"
            raise ValueError(f"{culprit} is not finite at x0")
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
        return runner.snapshot() if status in (Status.OPTIMAL, Status.UNBOUNDED) else runner.best()

    def _result(self, status: Status) -> Result:
        runner, meter = self._engine.runner, self._engine.meter
        journal, evaluator = runner.journal, self._evaluator
        state = self._frame.stored(runner.memory()) | self._context
        point = self._reported(status)
        state["residuals"] = point.infeasibility, point.slope_error, point.gap_error
        fun, (x, gradient, z) = point.f, self._frame.shown(point)
        message = MESSAGES[status] + self._remark
        if self._engine.remark:
            message += f" {self._engine.remark}"
        is_unexplained = status in (Status.STALLED, Status.INFEASIBLE, Status.ITERATION_LIMIT)
        objection = self.problem._objection
        if status == Status.OPTIMAL and objection and (reason := objection(x)):
            status, message = Status.STALLED, reason
        reader: Any = evaluator or self._statement
        if is_unexplained and (cause := diagnose(self._engine, point, reader)):
            message = f"{cause} {message}"
        if is_unexplained and point.infeasibility <= self._tol < point.error < NEARLY_SOLVED:
            message += f" The KKT conditions hold only to {point.error:.0e} (kkt_error)."
        if isinstance(reader, Statement):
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
            **reader.multipliers(z),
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
            time=time.perf_counter() - self._began,
        )


def _memory_of(result: Any) -> dict[str, Any]:
    state = result.get("state") if isinstance(result, Mapping) else None
    if not isinstance(state, dict):
        raise TypeError(f"warm_start must be the result of a solve, got {type(result).__name__}")
    if state.get("version") != STATE_VERSION:
        raise ValueError("warm_start comes from a newer version of sdpfilter")
    return state


def solve(
    problem: Problem,
    x0: Start | None = None,
    *,
    warm_start: Result | None = None,
    parameters: ParameterValues | None = None,
    callback: Function | None = None,
    **options: Unpack[SolverOptions],
) -> Result:
    """Solve a `Problem` once.

    Parameters
    ----------
    problem
        A `Problem`.
    x0, warm_start, parameters, callback
        As in `Solver.solve`.
    **options
        As in `Solver`, such as `tol`, `time_limit` and `disp`.

    Returns
    -------
    Result
        Check its `success`: a solve that fails raises nothing.

    Examples
    --------
    >>> import sdpfilter as sf
    >>> x, y = sf.Variable(), sf.Variable()
    >>> result = sf.solve(sf.Problem(x + 4 * y, [sf.bmat([[x, 1], [1, y]]) >> 0]))
    >>> result.success, result.x.round(4)
    (True, array([2. , 0.5]))
    """
    return Solver(problem, **options).solve(
        x0, warm_start=warm_start, parameters=parameters, callback=callback
    )
