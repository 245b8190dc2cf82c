"""One block's part of the Newton matrix, tr(A_k W A_l W), from the structure of its derivatives.

The formula is chosen per derivative, after Fujisawa, Kojima and Nakata (1997). Between light
derivatives, each pair of terms takes two products of entries of the vectors' Gram matrix in W. A
heavy one is multiplied out to W A_k W, and then met with the others' stored entries.
"""

from scipy.linalg.cython_blas cimport dsyrk

from sdpfilter._core.linalg.dense cimport multiply
from sdpfilter._core.linalg.vectors cimport clear, copy

from sdpfilter._core.qsd.low_rank import most_vectors
from sdpfilter._core.qsd.plan import ENTRY_COST, PAIR_COST

cdef double pair_cost = PAIR_COST, entry_cost = ENTRY_COST


cdef class SchurComplement:
    """For blocks of up to this order and this many stored derivatives."""

    def __cinit__(self, Layout layout not None, Clock clock not None, Py_ssize_t order,
                  Py_ssize_t entries):
        cdef Arena arena = Arena()
        cdef Py_ssize_t size = order + min(most_vectors(order), layout.n)
        self.arena, self.layout, self.clock = arena, layout, clock
        self.terms = LowRankTerms(layout, order, entries)
        self.images, self.gram = arena.doubles(order * size), arena.doubles(size * size)
        self.sums, self.packed = arena.doubles(entries), arena.doubles(order * (order + 1) // 2)
        self.column, self.is_heavy = arena.doubles(layout.n), arena.ints(layout.n)

    cdef double plan(self, int block, const double* jacobian) noexcept nogil:
        """Choose the formulas for a block, and return their cost in flops."""
        cdef int k, own, most = 1, best = 1, cone = self.layout.scalars + block
        cdef double light, cost, least = -1, entries = 0, m = self.layout.orders[block]
        self.block, self.first = block, self.layout.slice_starts[cone]
        self.count = self.layout.slice_starts[cone + 1] - self.first
        self.terms.describe(block, jacobian)
        for k in range(self.first, self.first + self.count):
            entries += self.layout.slice_lasts[k] - self.layout.slice_firsts[k]
        while True:
            light = cost = 0
            for k in range(self.count):
                own = self.terms.starts[k + 1] - self.terms.starts[k]
                if own <= most:
                    light += own
                else:
                    cost += 2 * m * m * min(own, m) + entry_cost * (m * m + entries)
            cost += pair_cost * light * light / 2
            if least < 0 or cost < least:
                least, best = cost, most
            if light == self.terms.count:
                break
            most *= 2
        self._drop_heavy_terms(best)
        self.size = self.terms.order + self.terms.vector_count
        return least + m * self.size * self.size

    cdef void _drop_heavy_terms(self, int most) noexcept nogil:
        cdef int k, term, first, last = 0
        self.terms.count = 0
        for k in range(self.count):
            first, last = last, self.terms.starts[k + 1]
            self.is_heavy[k] = last - first > most
            for term in range(first, first if self.is_heavy[k] else last):
                self.terms._append(
                    self.terms.lefts[term], self.terms.rights[term], self.terms.scales[term])
            self.terms.starts[k + 1] = self.terms.count

    cdef bint add_to(self, SymmetricSystem system, const double* basis) except -1 nogil:
        """The planned block, with W = T T' and T' in `basis`. False if time ran out."""
        cdef int k, other
        cdef int* variables = self.layout.slice_columns + self.first
        self._form_gram(basis)
        for k in range(self.count):
            if k % 16 == 0 and self.clock.expired():
                return False
            if self.is_heavy[k]:
                self._heavy_column(k)
                for other in range(k):
                    if not self.is_heavy[other]:
                        system.add_column(variables[other], 1, variables + k, self.column + other)
            else:
                self._light_column(k)
            system.add_column(variables[k], self.count - k, variables + k, self.column + k)
        return True

    cdef void _form_gram(self, const double* basis) noexcept nogil:
        """And then W alone, in `images`."""
        cdef int m = self.terms.order
        cdef Py_ssize_t i, j
        cdef double one = 1, zero = 0
        copy(m * m, basis, self.images)
        multiply(b"N", b"N", m, self.size - m, m, basis, self.terms.vectors, self.images + m * m)
        dsyrk(b"L", b"T", &self.size, &m, &one, self.images, &m, &zero, self.gram, &self.size)
        for j in range(self.size):
            for i in range(j):
                self.gram[j * self.size + i] = self.gram[i * self.size + j]
        for j in range(m):
            copy(m, self.gram + j * self.size, self.images + j * m)

    cdef void _light_column(self, int k) noexcept nogil:
        cdef int own, term, other, total = self.terms.count
        cdef int* starts = self.terms.starts
        cdef int* lefts = self.terms.lefts
        cdef int* rights = self.terms.rights
        cdef double* scales = self.terms.scales
        cdef double* sums = self.sums
        cdef double* u
        cdef double* v
        cdef double scale
        clear(total - starts[k], sums + starts[k])
        for own in range(starts[k], starts[k + 1]):
            u = self.gram + <Py_ssize_t> lefts[own] * self.size
            v = self.gram + <Py_ssize_t> rights[own] * self.size
            scale = 2 * scales[own]
            for term in range(starts[k], total):
                sums[term] += scale * (u[lefts[term]] * v[rights[term]]
                                       + u[rights[term]] * v[lefts[term]])
        for other in range(k, self.count):
            scale = 0
            for term in range(starts[other], starts[other + 1]):
                scale += scales[term] * sums[term]
            self.column[other] = scale

    cdef void _heavy_column(self, int k) noexcept nogil:
        cdef int other, entry
        cdef const double* jacobian = self.terms.jacobian
        cdef double* by_row = self.packed - self.layout.cone_starts[self.layout.scalars + self.block]
        cdef double total
        self.layout.rotate_slice(self.block, self.first + k, jacobian, self.images, self.packed)
        for other in range(self.count):
            if other >= k or not self.is_heavy[other]:
                total = 0
                for entry in range(self.layout.slice_firsts[self.first + other],
                                   self.layout.slice_lasts[self.first + other]):
                    total += jacobian[entry] * by_row[self.layout.jacobian_rows[entry]]
                self.column[other] = total
