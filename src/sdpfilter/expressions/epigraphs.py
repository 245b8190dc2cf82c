"""Convex and concave atoms with kinks. Each class holds a value, and two ways to state it.

Where the problem wants a convex atom small, a new variable bounds it through `cones`. Elsewhere the
core evaluates its `exact` form. `rewriting` chooses.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sdpfilter.expressions.atoms import bmat, trace
from sdpfilter.expressions.expression import Constraint, Expression, rearranged
from sdpfilter.expressions.graph import Shape
from sdpfilter.expressions.leaves import Variable
from sdpfilter.expressions.piecewise import leading, lengths, sum_of_eigenvalues, sums_of_largest
from sdpfilter.expressions.smooth import Atom, eigenvalues, singular_values

BRANCHING = 7  # entries under one node of a norm's tree, so that its block has order 8


class Nonsmooth(Atom):
    """`side` is 1 if it is convex, and -1 if concave."""

    side, is_nonnegative = 1, True

    def by_rows(self, a: Expression) -> Expression:
        """The argument as `cones` and `exact` take it: a row per entry, if the atom has several."""
        return a

    def cones(self, bound: Expression, a: Expression) -> list[Constraint]:
        """Constraints that hold just where `bound` is on this atom's side of its value."""
        raise NotImplementedError

    def exact(self, a: Expression) -> Expression:
        raise NotImplementedError


def norm_cones(bounds: Expression, rows: Expression) -> list[Constraint]:
    """Each row's 2-norm is at most its bound, by a tree of small arrow-shaped blocks."""
    count, width = rows.shape
    if rows._is_complex:
        return norm_cones(bounds, np.hstack([rows.real, rows.imag]))  # type: ignore[arg-type]
    if width > BRANCHING:
        groups = -(-width // BRANCHING)
        partial = Variable(count * groups)
        padding = [(0, 0), (0, groups * BRANCHING - width)]
        grouped = rearranged(lambda n: np.pad(n[0], padding).reshape(-1, BRANCHING), [rows])
        return norm_cones(partial, grouped) + norm_cones(bounds, partial.reshape(count, groups))

    def arrows(numbers: list[Any]) -> Any:
        blocks = numbers[0].reshape(-1, 1, 1) * np.eye(width + 1, dtype=int)
        blocks[:, 0, 1:] = blocks[:, 1:, 0] = numbers[1]
        return blocks.reshape(count, -1)

    return [Constraint(-rearranged(arrows, [bounds, rows]), "<<", is_stack=True)]


class Abs(Nonsmooth):
    name = "abs"

    def value(self, shape: Shape, a: Any) -> Any:
        return np.abs(a)

    def by_rows(self, a: Expression) -> Expression:
        return a.reshape(-1, 1)

    def cones(self, bound: Expression, a: Expression) -> list[Constraint]:
        if a._is_complex:
            return norm_cones(bound, a)
        return [a.reshape(-1) <= bound, -a.reshape(-1) <= bound]

    def exact(self, a: Expression) -> Expression:
        return lengths(a)


@dataclass
class Extreme(Nonsmooth):
    """The sum of the `count` largest entries, or with `side` -1 of the least."""

    side: int
    axis: int | None = None
    is_nonnegative: bool = False
    count: float = 1

    def __post_init__(self) -> None:
        self.name = "max" if self.side > 0 else "min"

    def value(self, shape: Shape, a: Any) -> Any:
        if self.count == 1:
            return self.side * np.max(self.side * a, self.axis)
        rows = self.by_rows(np.asarray(a))
        sums = np.sort(-self.side * rows) @ leading(self.count, rows.shape[1])
        return -self.side * sums.reshape(shape)

    def by_rows(self, a: Any) -> Any:
        return a.reshape(1, -1) if self.axis is None or a.ndim < 2 else a if self.axis else a.T

    def cones(self, bound: Expression, a: Expression) -> list[Constraint]:
        if self.count == 1:
            return [self.side * (a - bound.reshape(-1, 1)) <= 0]
        level, excess = Variable(bound.size), Variable(a.shape)
        return [
            excess >= 0,
            self.side * a - level.reshape(-1, 1) <= excess,
            min(self.count, a.shape[1]) * level + excess.sum(1) <= self.side * bound,
        ]

    def exact(self, a: Expression) -> Expression:
        return self.side * sums_of_largest(self.side * a, self.count)


class RowNorms(Nonsmooth):
    name = "norm"

    def value(self, shape: Shape, a: Any) -> Any:
        return np.linalg.norm(a, axis=1)

    def cones(self, bound: Expression, a: Expression) -> list[Constraint]:
        return norm_cones(bound, a)

    def exact(self, a: Expression) -> Expression:
        return lengths(a)


def _dilation(a: Expression) -> Expression:
    """Its largest eigenvalues are the singular values."""
    return bmat([[None, a], [a.H, None]])


class SpectralNorm(Nonsmooth):
    name = "norm"

    def value(self, shape: Shape, a: Any) -> Any:
        return singular_values(a)[0]

    def cones(self, bound: Expression, a: Expression) -> list[Constraint]:
        top, bottom = (bound * np.eye(length) for length in a.shape)
        return [Constraint(-bmat([[top, a], [a.H, bottom]]), "<<")]

    def exact(self, a: Expression) -> Expression:
        return sum_of_eigenvalues(_dilation(a))


def _self_adjoint(order: int, is_complex: bool) -> Variable:
    return Variable((order, order), not is_complex, hermitian=is_complex)


class NuclearNorm(Nonsmooth):
    name = "norm"

    def value(self, shape: Shape, a: Any) -> Any:
        return singular_values(a).sum()

    def cones(self, bound: Expression, a: Expression) -> list[Constraint]:
        top, bottom = (_self_adjoint(order, a._is_complex) for order in a.shape)
        return [
            Constraint(-bmat([[top, a], [a.H, bottom]]), "<<"),
            (trace(top) + trace(bottom)).real <= 2 * bound,
        ]

    def exact(self, a: Expression) -> Expression:
        return sum_of_eigenvalues(_dilation(a), min(a.shape))


@dataclass
class Eigenvalue(Nonsmooth):
    """The sum of the `count` largest, or with `side` -1 of the least."""

    side: int
    is_nonnegative: bool = False
    count: float = 1

    def __post_init__(self) -> None:
        self.name = "lambda_max" if self.side > 0 else "lambda_min"

    def value(self, shape: Shape, a: Any) -> Any:
        return self.side * eigenvalues(self.side * a)[::-1] @ leading(self.count, len(a))

    def cones(self, bound: Expression, a: Expression) -> list[Constraint]:
        order = a.shape[0]
        if self.count == 1:
            return [Constraint(self.side * (a - bound * np.eye(order)), "<<")]
        level, excess = Variable(), _self_adjoint(order, a._is_complex)
        return [
            Constraint(-excess, "<<"),
            Constraint(self.side * a - level * np.eye(order) - excess, "<<"),
            min(self.count, order) * level + trace(excess).real <= self.side * bound,
        ]

    def exact(self, a: Expression) -> Expression:
        return self.side * sum_of_eigenvalues(self.side * a, self.count)
