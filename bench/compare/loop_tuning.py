"""PI and PID tuning under two requirements, beside SciPy's SLSQP over python-control.

The peer gets what an engineer would give it: Skogestad's rule of thumb as its start, variables
scaled by that start, and 1,000 points in time or frequency. `design` gets no start. Both answers
are then judged on grids forty times as fine.
"""

from __future__ import annotations

import argparse
import time
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import control as ct
import numpy as np
from scipy import optimize

import sdpfilter as sf
from sdpfilter import control

s = ct.tf("s")
POINTS, FINER = 1000, 40
PADE = 8  # the order of the peer's and the judge's approximant
SLACK = 5e-3  # by which a judged limit may be missed


class Process(NamedTuple):
    G: Any
    delay: float
    kp: float
    ti: float
    horizon: float


def process(seed: int) -> Process:
    """Three lags, and for odd seeds a delay."""
    random = np.random.default_rng(seed)
    gain, unit = 10 ** random.uniform(-1, 1, 2)
    lags = unit * np.sort(10 ** random.uniform(-0.7, 0.5, 3))[::-1]
    delay = seed % 2 * unit * 10 ** random.uniform(-0.7, 0.3)
    slow, dead = lags[0] + lags[1] / 2, delay + lags[1] / 2 + lags[2]
    G = gain / (lags[0] * s + 1) / (lags[1] * s + 1) / (lags[2] * s + 1)
    return Process(G, delay, slow / (2 * gain * dead), min(slow, 8 * dead), 15 * (slow + dead))


class Measures:
    """Of one controller, by python-control."""

    def __init__(self, p: Process, K: Any, points: int) -> None:
        G = p.G * ct.tf(*ct.pade(p.delay, PADE)) if p.delay else p.G
        self.L, self.p, self.points = G * K, p, points
        self.is_stable = ct.feedback(self.L).poles().real.max() < 0
        self.step, self.margins = cache(self._step), cache(lambda: ct.margin(self.L))

    def _step(self) -> Any:
        return ct.step_response(ct.feedback(self.L), np.linspace(0, self.p.horizon, self.points))

    def iae(self) -> float:
        return np.trapezoid(abs(1 - self.step().outputs), self.step().time)

    def overshoot(self) -> float:
        return self.step().outputs.max() - 1

    def sensitivity(self) -> float:
        frequencies = np.geomspace(1, 1e4, self.points) / self.p.horizon
        return 1 / abs(1 + self.L(1j * frequencies)).min()


class Task(NamedTuple):
    """`room` has an entry for each constraint, which is negative if that is violated."""

    has_derivative: bool
    is_iae: bool  # else the integral gain is maximised
    constraints: list[Any]
    room: Callable[[Measures], list[float]]


TASKS = {
    "PI, most ki, gain and phase margins": Task(
        False,
        False,
        [control.GainMargin() >= 3, control.PhaseMargin() >= 60],
        lambda m: [min(m.margins()[0], 100) / 3 - 1, min(m.margins()[1], 180) / 60 - 1],
    ),
    "PI, least IAE, overshoot": Task(
        False, True, [control.Overshoot() <= 0.05], lambda m: [0.05 - m.overshoot()]
    ),
    "PID, most ki, sensitivity and overshoot": Task(
        True,
        False,
        [control.Hinf("r", "e") <= 1.5, control.Overshoot() <= 0.1],
        lambda m: [1 - m.sensitivity() / 1.5, 0.1 - m.overshoot()],
    ),
    "PID, least IAE, phase margin and sensitivity": Task(
        True,
        True,
        [control.PhaseMargin() >= 60, control.Hinf("r", "e") <= 1.5],
        lambda m: [min(m.margins()[1], 180) / 60 - 1, 1 - m.sensitivity() / 1.5],
    ),
}


def controller(p: Process, gains: Any) -> Any:
    K = gains[0] + gains[1] / s
    return K + gains[2] * s / (p.ti / 30 * s + 1) if len(gains) > 2 else K


def ours(p: Process, task: Task) -> Any:
    ki = sf.Variable(name="ki")
    block = control.pid(ki=ki, tf=p.ti / 30) if task.has_derivative else control.pid(ki=ki, kd=0)
    design = control.design(
        control.Loop(p.G, p.delay),
        control.IAE() if task.is_iae else -ki,
        controller=block,
        constraints=task.constraints,
    )
    return [design.parameters[key] for key in ("kp", "ki", "kd") if key in design.parameters]


def peer(p: Process, task: Task) -> Any:
    start = p.kp * np.array([1, 1 / p.ti, p.ti / 10][: 2 + task.has_derivative])
    measures = cache(lambda x: Measures(p, controller(p, start * x), POINTS))

    def objective(x: Any) -> float:
        own = measures(tuple(x))
        return 1e3 if not own.is_stable else 10 * own.iae() / p.horizon if task.is_iae else -x[1]

    def room(x: Any) -> list[float]:
        own = measures(tuple(x))
        return task.room(own) if own.is_stable else [-1] * len(task.constraints)

    found = optimize.minimize(
        objective,
        np.ones(len(start)),
        method="SLSQP",
        bounds=[(1e-3, None)] * len(start),
        constraints={"type": "ineq", "fun": room},
    )
    return start * found.x


def cost(p: Process, task: Task, gains: Any) -> float:
    """The IAE, or one over ki; infinite if a limit is missed."""
    measures = Measures(p, controller(p, gains), FINER * POINTS) if len(gains) else None
    if not (measures and measures.is_stable and min(task.room(measures)) >= -SLACK):
        return np.inf
    return measures.iae() if task.is_iae else 1 / gains[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(8))
    seeds, table = parser.parse_args().seeds, {}
    warnings.simplefilter("ignore")
    ours(process(0), next(iter(TASKS.values())))  # so that no import is timed
    for name, task in TASKS.items():
        table[name] = []
        for p in map(process, seeds):
            row = []
            for solver in (ours, peer):
                began = time.perf_counter()
                gains = solver(p, task)
                row += [time.perf_counter() - began, cost(p, task, gains)]
            table[name].append(row)
    table["All"] = [row for rows in table.values() for row in rows]
    print("| Task | Ours as good | Over 1% better | Our median time | Longest | Over SLSQP's |")
    for name, rows in table.items():
        own, own_cost, other, other_cost = np.array(rows).T
        ratio = np.exp(np.log(own / other).mean())
        good = np.isfinite(own_cost) & (own_cost <= 1.005 * other_cost)
        print(
            f"| {name} | {good.sum()} of {len(rows)} | {(own_cost < 0.99 * other_cost).sum()} | "
            f"{np.median(own):.2f} s | {own.max():.2f} s | {ratio:.2f} |"
        )
