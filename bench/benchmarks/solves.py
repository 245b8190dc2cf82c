"""Whole solves: time and peak memory as the size grows."""

import sdpfilter as sf
from sdpfilter import control
from sdpfilter.control.examples import mass_spring_chain

from . import families


class Solves:
    params = (
        "chain 2",
        "chain 5",
        "chain 10",
        "banded 4",
        "banded 13",
        "banded 40",
        "correlation 10",
        "correlation 30",
        "truss 3",
        "truss 10",
    )
    param_names = ("case",)
    timeout = 300

    def setup(self, case):
        family, size = case.split()
        self.problem, self.start = getattr(families, family)(int(size))

    def _solve(self):
        assert sf.solve(self.problem, self.start).success

    def time_solve(self, case):
        self._solve()

    def peakmem_solve(self, case):
        self._solve()

    def track_factorisations(self, case):
        """Of Newton matrices. Unlike time, this does not depend on the machine."""
        solver = sf.Solver(self.problem)
        assert solver.solve(self.start).success
        return solver._engine.clock.factorisations


class Designs:
    params = (["h2", "hinf"], [4, 12, 40])
    param_names = ("objective", "states")
    timeout = 300

    def time_design(self, objective, states):
        assert control.design(mass_spring_chain(states // 2), objective).success
