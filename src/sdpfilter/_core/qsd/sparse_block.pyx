"""One block of `SparseInterior`: its factors, its products, and its part of the Newton matrix.

With W the inverse of the slack, that part has the entries tr(A_k Z A_l W). Z A_k W is formed only
where a later derivative has an entry (Fujisawa, Kojima and Nakata, 1997).

Vectors of rows are those of the whole problem.
"""

from sdpfilter._core.linalg.dense cimport (
    SQRT2, add_multiple, cholesky, mirror, unpack, unpack_lower)
from sdpfilter._core.linalg.vectors cimport axpy, clear, copy, dot
from sdpfilter._core.runtime.memory cimport to_array

import numpy as np

from sdpfilter._core.problem.structure import packed_entries

cdef enum:
    TILE = 32  # a matrix is transposed in squares that fit the cache
    DOT_COST = 8  # of a flop in a dot product, in those of a matrix product


cdef void _transpose(Py_ssize_t m, const double* a, double* out) noexcept nogil:
    cdef Py_ssize_t i, j, top, left, tiles = (m + TILE - 1) // TILE
    for left in range(tiles):
        for top in range(tiles):
            for j in range(left * TILE, min((left + 1) * TILE, m)):
                for i in range(top * TILE, min((top + 1) * TILE, m)):
                    out[i * m + j] = a[j * m + i]


