"""The search of an uncertain plant's ranges for the worst case of each requirement.

A sample of the unit cube is followed by a compass search from its worst points. The points lie on a
dyadic lattice, so that requirements and rounds visit the same ones and share their plants.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter._workers import run_each
from sdpfilter.control._local_search.terms import survey
from sdpfilter.control._requirements.specification import Specification

Point = tuple[float, ...]

POLES = -1  # stands for stability among the demands' numbers
LINE, SQUARE, SAMPLES = 33, 9, 128  # points along one range, along each of two, and for more
MOST_CORNERS = 64
PEAKS = 3  # of the sample, from which a compass search starts
HOPELESS = 0.7  # below the worst level, where a peak of the sample is not followed up
FINEST, SHRINK = 2.0**-12, 4
MOST_MOVES = 60
BATCH = 8  # plants per task of an executor
GAIN = 1e-7  # in a level, below which a move is rounding


def sample(count: int) -> tuple[list[Point], float]:
    """Points in the cube of so many parameters, and about their spacing."""
    if count <= 2:
        along = LINE if count == 1 else SQUARE
        line = np.linspace(0, 1, along).tolist()
        return list(itertools.product(line, repeat=count)), 1 / (along - 1)
    from scipy.stats import qmc  # slow to import, and few designs need it

    inside = qmc.Sobol(count, scramble=False).random(SAMPLES)
    corners = (
        list(itertools.product([0.0, 1.0], repeat=count))
        if 2**count <= MOST_CORNERS
        else np.round(inside[:MOST_CORNERS]).tolist()
    )
    return list(dict.fromkeys(map(tuple, [*inside.tolist(), *corners]))), 1 / 4


def _levels(gain: Floats, specifications: list[Specification]) -> list[dict[int, float]]:
    """Per plant and demand: the higher, the worse."""
    found = []
    for wanted in specifications:
        with np.errstate(all="ignore"):
            slack, measures = survey(wanted, gain)
        levels = {POLES: -slack}
        for (k, _), (level, _) in measures.items():
            levels[k] = max(level, levels.get(k, level))
        found.append(levels)
    return found


class WorstCaseSearch:
    """For one gain. `specification` gives that of the plant at a point."""

    def __init__(
        self,
        specification: Callable[[Point], Specification],
        gain: Floats,
        executor: object,
        progress: bool,
    ) -> None:
        self._specification, self._gain = specification, gain
        self._executor, self._progress = executor, progress
        self.levels: dict[Point, dict[int, float]] = {}

    def _visit(self, points: Iterable[Point], is_shown: bool = False) -> None:
        if not (new := [point for point in dict.fromkeys(points) if point not in self.levels]):
            return
        batches = [new[k : k + BATCH] for k in range(0, len(new), BATCH)]
        tasks = [[self._specification(point) for point in batch] for batch in batches]
        answers = run_each(partial(_levels, self._gain), tasks, self._executor, is_shown, "batch")
        for batch, task, answer in zip(batches, tasks, answers):
            # A lost worker must not hide a bad plant.
            levels = _levels(self._gain, task) if isinstance(answer, Exception) else answer
            self.levels.update(zip(batch, levels))

    def run(self, count: int, known: list[Point]) -> dict[int, Point]:
        """The worst point for each demand, and for `POLES`.

        It is empty if a new plant has a pole out of place, which makes the others pointless.
        """
        points, spacing = sample(count)
        points += [point for point in known if point not in points]
        self._visit(points, self._progress)
        demands = list(self.levels[points[0]])
        for keys in ([POLES], demands[1:]):
            self._climb(
                [(k, point) for k in keys for point in self._peaks(k, points, spacing)], spacing
            )
            if self.levels[point := self.worst(POLES)][POLES] >= 0 and point not in known:
                return {}
        return {k: self.worst(k) for k in demands}

    def worst(self, demand: int) -> Point:
        return max(self.levels, key=lambda point: self.levels[point][demand])

    def _peaks(self, demand: int, points: list[Point], spacing: float) -> list[Point]:
        """The highest points of the sample that have no higher neighbour."""
        levels, places = (
            np.array([self.levels[point][demand] for point in points]),
            np.array(points),
        )
        order = np.argsort(-levels, kind="stable")
        found: list[Point] = []
        for rank, k in enumerate(order):
            if len(found) == PEAKS or levels[k] < levels.max() - HOPELESS:
                break
            if not (abs(places[order[:rank]] - places[k]).max(axis=1, initial=0) <= spacing).any():
                found.append(points[k])
        return found

    def _climb(self, starts: list[tuple[int, Point]], spacing: float) -> None:
        """All searches move together, so that an executor gets their points at once."""
        searches = [(demand, point, spacing / 2) for demand, point in starts]
        for _ in range(MOST_MOVES):
            around = [_neighbours(point, step) for _, point, step in searches]
            self._visit(itertools.chain(*around))
            going = []
            for (demand, point, step), others in zip(searches, around):
                best = max(others, key=lambda other: self.levels[other][demand], default=point)
                if self.levels[best][demand] > self.levels[point][demand] + GAIN:
                    going.append((demand, best, step))
                elif step > FINEST:
                    going.append((demand, point, step / SHRINK))
            if not (searches := going):
                return


def _neighbours(point: Point, step: float) -> list[Point]:
    moved = (
        (*point[:k], min(max(point[k] + change, 0.0), 1.0), *point[k + 1 :])
        for k in range(len(point))
        for change in (-step, step)
    )
    return [other for other in moved if other != point]
