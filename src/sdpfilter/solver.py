"""Solving a `Problem`, once or many times."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.runtime.blas_threads import threads_for
from sdpfilter._core.strategy.diagnosis import diagnose
from sdpfilter._core.strategy.engine import Engine
from sdpfilter._frame import Frame
from sdpfilter._observer import Observer
from sdpfilter._statement import Statement
from sdpfilter._types import Function, ParameterValues, SolverOptions, Start
from sdpfilter._warnings import warn
from sdpfilter.callbacks.evaluator import Evaluator, PatternGrew
from sdpfilter.options import Options, check_time_limit
from sdpfilter.problem import Problem
from sdpfilter.result import MESSAGES, Result, Status

if TYPE_CHECKING:
    from typing_extensions import Unpack

STATE_VERSION = 1
LEAST_SEARCH_STEPS = 30  # whatever `maxiter`, since without a start there is no result at all
NEARLY_SOLVED = 1e-2  # a KKT error that is worth a word
_STATUSES = tuple(Status)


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
        if isinstance(problem._statement, Statement):
            self._set_up(problem._statement.model(self._options.hessian_mode == "bfgs"))

    def __getstate__(self) -> Any:
        return self.problem, vars(self._options)

    def __setstate__(self, state: Any) -> None:
        Solver.__init__(self, state[0], **state[1])

    def _set_up(self, model: Any) -> None:
        settings = self._options.for_core() | {"tol": self._tol}
        self._engine = Engine(model, settings)
        self._frame = Frame(self.problem._statement, model, bool(settings["enhanced"]))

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
            context = self._bind(x, parameters, args)
            self._check_size(memory)
            with threads_for(self._engine.largest_piece):
                if isinstance(self.problem._statement, Statement):
                    x, memory = self._enter(x, x0, memory, context)
                result = self._result(
                    self._run(x, memory, observer, context, self.problem._is_open(x0))
                )
            if self._options.disp:
                print(result)
            return result
        finally:
            self._busy.release()

    def best_so_far(self) -> Result | None:
        """The best point of a solve that an exception or Ctrl-C ended; None if it had none."""
        if self._busy.locked():
            raise RuntimeError("this Solver is still solving")
        return self._result(Status.STOPPED) if self._context else None

    def _check_size(self, memory: Any) -> None:
        structure = self._engine.structure
        if memory and (len(memory["x"]), len(memory["z"])) != (structure.n, structure.rows):
            raise ValueError("warm_start is the result of a problem of another size")

    def _users_x(self, x: Floats) -> Floats:
        return self._engine.runner.model.users_x(x)[: getattr(self.problem._statement, "n", None)]

    def _enter(self, x: Floats, x0: Any, memory: Any, context: dict[str, Any]) -> Any:
        """The start and the memory in the core's units, which this also sets."""
        statement: Any = self.problem._statement
        frame = self._frame
        is_given = memory is not None or not self.problem._is_open(x0)
        is_open = None if is_given else self.problem._open_entries(x0)
        x, memory = frame.choose(x, is_open, memory, context)
        self._search_steps = self._options.maxiter
        x = statement.complete(x, frame.sizes, context, self._solve_part)
        return frame.enter(x, is_open), memory

    def _solve_part(self, part: Statement, x: Floats, parameters: Any) -> tuple[Floats, bool]:
        """For the search for a start. Its solves share the time left, and one budget of steps."""
        left = max(self._limit - (time.perf_counter() - self._began), 0)
        options: Any = vars(self._options) | {
            "time_limit": left,
            "maxiter": max(self._search_steps, LEAST_SEARCH_STEPS),
            "explore": 0,  # any point inside will do
            "disp": False,
            "variant": "default",
        }
        result = solve(Problem(part), x, parameters=parameters, **options)
        self._search_steps -= result.nit
        return result.x, result.feasible

    def _bind(self, x: Floats, parameters: Any, args: Any) -> dict[str, Any]:
        """Load this solve's data into the model."""
        statement = self.problem._statement
        if isinstance(statement, Statement):
            if args is not None:
                raise TypeError("args is for callbacks; expressions take parameters")
            return statement.bind(self._engine.runner.model, parameters) | {
                "version": STATE_VERSION
            }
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

    def _run(
        self,
        x: Floats,
        memory: Any,
        observer: Observer | None,
        context: dict[str, Any],
        is_own_start: bool,
    ) -> Status:
        earlier = None
        while True:
            engine = self._engine
            try:
                remaining = self._limit - (time.perf_counter() - self._began)
                engine.clock.start(remaining, observer.beat if observer and observer.disp else None)
                if not engine.start(x, memory, is_own_start, observer, earlier):
                    culprit = self._evaluator.culprit(x) if self._evaluator else "the problem"
                    raise ValueError(f"{culprit} is not finite at x0")
                self._context = context
                return _STATUSES[engine.run()]
            except PatternGrew:  # go on from the last iterate, with room for the new entries
                assert self._evaluator is not None
                if self._context and len(engine.runner.journal.history()):
                    x, memory, earlier = engine.runner.x, None, engine
                self._set_up(self._evaluator.model())

    def _result(self, status: Status) -> Result:
        runner, meter = self._engine.runner, self._engine.meter
        journal, evaluator = runner.journal, self._evaluator
        state = self._frame.stored(runner.memory()) | self._context
        point = runner.snapshot() if status in (Status.OPTIMAL, Status.UNBOUNDED) else runner.best()
        state["residuals"] = point.infeasibility, point.slope_error, point.gap_error
        fun, (x, gradient, z) = point.f, self._frame.shown(point)
        message = MESSAGES[status] + self._remark
        if self._engine.remark:
            message += f" {self._engine.remark}"
        is_unexplained = status in (Status.STALLED, Status.INFEASIBLE, Status.ITERATION_LIMIT)
        objection = self.problem._objection
        if status == Status.OPTIMAL and objection and (reason := objection(x)):
            status, message = Status.STALLED, reason
        reader: Any = evaluator or self.problem._statement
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
