"""Run sdpfilter and its peers on the same problems and starts.

Solved means: violation at most 1e-5, within 1% of the best known objective, and for a control
problem a stable loop. For sdpfilter it also means `success`. A peer that was stopped by the time
limit at such a point counts as solved, but is left out of the time ratios.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from benchmarks import families, typed
from matplotlib.figure import Figure

import sdpfilter as sf
from compare import compleib, peer_design, peer_solvers
from sdpfilter import control

SOLVERS = ("sdpfilter", "CVXPY loop", "IPOPT", "SLSQP")


def cases(plants: dict) -> Iterator[tuple[str, str, sf.Problem, np.ndarray, float]]:
    for name, (plant, reference) in plants.items():
        if "h2_cost" in reference:
            bmi, nsdp = control.h2_bmi(plant), control.h2_nsdp(plant)
            best, gain = reference["h2_cost"], reference["stable_gain"]
            yield "h2-bmi", name, bmi.problem, bmi.start(), best
            yield "h2-bmi-stable", name, bmi.problem, bmi.start(gain), best
            yield "h2-nsdp-stable", name, nsdp.problem, nsdp.start(gain), best
    for order in (4, 6, 8, 10, 15, 20):
        yield "correlation", str(order), *families.correlation(order), np.inf
    for size in ((2, 2), (3, 2), (5, 2), (8, 2), (3, 3), (5, 3)):
        yield "truss", "{}x{}".format(*size), *families.truss(*size), np.inf


def typed_cases() -> Iterator[tuple[str, str, sf.Problem, Any, float]]:
    return ((*case, np.inf) for case in typed.cases(range(100, 103)))


def _ours(start: Any, view: peer_solvers.View, x: np.ndarray, seconds: float) -> np.ndarray:
    result = sf.solve(view.problem, start, time_limit=seconds)
    return result.x if result.success else x * np.nan


def times(problem: sf.Problem, start: Any, best: float, limit: float) -> np.ndarray:
    """Each solver's seconds, or inf where it did not solve the problem."""
    view, values, seconds = peer_solvers.View(problem), [], []
    for solver in (
        partial(_ours, start),
        peer_solvers.cvxpy_loop,
        peer_solvers.Ipopt(view, limit),
        peer_solvers.slsqp,
    ):
        taken: list[float] = []
        while len(taken) < 3 and sum(taken) < 0.5:
            began = time.perf_counter()
            x = solver(view, problem.vector(start).copy(), limit)
            taken.append(time.perf_counter() - began)
        f, c = view.at(x)[:2]
        is_valid = view.violation(c) <= 1e-5 and not (problem._objection and problem._objection(x))
        values.append(f if is_valid else np.inf)
        seconds.append(min(taken))
    best = min(values) if best == np.inf else best
    is_solved = np.isfinite(values) & (np.array(values) <= best + 0.01 * abs(best) + 1e-6)
    return np.where(is_solved, seconds, np.inf)


def summary(name: str, table: np.ndarray, limit: float) -> str:
    solved = np.isfinite(table)
    cells = [f"{solved[:, 0].sum()}"]
    for k in range(1, len(SOLVERS)):
        both = solved[:, 0] & (table[:, k] < limit)
        mean = (
            f"{np.exp(np.log(table[both, k] / table[both, 0]).mean()):.1f}x" if both.any() else "-"
        )
        cells.append(f"{solved[:, k].sum()}, {mean} on {both.sum()}")
    return f"| {name} ({len(table)}) | " + " | ".join(cells) + " |"


def plot_profile(table: np.ndarray, path: Path) -> None:
    fastest = np.minimum(table.min(axis=1, keepdims=True), 1e9)
    factors = np.geomspace(1, 1000, 300)
    figure = Figure((6.4, 4.2), layout="constrained")
    axes = figure.subplots()
    for name, ratios in zip(SOLVERS, (table / fastest).T):
        axes.step(factors, (ratios[:, None] <= factors).mean(axis=0), where="post", label=name)
    axes.set(
        xscale="log",
        xlim=(1, 1000),
        ylim=(0, 1),
        xlabel="time, relative to the fastest solver",
        ylabel="share of problems solved",
        title=f"Performance profile, {len(table)} problems",
    )
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder",
        type=Path,
        nargs="?",
        help="COMPleib plants and reference.json; with none, typed problems run",
    )
    parser.add_argument("--time-limit", type=float, default=5)
    parser.add_argument("--plot", type=Path, default=Path("profile.png"))
    arguments = parser.parse_args()
    plants = compleib.plants(arguments.folder) if arguments.folder else {}
    rows: dict[str, list[np.ndarray]] = {}
    for family, name, problem, start, best in cases(plants) if plants else typed_cases():
        rows.setdefault(family, []).append(times(problem, start, best, arguments.time_limit))
        print(f"{family:15} {name:6}", *(f"{t:8.3f}" for t in rows[family][-1]), flush=True)
    print("\nSolved, and the geometric mean of the peer's time over ours where both solve:")
    print("| Problems | " + " | ".join(SOLVERS) + " |")
    for family, table in rows.items():
        print(summary(family, np.array(table), arguments.time_limit))
    everything = np.concatenate(list(rows.values()))
    print(summary("all", everything, arguments.time_limit))
    plot_profile(everything, arguments.plot)
    if plants:
        peer_design.compare(plants)
