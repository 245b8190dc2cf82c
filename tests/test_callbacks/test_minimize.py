import numpy as np
import pytest
from checks import assert_kkt, bmi_block
from scipy import optimize, sparse

import sdpfilter as sf

TARGET = np.array([2.0, 1, 1.5])


def fun(x):
    return ((x - TARGET) ** 2).sum()


def block(x):
    return np.array(bmi_block(x))


def block_jac(x):
    return np.array([[[x[1], 0], [0, 1]], [[x[0], 0], [0, 0]], [[0, 1], [1, 0]]], float)


def block_hess(x, z):
    return z[0, 0] * np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0]])


def solve(x0=(0, 0, 0), objective=fun, constraint=None, **keywords):
    return sf.minimize(
        objective, x0, constraints=[constraint or sf.MatrixConstraint(block)], **keywords
    )


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"jac": "cs", "constraint": sf.MatrixConstraint(block, "cs")},
        {"objective": lambda x: (fun(x), 2 * (x - TARGET)), "jac": True},
        {
            "jac": lambda x: 2 * (x - TARGET),
            "hess": lambda x: 2 * sparse.eye(3),
            "constraint": sf.MatrixConstraint(block, block_jac, block_hess),
            "check_derivatives": True,
        },
        {
            "hessp": lambda x, p: 2 * p,
            "constraint": sf.MatrixConstraint(
                lambda x: sparse.csr_array(block(x)),
                lambda x: [sparse.csr_matrix(a) for a in block_jac(x)],
            ),
        },
        {"x0": np.zeros(3, np.float32)},
        {"x0": np.broadcast_to(0, 3)},
        {"x0": np.zeros(6)[::2], "constraint": sf.MatrixConstraint(bmi_block)},
    ],
)
def test_every_way_to_give_a_problem(keywords):
    assert_kkt(solve(**keywords), fun, [(block, "<<")])


def test_scipy_constraints_and_their_multipliers():
    """Hock and Schittkowski's problem 71, through SciPy's own entry point."""
    result = optimize.minimize(
        lambda x, k: k * x[0] * x[3] * x[:3].sum() + x[2],
        [1, 5, 5, 1],
        args=(1,),
        method=sf.minimize,
        bounds=optimize.Bounds(1, 5),
        tol=1e-8,
        options={"maxiter": 50},
        constraints=[
            optimize.NonlinearConstraint(np.prod, 25, np.inf),
            {"type": "eq", "fun": lambda x, r: x @ x - r, "args": (40,)},
            optimize.LinearConstraint(np.ones(4), 0, 20),
        ],
    )
    x, (product, sphere, total) = result.x, result.multipliers
    assert isinstance(result, optimize.OptimizeResult) and result.fun == pytest.approx(17.0140173)
    assert product < 0 and result.bound_multipliers[0] < 0 and total == pytest.approx(0, abs=1e-8)
    residual = (
        result.jac + product * x.prod() / x + sphere * 2 * x + total + result.bound_multipliers
    )
    np.testing.assert_allclose(residual, 0, atol=1e-6)


def test_no_constraints():
    result = sf.minimize(optimize.rosen, [-1.2, 1])
    assert (
        result.success and result.x == pytest.approx([1, 1], abs=1e-5) and result.subproblems == 0
    )


def test_no_call_leaves_the_bounds():
    def guarded(x):
        assert 0 <= x[0] <= 1 and x[1] == 2
        return (x[0] + 1) ** 2 + x[1]

    result = sf.minimize(guarded, [7, 7], bounds=[(0, 1), (2, 2)])
    assert result.success and result.x == pytest.approx([0, 2], abs=1e-6)


@pytest.mark.parametrize("undefined", [np.nan, np.inf, -np.inf])
def test_an_undefined_trial_point_shortens_the_step(undefined):
    outside = []

    def barrier(x):
        outside.append(x[0] <= 0)
        return 100 * x[0] - np.log(x[0]) if x[0] > 0 else undefined

    result = sf.minimize(barrier, [3])
    assert any(outside) and result.success and result.x == pytest.approx([0.01], rel=1e-4)
    assert result.nfev == len(outside) - 1  # one call finds the shape


def test_a_sparse_jacobian_may_gain_entries():
    n = 400
    tail = optimize.NonlinearConstraint(
        lambda x: np.maximum(x - 1, 0) ** 3,
        -np.inf,
        1,
        jac=lambda x: sparse.csr_array(np.diag(3 * np.maximum(x - 1, 0) ** 2)),
    )
    result = sf.minimize(
        lambda x: ((x - 3) ** 2).sum(), np.zeros(n), jac=lambda x: 2 * (x - 3), constraints=[tail]
    )
    assert result.success and len(result.history) == result.nit + 1
    np.testing.assert_allclose(result.x, 2, atol=1e-5)


def test_callbacks_may_keep_change_and_reuse_arrays():
    kept, buffer = [], np.zeros((2, 2))

    def careless(x):
        buffer[:] = block(x)
        kept.append((x, x.copy()))
        return buffer

    def vandal(x):
        value = fun(x)
        x[:] = np.nan
        return value

    result = solve(objective=vandal, constraint=sf.MatrixConstraint(careless), callback=vandal)
    np.testing.assert_array_equal(result.x, solve().x)
    assert all((given == copy).all() for given, copy in kept)


