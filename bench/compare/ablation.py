"""Switch each fallback off in turn, and count what is lost.

A typed problem is right if it ends feasible and within 0.1% of the best value of any run. The
campaign's problems have their own check, and PENLAB's files are judged as the typed ones.
"""

from __future__ import annotations

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from unittest import mock

import campaign
import numpy as np
from benchmarks import typed

import sdpfilter as sf
from sdpfilter._core.strategy import fallbacks

CHOICES = [None, *fallbacks.FALLBACKS]


def _without(fallback):
    return mock.patch.object(
        fallbacks, "FALLBACKS", [kind for kind in CHOICES[1:] if kind is not fallback]
    )


def _compared(case):
    """Per choice: right, right with success, and seconds."""
    name, problem, start = case
    results = []
    for fallback in CHOICES:
        with _without(fallback):
            results.append(sf.solve(problem, start, time_limit=5))
    values = np.array([result.fun if result.feasible else np.inf for result in results])
    is_right = np.isfinite(values) & (values <= values.min() + 1e-3 * abs(values.min()) + 1e-6)
    return name, [(ok, ok and item.success, item.time) for ok, item in zip(is_right, results)]


def _checked(seed, family=campaign.Planted):
    rows = []
    for fallback in CHOICES:
        began = time.perf_counter()
        with _without(fallback):
            kind, verdict = campaign.verdict(seed, family)
        rows.append((verdict == "right", verdict == "right", time.perf_counter() - began))
    return kind, rows


def _valleys():
    """Rosenbrock's chain inside a ball, where a right descent is long."""
    for n in (10, 20, 30, 40):
        x = sf.Variable(n)
        cost = 100 * sf.sum_squares(x[1:] - x[:-1] ** 2) + sf.sum_squares(1 - x[:-1])
        yield "valleys", sf.Problem(cost, [x @ x <= 2 * n]), None


def _endless(seed):
    """Infeasible by a little, with an objective that falls for ever."""
    x, rows = sf.Variable(2), []
    gap = 0.1 ** (seed % 4) * np.array([[0, 1], [1, 0]])
    block = (x[0] - x[1]) * np.diag([1, -1]) + gap
    for fallback in CHOICES:
        with _without(fallback):
            result = sf.solve(sf.Problem(-(x[0] ** 2) - x[1], [block << 0]), [1, 2])
        is_right = result.status not in (sf.Status.UNBOUNDED, sf.Status.OPTIMAL)
        rows.append((is_right, is_right, result.time))
    return "endless", rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs="*", help="further problems, such as PENLAB's")
    parser.add_argument("--seeds", type=int, default=2)
    arguments = parser.parse_args()
    cases = [(name, *rest) for name, _, *rest in typed.cases(range(arguments.seeds))]
    cases += [("files", sf.read(path), None) for path in arguments.files]
    cases += _valleys()
    with ProcessPoolExecutor() as pool:
        outcomes = [*pool.map(_compared, cases), *pool.map(_checked, range(15 * arguments.seeds))]
        mixed = partial(_checked, family=campaign.MixedUnits)
        outcomes += pool.map(mixed, range(15 * arguments.seeds))
        outcomes += pool.map(_endless, range(4))
    names, table = (
        np.array([name for name, _ in outcomes]),
        np.array([r for _, r in outcomes], float),
    )
    print(f"| Without | Right, of {len(table)} | With `success` | Time | Loses in |")
    for index, fallback in enumerate(CHOICES):
        right, proven, seconds = table[:, index].sum(axis=0)
        losers = sorted(set(names[(table[:, index, :2] < table[:, 0, :2]).any(axis=1)]))
        print(
            f"| {getattr(fallback, '__name__', 'nothing')} | {right:.0f} | {proven:.0f} | "
            f"{seconds / table[:, 0, 2].sum():.2f} | {', '.join(losers)} |"
        )
