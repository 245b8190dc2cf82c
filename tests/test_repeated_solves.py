"""Warm starts, threads, signals and many starts."""

import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from checks import assert_kkt, bmi_block, max_cut, small_bmi
from scipy import sparse

import sdpfilter as sf
from sdpfilter import control
from sdpfilter._core.qsd import scs_session
from sdpfilter.control.examples import mass_spring_chain


def test_a_small_change_needs_no_subproblem():
    problem, target = small_bmi()
    solver = sf.Solver(problem)
    first = solver.solve()
    target.value = target.value * 1.01
    second = solver.solve(warm_start=pickle.loads(pickle.dumps(first)))
    assert_kkt(second, lambda x: ((x - target.value) ** 2).sum(), [(bmi_block, "<<")])
    assert second.subproblems == 0 and 1 <= second.nit <= 3
    assert first.value(target) == pytest.approx([2, 1, 1.5])
    assert solver.solve(warm_start=second).nit == 0


@pytest.mark.parametrize("moved", [[0, 0, 0], [-3, -4, 5]])
def test_a_large_change_is_still_solved(moved):
    problem, target = small_bmi()
    solver = sf.Solver(problem)
    result = solver.solve(warm_start=solver.solve(), parameters={target: moved})
    assert_kkt(result, lambda x: ((x - moved) ** 2).sum(), [(bmi_block, "<<")])


def test_args_change_a_callback_problem():
    ball = sf.MatrixConstraint(lambda x, radius: x @ x - radius**2, args=(1,))
    solver = sf.Solver(sf.Problem(lambda x, c: c @ x, [ball], args=(np.array([3, 4]),)))
    first = solver.solve([0, 0])
    ball.args = (2,)
    second = solver.solve(args=(np.array([4, 3]),), warm_start=first)
    assert first.x == pytest.approx([-0.6, -0.8]) and second.x == pytest.approx([-1.6, -1.2])


def test_a_stopped_solve_resumes():
    form = control.h2_bmi(mass_spring_chain())
    solver = sf.Solver(form.problem, maxiter=3)
    result = solver.solve(form.start(), time_limit=0)
    assert result.status == sf.Status.TIME_LIMIT
    for _ in range(30):
        result = solver.solve(form.start(), warm_start=result)
    assert result.success and result.fun == pytest.approx(sf.solve(form.problem, form.start()).fun)


def test_a_foreign_warm_start_is_refused():
    with pytest.raises(ValueError, match="another size"):
        sf.solve(max_cut(3), warm_start=sf.solve(small_bmi()[0]))
    with pytest.raises(TypeError, match="warm_start"):
        sf.solve(max_cut(3), warm_start=np.zeros(3))


def test_threads_and_reuse_give_the_same_bits():
    forms = [control.h2_bmi(mass_spring_chain(masses)) for masses in (2, 3)] * 2

    def twice(form):
        solver = sf.Solver(form.problem)
        return [solver.solve(form.start()).x.tobytes() for _ in range(2)]

    stdout, alone = sys.stdout, list(map(twice, forms))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(twice, forms)) == alone
    assert all(first == second for first, second in alone) and sys.stdout is stdout


def test_a_busy_solver_refuses_and_survives():
    problem = small_bmi()[0]
    solver, expected = sf.Solver(problem), sf.solve(problem).x

    def intrude(x):
        with ThreadPoolExecutor(1) as pool:
            for call in (solver.solve, pool.submit(solver.solve).result):
                with pytest.raises(RuntimeError, match="already solving"):
                    call()
        assert sf.solve(problem).success

    np.testing.assert_array_equal(solver.solve(callback=intrude).x, expected)


def test_the_time_limit_holds_inside_a_subproblem():
    result = sf.solve(max_cut(300), time_limit=0.05)
    assert result.status == sf.Status.TIME_LIMIT and result.nit == 0


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
@pytest.mark.parametrize("delay", [0.003, 0.01, 0.03, 0.1])
def test_ctrl_c_is_never_lost(delay, capfd):
    form = control.h2_bmi(mass_spring_chain(4))
    solver = sf.Solver(form.problem)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT)).start()
            for _ in range(200):
                solver.solve(form.start())
    finally:
        signal.signal(signal.SIGINT, previous)
    assert solver.solve(form.start()).success and capfd.readouterr() == ("", "")


def test_scs_prints_nothing(capfd):
    data = {"A": sparse.csc_array([[1.0]]), "b": np.ones(1), "c": np.ones(1)}
    assert scs_session.set_up(data, {"l": 5}) is None
    assert capfd.readouterr() == ("", "")


def test_import_loads_no_optional_dependency():
    code = "import sys, sdpfilter, sdpfilter.cli, sdpfilter.control; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "scs" in loaded
    assert not {"control", "cvxpy", "dask", "jax", "matplotlib", "tqdm"} & set(loaded)


def check_multistart(executor):
    x = sf.Variable()
    problem, starts = sf.Problem((x * x - 1) ** 2 + x / 4), [[2], [np.nan], {x: -2}]
    best = sf.multistart(problem, starts, executor)
    assert best.value(x) == sf.solve(problem, [-2]).x[0] < 0
    assert [result.status.name for result in best.results] == ["OPTIMAL", "ERROR", "OPTIMAL"]
    assert "x0" in best.results[1].message
    ours, alone = (
        control.design(mass_spring_chain(2), "hinf", starts=4, executor=given)
        for given in (executor, None)
    )
    np.testing.assert_array_equal(ours.gain, alone.gain)


def test_multistart_here_and_on_pools():
    check_multistart(None)
    with ThreadPoolExecutor(2) as pool:
        check_multistart(pool)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        check_multistart(pool)


def test_multistart_on_dask():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            host="127.0.0.1",
            n_workers=1,
            threads_per_worker=2,
            dashboard_address="127.0.0.1:0",
            protocol="tcp",
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        check_multistart(client.get_executor())


def test_multistart_shows_progress_and_raises_if_all_fail(capsys):
    pytest.importorskip("tqdm")
    assert sf.multistart(small_bmi()[0], np.eye(3), progress=True).success
    assert "3/3" in capsys.readouterr().err
    with pytest.raises(ValueError, match="x0 has shape"):
        sf.multistart(small_bmi()[0], [[1], [2]])
