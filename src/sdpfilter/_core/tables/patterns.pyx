"""Builds and cuts sparsity patterns. One in CSC form is its `starts` and its sorted `rows`."""

from sdpfilter._core.runtime.memory cimport Index, indices_of, new_indices


cdef object _checked(values, Py_ssize_t count, Index limit, Index** data):
    cdef Py_ssize_t k
    array = indices_of(values, count, data)
    for k in range(count):
        if not 0 <= data[0][k] < limit:
            raise IndexError(f"index {data[0][k]} is out of range for length {limit}")
    return array


cdef object _bucketed(const Index* keys, Py_ssize_t limit, const Index* order, Py_ssize_t count,
                      Index** out):
    """`order`, or else all places, in a stable sort by their keys."""
    cdef Index* ends
    cdef Py_ssize_t k, place
    held = new_indices(count, out), new_indices(limit + 1, &ends)
    for k in range(count):
        ends[keys[k] + 1] += 1
    for k in range(limit):
        ends[k + 1] += ends[k]
    for k in range(count):
        place = order[k] if order else k
        out[0][ends[keys[place]]] = place
        ends[keys[place]] += 1
    return held[0]


def compressed(Py_ssize_t height, Py_ssize_t width, rows, columns):
    """The pattern of these entries, which may repeat."""
    cdef Py_ssize_t j, k, count = len(rows), kept = 0
    cdef Index* row
    cdef Index* column
    cdef Index* by_row
    cdef Index* order
    cdef Index* start
    cdef Index* out
    _held = (_checked(rows, count, height, &row), _checked(columns, count, width, &column),
             _bucketed(row, height, NULL, count, &by_row),
             _bucketed(column, width, by_row, count, &order))
    for k in range(count):
        j = order[max(kept - 1, 0)]
        if not kept or row[order[k]] != row[j] or column[order[k]] != column[j]:
            order[kept] = order[k]
            kept += 1
    starts, found = new_indices(width + 1, &start), new_indices(kept, &out)
    for k in range(kept):
        out[k] = row[order[k]]
        start[column[order[k]] + 1] += 1
    for j in range(width):
        start[j + 1] += start[j]
    return starts, found


cdef Index _root(Index* parents, Index node) noexcept nogil:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


def coupled_groups(Py_ssize_t n, rows, columns, Py_ssize_t largest):
    """The connected parts of a symmetric pattern that have from two to `largest` members.

    Returns their members and starts, and the rows and columns of an upper triangle that has
    the given entries, the diagonal, and all entries within each such group.
    """
    cdef Py_ssize_t i, j, k, a, b, count = len(rows), groups = 0, grouped = 0, filled = n
    cdef Index* row
    cdef Index* column
    cdef Index* parents
    cdef Index* sizes
    cdef Index* places
    cdef Index* member
    cdef Index* start
    cdef Index* down
    cdef Index* across
    _held = (_checked(rows, count, n, &row), _checked(columns, count, n, &column),
             new_indices(n, &parents), new_indices(n, &sizes), new_indices(n, &places))
    for j in range(n):
        parents[j] = j
    for k in range(count):
        a, b = _root(parents, row[k]), _root(parents, column[k])
        parents[max(a, b)] = min(a, b)
    for j in range(n):
        parents[j] = _root(parents, j)
        sizes[parents[j]] += 1
    starts = new_indices(n + 1, &start)
    for j in range(n):
        if 1 < sizes[j] <= largest:
            places[j], grouped, groups = grouped, grouped + sizes[j], groups + 1
            start[groups], filled = grouped, filled + sizes[j] * (sizes[j] - 1) // 2
    for k in range(count):
        filled += sizes[parents[row[k]]] > largest
    members = new_indices(grouped, &member)
    entries = new_indices(filled, &down), new_indices(filled, &across)
    filled = 0
    for j in range(n):
        if 1 < sizes[parents[j]] <= largest:
            member[places[parents[j]]] = j
            a = b = places[parents[j]]
            places[parents[j]] += 1
            while member[a] != parents[j]:  # a group's root is its first member
                a -= 1
            for i in range(a, b):
                down[filled], across[filled], filled = member[i], j, filled + 1
        down[filled], across[filled], filled = j, j, filled + 1
    for k in range(count):
        if sizes[parents[row[k]]] > largest:
            down[filled], across[filled] = min(row[k], column[k]), max(row[k], column[k])
            filled += 1
    return members, starts[:groups + 1], entries[0], entries[1]


def cut_by_cones(starts, rows, cone_of_row, Py_ssize_t cones):
    """See `Structure.slices`. The cones must ascend with the rows."""
    cdef Py_ssize_t j, k, at = 0, width = len(starts) - 1, height = len(cone_of_row)
    cdef Index* start
    cdef Index* row
    cdef Index* cone
    cdef Index* first_slice
    cdef Index* column
    cdef Index* first
    cdef Index* last
    _held = (_checked(starts, width + 1, len(rows) + 1, &start),
             _checked(rows, len(rows), height, &row), _checked(cone_of_row, height, cones, &cone))
    firsts = new_indices(cones + 2, &first_slice)
    for j in range(width):
        for k in range(start[j], start[j + 1]):
            first_slice[cone[row[k]] + 2] += k == start[j] or cone[row[k]] != cone[row[k - 1]]
    for k in range(cones):
        first_slice[k + 2] += first_slice[k + 1]
    k = first_slice[cones + 1]
    slices = new_indices(k, &column), new_indices(k, &first), new_indices(k, &last)
    for j in range(width):
        for k in range(start[j], start[j + 1]):
            if k == start[j] or cone[row[k]] != cone[row[k - 1]]:
                at = first_slice[cone[row[k]] + 1]
                first_slice[cone[row[k]] + 1] += 1
                column[at], first[at] = j, k
            last[at] = k + 1
    return firsts[:cones + 1], *slices
