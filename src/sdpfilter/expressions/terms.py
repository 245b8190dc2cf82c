"""A flat array of polynomials, stored as one record per non-zero term."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sdpfilter._core.problem.structure import Floats, Ints, require_memory

BYTES_PER_TERM = 200  # at the peak of sorting and compiling


def label_rows(*columns: Ints) -> tuple[Ints, Ints]:
    """Number the distinct rows in sorted order: a label per row, and a row per label."""
    order = np.lexsort(columns[::-1])
    is_new = np.zeros(len(order), bool)
    is_new[:1] = True
    for column in columns:
        ordered = column[order]
        is_new[1:] |= ordered[1:] != ordered[:-1]
    labels = np.empty(len(order), np.int64)
    labels[order] = np.cumsum(is_new) - 1
    return labels, order[is_new]


def padded(factors: Ints, width: int) -> Ints:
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
    coefficients: Floats

    @classmethod
    def collect(cls, entries: Any, factors: Ints, coefficients: Floats) -> Terms:
        """Sort the terms and add up like ones."""
        entries = np.asarray(entries, np.int64)
        labels, firsts = label_rows(entries, *factors.T)
        sums = np.bincount(labels, coefficients, len(firsts)).astype(float, copy=False)
        if not np.isfinite(sums).all():
            raise ValueError("a coefficient of the expression is not finite")
        kept = firsts[sums != 0]
        width = max(int(np.count_nonzero(factors[kept].any(axis=0))), 1)
        return cls(entries[kept], factors[kept, -width:], sums[sums != 0])

    @classmethod
    def constant(cls, entries: Any, values: Floats) -> Terms:
        return cls.collect(entries, np.zeros((len(values), 1), np.int64), values)

    @classmethod
    def total(cls, parts: Sequence[Terms]) -> Terms:
        width = max(part.factors.shape[1] for part in parts)
        return cls.collect(
            np.concatenate([part.entries for part in parts]),
            np.concatenate([padded(part.factors, width) for part in parts]),
            np.concatenate([part.coefficients for part in parts]),
        )

    def scaled(self, factor: Any) -> Terms:
        return Terms(self.entries, self.factors, self.coefficients * factor)

    def moved(self, entries: Any) -> Terms:
        """Each term at a new entry, unsorted: for `total` to collect."""
        return Terms(entries, self.factors, self.coefficients)

    def only(self, mask: Any) -> Terms:
        return Terms(self.entries[mask], self.factors[mask], self.coefficients[mask])

    def take(self, sources: Any) -> Terms:
        """Entry i of the result is entry ``sources[i]``."""
        firsts = np.searchsorted(self.entries, sources)
        counts = np.searchsorted(self.entries, sources, "right") - firsts
        require_memory(counts.sum(), "the expression", BYTES_PER_TERM)
        picked = np.arange(counts.sum()) + np.repeat(firsts - np.cumsum(counts) + counts, counts)
        return self.only(picked).moved(np.repeat(np.arange(len(counts)), counts))

    def contract(
        self, outer: Ints, inner: Ints, other: Terms, other_outer: Ints, other_inner: Ints
    ) -> Terms:
        """Multiply all pairs of terms with equal `inner`, into entry ``outer + other_outer``.

        One sparse product does the summing, so memory follows the result.
        """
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
