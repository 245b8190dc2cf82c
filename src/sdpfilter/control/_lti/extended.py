"""Polynomials and small matrices in extended precision, as NumPy arrays of `Decimal`.

A double converts exactly, so these routines work on the very numbers that the user gave, and their
own rounding is far below that of the data. Coefficients run from the highest power down.
"""

from __future__ import annotations

import decimal
import functools
from collections.abc import Callable
from decimal import Decimal
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sdpfilter._core.problem.structure import Floats

Decimals = NDArray[np.object_]
Complexes = NDArray[Any]  # real or complex
Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")

DIGITS = 200
CONTEXT = decimal.Context(DIGITS, decimal.ROUND_HALF_EVEN, -(10**8), 10**8, traps=[])
# An exact zero root comes out near 10 ** (-DIGITS / multiplicity) of the largest root.
ZERO_ROOT = 1e-24
MOST_ITERATIONS = 120  # a root of multiplicity m gains only a factor (m + 1) / (m - 1) in each
REAL = 1e-12  # imaginary part over modulus


def precise(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Run with `DIGITS` digits, whatever the caller's own decimal context is."""

    @functools.wraps(function)
    def wrapped(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Answer:
        with decimal.localcontext(CONTEXT):
            return function(*args, **kwargs)

    return wrapped


def lifted(array: ArrayLike) -> Decimals:
    """The same numbers, exactly."""
    return np.frompyfunc(Decimal.from_float, 1, 1)(np.asarray(array, float))


@precise
def solve(matrix: Decimals, right: Decimals) -> Decimals:
    """By Gauss-Jordan elimination with row pivoting. `right` is a matrix."""
    n, rows = len(matrix), np.hstack([matrix, right])
    for k in range(n):
        pivot = k + int(abs(rows[k:, k]).argmax())
        if not rows[pivot, k]:
            raise np.linalg.LinAlgError("singular matrix")
        rows[[k, pivot]] = rows[[pivot, k]]
        rows[k, k:] /= rows[k, k]
        others = [i for i in range(n) if i != k and rows[i, k]]
        rows[others, k:] -= np.outer(rows[others, k], rows[k, k:])
    return rows[:, n:]


@precise
def characteristic(matrix: Decimals) -> Decimals:
    """det(sI - matrix), by elimination to Hessenberg form and the recurrence of its minors."""
    h, n = matrix.copy(), len(matrix)
    for k in range(1, n - 1):
        pivot = k + int(abs(h[k:, k - 1]).argmax())
        h[[k, pivot]] = h[[pivot, k]]
        h[:, [k, pivot]] = h[:, [pivot, k]]
        if below := [i for i in range(k + 1, n) if h[i, k - 1]]:
            factors = h[below, k - 1] / h[k, k - 1]
            h[below, k:] -= np.outer(factors, h[k, k:])
            h[:, k] += h[:, below] @ factors
    minors = [lifted([1])]
    for k in range(n):
        minor, chain = np.append(minors[k], lifted([0])), Decimal(1)
        for i in range(k, -1, -1):
            minor[k + 1 - i :] -= chain * h[i, k] * minors[i]
            chain *= h[i, i - 1]
        minors.append(minor)
    return minors[n]


@precise
def shifted(coefficients: Decimals, centre: float) -> Decimals:
    """The same polynomial in powers of the distance from `centre`."""
    result, by = coefficients.copy(), Decimal(centre)
    for end in range(len(result), 1, -1) if centre else ():
        for k in range(1, end):
            result[k] += by * result[k - 1]
    return result


@precise
def from_roots(upper_roots: Any) -> Decimals:
    """The monic polynomial with these roots, and the conjugates of those that are complex."""
    result = lifted([1])
    for root in upper_roots:
        one, real, imaginary = lifted([1, root.real, root.imag])
        factor = [one, -2 * real, real**2 + imaginary**2] if root.imag else [one, -real]
        result = np.convolve(result, np.array(factor))
    return result


def _newton_steps(coefficients: Decimals, points: Complexes) -> Complexes:
    """p / p' at each point, by Horner's rule on real and imaginary parts."""
    x, y = lifted(points.real), lifted(points.imag)
    real = imaginary = slope_real = slope_imaginary = 0 * x
    for coefficient in coefficients:
        slope_real, slope_imaginary = (
            slope_real * x - slope_imaginary * y + real,
            slope_real * y + slope_imaginary * x + imaginary,
        )
        real, imaginary = real * x - imaginary * y + coefficient, real * y + imaginary * x
    size = slope_real**2 + slope_imaginary**2
    along = (real * slope_real + imaginary * slope_imaginary) / size
    across = (imaginary * slope_real - real * slope_imaginary) / size
    return np.nan_to_num(along.astype(float) + 1j * across.astype(float), posinf=0, neginf=0)


def _root_sizes(coefficients: Decimals) -> Floats:
    """Their decimal logarithms, descending, to within about one: the Newton polygon's slopes."""
    logs = [float(item.adjusted()) if item else -np.inf for item in coefficients]
    return np.diff(concave_envelope(np.array(logs)))


def concave_envelope(heights: Floats) -> Floats:
    """The least concave sequence above these, of which the first and the last are finite."""
    hull: list[int] = []
    for k in np.flatnonzero(np.isfinite(heights)):
        while len(hull) > 1:
            i, j = hull[-2:]
            if (heights[j] - heights[i]) * (k - i) > (heights[k] - heights[i]) * (j - i):
                break
            hull.pop()
        hull.append(int(k))
    return np.interp(np.arange(len(heights)), hull, heights[hull])


@precise
def roots(coefficients: Decimals) -> Complexes:
    """Each to double precision, however ill-conditioned it is, by Aberth's iteration."""
    degree, kept = len(coefficients) - 1, np.trim_zeros(coefficients, "b")
    if len(kept) > 1:
        sizes = _root_sizes(kept)
        kept = kept[: 1 + np.count_nonzero(sizes > sizes[0] + np.log10(ZERO_ROOT))]
    if (n := len(kept) - 1) < 1:
        return np.zeros(degree, complex)
    unit = Decimal(10) ** round(sizes[:n].mean())
    kept = np.array([item / kept[0] / unit**k for k, item in enumerate(kept)])
    found = np.roots(kept.astype(float).clip(-1e300, 1e300)).astype(complex)
    found[found == 0] = 10 ** (sizes[n - 1] - sizes[:n].mean())
    # Off the real axis and apart, or a real pair could never turn into a complex one.
    found *= 1 + 1e-9 * np.exp(1j * np.arange(1, n + 1))
    moving = np.arange(n)
    for _ in range(MOST_ITERATIONS):
        newton, gaps = _newton_steps(kept, found[moving]), found[moving, None] - found
        repulsion = np.divide(1, gaps, out=np.zeros_like(gaps), where=gaps != 0).sum(axis=1)
        steps = newton / (1 - newton * repulsion)
        found[moving] -= steps
        if not len(moving := moving[abs(steps) > 2e-16 * abs(found[moving])]):
            break
    found = found[np.argsort(-found.imag / abs(found))] * float(unit)
    pairs = min(int(np.count_nonzero(found.imag > REAL * abs(found))), n // 2)
    upper, real = found[:pairs], found[pairs : n - pairs].real
    upper.real[abs(upper.real) < 1e-16 * upper.imag] = 0
    return np.concatenate([upper, upper.conj(), real, np.zeros(degree - n)])
