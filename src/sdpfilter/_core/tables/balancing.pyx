"""Sinkhorn's balancing of a table of terms, where a matrix's entries share their row's factor."""

from libc.math cimport fabs, log, sqrt

from sdpfilter._core.linalg.vectors cimport clear, fill
from sdpfilter._core.runtime.memory cimport Arena, to_array

cdef double ROUNDING = 1e-13  # a term below this share of its row is not counted
cdef double SETTLED = 0.02  # relative change of any factor
cdef double WORK = 3e7  # terms times sweeps, beyond which there are fewer sweeps

cdef enum:
    ROW_SWEEPS = 6
    FEWEST_SWEEPS = 10
    MOST_SWEEPS = 100


cdef class Side:
    """The rows or the columns. Term k is multiplied by ``factors[first[k]] * factors[second[k]]``."""

    cdef Arena arena
    cdef int size
    cdef int* first  # (terms,)
    cdef int* second  # (terms,)
    cdef double* factors  # (size,)
    cdef double* counts  # (size,) the weight of the terms that each factor multiplies
    cdef double* sums  # (size,) scratch

    def __cinit__(self, first, second, int size):
        if len(first) != len(second) or not 0 <= min(first.min(), second.min()) <= max(
                first.max(), second.max()) < size:
            raise IndexError(f"each term needs two of the {size} factors")
        self.arena, self.size = Arena(), size
        self.first, self.second = self.arena.copy_ints(first), self.arena.copy_ints(second)
        self.factors, self.counts = self.arena.doubles(size), self.arena.doubles(size)
        self.sums = self.arena.doubles(size)
        fill(size, 1, self.factors)

    cdef void add_up(self, Py_ssize_t terms, const double* values, double* out) noexcept nogil:
        cdef Py_ssize_t k
        clear(self.size, out)
        for k in range(terms):
            out[self.first[k]] += values[k]
            out[self.second[k]] += values[k]

    cdef double normalise(self, Py_ssize_t terms, double* weighted) noexcept nogil:
        """Bring each factor's mean term toward 1. Returns the largest relative change."""
        cdef Py_ssize_t k
        cdef double change = 0
        self.add_up(terms, weighted, self.sums)
        for k in range(self.size):
            self.sums[k] = sqrt(self.counts[k] / self.sums[k]) if self.sums[k] > 0 else 1
            self.factors[k] *= self.sums[k]
            change = max(change, 2 * fabs(self.sums[k] - 1))
        for k in range(terms):
            weighted[k] *= self.sums[self.first[k]] * self.sums[self.second[k]]
        return change

    cdef object scales(self):
        """What each factor's own diagonal entry is multiplied by; 0 if it has no terms."""
        return to_array(self.factors, self.size) ** 2 * (to_array(self.counts, self.size) > 0)


def balance(values, weights, tuple rows, tuple columns, double least_gain):
    """The scales of the rows and of the columns, with which each one's mean term is about 1.

    `rows` and `columns` each hold the two factors of every term, and the number of factors. The
    columns stay as they are unless that lifts the terms of one by `least_gain` in the geometric
    mean. A mean is blind to tiny terms, so rounding in the data does not steer it.
    """
    cdef Arena arena = Arena()
    cdef Py_ssize_t k, terms = len(values)
    cdef Side across = Side(*rows), down = Side(*columns)
    cdef double* weight = arena.copy_doubles(weights)
    cdef double* weighted = arena.copy_doubles(values * weights)
    cdef double* logs = arena.doubles(terms)
    cdef double change
    if not len(rows[0]) == len(columns[0]) == len(weights) == terms:
        raise ValueError("the tables of a balancing differ in length")
    across.add_up(terms, weight, across.counts)
    for _ in range(ROW_SWEEPS):
        across.normalise(terms, weighted)
    for k in range(terms):
        if weighted[k] < ROUNDING * weight[k]:
            weight[k] = weighted[k] = 0
    across.add_up(terms, weight, across.counts)
    down.add_up(terms, weight, down.counts)
    across.normalise(terms, weighted)
    unbalanced = across.scales(), down.scales()
    before = _mean_logs(down, terms, weighted, weight, logs)
    if before.min() > -log(least_gain):
        return unbalanced
    for _ in range(max(min(<int> (WORK / terms), MOST_SWEEPS), FEWEST_SWEEPS)):
        change = down.normalise(terms, weighted)
        across.normalise(terms, weighted)
        if change < SETTLED:
            break
    if (_mean_logs(down, terms, weighted, weight, logs) - before).max() < log(least_gain):
        return unbalanced
    return across.scales(), down.scales()


cdef object _mean_logs(Side side, Py_ssize_t terms, const double* weighted, const double* weight,
                       double* logs):
    cdef Py_ssize_t k
    for k in range(terms):
        logs[k] = weight[k] * log(weighted[k] / weight[k]) if weighted[k] > 0 else 0
    side.add_up(terms, logs, side.sums)
    for k in range(side.size):
        side.sums[k] = side.sums[k] / side.counts[k] if side.counts[k] > 0 else 0
    return to_array(side.sums, side.size)
