"""Writes each derivative of a block as a short sum of terms  scale (u v' + v u').

u and v are unit vectors, numbered from 0, or further `vectors`, numbered from the block's order on.
A sparse derivative has a term per entry. Where a symmetric X enters as L X R' + R X L', the
derivative by X[i, i] shows column i of L and R, and that by X[i, j] is two terms in those columns.
This is read from the numbers and checked against every entry, so it holds however X was typed.
"""

from libc.math cimport fabs, sqrt

from sdpfilter._core.linalg.dense cimport SQRT2
from sdpfilter._core.linalg.vectors cimport clear

cdef double ROUNDING = 4e-15

cdef enum:
    VECTORS_PER_ORDER = 4  # more would cost more in their Gram matrix than they save
    FEW_ENTRIES = 4
    LEFT_OVER = 4  # entries per entry that the terms may leave unexplained


def most_vectors(order):
    return VECTORS_PER_ORDER * order


cdef class LowRankTerms:
    """After `describe`, the block's k-th slice has the terms ``starts[k]:starts[k + 1]``.

    If it `is_thorough`, even a small derivative gives up its largest square b b' as a term. The
    entries of a bar's stiffness cancel in W, and b' W b does not.
    """

    def __cinit__(self, Layout layout not None, Py_ssize_t order, Py_ssize_t entries):
        cdef Arena arena = Arena()
        self.arena, self.layout = arena, layout
        self.vectors = arena.doubles(order * most_vectors(order))
        self.starts, self.tally = arena.ints(layout.n + 1), arena.ints(order)
        self.lefts, self.rights = arena.ints(entries + 2), arena.ints(entries + 2)
        self.scales = arena.doubles(entries + 2)
        self.diagonals = arena.copy_ints(layout.structure.diagonals)
        self.is_symmetric = arena.copy_ints(layout.structure.is_symmetric)
        self.own_lefts, self.own_rights = arena.ints(layout.n), arena.ints(layout.n)
        self.marks, self.own_scales = arena.ints(layout.n), arena.doubles(layout.n)

    cdef void describe(self, int block, const double* jacobian) noexcept nogil:
        cdef int index, cone = self.layout.scalars + block
        cdef int first = self.layout.slice_starts[cone], last = self.layout.slice_starts[cone + 1]
        self.jacobian, self.order = jacobian, self.layout.orders[block]
        self.vector_count = self.count = 0
        for index in range(self.layout.n):
            self.own_lefts[index] = -1
        for index in range(first, last):
            self._find_vector(index)
        for index in range(first, last):
            self.starts[index - first] = self.count
            self._propose(index)
            if not self._complete(index, self.starts[index - first]):
                self.count = self.starts[index - first]
                self._complete(index, self.count)
        self.starts[last - first] = self.count

    cdef inline double _entry(self, int k) noexcept nogil:
        return self.jacobian[k] / (1 if self.layout.identity[self.layout.jacobian_rows[k]] else SQRT2)

    cdef inline double _component(self, int vector, int index) noexcept nogil:
        if vector < self.order:
            return vector == index
        return self.vectors[<Py_ssize_t> (vector - self.order) * self.order + index]

    cdef inline double _part(self, int term, int k) noexcept nogil:
        """A term's value at a stored entry, without its scale."""
        cdef int i = self.layout.entry_rows[self.layout.jacobian_rows[k]]
        cdef int j = self.layout.entry_columns[self.layout.jacobian_rows[k]]
        return (self._component(self.lefts[term], i) * self._component(self.rights[term], j)
                + self._component(self.lefts[term], j) * self._component(self.rights[term], i))

    cdef inline void _append(self, int left, int right, double scale) noexcept nogil:
        self.lefts[self.count], self.rights[self.count] = left, right
        self.scales[self.count] = scale
        self.count += 1

    cdef void _find_vector(self, int index) noexcept nogil:
        """For a derivative that is nearly one row and column, or nearly of rank one."""
        cdef int k, i, j, fullest = 0, largest = -1, second = -1
        cdef int variable = self.layout.slice_columns[index]
        cdef int first = self.layout.slice_firsts[index], last = self.layout.slice_lasts[index]
        if (self.diagonals[2 * variable] != variable
                or self.vector_count == VECTORS_PER_ORDER * self.order
                or last - first <= (
                    1 if self.is_symmetric[variable] or self.is_thorough else self.order // 2)):
            return
        for i in range(self.order):
            self.tally[i] = 0
        for k in range(first, last):
            i = self.layout.entry_rows[self.layout.jacobian_rows[k]]
            j = self.layout.entry_columns[self.layout.jacobian_rows[k]]
            if self.jacobian[k] == 0:
                continue
            self.tally[i] += 1
            self.tally[j] += i != j
            if i == j and (largest < 0 or fabs(self.jacobian[k]) > fabs(self.jacobian[largest])):
                largest, second = k, largest
            elif i == j and (second < 0 or fabs(self.jacobian[k]) > fabs(self.jacobian[second])):
                second = k
        for i in range(self.order):
            fullest = i if self.tally[i] > self.tally[fullest] else fullest
        if self.is_thorough and not self.is_symmetric[variable] and second >= 0:
            if self._try_row(index, self.layout.entry_rows[self.layout.jacobian_rows[largest]], True):
                return
        if self.tally[fullest] and not self._try_row(index, fullest, False):
            for i in range(2):  # one of the two may belong to what is left over
                k = second if i else largest
                if k >= 0 and self._try_row(
                        index, self.layout.entry_rows[self.layout.jacobian_rows[k]], True):
                    return

    cdef bint _try_row(self, int index, int pivot, bint is_square) noexcept nogil:
        cdef int k, i, j, variable = self.layout.slice_columns[index]
        cdef int own = self.order + self.vector_count
        cdef double* vector = self.vectors + <Py_ssize_t> self.vector_count * self.order
        cdef bint fits
        clear(self.order, vector)
        for k in range(self.layout.slice_firsts[index], self.layout.slice_lasts[index]):
            i = self.layout.entry_rows[self.layout.jacobian_rows[k]]
            j = self.layout.entry_columns[self.layout.jacobian_rows[k]]
            if i == pivot or j == pivot:
                vector[i + j - pivot] = self._entry(k)
        if is_square:
            self._append(own, own, 0.5 if vector[pivot] > 0 else -0.5)
            root = sqrt(fabs(vector[pivot]))
            for i in range(self.order):
                vector[i] /= root
        else:
            self._append(pivot, own, 1)
            vector[pivot] /= 2
        fits = self._complete(index, 0)
        if fits:
            self.own_lefts[variable], self.own_rights[variable] = self.lefts[0], own
            self.own_scales[variable] = self.scales[0]
            self.marks[variable] = self.lefts[1] if self.count > 1 else -1
            self.vector_count += 1
        self.count = 0
        return fits

    cdef void _propose(self, int index) noexcept nogil:
        """Terms in the vectors of the variable's two diagonal entries, each fitted at one entry."""
        cdef int term, k, i, j, variable = self.layout.slice_columns[index], first = self.count
        cdef int a = self.diagonals[2 * variable], b = self.diagonals[2 * variable + 1]
        cdef double largest, part
        if a == b and self.own_lefts[a] >= 0:
            self._append(self.own_lefts[a], self.own_rights[a], self.own_scales[a])
            return
        if (self.own_lefts[a] < 0 or self.own_lefts[b] < 0
                or self.layout.slice_lasts[index] - self.layout.slice_firsts[index] <= FEW_ENTRIES):
            return
        self._append(self.own_lefts[a], self.own_rights[b], 0)
        if self.own_lefts[a] != self.own_rights[a]:
            self._append(self.own_lefts[b], self.own_rights[a], 0)
        for term in range(first, self.count):
            largest = 0
            for k in range(self.layout.slice_firsts[index], self.layout.slice_lasts[index]):
                part = self._part(term, k)
                if not fabs(part) > largest:
                    continue
                i = self.layout.entry_rows[self.layout.jacobian_rows[k]]
                j = self.layout.entry_columns[self.layout.jacobian_rows[k]]
                if i in (self.marks[a], self.marks[b]) and j in (self.marks[a], self.marks[b]):
                    continue
                if self.count == first + 1 or self._part(2 * first + 1 - term, k) == 0:
                    largest, self.scales[term] = fabs(part), self._entry(k) / part

    cdef bint _lies_in_pattern(self, int index, int term) noexcept nogil:
        cdef int k
        cdef Py_ssize_t left = 0, right = 0, both = 0, stored = 0
        cdef bint has_left, has_right
        for k in range(self.order):
            has_left = self._component(self.lefts[term], k) != 0
            has_right = self._component(self.rights[term], k) != 0
            left, right, both = left + has_left, right + has_right, both + (has_left and has_right)
        for k in range(self.layout.slice_firsts[index], self.layout.slice_lasts[index]):
            stored += self._part(term, k) != 0
        return stored == left * right - both * (both - 1) // 2

    cdef bint _complete(self, int index, int first) noexcept nogil:
        """Add a term per entry that those from `first` on leave. False if they were no help."""
        cdef int k, term, row, last = self.count
        cdef int entries = self.layout.slice_lasts[index] - self.layout.slice_firsts[index]
        cdef int allowed = entries - (last - first) if self.is_thorough else entries // LEFT_OVER
        cdef double rest, size, part
        for term in range(first, last):
            if not self._lies_in_pattern(index, term):
                return False
        for k in range(self.layout.slice_firsts[index], self.layout.slice_lasts[index]):
            rest, size, row = self._entry(k), 0, self.layout.jacobian_rows[k]
            for term in range(first, last):
                part = self.scales[term] * self._part(term, k)
                rest, size = rest - part, size + fabs(part)
            if fabs(rest) <= ROUNDING * size:
                continue
            if last > first and self.count - last >= allowed:
                return False
            self._append(self.layout.entry_rows[row], self.layout.entry_columns[row],
                         rest / 2 if self.layout.identity[row] else rest)
        return True
