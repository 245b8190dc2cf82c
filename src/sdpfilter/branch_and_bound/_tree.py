"""The search: take the box of least bound, bound it again, and split it or drop it."""

from __future__ import annotations

import heapq
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter._solve.run import NotFinite
from sdpfilter._statement import OutsideDomain
from sdpfilter.branch_and_bound import _constants
from sdpfilter.branch_and_bound._intervals import Box, Intervals
from sdpfilter.branch_and_bound._loops import Loops
from sdpfilter.branch_and_bound._relaxation import Bounded, Relaxation
from sdpfilter.branch_and_bound._root import Root
from sdpfilter.problem import Problem
from sdpfilter.result import Result, Status
from sdpfilter.solver import Solver


@dataclass(frozen=True, order=True)
class Node:
    """Of equal bounds, the largest box comes first. For `rests` levels it is not relaxed."""

    bound: float
    depth: int
    box: Box = field(compare=False)
    penalty: float = field(compare=False, default=_constants.FIRST_PENALTY)
    rests: int = field(compare=False, default=0)


class Goal(NamedTuple):
    """The gap is relative to the objective, or to `unit` if that is larger."""

    gap: float
    unit: float

    def allowance(self, objective: float) -> float:
        return self.gap * max(abs(objective), self.unit)

    def enough(self, cutoff: float) -> float:
        """The bound from which a box need not be searched."""
        return cutoff - _constants.AIM * self.allowance(cutoff) if cutoff < math.inf else cutoff


def _is_upper_bound(result: Result) -> bool:
    """A violation within the tolerance is harmless only where multipliers say what it buys.

    The bounded real lemma of an unstable loop is violated ever less as its level grows.
    """
    return bool(
        result.success
        or result.kkt_error <= _constants.NEARLY_KKT
        or result.residuals["feasibility"] <= _constants.ROUNDING
    )


@dataclass
class Tree:
    """`nodes` is a heap of the open boxes. No dropped box has a bound below `floor`.

    `cutoff` is the least objective of any feasible point found, and `ray` a solve that ended
    unbounded. `count` is that of the boxes bounded, and `searched` what it was at the last solve.
    """

    nodes: list[Node]
    best: Result | None = None
    ray: Result | None = None
    cutoff: float = math.inf
    floor: float = math.inf
    count: int = 0
    searched: int = 0

    @property
    def is_unbounded(self) -> bool:
        """A solve's word for it is taken only if the relaxations do not refute it."""
        return self.ray is not None and self.count > 0 and self.lower_bound == -math.inf

    @property
    def lower_bound(self) -> float:
        return min(self.floor, self.cutoff, *(node.bound for node in self.nodes))

    def offer(self, result: Result | None) -> None:
        """A KKT point is kept over another that is lower only by what the tolerance explains."""
        if result is None or result.status == Status.UNBOUNDED:
            self.ray = self.ray or result
            return
        if result.feasible and not _is_upper_bound(result):
            result = Result(result, feasible=False)
        best = self.best or result
        if result.feasible and best.feasible:
            allowance = _constants.TIE * abs(best.fun) * (result.success - best.success)
            self.best = result if result.fun < best.fun + allowance else best
        else:
            self.best = min(best, result, key=lambda item: (not item.feasible, item.violation))
        self.cutoff = min(self.cutoff, result.fun if result.feasible else math.inf)


class Task(NamedTuple):
    """All that a worker needs to know."""

    problem: Problem
    parameters: Any
    tol: float | None
    root: Root
    goal: Goal


def local_solve(solver: Solver, x0: Any, parameters: Any, deadline: float) -> Result | None:
    """None if the problem has no value at the start."""
    try:
        seconds = max(deadline - time.perf_counter(), 0)
        return solver.solve(x0, parameters=parameters, time_limit=seconds)
    except (NotFinite, OutsideDomain):
        return None


