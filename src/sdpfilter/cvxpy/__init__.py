"""Importing this registers ``problem.solve(method="sdpfilter")`` with CVXPY.

The solve starts from the variables' current values, takes sdpfilter's options as keywords, and
writes back values, duals and status. ``problem.solver_stats.extra_stats`` is the `Result`.
"""

from __future__ import annotations

import math
from typing import Any

try:
    import cvxpy as cp
except ImportError as error:
    raise ImportError("sdpfilter.cvxpy needs CVXPY: install sdpfilter[cvxpy]") from error
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution, failure_solution

from sdpfilter._warnings import warn
from sdpfilter.cvxpy.translation import Translation
from sdpfilter.result import Status
from sdpfilter.solver import Solver

__all__: list[str] = []

_CACHE = "_sdpfilter_translation"


def _status(status: Status, is_convex: bool) -> str:
    if status == Status.INFEASIBLE:  # without convexity it is a local finding
        return cp.INFEASIBLE if is_convex else cp.INFEASIBLE_INACCURATE
    return {Status.OPTIMAL: cp.OPTIMAL, Status.UNBOUNDED: cp.UNBOUNDED}.get(status, cp.USER_LIMIT)


def _solve(problem: Any, verbose: bool = False, warm_start: bool = True, **options: Any) -> Any:
    if options.pop("solver", None) is not None:
        raise ValueError("method='sdpfilter' takes no solver; give one or the other")
    translation = vars(problem).get(_CACHE)
    if translation is None:
        translation = vars(problem)[_CACHE] = Translation(problem)
    callback = options.pop("callback", None)
    result = Solver(translation.problem, **{"disp": verbose, **options}).solve(
        translation.start() if warm_start else None,
        parameters=translation.parameter_values(),
        callback=callback,
    )
    status = _status(result.status, result.status == Status.INFEASIBLE and problem.is_dcp())
    if result.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        solution = failure_solution(status)
        solution.opt_val *= translation.sign
    else:
        solution = Solution(
            status, translation.sign * result.fun, translation.values(result), {}, {}
        )
    if status in (cp.USER_LIMIT, cp.INFEASIBLE_INACCURATE):
        warn(f"Solution may be inaccurate. {result.message}")
    problem.unpack(solution)
    if solution.primal_vars:
        translation.save_duals(result.multipliers)
        if math.isnan(problem.value):  # a rounding error outside an atom's domain
            problem._value = solution.opt_val
    problem._solver_stats = SolverStats("sdpfilter", result.time, None, result.nit, result)
    return problem.value


cp.Problem.register_solve("sdpfilter", _solve)
