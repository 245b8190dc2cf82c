"""Solving from many starts, here or on any executor."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import TYPE_CHECKING

from sdpfilter._types import MultistartOptions, Start
from sdpfilter._workers import run_each
from sdpfilter.options import Options
from sdpfilter.problem import Problem
from sdpfilter.result import Result, Status
from sdpfilter.solver import solve

if TYPE_CHECKING:
    from typing_extensions import Unpack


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


def _rank(result: Result) -> tuple[int, float]:
    if result.success:
        return 0, result.fun
    return (1, result.fun) if result.feasible else (2, result.violation)


def multistart(
    problem: Problem,
    starts: Iterable[Start],
    executor: Executor | None = None,
    *,
    progress: bool = False,
    **options: Unpack[MultistartOptions],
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

    Examples
    --------
    >>> import sdpfilter as sf
    >>> x = sf.Variable()
    >>> best = sf.multistart(sf.Problem(x**4 - 2 * x**2 + x / 2), [[-2], [2]])
    >>> best.x.round(3), len(best.results)
    (array([-1.057]), 2)
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a sdpfilter.Problem, got {type(problem).__name__}")
    if isinstance(starts, Mapping) or not isinstance(starts, Iterable):
        raise TypeError(f"starts must be a sequence of starts, got {type(starts).__name__}")
    Options.of({k: v for k, v in options.items() if k not in ("callback", "parameters")})
    starts = list(starts)
    if not starts:
        raise ValueError("starts is empty")
    outcomes = run_each(functools.partial(solve, problem, **options), starts, executor, progress)
    results = [_failure(item) if isinstance(item, Exception) else item for item in outcomes]
    return Result(min(results, key=_rank), results=results)