class Search:
    """A task, compiled."""

    def __init__(self, task: Task) -> None:
        self.task, (self.program, self.branched, box) = task, task.root
        self.relaxation = Relaxation(*task.root)
        self.intervals = Intervals(self.program.objective, self.program.cones)
        self.loops = Loops(self.program, self.intervals)
        self.is_in_loop = np.isin(self.branched, self.loops.symbols)
        self.solvers = [
            Solver(task.problem, tol=task.tol, maxiter=steps, restarts=0, explore=0)
            for steps in (_constants.LOCAL_STEPS, 0)
        ]
        self.first_sides = self._sides(box)

    def run(self, tree: Tree, pause: float, deadline: float, report: Callable[[], None]) -> None:
        """Until no box is open, or it is time for a `pause`. An interrupt loses no box."""
        while tree.nodes and not tree.is_unbounded:
            node = tree.nodes[0]
            if node.bound >= self.task.goal.enough(tree.cutoff):
                tree.floor, tree.nodes = min(tree.floor, node.bound), []
            elif time.perf_counter() >= min(pause, deadline):
                return
            else:
                nodes = tree.nodes.copy()
                heapq.heappop(nodes)
                for child in self._children(tree, node, deadline):
                    heapq.heappush(nodes, child)
                tree.nodes = nodes
                report()

    def _children(self, tree: Tree, node: Node, deadline: float) -> list[Node]:
        tree.count += 1
        box = self.intervals.tightened(node.box, tree.cutoff)
        if box is None:
            return []
        enough = self.task.goal.enough(tree.cutoff)
        bound = self.loops.bound(box, max(node.bound, self.intervals.least_objective(box)), enough)
        if bound >= enough:
            tree.floor = min(tree.floor, bound)
            return []
        is_due = tree.count >= _constants.SEARCH_GROWTH * tree.searched
        if node.rests and not is_due and (shares := self._shares(box) * self.is_in_loop).any():
            halves = self._halves(box, shares)
            return [Node(bound, node.depth + 1, h, node.penalty, node.rests - 1) for h in halves]
        found = self.relaxation.bound(box, tree.cutoff, enough, node.penalty, deadline)
        rests = _constants.RESTS if self.is_in_loop.any() and found.bound <= bound else 0
        bound = max(bound, found.bound)
        boxes = self._parts(node, found) if bound < enough else []
        if bound < enough and (is_due or not boxes):
            tree.searched = tree.count
            self._improve(tree, found.point, deadline)
        if not boxes:
            tree.floor = min(tree.floor, bound)
        return [Node(bound, node.depth + 1, box, found.penalty, rests) for box in boxes]

    def _improve(self, tree: Tree, point: Floats, deadline: float) -> None:
        """By a local solve, or by the point itself: a solve avoids singular Lyapunov matrices."""
        x = (self.program.origin + self.program.units * point)[1 : len(self.program.names)]
        for solver in self.solvers:
            tree.offer(local_solve(solver, x, self.task.parameters, deadline))

    def _sides(self, box: Box) -> Floats:
        return np.diff(box[:, self.branched], axis=0)[0]

    def _shares(self, box: Box) -> Floats:
        """Of each side's first length. Zero for a side that is too short to split."""
        sides, sizes = self._sides(box), abs(box[:, self.branched]).max(axis=0)
        is_wide = sides > _constants.NARROWEST * np.maximum(sizes, self.first_sides.clip(0, 1))
        return np.divide(sides, self.first_sides, out=0 * sides, where=is_wide)

    def _halves(self, box: Box, scores: Floats) -> list[Box]:
        symbol, left, right = self.branched[np.argmax(scores)], box.copy(), box.copy()
        left[1, symbol] = right[0, symbol] = box[:, symbol].mean()
        return [left, right]

    def _parts(self, node: Node, found: Bounded) -> list[Box]:
        """Two halves, or the box itself if it has shrunk much. None if it is too small to split."""
        shares = self._shares(found.box)
        if not (is_wide := shares > 0).any():
            return [found.box] * (found.penalty > node.penalty)
        ratios = self._sides(found.box)[is_wide] / self._sides(node.box)[is_wide]
        if ratios.prod() < _constants.SHRUNK:
            return [found.box]
        is_stuck = (
            found.bound <= node.bound + _constants.STUCK * abs(found.bound)
            or found.bound == -np.inf
        )
        scores = found.errors * is_wide * (not is_stuck)
        return self._halves(found.box, scores if scores.max() > 0 else shares)
