"""Differentiates polynomials once, into the sparse tables that the core evaluates."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sdpfilter._core.problem.structure import Floats, Ints, Pattern, require_memory
from sdpfilter.expressions.terms import BYTES_PER_TERM, Terms, label_rows


@dataclass(frozen=True)
class Table:
    """``out[targets] += coefficients * monomial[monomials]``, times row `sources`' multiplier."""

    targets: Ints
    monomials: Ints
    coefficients: Floats
    sources: Ints


def _differentiate(factors: Ints, n: int) -> tuple[Ints, Ints, Ints, Ints]:
    """For each distinct variable in each term: the term, the variable, its power, the rest."""
    is_first = (factors >= 1) & (factors <= n)
    is_first[:, 1:] &= factors[:, 1:] != factors[:, :-1]
    terms, places = np.nonzero(is_first)
    require_memory(len(terms) * factors.shape[1], "the problem's derivatives", BYTES_PER_TERM // 2)
    rest = factors[terms]
    symbols = factors[terms, places]
    powers = (rest == symbols[:, None]).sum(axis=1)
    rest[np.arange(len(terms)), places] = 0
    return terms, symbols - 1, powers, np.sort(rest, axis=1)


class Program:
    """Values and derivatives of `rows` constraint rows and, as one more row, the objective."""

    def __init__(self, terms: Terms, rows: int, n: int, parameter_count: int) -> None:
        factors = np.sort(terms.factors, axis=1)
        origin, columns, powers, once = _differentiate(factors, n)
        slope_rows, slopes = terms.entries[origin], terms.coefficients[origin] * powers
        origin, second_columns, powers, twice = _differentiate(once, n)
        upper = columns[origin] <= second_columns
        origin, twice = origin[upper], twice[upper]
        self.hessian_entries = columns[origin], second_columns[upper]

        every = np.concatenate([factors, once, twice])
        labels, firsts = label_rows(*every.T)
        of_values, of_slopes, of_curvatures = np.split(labels, np.cumsum([len(factors), len(once)]))
        self.factors = every[firsts]
        self.parameter_count = parameter_count

        none, top = np.zeros(0, np.int64), slope_rows == rows
        self.jacobian_pattern = Pattern.of(rows, n, slope_rows[~top], columns[~top])
        positions = self.jacobian_pattern.positions(slope_rows[~top], columns[~top])
        self.values = Table(terms.entries, of_values, terms.coefficients, none)
        self.gradient = Table(columns[top], of_slopes[top], slopes[top], none)
        self.jacobian = Table(positions, of_slopes[~top], slopes[~top], none)
        self._hessian = Table(
            none, of_curvatures, slopes[origin] * powers[upper], slope_rows[origin]
        )
        squares = slope_rows[origin][np.equal(*self.hessian_entries)]
        self.has_powers = np.bincount(squares, minlength=rows + 1) > 0
        self.is_curved = np.bincount(slope_rows[origin], minlength=rows + 1) > 0

    def hessian_in(self, pattern: Pattern) -> Table:
        return replace(self._hessian, targets=pattern.positions(*self.hessian_entries))
