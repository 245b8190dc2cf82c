"""Functions of less than double precision."""

import math

import numpy as np
import pytest
from scipy import special

import sdpfilter as sf

CENTRE = np.array([1.0, 2.0])


def distance(x):
    return ((x - CENTRE) ** 2).sum()


@pytest.mark.parametrize("offset", [0, 1000])
@pytest.mark.parametrize("cast", [np.float32, lambda value: float(np.float32(value))])
def test_single_precision_is_noticed(cast, offset):
    with pytest.warns(UserWarning, match="less than double precision"):
        result = sf.minimize(lambda x: cast(distance(x) + offset), [0.0, 0.0])
    assert result.x == pytest.approx(CENTRE, abs=0.02) and "tolerance is" in result.message


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: float(np.float32((x[0] - 1) ** 2 + 1000)) + (x[1] - 2) ** 2,
        lambda x: float(np.float32(distance(x) + 1000)) + 1e-4 * (x @ x),
        lambda x: float(np.float32(distance(x) + 1000)) / 3,
        lambda x: float(f"{distance(x) + 10:.7g}"),
    ],
)
@pytest.mark.parametrize("start", [[0.0, 0.0], [3.0, 3.0]])
def test_rounding_inside_a_function_is_noticed(fun, start):
    with pytest.warns(UserWarning, match="less than double precision"):
        result = sf.minimize(fun, start)
    assert result.success and result.x == pytest.approx(CENTRE, abs=0.02)


@pytest.mark.parametrize("unit", [1, 1e-3])
@pytest.mark.parametrize("loss", [np.abs, np.sin, np.tanh, lambda r: special.huber(1, r)])
def test_kinks_and_sharp_bends_are_no_rounding(loss, unit):
    data = np.random.default_rng(0).normal(size=(3000, 3))
    result = sf.minimize(
        lambda x: 1000 + loss(data[:, :2] @ x / unit - data[:, 2]).mean(), [0.0, 0.0], maxiter=0
    )
    assert "precision" not in result.message


def test_a_domain_that_ends_near_the_start_is_no_obstacle():
    result = sf.minimize(lambda x: -math.log(0.01 - x[0]) - 100 * x[0], [0.0])
    assert result.x == pytest.approx([0], abs=1e-6)


@pytest.mark.filterwarnings("ignore:fun returns less")
@pytest.mark.parametrize(("cast", "offset"), [(np.float32, 1e6), (float, 1e12), (float, 1e14)])
def test_an_offset_does_not_hide_the_slope(cast, offset):
    result = sf.minimize(lambda x: cast(distance(x) + offset), [0.0, 0.0])
    assert result.x == pytest.approx(CENTRE, abs=0.5)
