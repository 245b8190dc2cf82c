"""Variables and parameters."""

from __future__ import annotations

import itertools
import math
import operator
import secrets
from typing import Any

import numpy as np

from sdpfilter._arrays import asymmetry, finite_array
from sdpfilter._core.problem.structure import (
    Floats,
    packed_entries,
    packed_position,
    packed_size,
    require_memory,
)
from sdpfilter.expressions.expression import Expression, Shape
from sdpfilter.expressions.terms import Terms

# A symbol is a leaf's serial number in its high bits and a position in its low bits. The
# random first serial keeps leaves that were pickled in other processes apart from ours.
POSITION_BITS = 31
_serials = itertools.count(1 + secrets.randbits(30))


def _checked_shape(shape: Any, symmetric: bool) -> Shape:
    try:
        lengths = tuple(operator.index(n) for n in (shape if np.iterable(shape) else [shape]))
    except TypeError:
        raise TypeError(f"shape must be an integer or a tuple of them, got {shape!r}") from None
    if len(lengths) > 2 or any(n < 1 for n in lengths):
        raise ValueError(f"shape must have at most two positive lengths, got {shape!r}")
    if symmetric and (len(lengths) != 2 or lengths[0] != lengths[1]):
        raise ValueError(f"symmetric=True needs a square shape, got {shape!r}")
    require_memory(math.prod(lengths), f"shape {lengths}", bytes_each=100)
    return lengths


class Leaf(Expression):
    """An array of free symbols. A symmetric one has a symbol per lower-triangle entry."""

    def __init__(self, shape: Any, symmetric: bool, name: str | None) -> None:
        shape = _checked_shape(shape, symmetric)
        self.symmetric, self.name = bool(symmetric), name
        self._serial, self._token = next(_serials), secrets.randbits(64)
        entries = positions = np.arange(math.prod(shape))
        self._count, self._sources = len(entries), entries
        if symmetric:
            i, j = np.divmod(entries, shape[0])
            positions = packed_position(shape[0], np.maximum(i, j), np.minimum(i, j))
            rows, columns, _ = packed_entries(shape[0])
            self._count, self._sources = packed_size(shape[0]), rows * shape[0] + columns
        symbols = (self._serial << POSITION_BITS) + positions
        super().__init__(shape, Terms(entries, symbols[:, None], np.ones(len(entries))))
        self._leaves = {self._serial: self}

    def _flatten(self, value: Any, what: str) -> Floats:
        """The symbols' values, given the array's."""
        array = finite_array(value, what)
        if array.shape != self.shape:
            if array.ndim and array.squeeze().shape != tuple(n for n in self.shape if n > 1):
                raise ValueError(f"{what} has shape {array.shape}, expected {self.shape}")
            array = array.reshape(self.shape) if array.ndim else np.full(self.shape, array)
        if self.symmetric and (pair := asymmetry(array)):
            raise ValueError(f"{what} is not symmetric: {pair}")
        return array.ravel()[self._sources]

    def __repr__(self) -> str:
        extras = ", symmetric=True" * self.symmetric + f", name={self.name!r}" * bool(self.name)
        return f"{type(self).__name__}({self.shape}{extras})"


class Variable(Leaf):
    """An unknown scalar, vector or matrix.

    Parameters
    ----------
    shape
        ``()`` for a scalar, a length, or ``(rows, columns)``.
    symmetric
        Whether a square matrix is symmetric.
    name
        Shown in messages.
    """

    def __init__(self, shape: Any = (), symmetric: bool = False, name: str | None = None) -> None:
        super().__init__(shape, symmetric, name)


class Parameter(Leaf):
    """Data that can change between solves without compiling again: assign to `value`.

    The other arguments are those of `Variable`. Without `shape`, it is that of `value`.
    """

    def __init__(
        self, shape: Any = None, value: Any = None, symmetric: bool = False, name: str | None = None
    ) -> None:
        super().__init__(np.shape(value) if shape is None else shape, symmetric, name)
        self._flat: Floats | None = None
        if value is not None:
            self.value = value

    @property
    def value(self) -> Any:
        """A read-only copy of the current value, or None."""
        if self._flat is None:
            return None
        array = self._flat[self._terms.factors[:, 0] % 2**POSITION_BITS].reshape(self.shape)
        array.flags.writeable = False
        return array[()]

    @value.setter
    def value(self, value: Any) -> None:
        self._flat = self._flatten(value, self.name or "the parameter's value")
