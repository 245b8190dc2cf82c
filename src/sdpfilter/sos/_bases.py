"""The monomials z that a sum of squares z'Qz needs, given the terms that it may have.

A matrix M(x) is treated as the polynomial y'M(x)y. So its monomials have a further column per row
of M, and each monomial of a basis holds exactly one y.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from sdpfilter._core.problem.structure import Ints
from sdpfilter._core.runtime.capacity import require_memory
from sdpfilter.sos._monomials import extended, labelled, places_in

BYTES_PER_PAIR = 2000  # of monomials, each of which becomes a variable of the solver


def _require_room(count: int) -> None:
    require_memory(count**2 / 2, f"the Gram matrix on a basis of {count} monomials", BYTES_PER_PAIR)


def _candidates(support: Ints) -> Ints:
    """The whole points of a polytope around half the Newton polytope, which is their hull.

    They grow by a column at a time, within the support's range of: that exponent, its difference
    from each earlier one, and the sum so far.
    """
    rows = np.zeros((min(len(support), 1), 0), np.int64)
    for k in range(support.shape[1]):
        lows, highs = [], []
        whole, part = support[:, :k].sum(axis=1), rows.sum(axis=1)
        for others, own in ((0, 0 * part), (whole, part), *zip(-support.T[:k], -rows.T)):
            values = support[:, k] + others
            lows.append(-(-values.min(initial=2**40) // 2) - own)
            highs.append(values.max(initial=-(2**40)) // 2 - own)
        least, most = np.max(lows, axis=0), np.min(highs, axis=0)
        _require_room(int(np.maximum(most - least + 1, 0).sum()))
        rows = extended(rows, least, most)
    return rows


def candidates(support: Ints, order: int) -> Ints:
    """For each row of the matrix, from the terms of its diagonal entry with even exponents.

    Only such terms can be vertices of the Newton polytope of a sum of squares.
    """
    squares, parts = support[~(support % 2).any(axis=1)], []
    for row in np.eye(order, dtype=np.int64):
        own = _candidates(squares[squares[:, -order:] @ row > 0, :-order])
        parts.append(np.column_stack([own, np.tile(row, (len(own), 1))]))
    rows = np.vstack(parts)
    _require_room(len(rows))
    return rows[labelled(rows)[1]]


def sign_classes(support: Ints, monomials: Ints) -> Ints:
    """Monomials share a label if each change of signs that keeps the support treats them alike.

    That is so if their exponents differ, modulo 2, by a sum of the support's.
    """
    rows, count = np.vstack([support, monomials]) % 2 == 1, len(support)
    for column in range(rows.shape[1]):  # Gaussian elimination, by the support's rows
        if len(pivots := np.flatnonzero(rows[:count, column])):
            rows[rows[:, column]] ^= rows[pivots[0]].copy()
    return labelled(rows[count:].astype(np.int64))[0]


class Basis:
    """`monomials`, sorted into the diagonal `blocks` of the Gram matrix.

    Attributes
    ----------
    i, j
        The pairs of monomials within a block, with i <= j.
    products, labels
        The distinct products of those pairs, and which of them each pair gives.
    """

    def __init__(self, monomials: Ints, support: Ints) -> None:
        classes = sign_classes(support, monomials)
        order = np.argsort(classes, kind="stable")
        self.monomials, classes = monomials[order], classes[order]
        ends = np.cumsum(np.bincount(classes)).tolist()
        self.blocks = [slice(start, stop) for start, stop in zip([0, *ends], ends)]
        each = np.arange(len(monomials))
        self.i, self.j = extended(each[:, None], each, np.array(ends, int)[classes] - 1).T
        every = self.monomials[self.i] + self.monomials[self.j]
        self.labels, firsts = labelled(every)
        self.products = every[firsts]

    @classmethod
    def of(cls, support: Ints, monomials: Ints) -> Basis:
        """Without the monomials whose diagonal entry must be zero.

        That is so where its square is no term, and no other pair's product either. In the end
        this drops all that lie outside half the Newton polytope, and often more.
        """
        while True:
            basis = cls(monomials, support)
            is_idle = basis.is_square_only & (places_in(support, basis.products) < 0)
            if not is_idle.any():
                return basis
            monomials = basis.monomials[~is_idle[basis.labels[basis.i == basis.j]]]

    @cached_property
    def is_square_only(self) -> np.ndarray:
        """Per product: whether only a diagonal entry gives it, so that it cannot be negative."""
        return np.bincount(self.labels[self.i != self.j], minlength=len(self.products)) == 0

    @cached_property
    def pivots(self) -> Ints:
        """Per product: one of its pairs, on the diagonal where there is such a one."""
        order = np.lexsort([self.j - self.i, self.labels])
        return order[np.searchsorted(self.labels[order], np.arange(len(self.products)))]
