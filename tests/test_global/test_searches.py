"""Refusals, limits, workers, and the ways to reach `solve_globally`."""

import json
import pickle
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import scipy.io

import sdpfilter as sf
from sdpfilter import cli
from sdpfilter.branch_and_bound import _constants, _subtrees
from sdpfilter.branch_and_bound._relaxation import Relaxation

PARTS = np.array(
    [
        [[-10, -0.5, -2], [-0.5, 4.5, 0], [-2, 0, 0]],
        [[9, 0.5, 0], [0.5, 0, -3], [0, -3, -1]],
        [[-1.8, -0.1, -0.4], [-0.1, 1.2, -1], [-0.4, -1, 0]],
        [[0, 0, 2], [0, -5.5, 3], [2, 3, 0]],
    ]
)
LEAST = -0.956532  # of the three local minima of Goh, Safonov and Papavassilopoulos's example


def goh(x, y, t):
    pencil = PARTS[0] + x * PARTS[1] + y * PARTS[2] + x * y * PARTS[3]
    return [x >= -0.5, x <= 2, y >= -3, y <= 7, pencil << t * np.eye(3)]


@pytest.fixture
def problem():
    x, y, t = sf.Variable(3)
    return sf.Problem(t, goh(x, y, t))


def is_solved(result):
    assert result.success and result.fun == pytest.approx(LEAST, abs=1e-5)
    return result.fun - 1e-3 <= result.lower_bound <= LEAST


X, FREE = sf.Variable(2, name="x"), sf.Variable(name="free")
BOX = [X >= -1, X <= 1]


@pytest.mark.parametrize(
    ("objective", "constraints", "words"),
    [
        (X[0] * X[1] + X[0], [X.sum() >= 1], r"none for x\[0\], x\[1\]"),
        (X[0], [*BOX, X[1] * FREE == 1], "none for free"),
        (-(FREE**2), [*BOX, FREE <= X[0]], "none for free"),
        (np.sin(X[0]), BOX, "sin: it is neither"),
        (-sf.abs(X[0]), BOX, "abs: it is convex, and the problem may want it large"),
        (X[0], [*BOX, sf.log(X[1] + 2) <= 0.5], "log: it is concave"),
        (X[0], [*BOX, sf.exp(X[1]) == 2], "exp: it is convex"),
        (X[0] * sf.exp(X[1]), BOX, "exp: it is multiplied"),
        (1 / (X[0] + 0.5), BOX, "power -1: it is convex only"),
    ],
)
def test_refusals(objective, constraints, words):
    with pytest.raises(ValueError, match=words):
        sf.solve_globally(sf.Problem(objective, constraints))


def test_bad_arguments(problem):
    for keywords in ({"gap": 0}, {"gap": "1"}, {"time_limit": -1}, {"tol": 2}, {"x0": [1]}):
        with pytest.raises(ValueError, match=next(iter(keywords))):
            sf.solve_globally(problem, **keywords)
    with pytest.raises(TypeError, match="executor"):
        sf.solve_globally(problem, executor=2)
    with pytest.raises(TypeError, match="callbacks"):
        sf.solve_globally(sf.Problem(lambda x: x @ x, x0=[1]))


def test_the_result_and_its_log(problem, capsys):
    pytest.importorskip("tqdm")
    result = sf.solve_globally(problem, disp=True, progress=True)
    shown = capsys.readouterr()
    assert is_solved(pickle.loads(pickle.dumps(result))) and result.nodes > 1
    assert "lower bound" in shown.out and f"after {result.nodes} nodes" in shown.out
    assert "gap" in shown.err and sf.solve(problem, warm_start=result).success


def test_no_time_and_no_bottom(problem):
    result = sf.solve_globally(problem, time_limit=0)
    assert (result.status, result.lower_bound) == (sf.Status.TIME_LIMIT, -np.inf)
    result = sf.solve_globally(sf.Problem(X[0] * X[1] + FREE, BOX))
    assert (result.status, result.lower_bound) == (sf.Status.UNBOUNDED, -np.inf)


