"""One problem, posed in other units, from other origins and in another order, has one answer."""

import numpy as np
import pytest
from checks import psd_part, symmetric
from scipy import linalg

import sdpfilter as sf


class Posing:
    """Seeded changes that leave a problem's optimum as it is."""

    def __init__(self, seed, decades=3):
        self.random, self.decades = np.random.default_rng(seed), decades

    def factors(self, shape, is_symmetric=False):
        axes = [10 ** self.random.uniform(-self.decades, self.decades, n) for n in shape or (1,)]
        if len(shape) == 2:
            return np.outer(axes[0], axes[0] if is_symmetric else axes[1])
        return axes[0].reshape(shape)

    def variables(self, specifications):
        """The quantities of the model, in terms of variables that are made in a random order."""
        made = {}
        for k in self.random.permutation(len(specifications)):
            shape, is_symmetric, distance = specifications[k]
            origin = distance * self.random.uniform(1, 2, shape)
            origin = origin + origin.T if is_symmetric else origin
            made[k] = sf.Variable(shape, is_symmetric) * self.factors(shape, is_symmetric) - origin
        return [made[k] for k in range(len(specifications))]

    def problem(self, objective, blocks, equations=()):
        rows = [block * self.factors(block.shape, True) << 0 for block in blocks]
        rows += [item * self.factors(item.shape) == 0 for item in equations]
        objective = (objective + 100 * self.random.normal()) * self.factors(()) ** 2
        return sf.Problem(objective, [rows[k] for k in self.random.permutation(len(rows))])


def plant(seed, n=3):
    random = np.random.default_rng(seed)
    A = random.normal(size=(n, n))
    return A + (0.5 - np.linalg.eigvals(A).real.max()) * np.eye(n), random.normal(size=(n, 2))


def lqr(seed, distance):
    (A, B), eye = plant(seed), np.eye(3)

    def model(K, P):
        half = P @ (A + B @ K)
        return P[0, 0] + P[1, 1] + P[2, 2], [half + half.T + eye + K.T @ K, -P], []

    least = np.trace(linalg.solve_continuous_are(A, B, eye, np.eye(2)))
    return model, [((2, 3), False, distance), ((3, 3), True, distance)], least


def sampled_lqr(seed, distance):
    (A, B), eye = plant(seed), np.eye(3)
    A = 1.2 * A / abs(np.linalg.eigvals(A)).max()

    def model(K, P):
        closed = A + B @ K
        return P[0, 0] + P[1, 1] + P[2, 2], [closed.T @ P @ closed - P + eye + K.T @ K, -P], []

    least = np.trace(linalg.solve_discrete_are(A, B, eye, np.eye(2)))
    return model, [((2, 3), False, distance), ((3, 3), True, distance)], least


def projection(seed, distance):
    target = symmetric(seed, 4)

    def model(X):
        return ((X - target) ** 2).sum(), [-X], []

    return model, [((4, 4), True, distance)], ((psd_part(target) - target) ** 2).sum()


def least_eigenvalue(seed, distance):
    matrix = symmetric(seed, 4)

    def model(v):
        return v @ matrix @ v, [], [v @ v - 1]

    return model, [((4,), False, distance)], np.linalg.eigvalsh(matrix)[0]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("distance", [0, 1e3])
@pytest.mark.parametrize("family", [lqr, sampled_lqr, projection, least_eigenvalue])
def test_units_origins_offset_and_order_change_nothing(family, distance, seed):
    model, specifications, least = family(seed, distance)
    posing = Posing(seed, decades=1.5 if distance else 2.5)
    quantities = posing.variables(specifications)
    problem = posing.problem(*model(*quantities))
    result = sf.solve(problem)
    value, blocks, equations = model(*map(result.value, quantities))
    assert result.success and value == pytest.approx(least, rel=1e-4, abs=1e-5)
    assert all(np.linalg.eigvalsh(block)[-1] < 1e-5 for block in blocks)
    assert all(abs(item) < 1e-5 for item in equations)
    again = sf.solve(problem, result.x)
    assert again.success and again.fun == pytest.approx(result.fun, rel=1e-6)


@pytest.mark.parametrize("centre", [0, 200, 5e6])
def test_the_least_circle_around_points_in_survey_coordinates(centre):
    """Its diameter joins the first two points."""
    points = centre + np.array([[-30, 5], [30, -5], [0, 20], [10, -12]])
    middle, square = sf.Variable(2), sf.Variable()
    rows = [sf.sum_squares(point - middle) <= square for point in points]
    result = sf.solve(sf.Problem(square, rows))
    assert result.success and result.fun == pytest.approx(925, rel=1e-6)


def test_a_row_of_rounding_is_not_scaled_into_a_constraint():
    x = sf.Variable(2)
    eps = 1e-16
    block = sf.bmat([[x[0], 1, eps * x[1]], [1, x[1], 0], [eps * x[1], 0, eps**2 * (x[0] - 3)]])
    result = sf.solve(sf.Problem(x.sum(), [block >> 0]))
    assert result.success and result.fun == pytest.approx(2)


def test_a_row_in_tiny_units_is_still_a_constraint():
    x, units = sf.Variable(2), np.array([1, 1e-9])
    block = sf.bmat([[x[0], 1], [1, x[1]]]) * np.outer(units, units)
    result = sf.solve(sf.Problem(x.sum(), [block >> 0]))
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-4)


@pytest.mark.parametrize("size", [1e-12, 1e-3, 1e9])
def test_a_warm_start_follows_a_parameter_into_other_units(size):
    x, level = sf.Variable(2), sf.Parameter(value=1.0)
    solver = sf.Solver(sf.Problem(x.sum(), [sf.bmat([[x[0], level], [level, x[1]]]) >> 0]))
    result = solver.solve(warm_start=solver.solve(), parameters={level: size})
    assert result.success and result.x / size == pytest.approx([1, 1], abs=1e-4)


def test_a_warm_start_from_another_problem_brings_none_of_its_units():
    x = sf.Variable(2)
    first, second = (
        sf.Problem(x.sum(), [sf.bmat([[x[0], size], [size, x[1]]]) >> 0]) for size in (1e6, 1e-9)
    )
    result = sf.solve(second, warm_start=sf.solve(first))
    assert result.success and result.x == pytest.approx([1e-9, 1e-9], rel=1e-4, abs=0)


def test_a_state_without_units_still_warms_a_solve():
    """Earlier releases stored none."""
    x = sf.Variable(2)
    problem = sf.Problem(1e3 * x[0] + x[1], [sf.bmat([[x[0], 1], [1, x[1]]]) >> 0])
    first = sf.solve(problem)
    del first.state["units"]
    again = sf.solve(problem, warm_start=first)
    assert again.success and again.nit == 0 and again.x.tolist() == first.x.tolist()
