"""Repeated solves: warm starts, overhead, memory and threads."""

import itertools
import resource
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import scs
from scipy import sparse

import sdpfilter as sf
from sdpfilter import control
from sdpfilter.control.examples import mass_spring_chain

from . import families
from .timing import ratio


def warm_against_cold(plant, gain=None):
    """After a 1% change of every entry of A: the speed-up and the steps, or None if unsolved."""
    problem, A = families.tunable_h2_bmi(plant)
    solver, start = sf.Solver(problem), control.h2_bmi(plant).start(gain)
    previous = solver.solve(start)
    A.value = plant.A * (1 + 0.01 * np.random.default_rng(0).choice([-1, 1], plant.A.shape))
    warm = solver.solve(warm_start=previous)
    if not (previous.success and warm.success and solver.solve(start).success):
        return None
    return ratio(
        lambda: solver.solve(start), lambda: solver.solve(warm_start=previous), 3
    ), warm.nit


class WarmStart:
    def track_speedup_over_cold(self):
        return warm_against_cold(mass_spring_chain(3))[0]


class SmallBmi:
    timeout = 300

    def setup(self):
        problem, self.target = families.small_bmi()
        self.solver = sf.Solver(problem)
        self.result = self.solver.solve()
        self.targets = itertools.cycle([self.target.value * 1.01, self.target.value])

    def time_warm_solve(self):
        self.target.value = next(self.targets)
        self.result = self.solver.solve(warm_start=self.result)

    def track_speedup_over_bare_scs(self):
        """Against one set-up and solve of the subproblem at the warm start's point."""
        (x, y, z), root = self.result.x, np.sqrt(2)
        data = {
            "P": sparse.csc_array(2 * np.eye(3)),
            "c": 2 * (self.result.x - next(self.targets)),
            "A": sparse.csc_array([[y, x, 0], [0, 0, root], [1, 0, 0]]),
            "b": -np.array([x * y - 1, root * z, x - 2]),
        }
        settings = {"verbose": False, "eps_abs": 1e-6, "eps_rel": 1e-6, "linear_solver": "qdldl"}
        return ratio(
            lambda: scs.SCS(data, {"s": [2]}, **settings).solve(), self.time_warm_solve, 31
        )

    def track_megabytes_gained_in_100000_solves(self):
        def peak_after(count):
            for _ in range(count):
                self.time_warm_solve()
            return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

        before = peak_after(1000)
        return peak_after(100_000) - before


class Threads:
    def track_throughput_of_two_over_one(self):
        problem, start = families.chain(4)

        def work(_):
            solver = sf.Solver(problem)
            return [solver.solve(start) for _ in range(3)]

        with ThreadPoolExecutor(2) as pool:
            return ratio(
                lambda: list(map(work, range(2))), lambda: list(pool.map(work, range(2))), 5
            )
