"""The public function: checks its arguments, runs the search, and says what it has proved."""

from __future__ import annotations

import math
import numbers
import time
from concurrent.futures import Executor
from typing import Any

from sdpfilter._solve.report import without_a_start
from sdpfilter._statement import Binding
from sdpfilter._types import ParameterValues, Start
from sdpfilter._workers import checked_executor, progress_bar
from sdpfilter.branch_and_bound import _constants
from sdpfilter.branch_and_bound._polynomials import program_of
from sdpfilter.branch_and_bound._root import root_of
from sdpfilter.branch_and_bound._subtrees import Pool
from sdpfilter.branch_and_bound._tree import Goal, Node, Search, Task, Tree, local_solve
from sdpfilter.expressions.compiler import CompiledProblem
from sdpfilter.options import check_time_limit
from sdpfilter.problem import Problem
from sdpfilter.result import Result, Status
from sdpfilter.solver import Solver

LOG_PERIOD = 1.0  # seconds between the rows of `disp`, unless a better point is found
_COLUMNS = "nodes", "open", "objective", "lower bound", "gap", "time"
_MESSAGES = {
    Status.OPTIMAL: "This is a global minimum: no feasible point is lower by more than the gap.",
    Status.INFEASIBLE: "No point meets the constraints. This is proved.",
    Status.TIME_LIMIT: (
        "The time limit was reached. Try a larger time_limit or gap, or tighter bounds."
    ),
    Status.STOPPED: "Stopped on request.",
    Status.STALLED: (
        "The relaxations give no better bound on boxes too small to split. Try a larger gap, or "
        "bounds on the variables that have none."
    ),
}


class _Report:
    """Shows the count of nodes and the gap, in rows or on a bar."""

    def __init__(self, tree: Tree, began: float, disp: bool, bar: Any) -> None:
        self.tree, self.began, self.disp, self.bar = tree, began, disp, bar
        self.shown, self.cutoff = -math.inf, math.inf
        if disp:
            print(*map(str.rjust, _COLUMNS, (8, 7, 16, 16, 9, 7)))

    def __call__(self, is_last: bool = False) -> None:
        tree, seconds = self.tree, time.perf_counter() - self.began
        is_due = is_last or seconds > self.shown + LOG_PERIOD or tree.cutoff < self.cutoff
        if not (is_due and (self.disp or self.bar is not None)):
            return
        self.shown, self.cutoff, bound = seconds, tree.cutoff, tree.lower_bound
        gap = (
            (tree.cutoff - bound) / max(1, abs(tree.cutoff)) if tree.cutoff < math.inf else math.inf
        )
        if self.disp:
            print(
                f"{tree.count:8} {len(tree.nodes):7} {tree.cutoff:16.9g} {bound:16.9g} {gap:9.2e} "
                f"{seconds:7.1f}",
                flush=True,
            )
        if self.bar is not None:
            self.bar.set_postfix_str(f"gap {gap:.2e}", refresh=False)
            self.bar.update(tree.count - self.bar.n)


def _search(task: Task, tree: Tree, executor: Any, deadline: float, report: _Report) -> None:
    search = Search(task)
    if executor is not None:  # most searches end before workers could have compiled the problem
        search.run(tree, time.perf_counter() + _constants.SLICE, deadline, report)
        Pool(executor, search, tree).run(deadline, report)
    search.run(tree, deadline, deadline, report)


def _result(tree: Tree, best: Result, goal: Goal, status: Status, seconds: float) -> Result:
    bound, message = tree.lower_bound, None
    if tree.ray is not None and tree.is_unbounded:
        best, status, message = tree.ray, Status.UNBOUNDED, tree.ray.message
    elif bound == math.inf:
        status = Status.INFEASIBLE
    elif best.feasible and best.fun - bound <= goal.allowance(best.fun):
        status = Status.OPTIMAL
    message = message or _MESSAGES[status] + (
        " No feasible point was found." * (not best.feasible and status != Status.INFEASIBLE)
    )
    return Result(
        best,
        success=status == Status.OPTIMAL,
        status=status,
        message=message,
        certificate=best.certificate if status == Status.UNBOUNDED else None,
        lower_bound=bound,
        nodes=tree.count,
        time=seconds,
    )


