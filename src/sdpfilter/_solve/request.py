"""What one call of `Solver.solve` asks for, and how much of its budget is left."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Any

from sdpfilter._core.problem.structure import Floats
from sdpfilter._observer import Observer
from sdpfilter._solve.stored import Stored


@dataclass(slots=True)
class Request:
    """One solve's state, which all of its runs share.

    Attributes
    ----------
    x
        The start, with a value for every entry.
    is_default_start
        The user left the start, or a part of it, to us.
    unset
        Per entry of x: whether it is left to us. None if none is, or the start is warm.
    warm
        What an earlier result hands on.
    began, time_limit
        In seconds.
    search_steps
        What is left of the steps for the search for a start inside the domains.
    """

    x: Floats
    is_default_start: bool
    unset: Any
    warm: Stored | None
    observer: Observer | None
    began: float
    time_limit: float
    search_steps: int

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.began

    @property
    def time_left(self) -> float:
        return self.time_limit - self.elapsed
