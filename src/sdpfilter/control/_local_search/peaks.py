"""Newton steps on all the peaks of a design's norms at once.

Where several peaks are level the norm has a kink, along which BFGS crawls. Here each of their cuts
is a constraint of a quadratic program whose Hessian is the Lagrangian's. The decrease that it
predicts also proves stationarity. A limit enters the same maximum as the objective, made steep, so
that every step ends inside it.
"""

from __future__ import annotations

import contextlib
import math
from typing import Any

import numpy as np
from scipy.optimize import nnls

from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.runtime.clock import Clock
from sdpfilter.control._local_search.linearisation import H2Cut, PeakCuts
from sdpfilter.control._local_search.problem import NORMS, DesignProblem
from sdpfilter.control._norms.synthesis import Aim, SynthesisModel
from sdpfilter.control._norms.terms import Measure

SETTLED = 1e-5  # predicted relative decrease within a unit of the metric
FIRST_DAMPING, LEAST_DAMPING, MOST_DAMPING = 1, 1e-4, 1e6
STEEPNESS = 10
CORRECTIONS = 2  # of second order, for a rejected step
PACE_STEPS = 10  # steps over which the pace is judged


def applies(problem: DesignProblem) -> bool:
    measures = {term.measure for loop in problem.loops for term in loop.terms}
    return Measure.HINF in measures and measures <= {*NORMS, Measure.DAMPING}


def _minimax(levels: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """y that about minimises max(levels + slopes y) + |y|^2 / 2, and the multipliers.

    With the maximum near 1 it may stand for half its square, which makes this a least-distance
    problem, and that a nonnegative least-squares one.
    """
    matrix = np.vstack([-slopes.T, np.ones(len(levels)), levels])
    weights = nnls(matrix, np.eye(1, len(matrix), len(matrix) - 1)[0], maxiter=20 * len(levels))[0]
    weights /= weights.sum()
    return -weights @ slopes * (
        (weights @ levels) / (1 + (weights @ slopes) @ (weights @ slopes))
    ), weights


class PeakFinish:
    """`model` judges every step, and refuses those beyond the walls that have no cuts."""

    def __init__(self, problem: DesignProblem, model: SynthesisModel, clock: Clock) -> None:
        self.problem, self.model, self.clock = problem, model, clock
        self.terms = [
            (PeakCuts, loop.opened, limit)
            if measure == Measure.HINF
            else (H2Cut, loop.plant, limit)
            for loop in problem.loops
            for measure, limit, *_ in loop.terms
            if measure in NORMS
        ]
        self.steepness = [1 if limit is None else STEEPNESS for *_, limit in self.terms]
        self.active: list[Any] = [None] * len(self.terms)
        self.damping: float = FIRST_DAMPING

    def run(self, x: Floats, steps: int, target: float, incumbent: float) -> tuple[Floats, bool]:
        """The point reached, and whether it is stationary. It ends at or short of these levels."""
        self.model.aim(Aim.MINIMISE, 0)
        trail = [self.model.at(x)]
        # At huge gains rounding spoils the linear algebra, and the last point stands.
        with (
            contextlib.suppress(np.linalg.LinAlgError, RuntimeError, ValueError),
            np.errstate(all="ignore"),
        ):
            while (
                len(trail) <= steps
                and target < trail[-1] < math.inf
                and not self.clock.has_expired()
            ):
                self._linearise(x)
                if (
                    1 - (self.levels + self.slopes @ _minimax(self.levels, self.slopes)[0]).max()
                    <= SETTLED
                ):
                    return x, True
                if (lower := self._step(x, trail[-1])) is None:
                    break
                x, f = lower
                trail.append(f)
                if len(trail) > PACE_STEPS and 5 * (trail[-PACE_STEPS] - f) < max(
                    f - incumbent, SETTLED
                ):
                    break
        return x, False

    def _linearise(self, x: Floats) -> None:
        """In variables in which the metric is the identity."""
        self.model.at(x)
        gain, moves = self.problem.linearised(x)
        inverse = self.problem.inverse_metric(x)
        self.root = np.linalg.cholesky(
            np.diag(np.maximum(x * x, 1)) if inverse is None else inverse
        )
        moves = moves @ self.root
        self.cuts = [
            kind(plant, gain, limit or self.model.value, before)
            for (kind, plant, limit), before in zip(self.terms, self.active)
        ]
        counts = [len(item.levels) for item in self.cuts]
        self.ends, self.steep = np.cumsum(counts)[:-1], np.repeat(self.steepness, counts)
        self.levels = 1 + self.steep * (np.concatenate([item.levels for item in self.cuts]) - 1)
        self.slopes = self.steep[:, None] * np.vstack([item.slopes for item in self.cuts]) @ moves
        curvatures, self.axes = np.linalg.eigh(sum(item.hessian(moves) for item in self.cuts))
        self.curvatures = abs(curvatures)

    def _step(self, x: Floats, f: float) -> tuple[Floats, float] | None:
        while self.damping < MOST_DAMPING:
            axes = self.axes / np.sqrt(self.curvatures + self.damping)
            slopes, levels = self.slopes @ axes, self.levels
            for attempt in range(1 + CORRECTIONS):
                y, weights = _minimax(levels, slopes)
                if not attempt:
                    predicted = 1 - (levels + slopes @ y).max() - y @ y / 2
                trial = x + self.root @ (axes @ y)
                if (gained := f - self.model.at(trial)) > 0.1 * max(predicted, 0):
                    factor = (
                        0.3 if gained > 0.6 * predicted else 1 if gained > 0.3 * predicted else 2
                    )
                    self.damping = max(factor * self.damping, LEAST_DAMPING)
                    shares = np.split(weights * self.steep, self.ends)
                    self.active = [item.active(own) for item, own in zip(self.cuts, shares)]
                    return trial, f - gained
                if not self.model.least_slack > 0:
                    break
                gain, changes = (
                    self.problem.linearised(trial)[0],
                    np.split(slopes @ y / self.steep, self.ends),
                )
                errors = [item.errors(gain, own) for item, own in zip(self.cuts, changes)]
                levels = self.levels + self.steep * np.concatenate(errors)
            self.damping *= 5
        return None
