"""Variables and parameters."""

from __future__ import annotations

import itertools
import math
import operator
import os
import secrets
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sdpfilter._arrays import SYMMETRY_TOLERANCE, asymmetry, finite_array, finite_numbers
from sdpfilter._core.problem.structure import Floats, packed_position, packed_size
from sdpfilter._core.runtime.capacity import require_memory
from sdpfilter.expressions.expression import Expression
from sdpfilter.expressions.graph import Shape
from sdpfilter.expressions.terms import Terms

# The random first serial keeps leaves that were pickled in other processes apart from ours.
_serials = itertools.count(1 + secrets.randbits(30))


def _skip_ahead() -> None:
    """In a forked worker, which gets the leaves that its parent makes later."""
    global _serials
    _serials = itertools.count(next(_serials) + 2**30 + secrets.randbits(30))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_skip_ahead)


def checked_shape(shape: Any, symmetric: str) -> Shape:
    try:
        lengths = tuple(operator.index(n) for n in (shape if np.iterable(shape) else [shape]))
    except TypeError:
        raise TypeError(f"shape must be an integer or a tuple of them, got {shape!r}") from None
    if len(lengths) > 2 or any(n < 1 for n in lengths):
        raise ValueError(f"shape must have at most two positive lengths, got {shape!r}")
    if symmetric and (len(lengths) != 2 or lengths[0] != lengths[1]):
        raise ValueError(f"{symmetric}=True needs a square shape, got {shape!r}")
    require_memory(math.prod(lengths), f"shape {lengths}", bytes_each=100)
    return lengths


class Leaf(Expression):
    """An array of real symbols: its real parts, then any imaginary ones.

    A symmetric or Hermitian leaf has symbols for its lower triangle only, by columns.
    """

    def __init__(
        self, shape: Any, symmetric: bool, name: str | None, is_complex: bool, hermitian: bool
    ) -> None:
        if symmetric and hermitian:
            raise ValueError("give symmetric=True or hermitian=True, not both")
        shape = checked_shape(shape, "hermitian" if hermitian else "symmetric" if symmetric else "")
        super().__init__(shape, is_complex=bool(is_complex or hermitian))
        self.symmetric, self.hermitian, self.name = bool(symmetric), bool(hermitian), name
        self._is_self_adjoint = self.hermitian or (self.symmetric and not self._is_complex)
        self._serial, self._token = next(_serials), secrets.randbits(64)
        self._real_count = packed_size(shape[0]) if symmetric or hermitian else self.size
        self._count = self.size if hermitian else self._real_count * (1 + self._is_complex)

    @cached_property
    def _terms(self) -> Terms:
        """With the symbols numbered from 0."""
        entries = positions = np.arange(self.size)
        if self.symmetric or self.hermitian:
            i, j = np.divmod(entries, self.shape[0])
            positions = packed_position(self.shape[0], np.maximum(i, j), np.minimum(i, j))
        real = Terms(entries, positions[:, None], np.ones(self.size))
        if not self._is_complex:
            return real
        if self.hermitian:  # the diagonal has no imaginary part
            positions = positions - np.minimum(i, j) - 1
        signs = np.sign(i - j) if self.hermitian else np.ones(self.size)
        imaginary = Terms(entries, positions[:, None] + self._real_count, 1j * signs)
        both = Terms.joined([real, imaginary.only(signs != 0)])
        return both.only(np.argsort(both.entries, kind="stable"))

    @cached_property
    def _sources(self) -> Terms:
        """For each symbol, a term that holds it."""
        if not self._is_complex and not self.symmetric:
            return self._terms
        return self._terms.only(np.unique(self._terms.factors, return_index=True)[1])

    def _array(self, numbers: Floats) -> Any:
        """The array's value, given the symbols'."""
        terms = self._terms
        values = terms.coefficients * numbers[terms.factors[:, 0]]
        if self._is_complex:
            values = np.add.reduceat(values, np.searchsorted(terms.entries, np.arange(self.size)))
        return values.reshape(self.shape)

    def _flatten(self, value: Any, what: str) -> Floats:
        """The symbols' values, given the array's."""
        array = (finite_numbers if self._is_complex else finite_array)(value, what)
        if array.shape != self.shape:
            if array.ndim and array.squeeze().shape != tuple(n for n in self.shape if n > 1):
                raise ValueError(f"{what} has shape {array.shape}, expected {self.shape}")
            array = array.reshape(self.shape) if array.ndim else np.full(self.shape, array)
        if self.symmetric and (pair := asymmetry(array)):
            raise ValueError(f"{what} is not symmetric: {pair}")
        if (
            self.hermitian
            and abs(array - array.conj().T).max() > SYMMETRY_TOLERANCE * abs(array).max()
        ):
            raise ValueError(f"{what} is not Hermitian")
        numbers = array.ravel()[self._sources.entries]
        return (numbers / self._sources.coefficients).real if self._is_complex else numbers

    def _default(self) -> Floats:
        """The identity if it can be definite, else zero."""
        if self._is_self_adjoint:
            return (self._sources.entries % (self.shape[0] + 1) == 0).astype(float)
        return np.zeros(self._count)

    def __repr__(self) -> str:
        flags = {
            "symmetric": self.symmetric,
            "hermitian": self.hermitian,
            "complex": self._is_complex and not self.hermitian,
        }
        extras = "".join(f", {flag}=True" for flag, is_set in flags.items() if is_set)
        extras += f", name={self.name!r}" * bool(self.name)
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
    complex, hermitian
        Whether it is complex, and whether it is a Hermitian matrix.

    Examples
    --------
    >>> import sdpfilter as sf
    >>> P = sf.Variable((2, 2), symmetric=True, name="P")
    >>> result = sf.solve(sf.Problem(sf.trace(P), [P >> 0, P[0, 1] == 1]))
    >>> result.value(P).round(4)
    array([[1., 1.],
           [1., 1.]])
    """

    _is_unknown = True

    def __init__(
        self,
        shape: int | Sequence[int] = (),
        symmetric: bool = False,
        name: str | None = None,
        *,
        complex: bool = False,
        hermitian: bool = False,
    ) -> None:
        super().__init__(shape, symmetric, name, complex, hermitian)


class Parameter(Leaf):
    """Data that can change between solves without compiling again.

    Parameters
    ----------
    shape
        As for `Variable`; by default that of `value`.
    value
        The data. Assign to the attribute of this name to change them.
    symmetric, name, complex, hermitian
        As for `Variable`.

    Examples
    --------
    >>> import sdpfilter as sf
    >>> x, target = sf.Variable(), sf.Parameter(value=1.0)
    >>> solver = sf.Solver(sf.Problem((x - target) ** 2))
    >>> target.value = 3.0
    >>> solver.solve().x.round(4)
    array([3.])
    """

    def __init__(
        self,
        shape: int | Sequence[int] | None = None,
        value: ArrayLike | None = None,
        symmetric: bool = False,
        name: str | None = None,
        *,
        complex: bool = False,
        hermitian: bool = False,
    ) -> None:
        data: Any = value
        shape = np.shape(data) if shape is None else shape
        super().__init__(shape, symmetric, name, complex or np.iscomplexobj(data), hermitian)
        self._flat: Floats | None = None
        if value is not None:
            self.value = value

    @property
    def value(self) -> Any:
        """A read-only copy of the current value, or None."""
        if self._flat is None:
            return None
        array = self._array(self._flat)
        array.flags.writeable = False
        return array[()]

    @value.setter
    def value(self, value: Any) -> None:
        self._flat = self._flatten(value, self.name or "the parameter's value")
