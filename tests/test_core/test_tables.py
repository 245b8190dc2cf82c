"""The compiled work on index tables, against plain Python and SciPy."""

import collections
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sdpfilter._core.problem.structure import HessianShape, Pattern
from sdpfilter._core.tables import balancing, gathers, records
from sdpfilter.expressions.terms import Terms

seeds = given(st.integers(0, 10_000))


def some_terms(random):
    count, width = random.integers(0, 30), random.integers(1, 4)
    values = random.integers(-2, 3, (2, count)).T @ ([1, 1j] if random.random() < 0.5 else [1.0, 0])
    return Terms(
        random.integers(0, 4, count), np.sort(random.integers(0, 4, (count, width))), values
    )


def items(terms):
    for entry, factors, value in zip(terms.entries, terms.factors.tolist(), terms.coefficients):
        yield (entry, *filter(None, factors)), value


def summed(pairs):
    sums = collections.defaultdict(complex)
    for key, value in pairs:
        sums[key] += value
    return {key: value for key, value in sums.items() if value}


@seeds
def test_sums_and_products_of_terms(seed):
    random = np.random.default_rng(seed)
    a, b = some_terms(random), some_terms(random)
    total, product = Terms.total([a, b]), a.times(b)
    assert dict(items(total)) == summed([*items(a), *items(b)])
    assert dict(items(product)) == summed(
        ((mine[0], *sorted(mine[1:] + theirs[1:])), first * second)
        for (mine, first), (theirs, second) in itertools.product(items(a), items(b))
        if mine[0] == theirs[0]
    )
    for terms in total, product:
        keys = np.column_stack([terms.entries, terms.factors]).tolist()
        assert all(before < after for before, after in itertools.pairwise(keys))
        assert terms.factors.shape[1] == 1 or terms.factors[:, 0].any()


@seeds
def test_labels_of_rows(seed):
    rows = np.random.default_rng(seed).integers(-2, 3, (seed % 40, 3))
    labels, firsts = records.label_rows(*rows.T)
    _, right_firsts, right_labels = np.unique(rows, True, True, axis=0)
    assert labels.tolist() == right_labels.ravel().tolist()
    assert firsts.tolist() == right_firsts.tolist()


@seeds
def test_a_hessians_groups_are_its_connected_parts(seed):
    random = np.random.default_rng(seed)
    n = random.integers(1, 25)
    rows, columns = random.integers(0, n, (2, random.integers(0, n + 1)))
    shape = HessianShape.of(n, rows, columns)
    graph = sparse.coo_array((np.ones(len(rows)), (rows, columns)), (n, n))
    labels = connected_components(graph, directed=False)[1]
    stored = shape.pattern.matrix(np.ones(shape.pattern.size)).toarray()
    assert (stored == np.triu(labels[:, None] == labels)).all()
    groups = [group.tolist() for group in np.split(shape.members, shape.starts[1:])[:-1]]
    parts = [np.flatnonzero(labels == label).tolist() for label in range(n)]
    assert groups == [part for part in parts if len(part) > 1]


def test_a_large_group_stays_sparse():
    shape = HessianShape.of(1000, np.arange(1, 1000), np.arange(999))
    assert shape.pattern.size == 1999 and not len(shape.members)


def test_wrong_tables_are_refused():
    with pytest.raises(IndexError, match="index 3"):
        Pattern.of(3, 3, [0, 3], [0, 0])
    with pytest.raises(ValueError, match="expected 2 entries"):
        Terms.total([Terms(np.arange(3), np.zeros((2, 1), int), np.ones(2))])


@seeds
def test_balancing_finds_the_units_of_rows_and_columns(seed):
    random = np.random.default_rng(seed)
    rows, columns = np.indices((4, 5)).reshape(2, -1)
    table = random.uniform(0.5, 2, (4, 5))

    def balanced(values):
        tables = (rows, rows, 4), (columns, columns, 5)
        down, across = balancing.balance(values.ravel(), np.ones(20), *tables, 5)
        return values * np.outer(down, across), across

    assert (balanced(table)[1] == 1).all()  # nothing to gain
    found, _ = balanced(table * np.outer(10 ** random.uniform(-3, 3, 4), np.logspace(-3, 3, 5)))
    assert found.mean(axis=0) == pytest.approx(1, rel=0.05)
    assert found.mean(axis=1) == pytest.approx(1, rel=0.05)


def test_gathers_agree_with_numpy_and_refuse_what_is_out_of_range():
    values, sources = np.array([1.0, -5.0, 3.0]), np.array([[2, -1], [0, 1]])
    found = gathers.gathered(values, sources, np.full((2, 2), 2.0))
    assert found.tolist() == [[6, 0], [2, -10]]
    with pytest.raises(IndexError):
        gathers.gathered(values, np.array([3]), np.ones(1))
