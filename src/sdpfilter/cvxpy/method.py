"""What ``problem.solve(method="sdpfilter")`` does."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.dgp2dcp.dgp2dcp import Dgp2Dcp
from cvxpy.reductions.solution import Solution, failure_solution

from sdpfilter._solve.report import without_a_start
from sdpfilter._statement import Binding, OutsideDomain
from sdpfilter._warnings import warn
from sdpfilter.branch_and_bound import solve_globally
from sdpfilter.cvxpy import answers
from sdpfilter.cvxpy.atoms import NotPolynomial
from sdpfilter.cvxpy.data import require_value
from sdpfilter.cvxpy.translation import Manner, Translation
from sdpfilter.expressions.compiler import NegativeWeight, WrongSide
from sdpfilter.result import Result, Status
from sdpfilter.solver import Solver

_CACHE = "_sdpfilter"
# They steer CVXPY's own compiler or its printing. A nonlinear problem needs no flag here.
_IDLE = ("enforce_dpp", "ignore_dpp", "canon_backend", "bibtex", "nlp")


def solve(
    problem: Any,
    verbose: bool = False,
    warm_start: bool = True,
    *,
    gp: bool = False,
    qcp: bool = False,
    **keywords: Any,
) -> Any:
    if keywords.pop("solver", None) is not None:
        raise ValueError("method='sdpfilter' takes no solver; give one or the other")
    if keywords.pop("requires_grad", False):
        raise ValueError("method='sdpfilter' cannot differentiate a solution; drop requires_grad")
    options = {name: value for name, value in keywords.items() if name not in _IDLE}
    options.setdefault("disp", options.pop("solver_verbose", verbose))
    if gp and qcp:
        raise ValueError("at most one of gp and qcp can be true")
    for parameter in problem.parameters():
        require_value(parameter)
    if gp:
        return _solve_geometric(problem, options)
    translation, result = _solved(problem, qcp, warm_start, options)
    status = _status(result.status, translation.manner.is_convex or "nodes" in result)
    if status in (cp.USER_LIMIT, cp.INFEASIBLE_INACCURATE):
        warn(f"Solution may be inaccurate. {result.message}")
    if result.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        solution = failure_solution(status)
        solution.opt_val *= translation.sign
        problem.unpack(solution)
    else:
        answers.write_back(problem, translation, result, status)
    problem._solver_stats = SolverStats("sdpfilter", result.time, None, result.nit, result)
    return problem.value


def _status(status: Status, is_conclusive: bool) -> str:
    if status == Status.INFEASIBLE:  # without convexity or a global search it is a local finding
        return cp.INFEASIBLE if is_conclusive else cp.INFEASIBLE_INACCURATE
    return {Status.OPTIMAL: cp.OPTIMAL, Status.UNBOUNDED: cp.UNBOUNDED}.get(status, cp.USER_LIMIT)


def _translated(problem: Any, manner: Manner) -> Translation:
    """In this manner, or in one that takes more problems."""
    try:
        translation = vars(problem)[_CACHE] = Translation(problem, manner)
    except WrongSide as error:
        if manner.with_signs:
            if manner.by_formulas:
                raise NotPolynomial(str(error)) from None
            return _translated(problem, manner._replace(by_formulas=True))
        return _translated(problem, manner._replace(with_signs=True))
    return translation


def _solved(
    problem: Any, is_quasiconvex: bool, warm_start: bool, options: dict[str, Any]
) -> tuple[Translation, Result]:
    translation, is_global = vars(problem).get(_CACHE), options.pop("globally", False)
    callback = None if is_global else options.pop("callback", None)
    is_convex = translation.manner.is_convex if translation else problem.is_dcp()
    manner = Manner(is_convex, is_convex or is_quasiconvex)
    if not (translation and translation.manner[:2] == manner[:2] and translation.data.is_current()):
        translation = _translated(problem, manner)

    def attempt() -> Result:
        start = translation.start() if warm_start else None
        parameters = translation.data.values(translation.problem.parameters)
        if is_global:
            return solve_globally(translation.problem, start, parameters=parameters, **options)
        solver = Solver(translation.problem, **options)
        return solver.solve(start, parameters=parameters, callback=callback)

    try:
        try:
            return translation, attempt()
        except NegativeWeight:
            translation = _translated(problem, manner._replace(with_signs=True))
            return translation, attempt()
    except OutsideDomain as error:
        if not error.is_final:
            raise
        none: dict[str, Any] = {"multipliers": []}
        return translation, without_a_start(error.domain, error.x, Binding(), 0, none, False)


def _solve_geometric(problem: Any, options: dict[str, Any]) -> Any:
    """By the logarithms of its variables, in which it is convex."""
    if not problem.is_dgp():
        raise cp.error.DGPError("the problem is not DGP; solve it without gp=True")
    reduction = Dgp2Dcp()
    convex, way_back = reduction.apply(problem)
    solve(convex, **options)
    values = {item.id: item.value for item in convex.variables() if item.value is not None}
    duals = {item.id: item.dual_value for item in convex.constraints if values}
    problem.unpack(
        reduction.invert(Solution(convex.status, convex.value, values, duals, {}), way_back)
    )
    problem._solver_stats = convex.solver_stats
    return problem.value
