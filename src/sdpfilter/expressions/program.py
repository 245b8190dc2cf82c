"""The steps of a whole problem, with the sparsity of its derivatives."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from sdpfilter._core.graph.graph_model import trace
from sdpfilter._core.graph.piecewise import Lengths
from sdpfilter._core.graph.products import MatrixProduct, Polynomials
from sdpfilter._core.graph.spectral import OfMatrix
from sdpfilter._core.problem.structure import Ints, Pattern
from sdpfilter._core.runtime.capacity import require_memory

SMALL = 2e6  # flops, up to which a dense product takes less than making its sparse factors


@cache
def _pairs(width: int) -> tuple[Ints, Ints]:
    return np.triu_indices(width, 1)


def _couplings(recipe: tuple[Any, ...], has_slope: Any) -> tuple[Ints, Ints, Ints, Ints, Ints]:
    """Groups in which each left symbol meets each right one in a second derivative.

    Returns the left symbols' groups, those symbols, the same on the right, and each group's output.
    """
    kind, first, *data = recipe
    if kind is Polynomials:
        starts, factors = data[:2]
        is_live = has_slope[factors]
        i, j = _pairs(factors.shape[1])
        terms, pairs = (is_live.take(i, 1) & is_live.take(j, 1)).nonzero()
        groups, outputs = np.arange(len(terms)), starts.searchsorted(terms, "right") + (first - 1)
        return groups, factors[terms, i[pairs]], groups, factors[terms, j[pairs]], outputs
    operands = data[0]
    if kind is MatrixProduct:
        rows, inner = data[2:]
        left, right = np.split(operands, [rows * inner])
        by_row = np.arange(len(right)) // (len(right) // inner)
        return np.arange(len(left)) % inner, left, by_row, right, np.full(inner, first)
    width = len(operands) if issubclass(kind, OfMatrix) else data[2] if kind is Lengths else 1
    groups = np.arange(len(operands)) // width
    return groups, operands, groups, operands, np.full(groups.max(initial=-1) + 1, first)


class Program:
    """Its last symbols are `rows` constraint rows and the objective.

    `squares` are the symbols in which a variable meets itself in a product or an atom.
    """

    def __init__(
        self, recipes: list[tuple[Any, ...]], n: int, inputs: int, size: int, rows: int
    ) -> None:
        self.recipes, self.n, self.inputs, self.size = recipes, n, inputs, size
        starts, columns, degrees = trace(n, inputs, size, recipes)
        self.gradients = starts, columns
        first = size - rows - 1
        self.is_curved, self.has_slope = degrees[first:] > 1, degrees > 0
        self.objective_columns = columns[starts[-2] :]
        used = slice(starts[first], starts[-2])
        by_column = np.argsort(columns[used], kind="stable")
        self.jacobian_pattern = Pattern(
            rows,
            np.append(0, np.cumsum(np.bincount(columns[used], minlength=n))),
            np.repeat(np.arange(rows), np.diff(starts[first:-1]))[by_column],
        )
        self.jacobian_sources = used.start + by_column
        self.hessian_entries, self.squares = (np.zeros(0, int), np.zeros(0, int)), np.zeros(0, int)
        if (degrees > 1).any():
            self._find_hessian()

    def _variables_of(self, groups: Ints, symbols: Ints, count: int) -> Any:
        """A row per group, which marks the variables that its symbols depend on."""
        starts, columns = self.gradients
        if count * self.size * self.n > SMALL:
            slopes = sparse.csr_array(
                (np.ones(len(columns), bool), columns, starts), (self.size, self.n)
            )
            members = np.ones(len(groups), bool), (groups, symbols)
            return sparse.csr_array(members, (count, self.size)) @ slopes
        is_member, has_slope = np.zeros((count, self.size)), np.zeros((self.size, self.n))
        is_member[groups, symbols] = 1
        has_slope[np.repeat(np.arange(self.size), np.diff(starts)), columns] = 1
        return is_member @ has_slope

    def _find_hessian(self) -> None:
        parts, count = [], 0
        for recipe in self.recipes:
            left_groups, left, right_groups, right, outputs = _couplings(recipe, self.has_slope)
            parts.append((left_groups + count, left, right_groups + count, right, outputs))
            count += len(outputs)
        left_groups, left, right_groups, right, outputs = map(np.concatenate, zip(*parts))
        lefts, rights = (
            self._variables_of(groups, symbols, count)
            for groups, symbols in ((left_groups, left), (right_groups, right))
        )
        if sparse.issparse(lefts):
            pairs = np.diff(lefts.indptr).astype(float) @ np.diff(rights.indptr)
            require_memory(min(pairs, float(self.n) ** 2), "the problem's Hessian", 100)
        self.hessian_entries = (lefts.T @ rights).nonzero()
        self.squares = outputs[(lefts * rights).sum(axis=1) > 0]
