"""First derivatives from function values."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.runtime.capacity import require_memory

DOUBLE = float(np.finfo(float).eps)
LEAST_SIGNAL = 100  # rounding errors, by which a step must change a function
AFFINE_BEND = 1e-9  # over a rise, below which a function is straight
WIDEST_STEP, LEAST_SHARE = 0.1, 1e-3
COMPLEX_STEP = 1e-30
MOST_SHORTENINGS = 8  # of a step that a kept constraint forbids on both sides


@dataclass
class Domain:
    """Where functions may be called, and the size of a variable that is near zero."""

    lower: Floats
    upper: Floats
    typical: float = 1.0
    shares: Any = 1.0  # see `bending_shares`
    guard: Any = None  # says whether a point meets the constraints that are kept feasible

    def admits(self, x: Floats) -> bool:
        return self.guard is None or bool(self.guard(x))

    def room(self, x: Floats, move: Floats) -> float:
        """A share of the move, perhaps negative, that the guard admits."""
        shares = (sign * 0.25**k for k in range(MOST_SHORTENINGS) for sign in (1, -1))
        return next((share for share in shares if self.admits(self.clip(x + share * move))), 0)

    def sizes(self, x: Floats) -> Floats:
        return np.maximum(abs(x), self.typical) * self.shares

    def clip(self, x: Floats) -> Floats:
        return np.clip(x, self.lower, self.upper)

    def near(self, x: Floats, share: float) -> Floats:
        """A point in general position, within `share` of x."""
        steps = share * np.maximum(abs(x), self.typical)
        steps *= _general_position(len(x))
        steps = np.where(x + steps <= self.upper, steps, -steps)
        return self.clip(x + steps * (self.room(x, steps) if self.guard else 1))


@lru_cache(4)
def _general_position(n: int) -> Floats:
    return np.random.default_rng(0).uniform(0.5, 1, n)


def central_error(precision: float) -> float:
    """The relative error of central differences of values with this relative rounding."""
    return float(4 * precision ** (2 / 3))


def central_differences(
    fun: Callable[[Floats], Floats], x: Floats, count: int, domain: Domain, precision: float
) -> Floats:
    """The (count, n) Jacobian. The step widens while the values' rounding hides its effect."""
    share, narrower = precision ** (1 / 3), None
    while True:
        seen: list[Floats] = []
        jacobian = _differences(fun, x, count, domain, share, seen, narrower)
        if not seen or 10 * share > WIDEST_STEP:
            return jacobian
        hidden = LEAST_SIGNAL * precision * abs(seen[0]).max(initial=0)
        if not np.ptp(seen, axis=0).max(initial=0) < hidden:
            return jacobian
        centre = fun(x.copy())
        if not abs(centre - seen[0]).max() < hidden:  # a minimum: level, but curved
            return jacobian
        # In less than double precision, the narrower differences are too rough to fall back on.
        share, narrower = 10 * share, (centre, jacobian) if precision == DOUBLE else None


def _differences(
    fun: Callable[[Floats], Floats],
    x: Floats,
    count: int,
    domain: Domain,
    share: float,
    seen: list[Floats],
    narrower: tuple[Floats, Floats] | None,
) -> Floats:
    """To second order, and one-sided at a bound or beside a NaN. `seen` gains the finite values.

    `narrower` holds the values at x and the Jacobian by narrower steps, if these are wide ones.
    """
    require_memory(count * len(x), "a Jacobian by differences (give jac)", bytes_each=24)
    jacobian = np.zeros((len(x), count))
    (centre, earlier), sizes = narrower or (None, None), domain.sizes(x)

    def at(j: int, step: float) -> Floats:
        moved = x.copy()
        moved[j] = min(max(x[j] + step, domain.lower[j]), domain.upper[j])
        value = fun(moved)
        if np.count_nonzero(np.isfinite(value)) == value.size:  # faster than all()
            seen.append(value)
        return value

    for j in range(len(x)):
        step = share * sizes[j]
        if domain.guard:
            step *= abs(domain.room(x, 2 * step * (np.arange(len(x)) == j))) or 1
        step = (x[j] + step) - x[j]
        above, below = domain.upper[j] - x[j], x[j] - domain.lower[j]
        if min(above, below) >= step:
            finite = len(seen)
            ahead, behind = at(j, step), at(j, -step)
            if len(seen) == finite + 2:
                jacobian[j] = (ahead - behind) / (2 * step)
                if centre is not None and earlier is not None:
                    # A wide step across a flat minimum sees only its walls.
                    is_across = (ahead - centre) * (behind - centre) > 0
                    jacobian[j, is_across] = earlier[is_across, j]
                continue
            if not np.isfinite(ahead).all():
                above = 0
        step = min(step, max(above, below) / 2)
        step = step if above >= 2 * step else -step
        if step:
            centre = fun(x.copy()) if centre is None else centre
            near, far = at(j, step), at(j, 2 * step)
            with np.errstate(invalid="ignore"):
                jacobian[j] = (4 * near - far - 3 * centre) / (2 * step)
    return jacobian.T


