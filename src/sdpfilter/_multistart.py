"""Solving from many starts, here or on any executor."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor, Future, as_completed
from typing import Any

from sdpfilter.options import Options
from sdpfilter.problem import Problem
from sdpfilter.result import Result, Status
from sdpfilter.solver import solve


def _failure(error: BaseException) -> Result:
    return Result(
        x=None,
        fun=math.inf,
        success=False,
        status=Status.ERROR,
        violation=math.inf,
        message=f"{type(error).__name__}: {error}",
        feasible=False,
    )


def _solve_from(problem: Any, start: Any, options: dict[str, Any]) -> Result:
    """A problem may bring its own sequence of solves, as controller design does."""
    if isinstance(problem, Problem):
        return solve(problem, start, **options)
    return problem.solve_from(start, **options)


def _rank(result: Result) -> tuple[int, float]:
    if result.success:
        return 0, result.fun
    return (1, result.fun) if result.feasible else (2, result.violation)


def _progress_bar(total: int, shown: bool) -> Any:
    if not shown:
        return contextlib.nullcontext()
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError("progress=True needs tqdm: install sdpfilter[progress]") from error
    return tqdm(total=total, unit="start")


def _outcomes(
    problem: Any, starts: list[Any], executor: Executor | None, options: dict[str, Any]
) -> Iterator[tuple[int, Result | Exception]]:
    """Each start's number with its result or its error, as they finish."""
    futures: dict[Future[Result], int] = {}
    try:
        for index, start in enumerate(starts):
            try:
                if executor is None:
                    yield index, _solve_from(problem, start, options)
                else:
                    futures[executor.submit(_solve_from, problem, start, options)] = index
            except Exception as error:
                yield index, error
        for future in as_completed(futures):
            try:
                yield futures[future], future.result()
            except Exception as error:
                yield futures[future], error
    finally:
        for future in futures:
            future.cancel()


def multistart(
    problem: Problem,
    starts: Iterable[Any],
    executor: Executor | None = None,
    *,
    progress: bool = False,
    **options: Any,
) -> Result:
    """Solve from each start, and return the best result.

    Parameters
    ----------
    problem
        For processes or a cluster it must pickle: expressions do, and so do module-level functions.
    starts
        Each as `solve` takes it.
    executor
        Any `concurrent.futures.Executor`; for Dask, ``client.get_executor()``. It does not
        change the answer. By default the starts run one after another.
    progress
        Show a progress bar (needs tqdm).
    **options
        For each solve.

    Returns
    -------
    Result
        The success of least objective; without one, the best feasible point, or else the least
        infeasible. Its `results` lists every start's result in order. A start that raised an
        exception has the status ``ERROR``; if all did, the first exception is raised.
    """
    if not isinstance(problem, Problem) and not hasattr(problem, "solve_from"):
        raise TypeError(f"problem must be a sdpfilter.Problem, got {type(problem).__name__}")
    if isinstance(starts, Mapping) or not isinstance(starts, Iterable):
        raise TypeError(f"starts must be a sequence of starts, got {type(starts).__name__}")
    if isinstance(problem, Problem):
        Options.of({k: v for k, v in options.items() if k not in ("callback", "parameters")})
    if executor is not None and hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor()
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor must be an Executor, got {type(executor).__name__}")
    starts = list(starts)
    if not starts:
        raise ValueError("starts is empty")
    outcomes: list[Any] = [None] * len(starts)
    with _progress_bar(len(starts), progress) as bar:
        for index, outcome in _outcomes(problem, starts, executor, options):
            outcomes[index] = outcome
            if bar is not None:
                bar.update()
    if all(isinstance(outcome, Exception) for outcome in outcomes):
        raise outcomes[0]
    results = [_failure(item) if isinstance(item, Exception) else item for item in outcomes]
    return Result(min(results, key=_rank), results=results)
