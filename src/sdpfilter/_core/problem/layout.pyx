"""Operations on vectors of constraint rows and on matrices in a problem's patterns."""

from libc.math cimport fabs, sqrt

from sdpfilter._core.linalg.dense cimport SQRT2, multiply
from sdpfilter._core.linalg.operators cimport add_sparse_adjoint, add_sparse_product
from sdpfilter._core.linalg.vectors cimport all_finite, axpy, clear, clip, copy, dot
from sdpfilter._core.runtime.memory cimport data_of, new_reals

import numpy as np

THIN = 10  # entries of a block per entry that any variable moves, from which it is treated as sparse
LINEAR_DAMPING = 1e-2  # linear variables' share of the shift, if the objective steers them
cdef int QUICK_TEST = 200  # order up to which a Cholesky factor is tried before an eigenvalue


cdef class Layout:
    """A `Structure` in C arrays, with the scratch space of one solver."""

    def __init__(self, structure):
        cdef Arena arena = Arena()
        cdef int block
        self.arena = arena
        self.structure = structure
        self.n = structure.n
        self.rows = structure.rows
        self.equalities = structure.equalities
        self.scalars = structure.scalars
        self.blocks = len(structure.orders)
        self.cones = self.scalars + self.blocks
        self.largest_order = max(structure.orders, default=0)
        self.affine = structure.affine.all()
        self.linear = self.affine and structure.linear_objective
        self.spectral = Spectral(self.largest_order)
        self.orders = arena.copy_ints(structure.orders)
        self.cone_starts = arena.copy_ints(
            np.concatenate([np.arange(self.scalars), structure.block_starts]))
        self.entry_rows = arena.copy_ints(structure.block_entries[0])
        self.entry_columns = arena.copy_ints(structure.block_entries[1])
        self.diagonal_rows = arena.copy_ints(structure.diagonal_rows)
        self.identity = arena.copy_doubles(structure.identity)
        is_light = structure.is_linear & (structure.linear_have_cost and not self.linear)
        self.damping = arena.copy_doubles(np.where(is_light, LINEAR_DAMPING, 1))
        self.lower = arena.copy_doubles(structure.lower)
        self.upper = arena.copy_doubles(structure.upper)
        self.jacobian_size = structure.jacobian.size
        self.jacobian_starts = arena.copy_ints(structure.jacobian.starts)
        self.jacobian_rows = arena.copy_ints(structure.jacobian.rows)
        self.hessian_size = structure.hessian.pattern.size
        self.hessian_starts = arena.copy_ints(structure.hessian.pattern.starts)
        self.hessian_rows = arena.copy_ints(structure.hessian.pattern.rows)
        self.slice_starts = arena.copy_ints(structure.slices[0])
        self.slice_columns = arena.copy_ints(structure.slices[1])
        self.slice_firsts = arena.copy_ints(structure.slices[2])
        self.slice_lasts = arena.copy_ints(structure.slices[3])
        is_touched = np.bincount(structure.jacobian.rows, minlength=self.rows) > 0
        self.is_affine = arena.copy_ints(structure.affine)
        self.is_constant = arena.copy_ints(structure.affine & ~is_touched)
        self.is_touched = arena.copy_ints(is_touched)
        self.is_thin = arena.copy_ints(THIN * np.bincount(
            structure.cone_of_row[is_touched], minlength=self.cones)[self.scalars:]
            < np.diff(structure.block_starts))
        self.basis_starts = <Py_ssize_t*> arena._allocate(self.blocks + 1, sizeof(Py_ssize_t))
        for block in range(self.blocks):
            self.basis_starts[block + 1] = (
                self.basis_starts[block] + self.orders[block] * self.orders[block])
        self.gathered = arena.doubles(self.largest_order * self.largest_order)
        self.picked = arena.doubles(self.largest_order * self.largest_order)
        self.outer = arena.doubles(self.largest_order * self.largest_order)

    def hurry(self, bint is_hurried):
        """With no time for eigenvalues, a violation is only bounded from above."""
        self.spectral.is_hurried = is_hurried

    def excess_of(self, c):
        """Each cone's violation, for these values of the rows."""
        cdef double* excess
        found, c = new_reals(self.cones, &excess), np.nan_to_num(c)
        self.measure_excess(data_of(c, self.rows), excess)
        return found

    cdef void add_product(self, const double* jacobian, const double* d,
                          double* out) noexcept nogil:
        """out += J d, which on a block's rows is DA(x) d."""
        add_sparse_product(self.n, self.jacobian_starts, self.jacobian_rows, jacobian, d, out)

    cdef void add_adjoint(self, const double* jacobian, const double* z,
                          double* out) noexcept nogil:
        """out += J' z, which on a block's rows is DA(x)* Z."""
        add_sparse_adjoint(self.n, self.jacobian_starts, self.jacobian_rows, jacobian, z, out)

    cdef void add_hessian_product(self, const double* hessian, double shift, const double* d,
                                  double* out) noexcept nogil:
        """out += (H + shift diag(damping)) d. Without a `hessian`, nothing is added."""
        cdef int i, j, k, count, diagonal
        cdef double total, entry
        for j in range(self.n if hessian else 0):
            diagonal = self.hessian_starts[j + 1] - 1
            entry = d[j]
            total = (hessian[diagonal] + shift * self.damping[j]) * entry
            k, count = self.hessian_starts[j], diagonal - self.hessian_starts[j]
            i = self.hessian_rows[k]
            if count > 4 and self.hessian_rows[diagonal - 1] == i + count - 1:  # one run of rows
                total += dot(count, hessian + k, d + i)
                axpy(count, entry, hessian + k, out + i)
            else:
                for k in range(k, diagonal):
                    i = self.hessian_rows[k]
                    total += hessian[k] * d[i]
                    out[i] += hessian[k] * entry
            out[j] += total

    cdef void rotate_slice(self, int block, int index, const double* jacobian,
                           const double* basis, double* out) noexcept nogil:
        """out = T' A T, packed, where A is one variable's derivative of a block.

        `basis` holds T' so that rows of T are contiguous. With A = L + L' and L lower
        triangular, the work is proportional to the number of non-zero columns of L.
        """
        cdef int m = self.orders[block], used = 0, current = -1
        cdef int i, j, k, row
        cdef double half = 1 / SQRT2
        cdef double* outer = self.outer
        for k in range(self.slice_firsts[index], self.slice_lasts[index]):
            if jacobian[k] == 0:
                continue
            row = self.jacobian_rows[k]
            i, j = self.entry_rows[row], self.entry_columns[row]
            if j != current:
                current = j
                clear(m, self.gathered + used * m)
                copy(m, basis + j * m, self.picked + used * m)
                used += 1
            axpy(m, jacobian[k] * (0.5 if i == j else half), basis + i * m,
                 self.gathered + (used - 1) * m)
        if used == 0:
            clear(m * (m + 1) // 2, out)
            return
        multiply(b"N", b"T", m, m, used, self.gathered, self.picked, outer)
        k = 0
        for j in range(m):
            out[k] = 2 * outer[j * m + j]
            k += 1
            for i in range(j + 1, m):
                out[k] = (outer[j * m + i] + outer[i * m + j]) * SQRT2
                k += 1

    cdef void rotate(self, const double* bases, bint transposed, const double* rows,
                     double* out) noexcept nogil:
        """T' X T on every block, or T X T' if `transposed`; `bases` holds each T'."""
        cdef int block, start
        if out != rows:
            copy(self.scalars, rows, out)
        for block in range(self.blocks):
            start = self.cone_starts[self.scalars + block]
            self.spectral.congruence(self.orders[block], bases + self.basis_starts[block],
                                     not transposed, rows + start, out + start)

    cdef void rotate_for_adjoint(self, const double* bases, const double* rows,
                                 double* out) noexcept nogil:
        """T X T' on every block, but perhaps only on the rows that J has."""
        cdef int block, start
        copy(self.scalars, rows, out)
        for block in range(self.blocks):
            start = self.cone_starts[self.scalars + block]
            if self.is_thin[block]:
                self.spectral.some_of_congruence(self.orders[block], bases + self.basis_starts[block],
                                                 rows + start, self.is_touched + start, out + start)
            else:
                self.spectral.congruence(self.orders[block], bases + self.basis_starts[block], False,
                                         rows + start, out + start)

    cdef void project(self, double* z) noexcept nogil:
        """Give multipliers their proper sign."""
        cdef int i
        for i in range(self.equalities, self.scalars):
            z[i] = max(z[i], 0)
        for i in range(self.blocks):
            self.spectral.project(self.orders[i], z + self.cone_starts[self.scalars + i])

    cdef void loosen_constants(self, double* c) noexcept nogil:
        """An inequality 0 <= 0 would leave the problem without an interior."""
        cdef int i
        for i in range(self.equalities, self.scalars):
            if c[i] == 0 and self.is_constant[i]:
                c[i] = -1

    cdef void measure_excess(self, const double* c, double* excess) noexcept nogil:
        """Per cone: |g|, or the positive part of the largest eigenvalue."""
        cdef int i, m
        cdef double top
        cdef const double* block
        for i in range(self.scalars):
            excess[i] = fabs(c[i]) if i < self.equalities else max(c[i], 0)
        for i in range(self.scalars, self.cones):
            m, block = self.orders[i - self.scalars], c + self.cone_starts[i]
            if 2 < m <= QUICK_TEST and all_finite(m * (m + 1) // 2, block) and (
                    self.spectral.is_below(m, block, 0)):
                top = 0
            else:
                top = self.spectral.largest(m, block, 1)
            excess[i] = 0 if top <= 0 else top

    cdef bint is_interior(self, const double* c) noexcept nogil:
        """Whether every inequality and block holds strictly."""
        cdef int i
        for i in range(self.equalities, self.scalars):
            if not c[i] < 0:
                return False
        for i in range(self.scalars, self.cones):
            if not self.spectral.is_below(self.orders[i - self.scalars], c + self.cone_starts[i], 0):
                return False
        return all_finite(self.rows, c)

    cdef double violation(self, const double* excess, const double* scales) noexcept nogil:
        """The paper's h, with each cone divided by its scale unless `scales` is NULL."""
        cdef int i
        cdef double squares = 0, largest = 0, value
        for i in range(self.cones):
            value = excess[i] if scales == NULL else excess[i] / scales[i]
            if i < self.equalities:
                squares += value * value
            else:
                largest = max(largest, value)
        return largest + sqrt(squares)

    cdef void clip_to_bounds(self, double* x) noexcept nogil:
        cdef int j
        for j in range(self.n):
            x[j] = clip(x[j], self.lower[j], self.upper[j])
