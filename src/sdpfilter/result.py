"""What a solve returns."""

from __future__ import annotations

import enum
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from sdpfilter._core.runtime.outcome import Outcome
from sdpfilter.expressions.expression import as_expression


class Status(enum.IntEnum):
    """Why a solve ended. Only `OPTIMAL` is a success."""

    OPTIMAL = int(Outcome.OPTIMAL)
    INFEASIBLE = int(Outcome.INFEASIBLE)
    UNBOUNDED = int(Outcome.UNBOUNDED)
    ITERATION_LIMIT = int(Outcome.ITERATION_LIMIT)
    TIME_LIMIT = int(Outcome.TIME_LIMIT)
    STALLED = int(Outcome.STALLED)
    STOPPED = int(Outcome.STOPPED)
    ERROR = int(Outcome.ERROR)


MESSAGES = {
    Status.OPTIMAL: "The KKT conditions hold to the tolerance.",
    Status.INFEASIBLE: (
        "No feasible point was found: the violation has a local minimum above zero. Check the "
        "constraints; if they are not convex, try another start or multistart."
    ),
    Status.UNBOUNDED: (
        "The objective keeps falling along feasible points that grow without bound. Check for a "
        "missing constraint or a wrong sign, or try bounds on the variables."
    ),
    Status.ITERATION_LIMIT: (
        "The iteration limit was reached. Try a larger maxiter, or resume with warm_start."
    ),
    Status.TIME_LIMIT: (
        "The time limit was reached. Try a larger time_limit, or resume with warm_start."
    ),
    Status.STALLED: (
        "No step makes progress, but the KKT conditions do not hold. Try check_derivatives, a "
        "looser tol or another start; if x is large the minimum may not be attained, so bound it."
    ),
    Status.STOPPED: "Stopped on request. Resume with warm_start.",
}


class Result(OptimizeResult):
    """A `scipy.optimize.OptimizeResult`; docs/reference.md lists its fields."""

    def value(self, expression: Any) -> Any:
        """The value of a variable, or of any expression, at the returned point."""
        state = self.get("state") or {}
        if state.get("symbols") is None:
            raise TypeError("value() needs a solved problem stated with expressions; use .x")
        return state["symbols"].evaluate(as_expression(expression), self.x, state["parameters"])

    def __repr__(self) -> str:
        lines = {"status": f"{self.status.name}: {self.message}"}
        if self.x is not None:
            lines |= {
                "fun": f"{self.fun:.10g}",
                "x": np.array2string(self.x, precision=6, threshold=8, max_line_width=200),
                "residuals": (
                    f"violation {self.violation:.1e}, stationarity "
                    f"{self.stationarity:.1e}, complementarity "
                    f"{self.complementarity:.1e}"
                ),
                "steps": (
                    f"{self.nit} ({self.f_steps} f-type, {self.h_steps} h-type, "
                    f"{self.recovery_steps} recovery) in {self.time:.3g} s"
                ),
            }
        return "\n".join(f"{name:>9}: {text}" for name, text in lines.items())
