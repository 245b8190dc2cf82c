"""A problem as the user gave it, before any function has been called."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from sdpfilter._arrays import finite_array, real_array
from sdpfilter._core.problem.structure import Floats
from sdpfilter._types import Derivative, Function
from sdpfilter._warnings import warn
from sdpfilter.callbacks.scipy_forms import as_bounds


@dataclass
class MatrixConstraint:
    """A symmetric matrix function that must be negative or positive semidefinite.

    Parameters
    ----------
    fun
        ``fun(x) -> (m, m)``, symmetric or Hermitian, dense or sparse.
    jac
        ``jac(x) -> (n, m, m)`` or n sparse matrices: the derivative by each variable. Or
        ``"jax"``, ``"cs"`` for complex steps, or None for central differences.
    hess
        ``hess(x, Z) -> (n, n)``: the Hessian of ``trace(Z @ fun(x))``. Or ``"jax"`` or None.
    sense
        ``"<="`` for negative semidefinite, ``">="`` for positive semidefinite.
    args
        Extra arguments of the three functions, read at the start of each solve.
    keep_feasible
        Call no other function where this constraint is violated, as a likelihood may need.
        The start must meet it.

    Examples
    --------
    >>> import sdpfilter as sf
    >>> block = sf.MatrixConstraint(lambda x: [[x[0], 1], [1, x[1]]], sense=">=")
    >>> round(sf.minimize(lambda x: x[0] + x[1], [2, 2], constraints=[block]).fun, 4)
    2.0
    """

    fun: Function
    jac: Derivative | None = None
    hess: Derivative | None = None
    sense: Literal["<=", ">="] = "<="
    args: object = ()
    keep_feasible: bool = False

    def __post_init__(self) -> None:
        if not callable(self.fun):
            raise TypeError(f"fun must be callable, got {type(self.fun).__name__}")
        if self.sense not in ("<=", ">="):
            raise ValueError(f"sense must be '<=' or '>=', got {self.sense!r}")
        if not isinstance(self.keep_feasible, (bool, np.bool_)):
            raise TypeError(f"keep_feasible must be True or False, got {self.keep_feasible!r}")


def _check_constraint(constraint: Any, name: str) -> None:
    if isinstance(constraint, Mapping):
        if unknown := set(constraint) - {"type", "fun", "jac", "hess", "args"}:
            warn(f"{name} has the unknown key {unknown.pop()!r}, which is ignored")
        if str(constraint.get("type")).lower() not in ("eq", "ineq"):
            raise ValueError(
                f"{name}['type'] must be 'eq' or 'ineq', got {constraint.get('type')!r}"
            )
        if not callable(constraint.get("fun")):
            raise TypeError(f"{name}['fun'] must be callable")
    elif not isinstance(
        constraint, (MatrixConstraint, NonlinearConstraint, LinearConstraint, Bounds)
    ):
        raise TypeError(
            f"{name} is a {type(constraint).__name__}; with a function as the objective, each "
            "must be a MatrixConstraint, NonlinearConstraint, LinearConstraint, Bounds or dict"
        )
    elif not isinstance(constraint, MatrixConstraint) and np.any(constraint.keep_feasible):
        warn(
            f"{name}: keep_feasible is not honoured, so functions may be called where it is "
            "violated. Only bounds and a MatrixConstraint can be kept; return NaN to shorten a step"
        )


def limits(lower: Any, upper: Any, count: int, name: str) -> tuple[Floats, Floats]:
    """Lower and upper limits for `count` values, which leave room for a finite one."""
    low, high = real_array(lower, name), real_array(upper, name)
    try:
        low, high = (np.broadcast_to(side.ravel(), count).copy() for side in (low, high))
    except ValueError:
        raise ValueError(
            f"{name} has limits of shapes {low.shape} and {high.shape} for {count} values"
        ) from None
    for i in np.flatnonzero(~((low <= high) & (low < np.inf) & (high > -np.inf)))[:1]:
        raise ValueError(
            f"{name}: no number lies between the lower limit {low[i]} and the "
            f"upper limit {high[i]} of entry {i}"
        )
    return low, high


@dataclass
class CallbackProblem:
    fun: Callable[..., Any]
    jac: Any
    hess: Any
    bounds: Any
    constraints: Sequence[Any]
    args: Any

    def __post_init__(self) -> None:
        if isinstance(self.bounds, Iterator):
            self.bounds = list(self.bounds)
        for index, constraint in enumerate(self.constraints):
            _check_constraint(constraint, f"constraints[{index}]")

    def start(self, x0: Any) -> Floats:
        if x0 is None:
            raise ValueError("x0 is needed when the objective is a function")
        x = np.atleast_1d(finite_array(x0, "x0"))
        if x.ndim != 1 or not x.size:
            raise ValueError(f"x0 must be a vector with at least one entry, got shape {x.shape}")
        return x

    def box(self, n: int) -> tuple[Floats, Floats]:
        """The bounds on n variables."""
        return limits(*as_bounds(self.bounds), n, "bounds")
