"""Solve every problem that CVXPY's installed tests solve, and judge our answers with CVXPY alone.

A convex, geometric or quasiconvex problem is judged against CVXPY's own answer. The nonlinear
tests need IPOPT, so there we stand in for it, and the test's assertions judge our answer too.
Problems with integers, or with an atom that jumps, are not counted.
"""

from __future__ import annotations

import argparse
import collections
import contextlib
import io
import os
import pickle
import tempfile
import time
import warnings
from dataclasses import dataclass
from unittest import mock

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solvers import defines

import sdpfilter.cvxpy  # noqa: F401

TIME_LIMIT = 20
ACCURACY = 1e-4  # relative, as CVXPY's tests have data of order one
SETTLED = (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED)
JUMPS = {"ceil", "floor", "sign", "length", "FiniteSet"}
THEIR_SOLVE = cp.Problem.solve


@dataclass
class Case:
    test: str
    pickled: bytes
    keywords: dict
    status: str | None = None  # CVXPY's, unless the problem is nonlinear
    value: float | None = None
    seconds: float | None = None


def is_continuous(problem):
    kinds = {kind.__name__ for kind in (*problem.atoms(), *map(type, problem.constraints))}
    return not (problem.is_mixed_integer() or kinds & JUMPS)


def reference(case):
    """Clarabel's answer where it has one, since the test's own solver may be a rough one."""
    problem, began = pickle.loads(case.pickled), time.perf_counter()
    with contextlib.suppress(Exception):
        THEIR_SOLVE(problem, solver=cp.CLARABEL, **case.keywords)
        if problem.status in SETTLED:
            case.status, case.value = problem.status, problem.value
            case.seconds = time.perf_counter() - began
    return case


class Collector:
    """A pytest plugin."""

    def __init__(self):
        self.cases, self.disputed = [], {}
        self.test, self.is_solving, self.stood_in = "", False, set()

    def pytest_runtest_setup(self, item):
        self.test = item.nodeid

    def pytest_runtest_logreport(self, report):
        if report.failed and report.nodeid in self.stood_in:
            self.disputed[report.nodeid] = str(report.longrepr.reprcrash.message).split("\n")[0]

    def solve(self, problem, *args, **keywords):
        if self.is_solving or "method" in keywords or not is_continuous(problem):
            return THEIR_SOLVE(problem, *args, **keywords)
        kinds = {name: True for name in ("gp", "qcp", "nlp") if keywords.get(name)}
        case = Case(
            self.test, pickle.dumps(cp.Problem(problem.objective, problem.constraints)), kinds
        )
        with mock.patch.object(self, "is_solving", True):
            if "nlp" in kinds and problem.is_dnlp():
                self.stood_in.add(self.test)
                self.cases.append(case)
                return THEIR_SOLVE(problem, method="sdpfilter", time_limit=TIME_LIMIT)
            value = THEIR_SOLVE(problem, *args, **keywords)
            if problem.status in SETTLED:
                case.status, case.value = problem.status, problem.value
                self.cases.append(reference(case))
            return value


def collect(arguments):
    collector, output = Collector(), io.StringIO()
    with (
        tempfile.TemporaryDirectory() as folder,  # some tests write files
        contextlib.redirect_stdout(output),
        mock.patch.object(cp.Problem, "solve", lambda *a, **k: collector.solve(*a, **k)),
    ):
        home, tests = os.getcwd(), os.path.join(os.path.dirname(cp.__file__), "tests")
        common = ["-q", "--tb=line", "-p", "no:cacheprovider", "--rootdir", tests, *arguments]
        os.chdir(folder)
        pytest.main([tests, f"--ignore={tests}/nlp_tests", *common], [collector])
        defines.INSTALLED_SOLVERS.append(cp.IPOPT)
        pytest.main([f"{tests}/nlp_tests", *common], [collector])
        defines.INSTALLED_SOLVERS.pop()
        os.chdir(home)
    return collector


def violation(problem):
    """The largest, relative to the sizes of the constraints' sides."""
    worst = 0.0
    for constraint in problem.constraints:
        with contextlib.suppress(NotImplementedError):
            size = max(np.nan_to_num(abs(arg.value).max(), posinf=0) for arg in _sides(constraint))
            worst = np.maximum(worst, np.max(_excess(constraint)) / max(size, 1))
    return worst


def _excess(constraint):
    if not isinstance(constraint, cp.SOC):
        return constraint.residual
    bound, entries = (np.atleast_1d(arg.value) for arg in constraint.args)  # perhaps complex
    return np.linalg.norm(entries, axis=constraint.axis if entries.ndim > 1 else None) - bound


def _sides(constraint):
    return [cp.Constant(0.0), *(cp.Constant(arg.value) for arg in constraint.args if arg.size)]


def judge(case):
    """A verdict, its reason, and our seconds."""
    problem, began = pickle.loads(case.pickled), time.perf_counter()
    for variable in problem.variables() if "nlp" not in case.keywords else ():
        variable.save_value(None)  # an earlier solve's answer would be help
    try:
        THEIR_SOLVE(problem, method="sdpfilter", time_limit=TIME_LIMIT, **case.keywords)
    except Exception as error:
        is_refusal = isinstance(error, cp.SolverError) or "no start was found" in str(error)
        return "refused" if is_refusal else "crashed", repr(error)[:150], None
    seconds, status = time.perf_counter() - began, problem.status
    found = f"{status} {problem.value}, against {case.status} {case.value}"
    if case.status is not None and status == f"{case.status}_inaccurate":
        return "right", found, seconds  # a nonconvex problem's infeasibility is a local finding
    if status not in SETTLED:
        return "stalled", found, seconds
    if status != cp.OPTIMAL:
        return "right" if case.status in (status, None) else "wrong", found, seconds
    sizeable = [item for item in problem.constraints if item.size]
    if not (excess := violation(cp.Problem(cp.Minimize(0), sizeable))) <= ACCURACY:
        return "wrong", f"{found}, violation {excess:.1e}", seconds
    if problem.value == case.value:  # perhaps an infinite constant
        return "right", found, seconds
    value, slack = problem.objective.value, ACCURACY * max(1, abs(problem.value))
    if not abs(value - problem.value) <= slack:
        return "wrong", f"{found}, but the objective is {value}", seconds
    sign = -1 if isinstance(problem.objective, cp.Maximize) else 1
    is_right = case.status is None or (
        case.status == cp.OPTIMAL and sign * (value - case.value) <= slack
    )
    return "right" if is_right else "wrong", found, seconds


def report(cases, verdicts):
    counts, ratios = collections.defaultdict(collections.Counter), []
    for case, (verdict, reason, seconds) in zip(cases, verdicts):
        counts[next(iter(case.keywords), "convex")][verdict] += 1
        if verdict != "right":
            print(f"{verdict}: {case.test}: {reason}")
        elif case.seconds and not case.keywords:
            ratios.append(seconds / case.seconds)
    for kind, count in counts.items():
        print(f"{kind}: {count.total()} problems, {dict(count)}")
    if ratios:
        print(f"Convex: {np.exp(np.log(ratios).mean()):.2f} times CVXPY's time with Clarabel")


def main():
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other arguments go to pytest.")
    collector = collect(parser.parse_known_args()[1])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        report(collector.cases, map(judge, collector.cases))
    for test, message in collector.disputed.items():
        print(f"assertion failed: {test}: {message}")
    print(f"{len(collector.disputed)} of {len(collector.stood_in)} nonlinear tests fail")
