"""One task from many starts, here or on any executor."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, as_completed
from typing import Any, TypeVar

Start = TypeVar("Start")
Answer = TypeVar("Answer")


def progress_bar(total: int | None, shown: bool, unit: str) -> Any:
    if not shown:
        return contextlib.nullcontext()
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError("progress=True needs tqdm: install sdpfilter[progress]") from error
    return tqdm(total=total, unit=unit)


def checked_executor(executor: Any) -> Any:
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor()
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor must be an Executor, got {type(executor).__name__}")
    return executor


def _outcomes(
    task: Callable[[Start], Answer], starts: Sequence[Start], executor: Executor | None
) -> Iterator[tuple[int, Answer | Exception]]:
    futures: dict[Future[Answer], int] = {}
    try:
        for index, start in enumerate(starts):
            try:
                if executor is None:
                    yield index, task(start)
                else:
                    futures[executor.submit(task, start)] = index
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


def as_finished(
    task: Callable[[Start], Answer],
    starts: Sequence[Start],
    executor: Any,
    progress: bool,
    unit: str = "start",
) -> Iterator[tuple[int, Answer | Exception]]:
    """Each start's number with its answer or its error, as soon as it is there."""
    executor = checked_executor(executor)
    with progress_bar(len(starts), progress, unit) as bar:
        for numbered in _outcomes(task, starts, executor):
            yield numbered
            if bar is not None:
                bar.update()


def run_each(
    task: Callable[[Start], Answer],
    starts: Sequence[Start],
    executor: Any,
    progress: bool,
    unit: str = "start",
) -> list[Answer | Exception]:
    """Each start's answer or error, in order. If all fail, the first error is raised."""
    finished = dict(as_finished(task, starts, executor, progress, unit))
    outcomes: list[Any] = [finished[index] for index in range(len(starts))]
    if all(isinstance(outcome, Exception) for outcome in outcomes):
        raise outcomes[0]
    return outcomes
