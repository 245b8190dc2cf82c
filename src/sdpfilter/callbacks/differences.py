"""First derivatives from function values."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats, require_memory

DOUBLE, SINGLE = float(np.finfo(float).eps), float(np.finfo(np.float32).eps)
LEAST_SIGNAL = 100  # rounding errors, by which a step must change a function
AFFINE_BEND = 1e-9  # over a rise, below which a function is straight
WIDEST_STEP = 0.1
COMPLEX_STEP = 1e-30


@dataclass
class Domain:
    """Where functions may be called, and the size of a variable that is near zero."""

    lower: Floats
    upper: Floats
    typical: float = 1.0

    def clip(self, x: Floats) -> Floats:
        return np.clip(x, self.lower, self.upper)

    def near(self, x: Floats, share: float) -> Floats:
        """A point in general position, within `share` of x."""
        steps = share * np.maximum(abs(x), self.typical)
        steps *= np.random.default_rng(0).uniform(0.5, 1, len(x))
        return self.clip(np.where(x + steps <= self.upper, x + steps, x - steps))


def central_error(precision: float) -> float:
    """The relative error of central differences of values with this relative rounding."""
    return float(4 * precision ** (2 / 3))


def precision_of(answer: Any) -> float:
    """The relative rounding of a function's answer, as far as its type tells."""
    kind = getattr(answer, "dtype", None)
    kind = kind if isinstance(kind, np.dtype) else np.asarray(answer).dtype
    if kind.kind == "f":
        return max(float(np.finfo(kind).eps), DOUBLE)
    return DOUBLE


def looks_single(fun: Callable[[Floats], Floats], x: Floats, value: Floats, domain: Domain) -> bool:
    """Whether single-precision values arrive as doubles, as they do from ``float(tensor)``."""

    def fits(values: Floats) -> bool:
        with np.errstate(over="ignore"):
            return bool(np.isfinite(values).all() and (values.astype(np.float32) == values).all())

    if not fits(value):
        return False
    for share in (1e-3, 3e-2):
        if not np.array_equal(nearby := fun(domain.near(x, share)), value):
            return nearby.shape == value.shape and fits(nearby)
    return False


def central_differences(
    fun: Callable[[Floats], Floats], x: Floats, count: int, domain: Domain, precision: float
) -> Floats:
    """The (count, n) Jacobian. The step widens while the values' rounding hides its effect."""
    share = precision ** (1 / 3)
    while True:
        seen: list[Floats] = []
        jacobian = _differences(fun, x, count, domain, share, seen)
        if not seen or 10 * share > WIDEST_STEP:
            return jacobian
        hidden = LEAST_SIGNAL * precision * abs(seen[0]).max(initial=0)
        if not np.ptp(seen, axis=0).max(initial=0) < hidden:
            return jacobian
        if not abs(fun(x.copy()) - seen[0]).max() < hidden:  # a minimum: level, but curved
            return jacobian
        share *= 10


def _differences(
    fun: Callable[[Floats], Floats],
    x: Floats,
    count: int,
    domain: Domain,
    share: float,
    seen: list[Floats],
) -> Floats:
    """To second order, and one-sided at a bound or beside a NaN. `seen` gains the finite values."""
    require_memory(count * len(x), "a Jacobian by differences (give jac)", bytes_each=24)
    jacobian = np.zeros((len(x), count))
    centre = None

    def at(j: int, step: float) -> Floats:
        moved = x.copy()
        moved[j] = min(max(x[j] + step, domain.lower[j]), domain.upper[j])
        value = fun(moved)
        if np.isfinite(value).all():
            seen.append(value)
        return value

    for j in range(len(x)):
        step = (x[j] + share * max(abs(x[j]), domain.typical)) - x[j]
        above, below = domain.upper[j] - x[j], x[j] - domain.lower[j]
        if min(above, below) >= step:
            finite = len(seen)
            ahead, behind = at(j, step), at(j, -step)
            if len(seen) == finite + 2:
                jacobian[j] = (ahead - behind) / (2 * step)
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


def second_differences(
    fun: Callable[[Floats], float], x: Floats, domain: Domain, precision: float
) -> Floats:
    """The Hessian from n^2 / 2 values, or from a few if they show the function to be affine."""
    n, centre = len(x), fun(x.copy())
    above, below = domain.upper - x, x - domain.lower
    steps = precision ** (1 / 3) * np.maximum(abs(x), domain.typical)
    steps = np.minimum(steps, np.maximum(above, below) / 2)
    steps = np.where(2 * steps <= above, steps, -steps)
    far = domain.near(x, 1e-3)
    ends = fun(far.copy()), fun((x + far) / 2)
    if abs(ends[0] - 2 * ends[1] + centre) <= AFFINE_BEND * abs(ends[0] - centre):
        return np.zeros((n, n))

    def at(*moved: int) -> float:
        point = x.copy()
        for j in moved:
            point[j] += steps[j]
        return fun(domain.clip(point))

    hessian, rises = np.zeros((n, n)), [at(j) - centre for j in range(n)]
    for i, j in itertools.combinations_with_replacement(np.flatnonzero(steps).tolist(), 2):
        bend = at(i, j) - centre - rises[i] - rises[j]
        hessian[i, j] = hessian[j, i] = bend / (steps[i] * steps[j])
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
