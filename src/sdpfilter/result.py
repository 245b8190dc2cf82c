"""What a solve returns."""

from __future__ import annotations

import enum
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from sdpfilter._core.method.journal import ROW
from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.runtime.outcome import Outcome
from sdpfilter._types import ExpressionLike
from sdpfilter.expressions.expression import as_expression
from sdpfilter.expressions.extensions import IsOuter

if TYPE_CHECKING:
    from sdpfilter.sos._polynomial import PolynomialLike


class Status(enum.IntEnum):
    """Why a solve ended. Only `OPTIMAL` is a success.

    Attributes
    ----------
    OPTIMAL
        The KKT conditions hold. From `solve_globally`: the gap is closed.
    INFEASIBLE
        The violation has a local minimum above zero. That is conclusive only for convex
        constraints, or from `solve_globally`. Also where the atoms' domains are shown to have no
        common point.
    UNBOUNDED
        The objective falls along feasible points that grow without bound.
    ITERATION_LIMIT, TIME_LIMIT
        `maxiter` or `time_limit` was reached. Resume with `warm_start`.
    STALLED
        No step makes progress. The point is often good; see `feasible` and `kkt_error`.
    STOPPED
        A callback or Ctrl-C ended it.
    ERROR
        In `multistart`, this start raised an exception.
    """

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
    """What a solve returns: a `scipy.optimize.OptimizeResult`, in the problem's own units.

    Without success, `x` is the feasible point of least objective, or else the least infeasible.

    Attributes
    ----------
    x, fun, jac
        The point, the objective and its gradient.
    success : bool
        Whether the KKT conditions hold at `x`.
    status : Status
        Why the solve ended.
    message : str
        The same in words, with the variable or the constraint at fault where one stands out.
    violation : float
        The largest excess of any inequality or eigenvalue, plus the 2-norm of the equalities.
    feasible : bool
        Whether that is within the tolerance.
    stationarity, complementarity : float
        The largest entry of the Lagrangian's gradient, and the sum of the constraints'
        absolute products with their multipliers.
    kkt_error : float
        The largest of the `residuals`. Success needs ``kkt_error <= tol``. After a stall it says
        how accurate `x` is: about the least `tol` at which `x` would pass.
    multipliers : list
        One per constraint, in your order and in its shape.
    bound_multipliers : numpy.ndarray
        For `bounds`, with callbacks.
    nit, f_steps, h_steps, recovery_steps, newton_steps : int
        All steps, those of each kind, and how many came from the Newton finish.
    nfev, njev, subproblems, scs_iterations : int
        Evaluations of the objective and of the derivatives; calls to SCS and their
        iterations.
    time : float
        Seconds.
    history : numpy.ndarray
        A record per step, with the fields ``kind``, ``fun``, ``violation``, ``kkt_error``,
        ``step`` and ``entered_filter``.
    lower_bound, nodes
        Only from `solve_globally`, where `success` means that the gap to that bound is closed.
    state : dict
        For `warm_start`. Its contents are private.
    """

    @property
    def residuals(self) -> dict[str, float]:
        """What the test for success used, each relative to its scale.

        Returns
        -------
        dict
            ``feasibility``, ``stationarity`` and ``complementarity``. It is empty after an
            ``ERROR``, and for a result that an earlier release stored.
        """
        names = "feasibility", "stationarity", "complementarity"
        return dict(zip(names, (self.get("state") or {}).get("residuals", ())))

    def value(self, expression: ExpressionLike | PolynomialLike) -> Any:
        """The value of a variable, or of any expression, at the returned point.

        Parameters
        ----------
        expression
            In the problem's variables and parameters.

        Returns
        -------
        float, numpy.ndarray or sos.Polynomial
            In the shape of the expression. A polynomial gets numbers as its coefficients.

        Raises
        ------
        TypeError
            If the problem was stated with callbacks.
        """
        state = self.get("state") or {}
        if state.get("symbols") is None:
            raise TypeError("value() needs a solved problem stated with expressions; use .x")

        def value_of(item: Any) -> Any:
            return state["symbols"].evaluate(as_expression(item), self.x, state["parameters"])

        try:
            return value_of(expression)
        except IsOuter as error:
            kind = error.kind
        return kind._of(expression)._evaluated(value_of)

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
        if "lower_bound" in self:
            lines.pop("steps", None)
            lines["bound"] = (
                f"{self.lower_bound:.10g}, after {self.nodes} nodes in {self.time:.3g} s"
            )
        return "\n".join(f"{name:>9}: {text}" for name, text in lines.items())


def without_a_start(
    domain: str, x: Floats, context: dict[str, Any], seconds: float, **multipliers: Any
) -> Result:
    """For a problem that has no value anywhere."""
    counts = "nit nfev njev f_steps h_steps recovery_steps newton_steps subproblems scs_iterations"
    return Result(
        x=x,
        fun=np.nan,
        success=False,
        status=Status.INFEASIBLE,
        message=f"No point lies in {domain} and in those of the other atoms.",
        jac=np.full(len(x), np.nan),
        **dict.fromkeys(("violation", "stationarity", "complementarity", "kkt_error"), np.inf),
        feasible=False,
        **multipliers,
        **dict.fromkeys(counts.split(), 0),
        history=np.zeros(0, ROW),
        state=context | {"x": x, "residuals": (np.inf,) * 3},
        time=seconds,
    )