def solve_globally(
    problem: Problem,
    x0: Start | None = None,
    *,
    gap: float = 1e-3,
    time_limit: float | None = 60,
    executor: Executor | None = None,
    progress: bool = False,
    disp: bool = False,
    parameters: ParameterValues | None = None,
    tol: float | None = None,
) -> Result:
    """Find a global minimum and prove it, or prove that there is no feasible point.

    Parameters
    ----------
    problem
        In expressions: polynomials, and convex atoms where it wants them small. In each product of
        variables, all factors but one need bounds. A Lyapunov matrix needs only ``P >> 0``.
    x0, parameters
        As in `solve`. The start serves the first local solve.
    gap
        Success means ``fun - lower_bound <= gap * max(1, abs(fun))``. Where a term of the objective
        stays below 1 within the bounds, its size stands in place of the 1.
    time_limit
        Seconds, or None for no limit.
    executor
        Any `concurrent.futures.Executor` or a Dask client, to search subtrees side by side.
    progress, disp
        Show the nodes and the gap on a bar (needs tqdm), or in rows.
    tol
        For the local solves, and so for how nearly feasible `x` is.

    Returns
    -------
    Result
        The best point, with two more fields. No feasible point has an objective below
        `lower_bound`, whatever the status, and `nodes` counts the boxes that were bounded.
        ``INFEASIBLE`` is conclusive. Ctrl-C raises nothing: it gives the status ``STOPPED``.

    Raises
    ------
    ValueError
        Names a variable that needs bounds, or an atom that cannot be relaxed.

    Examples
    --------
    >>> import sdpfilter as sf
    >>> x, y = sf.Variable(), sf.Variable()
    >>> problem = sf.Problem(x * y + x / 2, [x >= -1, x <= 2, y >= -1, y <= 3])
    >>> result = sf.solve_globally(problem)
    >>> result.success, round(result.fun, 4), round(result.lower_bound, 2)
    (True, -3.5, -3.5)
    """
    began = time.perf_counter()
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a sdpfilter.Problem, got {type(problem).__name__}")
    if not isinstance(statement := problem._statement, CompiledProblem):
        raise TypeError("problem must be stated with expressions: callbacks cannot be bounded")
    if isinstance(gap, bool) or not isinstance(gap, numbers.Real) or not 0 < gap < math.inf:
        raise ValueError(f"gap must be a positive number, got {gap!r}")
    deadline, executor = began + check_time_limit(time_limit), checked_executor(executor)
    program, solver = program_of(statement, parameters), Solver(problem, tol=tol)
    values = statement._parameter_values(parameters)
    parameters = statement._data(statement, problem.vector(x0), values)  # as they are now
    goal = Goal(gap, min(1, program.objective_unit))
    tree, status = Tree([], floor=-math.inf), Status.STALLED
    with progress_bar(None, progress, "node") as bar:
        report = _Report(tree, began, disp, bar)
        try:
            tree.offer(local_solve(solver, x0, parameters, (began + deadline) / 2))
            root = root_of(program, tree.cutoff, deadline)
            if root is None:
                tree.floor = math.inf
            else:
                tree.nodes, tree.floor = [Node(-math.inf, 0, root.box)], math.inf
                task = Task(problem, parameters, tol, root, goal)
                _search(task, tree, executor, deadline, report)
            status = Status.TIME_LIMIT if time.perf_counter() >= deadline else status
        except KeyboardInterrupt:
            status = Status.STOPPED
            if tree.best is None:
                tree.offer(solver.best_so_far())
        report(is_last=True)
    binding = Binding(statement.symbols, values)
    best = tree.best or without_a_start("", problem.vector(x0), binding, 0, {"multipliers": []})
    result = _result(tree, best, goal, status, time.perf_counter() - began)
    if disp:
        print(result)
    return result
