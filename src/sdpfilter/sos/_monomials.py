"""Lists of monomials, each a row of exponents."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sdpfilter._core.problem.structure import Floats, Ints
from sdpfilter._core.runtime.capacity import require_memory
from sdpfilter._core.tables.records import label_rows


class Family(NamedTuple):
    """Indeterminates that were made together. A monomial is a product of ``x[i] - origin[i]``."""

    token: int
    names: tuple[str, ...]
    origin: tuple[float, ...]


def labelled(exponents: Ints, *leading: Ints) -> tuple[Ints, Ints]:
    """A label per row and a row per label, by `leading` columns, by degree, then x0 before x1."""
    return label_rows(*leading, exponents.sum(axis=1), *-exponents.T)


def places_in(table: Ints, wanted: Ints) -> Ints:
    """The row of `table` that equals each row of `wanted`, or -1."""
    labels, firsts = labelled(np.vstack([table, wanted]))
    places = np.full(len(firsts), -1)
    places[labels[: len(table)]] = np.arange(len(table))
    return places[labels[len(table) :]]


def of_degrees(count: int, lowest: int, highest: int, what: str) -> Ints:
    """Every monomial in `count` indeterminates with a degree in this range."""
    total = math.comb(count + highest, count) - math.comb(count + lowest - 1, count)
    require_memory(min(total, 10**300), what, 200 + 40 * count)
    rows = np.zeros((1, 0), np.int64)
    for column in range(count):
        used = rows.sum(axis=1)
        rows = extended(rows, np.maximum(lowest - used, 0) * (column == count - 1), highest - used)
    return rows[labelled(rows)[1]]


def extended(rows: Ints, least: Ints, most: Ints) -> Ints:
    """Each row with every value in its own range as a further column."""
    counts = np.maximum(most - least + 1, 0)
    parents = np.repeat(np.arange(len(rows)), counts)
    steps = np.arange(len(parents)) - (np.cumsum(counts) - counts)[parents]
    return np.column_stack([rows[parents], least[parents] + steps])


def values_at(exponents: Ints, points: Floats) -> Floats:
    """A row per monomial, and a column per point."""
    values = np.ones((len(exponents), len(points)))
    for powers, column in zip(exponents.T, points.T):
        distinct, labels = np.unique(powers, return_inverse=True)
        values *= (
            np.array([column**power for power in distinct.tolist()])[labels] if len(labels) else 1
        )
    return values
