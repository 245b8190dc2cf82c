"""The user's units change neither the answer nor whether it is called optimal."""

import numpy as np
import pytest
from scipy import optimize

import sdpfilter as sf


@pytest.mark.parametrize("seed", [143, 2873, 3948, 5963, 7333])
def test_a_far_start_or_a_variable_near_zero_does_not_loosen_the_test(bench, seed):
    assert bench("campaign").verdict(seed) == ("badly scaled", "right")


@pytest.mark.parametrize("size", [1e-8, 1, 1e8])
@pytest.mark.parametrize("units", [(1e-4, 1e4), (1e-6, 1e2), (1, 1e8)])
@pytest.mark.parametrize("has_callbacks", [False, True])
def test_the_lowest_point_of_a_disc_in_mixed_units(size, units, has_callbacks):
    """In u = x / units, the least of -3 u0 - 4 u1 over |u| <= 1 is at (0.6, 0.8)."""
    cost, units = -size * np.array([3, 4]), np.array(units)
    if has_callbacks:
        disc = {
            "type": "ineq",
            "fun": lambda x: 1 - (x / units) @ (x / units),
            "jac": lambda x: -2 * x / units**2,
        }
        result = sf.minimize(
            lambda x: cost @ (x / units), [0, 0], jac=lambda x: cost / units, constraints=disc
        )
    else:
        u = sf.Variable(2) / units
        result = sf.solve(sf.Problem(cost @ u, [u @ u <= 1]))
    assert result.success
    assert result.x / units == pytest.approx([0.6, 0.8], abs=1e-4)


@pytest.mark.parametrize("seed", range(10))
def test_a_projection_in_mixed_units_needs_no_start(seed):
    """The nearest semidefinite matrix drops the negative eigenvalues."""
    random = np.random.default_rng(seed)
    target = random.normal(size=(3, 3))
    target += target.T
    u = sf.Variable(6) / 10 ** random.uniform(-4, 5, 6)
    matrix = u[np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])]
    result = sf.solve(sf.Problem(sf.sum_squares(matrix - target), [matrix >> 0]))
    values, vectors = np.linalg.eigh(target)
    assert result.success
    assert result.value(matrix) == pytest.approx(vectors * values.clip(0) @ vectors.T, abs=1e-4)


@pytest.mark.parametrize(
    ("fun", "start", "least"),
    [
        (lambda x: np.exp(x[0]) - x[0], [30], [0]),
        (optimize.rosen, [-120, 100], [1, 1]),
        (lambda x: -np.exp(-((x - 6) ** 2).sum()), [0, 0], [6, 6]),
    ],
)
@pytest.mark.parametrize("size", [1e-9, 1])
def test_a_steep_or_level_start_says_nothing_of_the_end(fun, start, least, size):
    result = sf.minimize(lambda x: size * fun(x), start)
    assert result.success and result.x == pytest.approx(least, abs=1e-4)


@pytest.mark.parametrize("seed", [*range(12), 67, 107, 219, 337, 513])
def test_a_flat_minimum_is_found_by_differences(seed):
    random = np.random.default_rng(seed)
    centre, power = random.normal(size=3), 2 + seed % 2
    result = sf.minimize(
        lambda x: 100 + ((x - centre) @ (x - centre)) ** power, centre + 0.2 * random.normal(size=3)
    )
    assert result.success and result.fun - 100 < 1e-9


@pytest.mark.parametrize("power", [2, 4, 6])
@pytest.mark.parametrize("offset", [0, 1])
@pytest.mark.parametrize("jac", [None, "cs"])
def test_a_minimum_at_zero_shows_no_units_and_still_passes(power, offset, jac):
    result = sf.minimize(lambda x: offset + (x**power).sum(), [1, -2, 0], jac=jac)
    assert result.success and result.fun - offset < 1e-8
