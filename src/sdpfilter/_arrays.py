"""Conversion of user input to real arrays, with errors that name the argument."""

from __future__ import annotations

import contextlib
import math
import numbers
import reprlib
from typing import Any

import numpy as np
from scipy import sparse

from sdpfilter._core.problem.structure import Floats

SYMMETRY_TOLERANCE = 1e-6  # relative; single-precision rounding passes


def _refuse_masked(value: Any, name: str) -> None:
    """Conversion would drop the mask, and bring the hidden numbers back."""
    items = value if isinstance(value, (list, tuple)) else (value,)
    if any(isinstance(item, np.ma.MaskedArray) and np.ma.is_masked(item) for item in items):
        raise ValueError(f"{name} has masked entries; leave them out, or fill them")


def real_array(value: Any, name: str) -> Floats:
    """A dense float64 array, which may share memory with `value`."""
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value
    if isinstance(value, float):
        return np.array(value)
    if sparse.issparse(value):
        value = value.toarray()
    _refuse_masked(value, name)
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and not any(item is None for item in array.flat):
            array = array.astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of real numbers: {error}") from None
    if array.dtype.kind == "c":
        raise ValueError(f"{name} is complex, but must be real")
    if array.dtype.kind not in "biuf":
        items = np.array(value, object).flat
        wrong = next((item for item in items if not isinstance(item, numbers.Real)), value)
        raise TypeError(f"{name} must hold real numbers, not {reprlib.repr(wrong)}")
    return array.astype(float, copy=False)


def finite_array(value: Any, name: str) -> Floats:
    """A finite float64 copy."""
    array = np.array(real_array(value, name), order="C")
    if not np.isfinite(array).all():
        where = [int(i) for i in np.argwhere(~np.isfinite(array))[0]]
        bad = array[tuple(where)]
        raise ValueError(f"{name} must be finite, but {name}{where or ''} is {bad}")
    return array


def finite_numbers(value: Any, name: str) -> Any:
    """A finite copy, in complex128 if the input is complex and else in float64."""
    if type(value) in (int, float) and math.isfinite(value):
        return np.array(float(value))
    if sparse.issparse(value):
        value = value.toarray()
    _refuse_masked(value, name)
    with contextlib.suppress(TypeError, ValueError):
        value = np.asarray(value) if np.iscomplexobj(value) else value
    if getattr(getattr(value, "dtype", None), "kind", "") == "c":
        return np.asarray(finite_array(value.real, name) + 1j * finite_array(value.imag, name))
    return finite_array(value, name)


def complex_form(multiplier: Floats) -> Any:
    """The multiplier of a Hermitian matrix R + iI, from that of ``[[R, -I], [I, R]]``."""
    (top, right), (left, bottom) = (np.hsplit(half, 2) for half in np.vsplit(multiplier, 2))
    return top + bottom + 1j * (left - right)


def asymmetry(matrix: Floats, scale: float | None = None) -> str | None:
    """A description of the worst pair of entries, if they differ beyond rounding."""
    difference = abs(matrix - matrix.T)
    scale = abs(matrix).max() if scale is None else scale
    if not difference.max() > SYMMETRY_TOLERANCE * scale:
        return None
    i, j = np.unravel_index(difference.argmax(), matrix.shape)
    return f"entry [{i}, {j}] is {matrix[i, j]:.8g} but [{j}, {i}] is {matrix[j, i]:.8g}"