cdef class SparseBlock:
    def __cinit__(self, Layout layout not None, int block, plan):
        """`plan` is the block's `SparsePlan`."""
        cdef Arena arena = Arena()
        cdef int cone = layout.scalars + block
        cdef Py_ssize_t square = <Py_ssize_t> layout.orders[block] * layout.orders[block]
        self.arena, self.layout, self.m = arena, layout, layout.orders[block]
        self.start, self.first = layout.cone_starts[cone], layout.slice_starts[cone]
        self.size = layout.cone_starts[cone + 1] - self.start
        self.count, self.touched = layout.slice_starts[cone + 1] - self.first, len(plan.rows)
        self.rows, self.needed = arena.copy_ints(plan.rows), arena.copy_ints(plan.needed)
        self.downs = arena.copy_ints(layout.structure.block_entries[0][plan.rows])
        self.acrosses = arena.copy_ints(layout.structure.block_entries[1][plan.rows])
        self.is_heavy = arena.copy_ints(plan.is_heavy)
        self.slots, self.indices = arena.ints(self.m), arena.ints(self.m)
        self.z, self.inverse = arena.doubles(square), arena.doubles(square)
        self.multiplier_factor, self.second_order = arena.doubles(square), arena.doubles(square)
        self.sums, self.column = arena.doubles(self.touched), arena.doubles(self.count)

    cdef int prepare(self, const double* c) except -1 with gil:
        """Find the slack's pattern, which the constants `c` have a part in."""
        cdef int k
        rows, columns, _ = packed_entries(self.m)
        is_used = (to_array(c + self.start, self.size) != 0) | (rows == columns)
        for k in range(self.touched):
            is_used[self.rows[k] - self.start] = True
        self.slack_factor = None  # freed first, so that two never share the memory
        self.slack_factor = EnvelopeFactor(
            self.m, np.flatnonzero(is_used), rows[is_used], columns[is_used])
        return 0

    cdef bint factor(self, const double* rows, bint is_slack) noexcept nogil:
        """False unless the slack, or else the multiplier, is positive definite."""
        if is_slack:
            return self.slack_factor.factor(rows + self.start)
        unpack_lower(self.m, rows + self.start, 1, self.multiplier_factor)
        return cholesky(self.m, self.multiplier_factor)

    cdef void invert(self, const double* z) noexcept nogil:
        """Take a new point, once both are factored."""
        cdef Py_ssize_t k, m = self.m
        clear(m * m, self.inverse)
        for k in range(m):
            self.inverse[k * m + k] = 1
        self.slack_factor.divide(self.inverse, self.layout.outer)
        mirror(self.m, self.inverse)
        unpack(self.m, z + self.start, self.z)

    cdef void sandwich(self, const double* rows, bint is_corrected, bint is_whole,
                       double* out) noexcept nogil:
        """The symmetric part of (Z X + `second_order`) W, or of Z X W unless it `is_corrected`.

        Unless it `is_whole`, only the rows that a variable moves need be right.
        """
        cdef Py_ssize_t i, j, k, m = self.m
        cdef double* product = self.layout.spectral.product
        cdef double* turned = self.layout.gathered
        self.layout.spectral.times_packed(self.m, self.z, rows + self.start)
        if is_corrected:
            axpy(m * m, 1, self.second_order, product)
        if not is_whole and 4.0 * DOT_COST * self.touched < self.slack_factor.solve_cost:
            _transpose(m, product, turned)
            for k in range(self.touched):
                i, j = self.downs[k], self.acrosses[k]
                out[self.rows[k]] = dot(m, turned + i * m, self.inverse + j * m)
                if i != j:
                    out[self.rows[k]] = (
                        out[self.rows[k]] + dot(m, turned + j * m, self.inverse + i * m)) / SQRT2
            return
        # A product with W would spill rounding into Z's small eigenvalues, and a solve does not.
        self.slack_factor.divide(product, turned)
        _transpose(m, product, turned)
        out += self.start
        for j in range(m):
            for i in range(j, m):
                out[i - j] = (product[j * m + i] + turned[j * m + i]) * (SQRT2 / 2)
            out[0] = product[j * m + j]
            out += m - j

    cdef void predict(self, const double* slack_step, const double* step) noexcept nogil:
        """Keep the product of the predictor's steps in multiplier and slack."""
        unpack(self.m, step + self.start, self.layout.outer)
        self.layout.spectral.times_packed(self.m, self.layout.outer, slack_step + self.start)
        copy(<Py_ssize_t> self.m * self.m, self.layout.spectral.product, self.second_order)

    cdef double fastest_fall(self, const double* step, bint is_slack, int steps) noexcept nogil:
        """One over the longest step in the cone, by so many of Lanczos' steps: a little too low."""
        if is_slack:
            self.slack_factor.scatter(step + self.start, -1, self.layout.spectral.product)
        else:
            unpack_lower(self.m, step + self.start, -1, self.layout.spectral.product)
        return self.layout.spectral.lanczos(
            self.m, self.slack_factor.lower if is_slack else self.multiplier_factor, steps)

    cdef bint add_to(self, SymmetricSystem system, const double* jacobian, double* scratch,
                     Clock clock) except -1 nogil:
        """False if time ran out."""
        cdef int k, other, entry
        cdef int* variables = self.layout.slice_columns + self.first
        cdef int* firsts = self.layout.slice_firsts + self.first
        cdef int* lasts = self.layout.slice_lasts + self.first
        cdef int* rows = self.layout.jacobian_rows
        cdef double total
        for k in range(self.count):
            if (k % 16 == 0 or self.is_heavy[k]) and clock.expired():
                return False
            if self.is_heavy[k]:
                clear(self.size, scratch + self.start)
                for entry in range(firsts[k], lasts[k]):
                    scratch[rows[entry]] = jacobian[entry]
                self.sandwich(scratch, False, False, scratch)
            else:
                self._light_image(k, jacobian, scratch)
            for other in range(0 if self.is_heavy[k] else k, self.count):
                total = 0
                # A pair with a heavy derivative is that one's, or the earlier's of two.
                if not self.is_heavy[other] or (self.is_heavy[k] and other >= k):
                    for entry in range(firsts[other], lasts[other]):
                        total += jacobian[entry] * scratch[rows[entry]]
                self.column[other] = total
                if other < k:
                    system.add_column(variables[other], 1, variables + k, self.column + other)
            system.add_column(variables[k], self.count - k, variables + k, self.column + k)
        return True

    cdef void _light_image(self, int index, const double* jacobian, double* out) noexcept nogil:
        """The needed rows of Z A W, as a sum over the rows of A that are not empty."""
        cdef int k, slot, row, used = 0, needed = self.needed[index]
        cdef Py_ssize_t i, j, m = self.m
        cdef double* images = self.layout.gathered
        cdef double* u
        cdef double* v
        for k in range(self.layout.slice_firsts[self.first + index],
                       self.layout.slice_lasts[self.first + index]):
            row = self.layout.jacobian_rows[k]
            i, j = self.layout.entry_rows[row], self.layout.entry_columns[row]
            for _ in range(1 if i == j else 2):
                slot = self.slots[i]
                if slot >= used or self.indices[slot] != i:
                    self.slots[i], self.indices[used], slot, used = used, i, used, used + 1
                    clear(m, images + slot * m)
                add_multiple(self.m, jacobian[k] / (1 if i == j else SQRT2), self.inverse + j * m,
                             images + slot * m)
                i, j = j, i
        clear(needed, self.sums)
        for slot in range(used):
            u, v = self.z + self.indices[slot] * m, images + slot * m
            for k in range(needed):
                self.sums[k] += (u[self.downs[k]] * v[self.acrosses[k]]
                                 + u[self.acrosses[k]] * v[self.downs[k]])
        for k in range(needed):
            out[self.rows[k]] = self.sums[k] * (0.5 if self.downs[k] == self.acrosses[k] else SQRT2 / 2)