@pytest.mark.parametrize("calls", [0, 2])
def test_ctrl_c_returns_the_best_point_and_the_bound(problem, monkeypatch, calls):
    solve, left = Relaxation._solve, iter(range(calls, -1, -1))

    def interrupted(*arguments):
        if not next(left):
            raise KeyboardInterrupt
        return solve(*arguments)

    monkeypatch.setattr(Relaxation, "_solve", interrupted)
    result = sf.solve_globally(problem)
    assert result.status == sf.Status.STOPPED and result.feasible and not result.success
    assert result.lower_bound < LEAST and np.isfinite(result.lower_bound) == bool(calls)


@pytest.fixture
def at_once(monkeypatch):
    """Workers get boxes from the start, and hand them back soon."""
    monkeypatch.setattr(_constants, "SLICE", 0)
    monkeypatch.setattr(_subtrees, "SLICE", 0.005)


@pytest.mark.parametrize("kind", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_workers(problem, at_once, kind):
    with kind(2) as pool:
        assert is_solved(sf.solve_globally(problem, executor=pool))


def test_a_dask_cluster(problem, at_once):
    distributed = pytest.importorskip("dask.distributed")
    with distributed.Client(processes=False, n_workers=2, dashboard_address=None) as client:
        assert is_solved(sf.solve_globally(problem, executor=client))


class Lossy:
    """Loses the answers to the first tasks."""

    def __init__(self, losses):
        self.losses, self.count = losses, 0

    def submit(self, function, *arguments):
        future, answer = Future(), function(*arguments)
        self.count += 1
        if self.count <= self.losses:
            future.set_exception(OSError("the worker is gone"))
        else:
            future.set_result(answer)
        return future


def test_a_lost_worker_loses_no_subtree(problem, at_once):
    lossy = Lossy(2)
    assert is_solved(sf.solve_globally(problem, executor=lossy)) and lossy.count > 2
    with pytest.warns(Warning, match="the worker is gone"):
        assert is_solved(sf.solve_globally(problem, executor=Lossy(1000)))


def test_from_cvxpy():
    cp = pytest.importorskip("cvxpy")
    import sdpfilter.cvxpy  # noqa: F401

    x, y, t = cp.Variable(), cp.Variable(), cp.Variable()
    problem = cp.Problem(cp.Maximize(-t), goh(x, y, t))
    assert problem.solve(method="sdpfilter", globally=True, gap=1e-4) == pytest.approx(-LEAST, 1e-5)
    assert problem.status == cp.OPTIMAL and problem.solver_stats.extra_stats.nodes > 1
    problem = cp.Problem(cp.Minimize(cp.abs(x) + cp.square(y)), [*goh(x, y, t), t <= -1])
    assert problem.solve(method="sdpfilter", globally=True) == np.inf
    assert problem.status == cp.INFEASIBLE


def test_from_the_command_line(tmp_path, capsys):
    Q = np.empty(5, object)
    Q[:] = [*-PARTS, np.eye(3)]
    block = {"Q": Q, "midx": [[0, 1, 2, 1, 3], [0, 0, 0, 2, 0]]}
    data = {"Nx": 3, "c": [0, 0, 1], "lbx": [-0.5, -3, -np.inf], "ubx": [2, 7, np.inf], "A": block}
    scipy.io.savemat(path := str(tmp_path / "goh.mat"), {"bmidata": data})
    assert cli.main(["solve", path, "--global", "--gap", "1e-4", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert LEAST - 1e-4 < report["lower_bound"] <= report["fun"] < LEAST + 1e-5
    assert report["nodes"] > 1 and report["format_version"] == 1
    assert cli.main(["solve", path, "--gap", "0.1"]) == 2
    assert "--gap needs --global" in capsys.readouterr().err
