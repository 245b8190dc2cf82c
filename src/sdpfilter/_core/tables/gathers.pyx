"""Indexed reads that every solve makes. On short vectors NumPy's calls cost more than the work."""

from libc.math cimport fabs

from sdpfilter._core.runtime.memory cimport Index, indices_of, reals_of


def gathered(values, sources, weights):
    """``values[sources] * weights``, with zero where a source is negative."""
    cdef double* given
    cdef double* out
    cdef Index* places
    cdef Py_ssize_t k, count = weights.size, length = len(values)
    result = weights.copy()
    _held = reals_of(values, length, &given), indices_of(sources, count, &places)
    result = reals_of(result, count, &out)
    for k in range(count):
        if places[k] >= length:
            raise IndexError(f"source {places[k]} is beyond {length} values")
        out[k] = out[k] * given[places[k]] if places[k] >= 0 else 0
    return result


def largest_entries(values, list counts):
    """The largest absolute value in each run of `counts` entries, as a list."""
    cdef double* given
    cdef double largest
    cdef Py_ssize_t k, count, first = 0
    _held, found = reals_of(values, sum(counts), &given), []
    for count in counts:
        largest = 0
        for k in range(first, first + count):
            largest = max(largest, fabs(given[k]))
        found.append(largest)
        first += count
    return found


def are_within(list first, list second, double factor):
    """Whether no entry of either list exceeds the other's by more than this factor."""
    cdef double a, b
    for a, b in zip(first, second):
        if not (a <= factor * b and b <= factor * a):
            return False
    return True