def bending_shares(
    fun: Callable[[Floats], float], x: Floats, domain: Domain, precision: float, size: float
) -> Floats:
    """Per variable: the share of its size over which a function of this size bends, up to 1.

    Near the edge of its domain, as log det at a thin matrix, that is far less than x suggests.
    """
    shares, centre = np.ones(len(x)), fun(x.copy())
    for j, step in enumerate(precision ** (1 / 3) * domain.sizes(x)):
        move = step * (np.arange(len(x)) == j)
        if domain.lower[j] <= x[j] - step and x[j] + step <= domain.upper[j]:
            bend = abs(fun(x + move) - 2 * centre + fun(x - move)) / precision ** (2 / 3)
            if bend > max(size, abs(centre)) > 0:
                shares[j] = max(np.sqrt(max(size, abs(centre)) / bend), LEAST_SHARE)
    return shares


def is_straight(fun: Callable[[Floats], float], x: Floats, domain: Domain) -> bool:
    far = domain.near(x, 1e-3)
    start, middle, end = fun(x.copy()), fun((x + far) / 2), fun(far)
    return abs(start - 2 * middle + end) <= AFFINE_BEND * abs(end - start)


def second_differences(
    fun: Callable[[Floats], float], x: Floats, domain: Domain, precision: float
) -> Floats:
    """The Hessian from n^2 values.

    It is the mean of the differences on two opposite sides, or of those that the domain allows.
    """
    centre = fun(x.copy())
    above, below = domain.upper - x, x - domain.lower
    steps = precision ** (1 / 4) * domain.sizes(x)
    steps = np.minimum(steps, np.maximum(above, below) / 2)
    sides = (
        np.where(2 * steps <= above, steps, -steps),
        np.where(2 * steps <= below, -steps, steps),
    )
    first, second = [_one_sided(fun, x, centre, side, domain) for side in sides]
    return np.where(np.isfinite(first + second), (first + second) / 2, np.fmax(first, second))


def aligned_differences(
    fun: Callable[[Floats], float], x: Floats, near: Floats, domain: Domain, precision: float
) -> Floats | None:
    """The Hessian from n^2 / 2 values along the axes of one `near` it; None at a domain's edge.

    Each step is as long as the curvature there allows, so flat directions keep their digits.
    """
    sizes, centre = domain.sizes(x), fun(x.copy())
    curvatures, axes = np.linalg.eigh(near * sizes * sizes[:, None])
    # An active constraint's value is zero, but has the rounding of its terms. A slope shows those.
    width = precision ** (1 / 2)
    terms = abs(fun(domain.clip(x + width * sizes * np.linspace(0.5, 1, len(x)))) - centre) / width
    size = np.nanmax([abs(centre), terms, abs(curvatures).min(), precision * abs(curvatures).max()])
    lengths = precision ** (1 / 3) * np.sqrt(size / np.maximum(abs(curvatures), size))
    # Where the function is flat against its own value, rounding would hide so short a step's bend.
    with np.errstate(divide="ignore", invalid="ignore"):
        visible = np.sqrt(LEAST_SIGNAL * precision * abs(centre) / abs(curvatures))
    lengths = np.fmax(lengths, visible.clip(max=precision ** (1 / 4)))
    steps = (sizes[:, None] * axes * lengths).T
    reach = 2 * abs(steps).max(axis=0)
    if (x - reach < domain.lower).any() or (x + reach > domain.upper).any():
        return None
    rises, bends = [fun(x + step) - centre for step in steps], np.zeros(near.shape)
    for i, j in itertools.combinations_with_replacement(range(len(x)), 2):
        bends[i, j] = bends[j, i] = fun(x + steps[i] + steps[j]) - centre - rises[i] - rises[j]
    back = axes / lengths / sizes[:, None]
    return back @ bends @ back.T if np.isfinite(bends).all() else None


def _one_sided(
    fun: Callable[[Floats], float], x: Floats, centre: float, steps: Floats, domain: Domain
) -> Floats:
    once, twice = domain.clip(x + steps), domain.clip(x + 2 * steps)

    def at(i: int, j: int) -> float:
        point = x.copy()
        point[i], point[j] = once[i], twice[j] if i == j else once[j]
        return fun(point)

    moving, hessian = np.flatnonzero(steps).tolist(), np.zeros((len(x), len(x)))
    rises = {j: fun(np.where(np.arange(len(x)) == j, once, x)) - centre for j in moving}
    for i, j in itertools.combinations_with_replacement(moving, 2):
        bend = at(i, j) - centre - rises[i] - rises[j]
        hessian[i, j] = hessian[j, i] = bend / float(steps[i] * steps[j])
    return hessian


def complex_steps(fun: Callable[[Any], Any], x: Floats, name: str) -> Floats:
    """The Jacobian of an analytic function, to rounding."""
    columns = []
    with warnings.catch_warnings():
        warnings.simplefilter("error", np.exceptions.ComplexWarning)
        for j in range(len(x)):
            moved = x.astype(complex)
            moved[j] += COMPLEX_STEP * 1j
            try:
                values = np.asarray(fun(moved))
            except np.exceptions.ComplexWarning:
                values = x
            if values.dtype.kind != "c":
                raise ValueError(f"{name} drops the imaginary part of x, so jac='cs' cannot work")
            columns.append(values.imag.ravel() / COMPLEX_STEP)
    return np.column_stack(columns)
