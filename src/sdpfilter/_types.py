"""The types of public arguments, for editors and type checkers."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

    from sdpfilter.callbacks.statement import MatrixConstraint
    from sdpfilter.expressions import Expression, Parameter, Variable
    from sdpfilter.sos import Polynomial

Vector: TypeAlias = NDArray[np.float64]
ExpressionLike: TypeAlias = "Expression | ArrayLike | Sequence[ExpressionLike]"
Start: TypeAlias = "ArrayLike | Mapping[Variable, ArrayLike] | Mapping[Any, ArrayLike | Polynomial]"
ParameterValues: TypeAlias = "Mapping[Parameter, ArrayLike]"
Function: TypeAlias = Callable[..., Any]
Derivative: TypeAlias = Function | Literal["jax", "cs", "2-point", "3-point"] | bool
VariableBounds: TypeAlias = "Bounds | Sequence[tuple[float | None, float | None]]"
FunctionConstraint: TypeAlias = (
    "MatrixConstraint | NonlinearConstraint | LinearConstraint | Mapping[str, object]"
)
FunctionConstraints: TypeAlias = "FunctionConstraint | Sequence[FunctionConstraint]"


class SolverOptions(TypedDict, total=False):
    """The keywords that `sdpfilter.Solver` describes. None stands for the default."""

    tol: float | None
    maxiter: int | None
    time_limit: float | None
    disp: bool | None
    variant: Literal["default", "paper"] | None
    hessian: Literal["auto", "exact", "bfgs", "limited"] | None
    restarts: int | None
    explore: int | None
    check_derivatives: bool | None
    delta: float | None
    eta: float | None
    gamma: float | None
    beta: float | None
    eta1: float | None


class MultistartOptions(SolverOptions, total=False):
    """What `sdpfilter.multistart` passes on to each solve."""

    parameters: ParameterValues | None
    callback: Function | None