@pytest.mark.parametrize("error", [ValueError("mine"), StopIteration(), KeyboardInterrupt()])
@pytest.mark.parametrize("after", [0, 3, 40])
def test_an_exception_arrives_unchanged(error, after):
    calls = []

    def failing(x):
        calls.append(x)
        if len(calls) > after:
            raise error
        return block(x)

    with pytest.raises(type(error)) as caught:
        solve(constraint=sf.MatrixConstraint(failing))
    assert caught.value is error


def test_limits_and_stopping_return_the_best_point():
    def stop(intermediate_result):
        if intermediate_result.nit == 2:
            raise StopIteration

    for keywords, status, steps in [
        ({"maxiter": 1}, sf.Status.ITERATION_LIMIT, 1),
        ({"time_limit": 0}, sf.Status.TIME_LIMIT, 0),
        ({"callback": stop}, sf.Status.STOPPED, 2),
    ]:
        result = solve(**keywords)
        assert (result.status, result.nit, result.success) == (status, steps, False)
        assert result.fun <= fun(np.zeros(3)) and np.linalg.eigvalsh(block(result.x))[-1] <= 1e-6


def test_a_wrong_gradient_stalls():
    result = sf.minimize(optimize.rosen, [-1.2, 1], jac=lambda x: -optimize.rosen_der(x))
    assert result.status == sf.Status.STALLED and "check_derivatives" in result.message


def test_the_checker_names_the_wrong_entry():
    def wrong(x):
        return block_jac(x) + np.array([0, 0, 1])[:, None, None] * [[0, 0.5], [0.5, 0]]

    (line,) = sf.check_derivatives(fun, [1, 2, 3], constraints=[sf.MatrixConstraint(block, wrong)])
    assert line.startswith("constraints[0].jac[2][1, 0] is 1.5, but differences give 1")
    doubled = sf.MatrixConstraint(block, block_jac, lambda x, z: 2 * block_hess(x, z))
    with pytest.raises(ValueError, match=r"constraints\[0\].hess\[0, 1\]"):
        solve(constraint=doubled, check_derivatives=True)


def test_the_log_is_silent_unless_asked_for(capfd):
    solve()
    assert capfd.readouterr() == ("", "")
    result = solve(options={"disp": True})
    lines = capfd.readouterr().out.splitlines()
    assert "violation" in lines[0] and len(lines) == result.nit + 2 + len(str(result).splitlines())


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"x0": [0, np.nan, 0]}, r"x0\[1\] is nan"),
        ({"x0": [1j, 0, 0]}, "x0 is complex"),
        ({"x0": np.zeros((3, 3))}, "x0 must be a vector"),
        ({"objective": lambda x: x}, "fun must return a scalar"),
        ({"objective": lambda x: np.inf}, "fun is not finite at x0"),
        ({"objective": lambda x: None}, "fun must hold real numbers"),
        ({"objective": lambda x: abs(x).sum(), "jac": "cs"}, "imaginary part"),
        ({"jac": lambda x: x[:2]}, r"jac returned shape \(2,\), expected \(3,\)"),
        ({"jac": "auto"}, "jac must be"),
        ({"bounds": [(0, 1)] * 2}, "bounds has limits"),
        ({"bounds": [(1, 0)] * 3}, "bounds: no number"),
        ({"options": {"max_iter": 5}}, "unknown option 'max_iter'; did you mean 'maxiter'"),
        ({"tol": -1}, "tol must be"),
        ({"gamma": 0.95}, "gamma must be less than beta"),
        ({"constraint": sf.MatrixConstraint(lambda x: np.ones((2, 3)))}, "square"),
        ({"constraint": sf.MatrixConstraint(lambda x: np.triu(block(x)))}, "not symmetric"),
        (
            {"constraint": sf.MatrixConstraint(lambda x: block(x) + 1j)},
            r"constraints\[0\].fun returned a matrix that is not symmetric",
        ),
        ({"constraint": sf.MatrixConstraint(block, lambda x: np.ones((2, 2, 3)))}, r"\(3, 2, 2\)"),
        ({"constraint": sf.MatrixConstraint(lambda x: -np.eye(2 + (x[0] > 0.1)))}, "at the start"),
        ({"constraint": {"type": "less", "fun": fun}}, "'eq' or 'ineq'"),
    ],
)
def test_mistakes_are_named(keywords, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        solve(**keywords)


def test_jax_is_exact_and_leaves_its_settings_alone():
    jax = pytest.importorskip("jax")
    traces = []

    def objective(x, target):
        traces.append(x.dtype)
        return ((x - target) ** 2).sum()

    problem = sf.Problem(
        objective,
        sf.MatrixConstraint(bmi_block, "jax", "jax"),
        jac="jax",
        hess="jax",
        args=(TARGET,),
    )
    solver = sf.Solver(problem, tol=1e-11)
    result = solver.solve(np.zeros(3))
    assert_kkt(result, fun, [(block, "<<")])
    assert solver.solve(args=(TARGET + 1,), warm_start=result).fun > result.fun
    assert traces == [np.float64] * 3 and jax.numpy.ones(1).dtype == np.float32
