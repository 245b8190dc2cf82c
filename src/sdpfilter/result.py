"""What a solve returns."""

from __future__ import annotations

import enum
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from scipy.optimize import OptimizeResult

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
        No feasible point was found, and `Result.certificate` shows why. That is a proof for affine
        constraints or from `solve_globally`, and else a local finding.
    UNBOUNDED
        The objective falls without bound along feasible points, as `Result.certificate` shows.
        That is a proof for a linear problem with a ray, and else evidence.
    ITERATION_LIMIT, TIME_LIMIT
        `maxiter` or `time_limit` was reached. Resume with `warm_start`.
    STALLED
        The solve did not finish, and claims nothing. The point is often good;
        see `feasible` and `kkt_error`.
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


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """The grounds for ``INFEASIBLE`` or ``UNBOUNDED``. A field that its kind lacks is None.

    Attributes
    ----------
    kind : {"multipliers", "empty domain", "ray", "points"}
        The first two show infeasibility, and the last two unboundedness.
    is_proof : bool
        Whether it holds for the whole problem, to 1e-9 of the terms. Else it is a local finding.
    x : numpy.ndarray
        The point that it is about: a stationary point of the violation, or a feasible one.
    multipliers, bound_multipliers, domain_multipliers
        As in `Result`. With them the constraints' terms in the Lagrangian add up to 1 at `x`, and
        their gradient is zero.
    radius : float
        If the constraints are convex, no feasible point is within this of `x` in every entry.
    ray : numpy.ndarray
        ``x + t * ray`` is feasible for every t > 0, and the objective falls along it.
    points : numpy.ndarray
        Three rows, ever further out, that meet the constraints to 1e-9 of their terms. The
        objective falls along them and does not level off.
    """

    kind: Literal["multipliers", "empty domain", "ray", "points"]
    is_proof: bool
    x: Floats
    multipliers: list[Any] | None = None
    bound_multipliers: Floats | None = None
    domain_multipliers: list[tuple[str, Any]] | None = None
    radius: float | None = None
    ray: Floats | None = None
    points: Floats | None = None

    def __repr__(self) -> str:
        return f"Certificate({self.kind!r}, is_proof={self.is_proof})"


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
    objective_scale : float
        Success needs ``complementarity <= tol * objective_scale``. It is at most
        ``max(1, abs(fun))``.
    kkt_error : float
        The largest of the `residuals`. Success needs ``kkt_error <= tol``. After a stall it says
        how accurate `x` is: about the least `tol` at which `x` would pass.
    multipliers : list
        One per constraint, in your order and in its shape.
    bound_multipliers : numpy.ndarray
        For `bounds`, with callbacks.
    domain_multipliers : list
        With expressions, a pair for each atom whose domain has an edge that can hold the solution:
        the atom's name, and the multiplier of ``argument >= edge`` or ``argument >> 0``.
    certificate : Certificate or None
        The grounds for ``INFEASIBLE`` or ``UNBOUNDED``.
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
