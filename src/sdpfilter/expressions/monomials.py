"""A program's sums of products as one table of terms, for the study of its coefficients.

Each entry of the table is the symbol that its terms add up to.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sdpfilter._core.graph.products import MatrixProduct, Polynomials
from sdpfilter._core.problem.structure import Floats, Ints
from sdpfilter._core.tables.records import label_rows
from sdpfilter.expressions.program import Program
from sdpfilter.expressions.terms import Terms

CANCELLED = 1e-13  # a sum below this share of its parts is rounding


def monomials(program: Program, parameters: Floats) -> Terms:
    """With the parameters' values in the coefficients."""
    parts = []
    for kind, first, *data in program.recipes:
        if kind is Polynomials:
            starts, factors, coefficients = data
            outputs = first + np.repeat(np.arange(len(starts) - 1), np.diff(starts))
            parts.append(Terms(outputs, factors, coefficients))
        elif kind is MatrixProduct:
            operands, scales, rows, inner = data
            columns = len(operands) // inner - rows
            i, j, k = np.indices((rows, columns, inner)).reshape(3, -1)
            pairs = np.column_stack([i * inner + k, rows * inner + k * columns + j])
            parts.append(
                Terms(first + i * columns + j, np.sort(operands[pairs]), scales[pairs].prod(axis=1))
            )
    terms = Terms.joined(parts)
    values, stays = np.zeros(program.size), np.ones(program.size, bool)
    span = slice(1 + program.n, program.inputs)
    values[span], stays[span] = parameters, False
    return expanded(terms.only(terms.coefficients != 0), values, stays)


def expanded(terms: Terms, values: Floats, stays: np.ndarray) -> Terms:
    """With each symbol replaced by its value, plus itself where it `stays`."""
    is_replaced = (values != 0) | ~stays
    if not is_replaced[terms.factors].any():
        return terms
    for place in range(terms.factors.shape[1]):
        symbols = terms.factors[:, place]
        fixed = terms.only(values[symbols] != 0)
        factors, weights = fixed.factors.copy(), values[fixed.factors[:, place]]
        factors[:, place] = 0
        fixed = Terms(fixed.entries, factors, fixed.coefficients * weights)
        terms = Terms.joined([terms.only(stays[symbols]), fixed])
    factors = np.sort(terms.factors)
    labels, firsts = label_rows(terms.entries, *factors.T)
    sums, parts = (np.bincount(labels, v) for v in (terms.coefficients, abs(terms.coefficients)))
    return Terms(terms.entries[firsts], factors[firsts], sums).only(abs(sums) > CANCELLED * parts)


class Roots(NamedTuple):
    """The entries that are ``slopes * (x[variables] - values)``, and nothing else."""

    entries: Ints
    variables: Ints
    slopes: Floats
    values: Floats

    @classmethod
    def of(cls, terms: Terms, n: int, size: int) -> Roots:
        last = terms.factors[:, -1]
        constants = np.bincount(terms.entries, terms.coefficients * (last == 0), size)
        is_alone = np.bincount(terms.entries[last > 0], minlength=size)[terms.entries] == 1
        own = terms.only(is_alone & (last > 0) & (last <= n) & ~terms.factors[:, :-1].any(axis=1))
        values = -constants[own.entries] / own.coefficients
        return cls(own.entries, own.factors[:, -1] - 1, own.coefficients, values)

    def only(self, mask: np.ndarray) -> Roots:
        return Roots(*(field[mask] for field in self))
