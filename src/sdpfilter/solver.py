"""Solving a `Problem`, once or many times."""

from __future__ import annotations

import threading
import time
from functools import partial
from typing import TYPE_CHECKING, Any

from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.runtime.blas_threads import threads_for
from sdpfilter._core.strategy.engine import Engine
from sdpfilter._observer import Observer
from sdpfilter._solve.callbacks import CallbackSolver
from sdpfilter._solve.request import Request
from sdpfilter._solve.statements import StatementSolver
from sdpfilter._solve.stored import Stored
from sdpfilter._statement import Statement
from sdpfilter._types import Function, ParameterValues, SolverOptions, Start
from sdpfilter.options import Options, check_time_limit
from sdpfilter.problem import Problem
from sdpfilter.result import Result, Status

if TYPE_CHECKING:
    from typing_extensions import Unpack

LEAST_SEARCH_STEPS = 30  # whatever `maxiter`, since without a start there is no result at all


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
        self.problem, self._options = problem, Options.of(options)
        self._route: StatementSolver | CallbackSolver
        if isinstance(problem._statement, Statement):
            solve_part = partial(_solve_part, self._options)
            self._route = StatementSolver(
                problem._statement, self._options, solve_part, problem._objection
            )
        else:
            self._route = CallbackSolver(problem._statement, self._options)
        self._request: Request | None = None  # the latest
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
            that suits the problem's bounds. Unused when there is a `warm_start`.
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
            self._route.has_point = False
            request = self._request = self._requested(x0, warm_start, time_limit, callback)
            self._route.bind(request, parameters, args)
            with threads_for(self._route.engine.largest_piece):
                result = self._route.solve(request)
            if self._options.disp:
                print(result)
            return result
        finally:
            self._busy.release()

    def best_so_far(self) -> Result | None:
        """The best point of a solve that an exception or Ctrl-C ended; None if it had none."""
        if self._busy.locked():
            raise RuntimeError("this Solver is still solving")
        if self._request is None or not self._route.has_point:
            return None
        self._request.observer = None
        return self._route.best_so_far(self._request)

    @property
    def _engine(self) -> Engine:
        """For tests and benchmarks, which count its work."""
        return self._route.engine

    def _requested(
        self,
        x0: Start | None,
        warm_start: Result | None,
        time_limit: float | None,
        callback: Function | None,
    ) -> Request:
        began, problem, options = time.perf_counter(), self.problem, self._options
        seconds = check_time_limit(options.time_limit if time_limit is None else time_limit)
        warm = None if warm_start is None else Stored.of(warm_start)
        x = problem.vector(x0) if warm is None else warm.x
        observer = None
        if callback is not None or options.disp:
            observer = Observer(callback, options.disp, getattr(problem._statement, "n", None))
        is_default, unset = problem._is_open(x0), None
        if is_default and warm is None and isinstance(problem._statement, Statement):
            unset = problem._open_entries(x0)
        return Request(x, is_default, unset, warm, observer, began, seconds, options.maxiter)


def _solve_part(
    options: Options, request: Request, part: Statement, x: Floats, parameters: Any
) -> tuple[Floats, bool, bool]:
    """For the search for a start. Its solves share the time left, and one budget of steps."""
    own: Any = vars(options) | {
        "time_limit": max(request.time_left, 0) / 2,  # so that a simpler search can follow
        "maxiter": max(request.search_steps, LEAST_SEARCH_STEPS),
        "explore": 0,  # any point inside will do
        "disp": False,
        "variant": "default",
    }
    result = solve(Problem(part), x, parameters=parameters, **own)
    request.search_steps -= result.nit
    return result.x, result.feasible, result.status in (Status.OPTIMAL, Status.INFEASIBLE)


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
