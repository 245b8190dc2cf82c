"""Indexed reads that every solve makes. On short vectors NumPy's calls cost more than the work."""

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
