"""First derivatives from function values."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdpfilter._core.structure import Floats, require_memory

CENTRAL_STEP = float(np.finfo(float).eps) ** (1 / 3)
CENTRAL_ERROR = 4 * CENTRAL_STEP**2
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


def central_differences(
    fun: Callable[[Floats], Floats], x: Floats, count: int, domain: Domain
) -> Floats:
    """The (count, n) Jacobian, to second order. One-sided at a bound or beside a NaN."""
    require_memory(count * len(x), "a Jacobian by differences (give jac)", bytes_each=24)
    jacobian = np.zeros((len(x), count))
    centre = None

    def at(j: int, step: float) -> Floats:
        moved = x.copy()
        moved[j] = min(max(x[j] + step, domain.lower[j]), domain.upper[j])
        return fun(moved)

    for j in range(len(x)):
        step = (x[j] + CENTRAL_STEP * max(abs(x[j]), domain.typical)) - x[j]
        above, below = domain.upper[j] - x[j], x[j] - domain.lower[j]
        if min(above, below) >= step:
            ahead, behind = at(j, step), at(j, -step)
            if np.isfinite(ahead).all() and np.isfinite(behind).all():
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
