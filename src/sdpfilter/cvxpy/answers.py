"""Writes a result back to the CVXPY problem.

A solution may lie on the edge of an atom's domain, or within the tolerance outside it. CVXPY's
formula then gives NaN, or any number at all, as for ``b' inv(S) b`` with a singular S. So such a
point moves inside, by the least distance that mends the value.
"""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import Solution

from sdpfilter.cvxpy.cones import is_bounded_above
from sdpfilter.cvxpy.translation import Manner, Translation
from sdpfilter.expressions.operations import dense
from sdpfilter.expressions.smooth import eigenvalues
from sdpfilter.result import Result
from sdpfilter.solver import solve

MOVES = 10.0 ** np.arange(-15, -4.9, 0.5)  # shares of the way to a point well inside, in turn
AGREEMENT = 1e-5  # of an atom's values, relative to their size
LEAST_EIGENVALUE = 1e-10  # beside a unit diagonal, for an inverse that is accurate enough
CENTRING_STEPS = 15
_UNDEFINED = (ValueError, AssertionError, ArithmeticError)  # as CVXPY's formulas raise


def write_back(problem: Any, translation: Translation, result: Result, status: str) -> None:
    values = [result.value(unknown.expression) for unknown in translation.unknowns]
    with np.errstate(all="ignore"):
        _assign(translation, values)
        is_mended = not translation.limited or _move_inside(translation, result, values)
        value = _value_of(problem.objective.expr)
    is_sound = np.isfinite(value).all() and (is_mended or not result.success)
    if not is_sound and problem.objective.variables():
        value = translation.sign * result.fun
    primal = {variable.id: variable._value for variable in problem.variables()}
    problem._value, problem._status = np.ravel(value).real[0], status
    problem._solution = Solution(status, problem._value, primal, {}, {})
    remaining = iter(result.multipliers)
    for dual, count in translation.constraints.duals:
        dual.save_value(np.reshape([next(remaining) for _ in range(count)], dual.shape)[()])


def _assign(translation: Translation, values: list[Any]) -> None:
    for unknown, value in zip(translation.unknowns, values):
        theirs = unknown.in_their_form(value)
        for variable in translation.copies[unknown.source.id].values():
            variable.save_value(theirs)


def _value_of(node: Any) -> Any:
    with contextlib.suppress(*_UNDEFINED):
        return np.asarray(dense(node.value))
    return np.full(node.shape, np.nan)


def _is_singular(node: Any) -> bool:
    """Of a matrix fraction, which does not notice that itself."""
    if type(node).__name__ != "MatrixFrac":
        return False
    matrix = _value_of(node.args[1])
    roots = np.sqrt(np.diagonal(matrix).real)
    return not eigenvalues(matrix / np.outer(roots, roots))[0] > LEAST_EIGENVALUE


def _in_units(result: Result, expression: Any) -> Any:
    """The expression's modulus where each variable has its typical size."""
    state = result.state
    sizes = state["units"][0][: len(result.x)] if "units" in state else np.ones(len(result.x))
    return np.abs(state["symbols"].evaluate(expression, sizes, state["parameters"]))


def _move_inside(translation: Translation, result: Result, values: list[Any]) -> bool:
    """Returns whether CVXPY's atoms end with the values that the solve took for them."""
    expected = [(node, np.ravel(result.value(ours))) for node, ours in translation.limited]

    def disagreement() -> float:
        """A bound may be slack, so only a value beyond it counts."""
        worst = 0.0
        for node, ours in expected:
            excess = (np.ravel(_value_of(node)).real - ours.real) * (2 * is_bounded_above(node) - 1)
            if not np.isfinite(excess).all() or _is_singular(node):
                return np.inf
            worst = max(worst, excess.max() / (abs(ours).max() or 1))
        return worst if result.success else 0

    first = disagreement()
    if first <= AGREEMENT:
        return True
    sizes = [
        np.maximum(np.abs(value), _in_units(result, unknown.expression))
        for unknown, value in zip(translation.unknowns, values)
    ]
    best = first, values
    for moved in _towards(_centre(translation, values, sizes), values):
        _assign(translation, moved)
        if (error := disagreement()) <= AGREEMENT:
            return True
        if error < best[0] / 2:
            best = error, moved
    _assign(translation, best[1])
    return False


def _towards(centre: list[Any] | None, values: list[Any]) -> Iterator[list[Any]]:
    for share in MOVES if centre is not None else ():
        yield [value + share * (inner - value) for value, inner in zip(values, centre or ())]


def _centre(translation: Translation, values: list[Any], sizes: list[Any]) -> list[Any] | None:
    """A point well inside the domains, within about `sizes` of the values, if one is found."""
    walls = [wall for node, _ in translation.limited for wall in node._domain() if wall.variables()]
    barrier = sum(
        cp.log_det(wall.expr) if type(wall).__name__ == "PSD" else cp.sum(cp.log(-wall.expr))
        for wall in walls
        if type(wall).__name__ != "Equality"
    )
    distance = sum(
        cp.sum_squares(
            (item.source - np.reshape(value, shape)) / np.where(size > 0, size, 1).reshape(shape)
        )
        for item, value, size in zip(translation.unknowns, values, sizes)
        if (shape := item.source.shape) is not None and item.leaves
    )
    with warnings.catch_warnings(), contextlib.suppress(ValueError):
        warnings.simplefilter("ignore")
        inner = Translation(cp.Problem(cp.Minimize(distance - barrier)), Manner())
        parameters = inner.data.values(inner.problem.parameters)
        found = solve(inner.problem, parameters=parameters, maxiter=CENTRING_STEPS, explore=0)
        by_id = {item.source.id: found.value(item.expression) for item in inner.unknowns}
        return [by_id.get(item.source.id, own) for item, own in zip(translation.unknowns, values)]
    return None
