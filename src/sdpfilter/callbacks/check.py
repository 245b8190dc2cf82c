"""Compares the user's derivatives with differences."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sdpfilter._core.problem.structure import Floats
from sdpfilter._types import Derivative, Function, FunctionConstraints, VariableBounds
from sdpfilter.callbacks.differences import Domain, central_differences, central_error
from sdpfilter.callbacks.functions import Objective, VectorFunction, as_args
from sdpfilter.callbacks.guard import guard
from sdpfilter.callbacks.pieces import function_of
from sdpfilter.callbacks.statement import CallbackProblem

TOLERANCE = 1e-5
REPORTED = 5  # entries per derivative, worst first


def _disagreements(
    given: Any, fun: Callable[[Floats], Floats], x: Floats, function: VectorFunction
) -> Iterator[tuple[int, int, float, float]]:
    domain, precision = function.domain, function.precision
    given = given.toarray() if sparse.issparse(given) else given.copy()
    estimate = central_differences(fun, x, len(given), domain, precision)
    noise = 100 * central_error(precision) * max(abs(fun(x)).max(), abs(estimate).max())
    excess = abs(given - estimate) - TOLERANCE * abs(estimate) - noise
    excess[:, domain.lower == domain.upper] = 0
    excess[np.isnan(excess)] = np.inf
    for flat in np.argsort(-excess, axis=None, kind="stable")[:REPORTED]:
        row, column = divmod(int(flat), len(x))
        if excess[row, column] > 0:
            yield row, column, given[row, column], estimate[row, column]


def _wrong_entries(function: VectorFunction, x: Floats) -> Iterator[str]:
    prefix, is_right = function.prefix, True
    if not function.uses_differences:
        for i, j, given, estimate in _disagreements(
            function.jacobian(x), function.values, x, function
        ):
            index, weight = function.entry_name(i, j)
            is_right = False
            yield (
                f"{prefix}jac{index} is {given / weight:.8g}, "
                f"but differences give {estimate / weight:.8g}"
            )
    if function.has_hessian and is_right and not function.uses_differences:
        weights = np.random.default_rng(0).uniform(1, 2, function.count) ** (function.count > 1)
        for i, j, given, estimate in _disagreements(
            function.hessian(x, weights), lambda y: weights @ function.jacobian(y), x, function
        ):
            yield f"{prefix}hess[{i}, {j}] is {given:.8g}, but differences give {estimate:.8g}"


def mismatches(functions: Sequence[VectorFunction], x: Floats) -> list[str]:
    return [
        line
        for function in functions
        if not function.is_affine and function.count
        for line in _wrong_entries(function, x)
    ]


def check_derivatives(
    fun: Function,
    x0: ArrayLike,
    args: object = (),
    jac: Derivative | None = None,
    hess: Derivative | None = None,
    bounds: VariableBounds | None = None,
    constraints: FunctionConstraints = (),
) -> list[str]:
    """Name the entries of `jac` and `hess` that disagree with central differences at `x0`.

    A Hessian is checked once its Jacobian is right.

    Parameters
    ----------
    fun, x0, args, jac, hess, bounds, constraints
        As in `minimize`.

    Returns
    -------
    list of str
        One line per wrong entry, at most five for each derivative. Empty if all agree.

    Examples
    --------
    >>> import sdpfilter as sf
    >>> sf.check_derivatives(lambda x: x[0] * x[1], [2, 3], jac=lambda x: [x[1], -x[0]])
    ['jac[1] is -2, but differences give 2']
    """
    listed = list(constraints) if isinstance(constraints, (list, tuple)) else [constraints]
    problem = CallbackProblem(fun, jac, hess, bounds, listed, args)
    x = problem.start(x0)
    domain = Domain(*problem.box(len(x)))
    x = domain.clip(x)
    guard(listed, domain, x)
    functions = [function_of(item, f"constraints[{k}]", domain, x) for k, item in enumerate(listed)]
    return mismatches([Objective("", fun, jac, hess, as_args(args), domain, x), *functions], x)
