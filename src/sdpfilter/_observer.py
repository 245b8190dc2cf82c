"""The iteration log and the user's callback."""

from __future__ import annotations

import inspect
import math
import time
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from sdpfilter._core.method.journal import KINDS
from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.runtime.clock import Clock
from sdpfilter._warnings import warn
from sdpfilter.callbacks.scipy_forms import takes

QUIET_SECONDS = 2  # after which the log says that work goes on
HEADER = (
    f"{'iter':>5} {'kind':>9} {'objective':>16} {'violation':>10} {'KKT error':>10} {'step':>9}"
)


def _wants_result(callback: Callable[..., Any]) -> bool:
    try:
        return list(inspect.signature(callback).parameters) == ["intermediate_result"]
    except (TypeError, ValueError):
        return False


class Observer:
    """Sees each iterate. As in SciPy, a callback stops the solve by raising StopIteration."""

    def __init__(
        self, callback: Callable[..., Any] | None, disp: bool, n: int | None = None
    ) -> None:
        self.n = n  # the user's variables; the core may have more
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable, got {type(callback).__name__}")
        self.callback, self.disp, self.count = callback, disp, -1
        self.began = self.printed = time.perf_counter()
        self.wants_result = callback is not None and _wants_result(callback)
        self.wants_state = callback is not None and not takes(callback, 1) and takes(callback, 2)

    def _state(self, x: Floats, row: Any) -> OptimizeResult:
        """Under our names and those of trust-constr."""
        return OptimizeResult(
            x=x,
            nit=self.count,
            niter=self.count,
            **{name: float(row[name]) for name in ("fun", "violation", "kkt_error")},
            constr_violation=float(row["violation"]),
            optimality=float(row["kkt_error"]),
        )

    def beat(self, clock: Clock) -> None:
        """Called from inside long work."""
        if (now := time.perf_counter()) - self.printed >= QUIET_SECONDS:
            gap = f", subproblem's gap {clock.gap:.1e}" * math.isfinite(clock.gap)
            work = f"{clock.factorisations:.0f} factorisations{gap}"
            print(f"{'':15} ... {now - self.began:.0f} s, {work}", flush=True)
            self.printed = now

    def __call__(self, x: Floats, row: Any) -> bool:
        self.count, x = self.count + 1, x[: self.n]
        if self.disp:
            self.printed = time.perf_counter()
            if self.count % 40 == 0:
                print(HEADER)
            step = f"{row['step']:9.3g}" if row["step"] else f"{'-':>9}"
            print(
                f"{self.count:5d} {KINDS[int(row['kind'])]:>9} {row['fun']:16.9g} "
                f"{row['violation']:10.2e} {row['kkt_error']:10.2e} {step}",
                flush=True,
            )
        if self.callback is None or self.count == 0:
            return False
        try:
            if self.wants_state:
                return bool(self.callback(x.copy(), self._state(x, row)))
            if not self.wants_result:
                self.callback(x)
            elif self.callback(intermediate_result=self._state(x, row)) is True:
                warn("callback returned True, which is ignored; raise StopIteration to stop")
        except StopIteration:
            return True
        return False
