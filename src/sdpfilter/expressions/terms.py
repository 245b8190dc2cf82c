"""A flat array of polynomials, stored as one record per non-zero term."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sdpfilter._core.problem.structure import Floats, Ints
from sdpfilter._core.runtime.capacity import require_memory
from sdpfilter._core.tables import records
from sdpfilter._core.tables.records import BYTES_PER_TERM, label_rows

FEW_PAIRS = 20_000  # of terms, up to which setting up a sparse product costs more than it saves

Scalar = dict[tuple[int, ...], Any]  # one polynomial: the coefficient of each monomial


def padded(factors: Ints, width: int) -> Ints:
    if factors.shape[1] == width:
        return factors
    out = np.zeros((len(factors), width), np.int64)
    out[:, width - factors.shape[1] :] = factors
    return out


@dataclass(frozen=True)
class Terms:
    """Entry ``entries[k]`` has the term ``coefficients[k] * prod(symbols[factors[k]])``.

    Each row of `factors` ascends, and symbol 0 is the constant 1. Terms are sorted by entry.
    """

    entries: Ints
    factors: Ints
    coefficients: Any  # real or complex

    @classmethod
    def collect(cls, entries: Any, factors: Ints, coefficients: Floats) -> Terms:
        """Sort the terms and add up like ones."""
        return cls.total([cls(entries, factors, coefficients)])

    @classmethod
    def constant(cls, entries: Any, values: Floats) -> Terms:
        return cls.collect(entries, np.zeros((len(values), 1), np.int64), values)

    @classmethod
    def of_array(cls, array: Any) -> Terms:
        flat = np.asarray(array).ravel()
        entries = flat.nonzero()[0]
        return cls(entries, np.zeros((len(entries), 1), np.int64), flat[entries])

    @classmethod
    def of_symbols(cls, first: int, count: int) -> Terms:
        return cls(np.arange(count), first + np.arange(count)[:, None], np.ones(count))

    @classmethod
    def of_scalars(cls, scalars: Sequence[Scalar]) -> Terms:
        monomials = [monomial for scalar in scalars for monomial in scalar]
        width = max(map(len, monomials), default=0) or 1
        factors = np.array([(0,) * (width - len(item)) + item for item in monomials], np.int64)
        return cls(
            np.repeat(np.arange(len(scalars)), [len(scalar) for scalar in scalars]),
            factors.reshape(-1, width),
            np.array([value for scalar in scalars for value in scalar.values()]) * 1.0,
        )

    @classmethod
    def of(cls, form: Terms | Scalar | list[Terms]) -> Terms:
        """From any form that lowering uses: a list is a sum."""
        if isinstance(form, Terms):
            return form
        return cls.of_scalars([form]) if isinstance(form, dict) else cls.total(form)

    @classmethod
    def joined(cls, parts: Sequence[Terms]) -> Terms:
        """All terms, in the order given."""
        width = max(part.factors.shape[1] for part in parts)
        return cls(
            np.concatenate([part.entries for part in parts]),
            np.concatenate([padded(part.factors, width) for part in parts]),
            np.concatenate([part.coefficients for part in parts]),
        )

    @classmethod
    def total(cls, parts: Sequence[Terms]) -> Terms:
        return cls(*records.total(parts))

    @property
    def is_complex(self) -> bool:
        return bool(self.coefficients.dtype.kind == "c")

    @property
    def has_sums(self) -> bool:
        return records.has_repeats(self.entries)

    def shares_entry(self) -> Any:
        """Per term: whether its entry has another."""
        is_same = np.zeros(len(self.entries) + 1, bool)
        is_same[1:-1] = self.entries[1:] == self.entries[:-1]
        return is_same[1:] | is_same[:-1]

    def scalar(self, entry: int) -> Scalar:
        first, last = self.entries.searchsorted((entry, entry + 1)).tolist()
        monomials, values = (
            self.factors[first:last].tolist(),
            self.coefficients[first:last].tolist(),
        )
        return {tuple(filter(None, item)): value for item, value in zip(monomials, values)}

    def array(self, shape: tuple[int, ...]) -> Any:
        """Of terms that are all constant."""
        array = np.zeros(shape, self.coefficients.dtype)
        array.ravel()[self.entries] = self.coefficients
        return array

    def part(self, function: Any) -> Terms:
        coefficients = function(self.coefficients)
        return Terms(self.entries, self.factors, coefficients).only(coefficients != 0)

    def transposed(self, shape: tuple[int, ...]) -> Terms:
        rows, columns = np.divmod(self.entries, max(shape[1], 1))
        entries = columns * shape[0] + rows
        return Terms.total([self.moved(entries)])

    def times(self, other: Terms) -> Terms:
        """By entry."""
        return self._paired(self.entries, other.moved(0 * other.entries), other.entries)

    def times_scalar(self, other: Terms) -> Terms:
        if len(other.entries) == 1 and not other.factors.any():
            return self.scaled(other.coefficients[0])
        return self._paired(0 * self.entries, other, other.entries)

    def _paired(self, inner: Ints, other: Terms, other_inner: Ints) -> Terms:
        found = records.products(self, inner, other, other_inner, np.inf)
        assert found is not None
        return Terms(*found)

    def scaled(self, factor: Any) -> Terms:
        return Terms(self.entries, self.factors, self.coefficients * factor)

    def moved(self, entries: Any) -> Terms:
        """Each term at a new entry, unsorted: for `total` to collect."""
        return Terms(entries, self.factors, self.coefficients)

    def only(self, mask: Any) -> Terms:
        kept = mask.nonzero()[0] if mask.dtype == bool else mask
        return Terms(self.entries[kept], self.factors.take(kept, 0), self.coefficients[kept])

    def take(self, sources: Any) -> Terms:
        """Entry i of the result is entry ``sources[i]``."""
        count = len(sources)
        ones = Terms(np.arange(count), np.zeros((count, 0), np.int64), np.ones(count))
        return ones._paired(sources, self.moved(0 * self.entries), self.entries)

    def contract(
        self, outer: Ints, inner: Ints, other: Terms, other_outer: Ints, other_inner: Ints
    ) -> Terms:
        """Multiply all pairs of terms with equal `inner`, into entry ``outer + other_outer``.

        One sparse product does the summing, so memory follows the result.
        """
        sides = self.moved(outer), inner, other.moved(other_outer)
        if found := records.products(*sides, other_inner, FEW_PAIRS):
            return Terms(*found)
        rows, row_terms = label_rows(outer, *self.factors.T)
        columns, column_terms = label_rows(other_outer, *other.factors.T)
        shared, links = np.unique(np.concatenate([inner, other_inner]), return_inverse=True)
        left = sparse.csc_array(
            (self.coefficients, (rows, links[: len(rows)])), shape=(len(row_terms), len(shared))
        )
        right = sparse.csr_array(
            (other.coefficients, (links[len(rows) :], columns)),
            shape=(len(shared), len(column_terms)),
        )
        pairs = np.diff(left.indptr).astype(float) @ np.diff(right.indptr)
        require_memory(
            min(pairs, len(row_terms) * len(column_terms)),
            "the product's expansion",
            BYTES_PER_TERM,
        )
        product = (left @ right).tocoo()
        mine, theirs = row_terms[product.row], column_terms[product.col]
        factors = np.sort(np.hstack([self.factors[mine], other.factors[theirs]]), axis=1)
        return Terms.collect(outer[mine] + other_outer[theirs], factors, product.data)
