"""How much rounding a function's values carry, which sets the steps of differences."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.callbacks.differences import DOUBLE, Domain

SINGLE = float(np.finfo(np.float32).eps)
SPAN = 3e-2  # of x, over which values are sampled
SAMPLES, ORDER = 9, 6  # differences of this order remove the smooth part of the samples
MOST_HALVINGS = 36  # which bring the samples to within rounding of each other
SMOOTH_HALVINGS = 4  # in a row without a jump, after which there is none
LEAST_JUMP, MOST_JUMP = 1e-9, 1e-3  # relative; below, ordinary steps do; above, it is no rounding

Function = Callable[[Floats], Floats]


def precision_of(answer: Any) -> float:
    """The relative rounding of a function's answer, as far as its type tells."""
    kind = getattr(answer, "dtype", None)
    kind = kind if isinstance(kind, np.dtype) else np.asarray(answer).dtype
    if kind.kind == "f":
        return max(float(np.finfo(kind).eps), DOUBLE)
    return DOUBLE


def hidden_precision(fun: Function, x: Floats, value: Floats, domain: Domain) -> float:
    """The relative rounding of a function that returns doubles, but may not compute in them."""
    if _looks_single(fun, x, value, domain):
        return SINGLE
    try:
        with np.errstate(all="ignore"):
            jump = _largest_jump(fun, domain.near(x, SPAN / 4), domain.near(x, SPAN))
    except (ArithmeticError, ValueError):  # outside its domain, where the solve may never go
        return DOUBLE
    return jump if LEAST_JUMP < jump < MOST_JUMP else DOUBLE


def _looks_single(fun: Function, x: Floats, value: Floats, domain: Domain) -> bool:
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


def _largest_jump(fun: Function, first: Floats, last: Floats) -> float:
    """Relative to the values' size. Rounding jumps, where a kink or a sharp bend only looks rough.

    It halves the line again and again, keeping the part whose middle is furthest off its chord.
    """

    def at(place: float) -> Floats:
        return fun(first + place * (last - first)).flatten()

    width, smooth = 1 / (SAMPLES - 1), 0
    values = np.array([at(k * width) for k in range(SAMPLES)])
    size = max(abs(values).max(initial=0), np.ptp(values, axis=0).max(initial=0) / SPAN)
    if not abs(np.diff(values, ORDER, axis=0)).max(initial=0) > LEAST_JUMP * size:
        return 0
    left = 0.0
    for _ in range(MOST_HALVINGS):
        bends = abs(np.diff(values, 2, axis=0)).max(axis=1) / size
        k = int(bends.argmax())
        smooth = 0 if bends[k] > LEAST_JUMP else smooth + 1
        if smooth == SMOOTH_HALVINGS:
            break
        left, width = left + k * width, width / 2
        between = at(left + width), at(left + 3 * width)
        values = np.array([values[k], between[0], values[k + 1], between[1], values[k + 2]])
    return float(bends[k])
