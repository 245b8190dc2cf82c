"""The entry point in SciPy's conventions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sdpfilter._types import Derivative, Function, FunctionConstraints, VariableBounds
from sdpfilter.callbacks.scipy_forms import own_options
from sdpfilter.problem import Problem
from sdpfilter.result import Result
from sdpfilter.solver import Solver


def minimize(
    fun: Function,
    x0: ArrayLike,
    args: object = (),
    jac: Derivative | None = None,
    hess: Derivative | None = None,
    bounds: VariableBounds | None = None,
    constraints: FunctionConstraints = (),
    tol: float | None = None,
    callback: Function | None = None,
    options: Mapping[str, object] | None = None,
    *,
    hessp: Function | None = None,
    **more_options: object,
) -> Result:
    """Minimise a smooth function subject to scalar and matrix constraints.

    It also serves as ``scipy.optimize.minimize(..., method=sdpfilter.minimize)``.

    Parameters
    ----------
    fun
        ``fun(x, *args) -> float``. NaN or inf at a trial point shortens the step.
    x0
        The start, a vector. It is moved inside the bounds.
    args
        Extra arguments of `fun`, `jac` and `hess`.
    jac
        ``jac(x, *args) -> (n,)``; True if `fun` returns ``(value, gradient)``; ``"jax"``;
        ``"cs"`` for complex steps; or None for central differences.
    hess
        ``hess(x, *args) -> (n, n)``, dense or sparse; ``"jax"``; or None.
    bounds
        `scipy.optimize.Bounds`, or ``(low, high)`` pairs. No function is called outside them.
    constraints
        `MatrixConstraint`, SciPy's `NonlinearConstraint` and `LinearConstraint`, or its dicts.
    tol
        The tolerance on the KKT conditions.
    callback
        ``callback(x)`` or ``callback(intermediate_result)`` after each step. Raise
        StopIteration in it to stop. ``callback(x, state)`` also stops by returning True.
    options, **more_options
        Those of `Solver`. Those of SLSQP and trust-constr are taken too.
    hessp
        ``hessp(x, p, *args)``, the Hessian times a vector, used if there is no `hess`.

    Returns
    -------
    Result
        With `multipliers` in the order of `constraints`.

    Examples
    --------
    >>> import numpy as np, sdpfilter as sf
    >>> disc = sf.MatrixConstraint(
    ...     lambda x: np.array([[1 + x[0], x[1]], [x[1], 1 - x[0]]]), sense=">=")
    >>> sf.minimize(lambda x: 3 * x[0] + 4 * x[1], [0, 0], constraints=[disc]).x.round(6)
    array([-0.6, -0.8])
    """
    if not callable(fun):
        raise TypeError(
            f"fun must be callable, got {type(fun).__name__}; for expressions use Problem and solve"
        )
    if options is not None and not isinstance(options, Mapping):
        raise TypeError(f"options must be a dict, got {type(options).__name__}")
    if hess is None and hessp is not None:

        def hess(x: np.ndarray, *extra: Any) -> np.ndarray:
            return np.column_stack([hessp(x.copy(), unit, *extra) for unit in np.eye(len(x))])

    given = own_options({"tol": tol, **(options or {}), **more_options})
    problem = Problem(fun, constraints, jac=jac, hess=hess, bounds=bounds, args=args)
    return Solver(problem, **given).solve(x0, callback=callback)
