"""`solve_globally` beside SCIP, which is given each matrix inequality as A(x) + L L' = 0.

Both run to a gap of 1e-3, from no start, and both times include stating the problem. With
``--bounds`` it checks instead that no lower bound lies above a value that other searches reach.
"""

from __future__ import annotations

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

import sdpfilter as sf
from compare.global_problems import FAMILIES, Case

GAP = 1e-3


def scip(case: Case, seconds: float) -> tuple[bool, int, float]:
    """Whether it closed the gap, its nodes, and its lower bound."""
    import pyscipopt

    model = pyscipopt.Model()
    model.hideOutput()
    model.setParams({"limits/gap": GAP, "limits/absgap": GAP, "limits/time": seconds})
    v = [model.addVar(lb=-case.limit, ub=case.limit) for _ in range(case.count)]
    v = np.array(v + [model.addVar(lb=None) for _ in range(case.rest)], object)
    for A in case.matrices(v):
        order = len(A)
        L = [[model.addVar(lb=0 if i == j else None) for j in range(i + 1)] for i in range(order)]
        for i, j in zip(*np.tril_indices(order)):
            product = sum(a * b for a, b in zip(L[i], L[j]))
            model.addCons(A[i, j] + product == 0 if order > 1 else A[i, j] <= 0)
    cost = model.addVar(lb=None)
    model.addCons(case.objective(v) <= cost)
    model.setObjective(cost)
    model.optimize()
    is_closed = model.getStatus() in ("optimal", "gaplimit", "infeasible")
    return is_closed, model.getNTotalNodes(), model.getDualbound()


def ours(case: Case, seconds: float, executor: Any = None) -> tuple[bool, int, float]:
    result = sf.solve_globally(case.problem()[0], gap=GAP, time_limit=seconds, executor=executor)
    return result.success or result.status == sf.Status.INFEASIBLE, result.nodes, result.lower_bound


def _timed(solver: Any, *arguments: Any) -> tuple[float, ...]:
    began = time.perf_counter()
    return *solver(*arguments), time.perf_counter() - began


def _cells(runs: Any) -> str:
    closed, nodes, _, seconds = np.transpose(runs)
    return (
        f"{closed.sum():.0f} of {len(runs)} | {np.median(nodes):.0f} | {np.median(seconds):.2g} s"
    )


def compare(counts: list[int], seeds: range, seconds: float) -> None:
    print("| Family | Nonlinear | Closed | Nodes | Time | SCIP: closed | Nodes | Time |")
    for family in FAMILIES:
        for count in counts:
            cases = [family(count, seed) for seed in seeds]
            runs = [[_timed(solver, case, seconds) for case in cases] for solver in (ours, scip)]
            print(f"| {family.__name__} | {count} | {' | '.join(map(_cells, runs))} |", flush=True)


def workers(seeds: range, seconds: float) -> None:
    """On the searches that take more than two seconds, and that end."""
    ratios, sizes = [], ((1, 4), (2, 8), (4, 2))
    with ProcessPoolExecutor(2) as pool:
        for case in (FAMILIES[k](count, seed) for k, count in sizes for seed in seeds):
            is_closed, _, _, alone = _timed(ours, case, seconds)
            if is_closed and alone > 2:
                ratios.append(alone / _timed(ours, case, seconds, pool)[-1])
    print(
        f"Two workers: {np.exp(np.log(ratios).mean()):.2f} times as fast, on {len(ratios)} problems"
    )


def check_bounds(seeds: range, seconds: float) -> None:
    """Each problem as it is and in other units, against a grid and a multistart."""
    wrong = closed = worse = 0
    for seed in seeds:
        case = FAMILIES[seed % len(FAMILIES)](2 + seed % 3, seed)
        problem, random = case.problem()[0], np.random.default_rng(seed)
        starts = random.uniform(-case.limit, case.limit, (8, case.count + case.rest))
        found = [r.fun for r in sf.multistart(problem, starts).results if r.violation < 1e-9]
        reached = min([case.searched(), *found])
        for problem, factor in (case.problem(), case.problem(seed)):
            result = sf.solve_globally(problem, gap=GAP, time_limit=seconds)
            closed += result.success or result.status == sf.Status.INFEASIBLE
            worse += result.success and result.fun / factor > reached + GAP * max(1, abs(reached))
            if result.lower_bound / factor > reached + 1e-9 * abs(reached):
                wrong += 1
                print(f"Seed {seed}: a bound of {result.lower_bound / factor}, above {reached}")
    print(
        f"Of {2 * len(seeds)} solves {closed} closed, {wrong} had a wrong bound, and {worse} "
        "succeeded with a value more than the gap above the searches'"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--counts", type=int, nargs="+", default=[2, 4, 6, 8])
    parser.add_argument("--seeds", type=int, nargs=2, metavar=("FIRST", "END"))
    parser.add_argument("--time-limit", type=float, default=10)
    parser.add_argument("--bounds", action="store_true", help="check 200 problems' lower bounds")
    parser.add_argument("--workers", action="store_true", help="measure the gain from two")
    given = parser.parse_args()
    seeds = range(*given.seeds or ((1000, 1200) if given.bounds else (100, 103)))
    if given.bounds:
        check_bounds(seeds, given.time_limit)
    elif given.workers:
        workers(seeds, given.time_limit)
    else:
        compare(given.counts, seeds, given.time_limit)
