"""Functions with kinks as the core evaluates them, one smooth piece at a time.

That suits a kink that repels the iterates, as that of a convex function does when it is wanted
large. A kink that attracts them needs the cones of `epigraphs`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sdpfilter._core.graph import piecewise, spectral
from sdpfilter._core.problem.structure import Floats
from sdpfilter.expressions.atoms import real_form
from sdpfilter.expressions.expression import Expression
from sdpfilter.expressions.graph import Node, Shape
from sdpfilter.expressions.smooth import Atom, eigenvalues
from sdpfilter.expressions.terms import Terms


@dataclass
class RankedSums(Atom):
    weights: Floats

    def value(self, shape: Shape, a: Any) -> Any:
        return -np.sort(-a) @ self.weights

    def lower(self, lowering: Any, node: Node, a: Terms) -> Terms:
        operands = lowering.operands(a, node._args[0].size)
        return lowering.step(piecewise.RankedSums, node.size, *operands, self.weights)


class Lengths(Atom):
    def value(self, shape: Shape, a: Any) -> Any:
        return np.linalg.norm(a, axis=1)

    def lower(self, lowering: Any, node: Node, a: Terms) -> Terms:
        rows = node._args[0]
        operands = lowering.operands(a, rows.size)
        return lowering.step(piecewise.Lengths, node.size, *operands, rows.shape[1])


@dataclass
class EigenvalueSum(Atom):
    weights: Floats

    def value(self, shape: Shape, a: Any) -> Any:
        return eigenvalues((a + a.T) / 2)[::-1] @ self.weights

    def lower(self, lowering: Any, node: Node, a: Terms) -> Terms:
        operands = lowering.operands(a, node._args[0].size)
        return lowering.step(spectral.EigenvalueSum, 1, *operands, self.weights)


def leading(count: float, length: int) -> Floats:
    """The weights that add up the `count` largest of `length` numbers."""
    return np.clip(count - np.arange(length), 0, 1).astype(float)


def sums_of_largest(rows: Expression, count: float = 1) -> Expression:
    return Expression(rows.shape[:1], RankedSums(leading(count, rows.shape[1])), [rows])


def lengths(rows: Expression) -> Expression:
    parts: Any = np.hstack([rows.real, rows.imag]) if rows._is_complex else rows  # type: ignore[list-item]
    return Expression(rows.shape[:1], Lengths(), [parts])


def sum_of_eigenvalues(matrix: Expression, count: float = 1) -> Expression:
    """Of the largest ones."""
    weights = leading(count, matrix.shape[0])
    if matrix._is_complex:  # its real form has each eigenvalue twice
        matrix, weights = real_form(matrix), np.repeat(weights, 2) / 2
    return Expression((), EigenvalueSum(weights), [matrix])
