"""Solving a `Problem`, once or many times."""

from __future__ import annotations

import threading
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.runtime.blas_threads import threads_for
from sdpfilter._observer import Observer
from sdpfilter._runs import STATE_VERSION
from sdpfilter._statement import Statement
from sdpfilter._types import Function, ParameterValues, SolverOptions, Start
from sdpfilter._variants import VariantRuns
from sdpfilter._warnings import warn
from sdpfilter.callbacks.evaluator import Evaluator
from sdpfilter.callbacks.statement import CallbackProblem
from sdpfilter.options import Options, check_time_limit
from sdpfilter.problem import Problem
from sdpfilter.result import Result, Status

if TYPE_CHECKING:
    from typing_extensions import Unpack

LEAST_SEARCH_STEPS = 30  # whatever `maxiter`, since without a start there is no result at all


class Solver(VariantRuns):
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
        Most further starts after a success, for a small polynomial matrix inequality.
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
        super().__init__(problem, Options.of(options))
        self._busy = threading.Lock()

    def __getstate__(self) -> Any:
        return self.problem, vars(self._options)

    def __setstate__(self, state: Any) -> None:
        Solver.__init__(self, state[0], **state[1])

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

    def _users_x(self, x: Floats) -> Floats:
        return self._engine.runner.model.users_x(x)[: getattr(self._statement, "n", None)]

    def _solve_part(self, part: Statement, x: Floats, parameters: Any) -> tuple[Floats, bool, bool]:
        """For the search for a start. Its solves share the time left, and one budget of steps."""
        left = max(self._limit - self._elapsed(), 0)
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
        if not isinstance(statement, CallbackProblem):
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


def _memory_of(result: Any) -> dict[str, Any]:
    state = result.get("state") if isinstance(result, (dict, Mapping)) else None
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
