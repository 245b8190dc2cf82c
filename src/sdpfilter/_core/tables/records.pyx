"""Sorts, adds up and multiplies the terms of polynomials.

Terms are anything with `entries`, `factors` and `coefficients`, as `expressions.terms.Terms` has.
The functions return those three arrays.
"""

cimport cython
from libc.string cimport memcpy

from sdpfilter._core.runtime.memory cimport Index, indices_of, new_indices, new_reals, reals_of

import numpy as np

from sdpfilter._core.runtime.capacity import require_memory

BYTES_PER_TERM = 200  # at the peak of sorting and compiling


cdef inline int _compare(const Index* a, const Index* b, Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(width):
        if a[k] != b[k]:
            return -1 if a[k] < b[k] else 1
    return 0


cdef void _merge_sort(const Index* keys, Py_ssize_t width, Index* order, Index* spare,
                      Py_ssize_t count) noexcept nogil:
    """Stable, and quick on the sorted runs of which a sum consists."""
    cdef Py_ssize_t half = count // 2, left = 0, right = half
    if count < 2:
        return
    _merge_sort(keys, width, order, spare, half)
    _merge_sort(keys, width, order + half, spare, count - half)
    if _compare(keys + order[half - 1] * width, keys + order[half] * width, width) <= 0:
        return
    memcpy(spare, order, half * sizeof(Index))
    while left < half:
        if right < count and _compare(
                keys + order[right] * width, keys + spare[left] * width, width) < 0:
            order[left + right - half] = order[right]
            right += 1
        else:
            order[left + right - half] = spare[left]
            left += 1


cdef object _sorted_order(const Index* keys, Py_ssize_t count, Py_ssize_t width, Index** order):
    """Of the rows of `keys`. The array that is returned owns `order`."""
    cdef Py_ssize_t k
    array = new_indices(count + count // 2, order)
    for k in range(count):
        order[0][k] = k
    _merge_sort(keys, width, order[0], order[0] + count, count)
    return array


def label_rows(*columns):
    """Number the distinct rows in sorted order: a label per row, and a row per label."""
    cdef Index* keys
    cdef Index* order
    cdef Index* label
    cdef Index* first
    cdef Py_ssize_t k, found = 0, count = len(columns[0]), width = len(columns)
    _held = indices_of(np.array(columns).T, count * width, &keys), _sorted_order(
        keys, count, width, &order)
    labels, firsts = new_indices(count, &label), new_indices(count, &first)
    for k in range(count):
        if not k or _compare(keys + order[k - 1] * width, keys + order[k] * width, width):
            first[found] = order[k]
            found += 1
        label[order[k]] = found - 1
    return labels, firsts[:found]


@cython.final
cdef class _Part:
    """The memory of some terms. A complex coefficient takes two numbers."""

    cdef object held
    cdef Py_ssize_t count, width, stride
    cdef Index* entries
    cdef Index* factors
    cdef double* values

    def __cinit__(self, terms):
        values = terms.coefficients
        self.count, self.width = terms.factors.shape
        self.stride = 2 if values.dtype.kind == "c" else 1
        if self.stride == 2:
            values = np.ascontiguousarray(values, complex).view(float)
        self.held = (indices_of(terms.entries, self.count, &self.entries),
                     indices_of(terms.factors, self.count * self.width, &self.factors),
                     reals_of(values, self.count * self.stride, &self.values))

    cdef inline double imaginary(self, Py_ssize_t term) noexcept:
        return self.values[2 * term + 1] if self.stride == 2 else 0


@cython.final
cdef class _Sum:
    """Room for terms in any order. Each has a key: its entry, and then its factors."""

    cdef object held
    cdef Py_ssize_t count, width, stride
    cdef Index* keys
    cdef double* values

    def __cinit__(self, Py_ssize_t count, Py_ssize_t factors, Py_ssize_t stride):
        self.width, self.stride = factors + 1, stride
        self.held = (new_indices(count * self.width, &self.keys),
                     new_reals(count * stride, &self.values))

    cdef inline Index* append(self, Index entry, double real, double imaginary) noexcept:
        """Returns where its factors go, which are zero until then."""
        cdef Index* key = self.keys + self.count * self.width
        key[0], self.values[self.count * self.stride] = entry, real
        if self.stride == 2:
            self.values[2 * self.count + 1] = imaginary
        self.count += 1
        return key + 1

    cdef tuple collected(self):
        """Sorted, with like terms added up, and without zeros or a needless column of factors."""
        cdef Py_ssize_t k, first, at = 0, kept = 0, width = self.width, stride = self.stride, used = 1
        cdef Index* order
        cdef Index* entry
        cdef Index* factor
        cdef double* total
        _held = _sorted_order(self.keys, self.count, width, &order)
        while at < self.count:
            first, total, at = order[at], self.values + order[at] * stride, at + 1
            while at < self.count and not _compare(
                    self.keys + first * width, self.keys + order[at] * width, width):
                for k in range(stride):
                    total[k] += self.values[order[at] * stride + k]
                at += 1
            if total[0] != 0 or total[stride - 1] != 0:
                order[kept] = first
                kept += 1
                while used < width - 1 and self.keys[(first + 1) * width - used - 1]:
                    used += 1
        entries, factors = new_indices(kept, &entry), new_indices(kept * used, &factor)
        sums = new_reals(kept * stride, &total)
        for at in range(kept):
            entry[at] = self.keys[order[at] * width]
            for k in range(used):
                factor[at * used + k] = self.keys[(order[at] + 1) * width - used + k]
            for k in range(stride):
                total[at * stride + k] = self.values[order[at] * stride + k]
        return entries, factors.reshape(kept, used), sums.view(complex) if stride == 2 else sums


def total(terms):
    """The sum of a sequence of terms."""
    cdef _Part part
    cdef _Sum out
    cdef Index* factors
    cdef Py_ssize_t k, term, count = 0, width = 1, stride = 1
    parts = [_Part(item) for item in terms]
    for part in parts:
        count, width, stride = count + part.count, max(width, part.width), max(stride, part.stride)
    out = _Sum(count, width, stride)
    for part in parts:
        for term in range(part.count):
            factors = out.append(part.entries[term], part.values[term * part.stride],
                                 part.imaginary(term))
            for k in range(part.width):
                factors[width - part.width + k] = part.factors[term * part.width + k]
    return out.collected()


cdef Py_ssize_t _first_from(Index key, const Index* keys, const Index* order,
                            Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t middle, low = 0
    while low < count:
        middle = (low + count) // 2
        if keys[order[middle]] < key:
            low = middle + 1
        else:
            count = middle
    return low


def products(left, inner, right, other_inner, double most):
    """Multiply all pairs of terms with equal `inner`, into the sum of their entries.

    None if there are more pairs than `most`.
    """
    cdef _Part a = _Part(left), b = _Part(right)
    cdef _Sum out
    cdef Py_ssize_t i, j, k, at, place, pairs = 0
    cdef double first, second
    cdef Index* mine
    cdef Index* theirs
    cdef Index* order
    cdef Index* factors
    _held = (indices_of(inner, a.count, &mine), indices_of(other_inner, b.count, &theirs),
             _sorted_order(theirs, b.count, 1, &order))
    for i in range(a.count):
        pairs += (_first_from(mine[i] + 1, theirs, order, b.count)
                  - _first_from(mine[i], theirs, order, b.count))
    if pairs > most:
        return None
    require_memory(pairs, "the product's expansion", BYTES_PER_TERM)
    out = _Sum(pairs, a.width + b.width, max(a.stride, b.stride))
    for i in range(a.count):
        for at in range(_first_from(mine[i], theirs, order, b.count), b.count):
            j = order[at]
            if theirs[j] != mine[i]:
                break
            first, second = a.values[i * a.stride], b.values[j * b.stride]
            factors = out.append(a.entries[i] + b.entries[j],
                                 first * second - a.imaginary(i) * b.imaginary(j),
                                 first * b.imaginary(j) + a.imaginary(i) * second)
            for k in range(a.width + b.width):  # an insertion sort
                factors[k] = (a.factors[i * a.width + k] if k < a.width
                              else b.factors[j * b.width + k - a.width])
                place = k
                while place and factors[place - 1] > factors[place]:
                    factors[place - 1], factors[place] = factors[place], factors[place - 1]
                    place -= 1
    return out.collected()


def packed(terms, Py_ssize_t order, int mirror):
    """Of a stack of square matrices: the symmetric parts, or for a `mirror` of -1 the skew ones."""
    cdef _Part part = _Part(terms)
    cdef _Sum out = _Sum(part.count, part.width, 1)
    cdef Py_ssize_t term, i, j, low, size = order * (order + 1) // 2
    cdef double weight, half = 0.5 ** 0.5
    for term in range(part.count):
        i, j = part.entries[term] // order % order, part.entries[term] % order
        low, weight = min(i, j), mirror > 0 if i == j else half if i > j else mirror * half
        memcpy(out.append(part.entries[term] // (order * order) * size + low * order
                          - low * (low + 1) // 2 + max(i, j),
                          part.values[term * part.stride] * weight, 0),
               part.factors + term * part.width, part.width * sizeof(Index))
    return out.collected()


def has_repeats(values):
    """Whether any of these sorted integers equals the next."""
    cdef Index* value
    cdef Py_ssize_t k, count = len(values)
    _held = indices_of(values, count, &value)
    for k in range(1, count):
        if value[k - 1] == value[k]:
            return True
    return False
