"""The linear system of a Newton step on the KKT conditions, reduced to the variables.

With each block rotated by its basis, the unknowns d and z satisfy

    (H + shift I) d + J'z = -gradient
    J d = -offsets                      on equalities
    z = offsets + weights * (J d)       on all other rows.

The interior polish and the semismooth finish differ only in bases, weights and offsets.
"""

from libc.math cimport sqrt
from scipy.linalg.cython_blas cimport dsyrk

from sdpfilter._core.linalg.factor cimport make_system
from sdpfilter._core.linalg.vectors cimport axpy, clear, copy, rescale

import numpy as np

from sdpfilter._core.problem.structure import packed_size

ALWAYS_DENSE = 300  # order up to which a dense factor is the fastest
DENSE_SHARE = 0.3  # or the share of entries beyond which it is
LARGEST_CLIQUE = 1500  # variables in one cone, beyond which Newton's method is left out
LARGEST_WORKSPACE = 2e7  # entries


cdef class ReducedSystem:
    """Not `available` where it would be dense and large: SCS then works alone."""

    def __cinit__(self, Layout layout not None, Clock clock not None):
        structure = layout.structure
        widths = np.diff(structure.slices[0]).astype(float)
        panels = widths[layout.scalars:] * packed_size(np.asarray(structure.orders, float))
        cliques = widths[layout.equalities:]
        order = layout.n + layout.equalities
        entries = (layout.hessian_size + widths[:layout.equalities].sum()
                   + (cliques * (cliques + 1) / 2).sum())
        dense = order <= ALWAYS_DENSE or entries > DENSE_SHARE * order**2 / 2
        widest = int(cliques.max(initial=0))
        self.layout = layout
        self.clock = clock
        self.available = (
            (widest <= LARGEST_CLIQUE or structure.hessian.is_dense)
            and max(order**2 if dense else entries, panels.max(initial=0)) <= LARGEST_WORKSPACE)
        if not self.available:
            return
        self.cost = ((panels * (widths[layout.scalars:] + 100)).sum()
                     + (order**3 / 3 if dense else 2000 * entries))
        self.system = make_system(layout.n, layout.equalities, int(entries), dense)
        self.system.damping = layout.damping
        self.arena = Arena()
        self.bases = self.arena.doubles(layout.basis_starts[layout.blocks])
        self.weights = self.arena.doubles(layout.rows)
        self.d = self.arena.doubles(layout.n)
        self.z = self.arena.doubles(layout.rows)
        self.moved = self.arena.doubles(layout.rows)
        self.scratch = self.arena.doubles(layout.rows)
        self.right = self.arena.doubles(order)
        self.line = self.arena.doubles(2 * layout.n)
        self.kept = self.arena.ints(packed_size(layout.largest_order))
        self.panel = self.arena.doubles(int(panels.max(initial=0)))
        self.clique = self.arena.doubles(int(widths[layout.scalars:].max(initial=0)) ** 2)

    cdef bint assemble(self, const double* jacobian, const double* hessian) except -1 nogil:
        """Form H + J' diag(weights) J. False if time ran out."""
        cdef int j, k
        self.jacobian = jacobian
        self.hessian = hessian
        self.system.begin()
        for j in range(self.layout.n):
            for k in range(self.layout.hessian_starts[j], self.layout.hessian_starts[j + 1]):
                if hessian[k] != 0:
                    self.system.add_column(self.layout.hessian_rows[k], 1, &j, hessian + k)
        self._add_scalar_rows()
        for j in range(self.layout.blocks):
            if self.clock.expired():
                return False
            self._add_block(j)
        return True

    cdef void _add_scalar_rows(self) noexcept nogil:
        cdef int row, first, count, i, k, target
        cdef int* columns
        cdef double* entries = self.line
        cdef double* products = self.line + self.layout.n
        for row in range(self.layout.scalars):
            first = self.layout.slice_starts[row]
            count = self.layout.slice_starts[row + 1] - first
            columns = self.layout.slice_columns + first
            target = self.layout.n + row
            for k in range(count):
                entries[k] = self.jacobian[self.layout.slice_firsts[first + k]]
            for k in range(count):
                if row < self.layout.equalities:
                    self.system.add_column(columns[k], 1, &target, entries + k)
                elif entries[k] != 0 and self.weights[row] != 0:
                    for i in range(k, count):
                        products[i] = self.weights[row] * entries[k] * entries[i]
                    self.system.add_column(columns[k], count - k, columns + k, products + k)

    cdef void _add_block(self, int block) noexcept nogil:
        cdef int cone = self.layout.scalars + block
        cdef int start = self.layout.cone_starts[cone]
        cdef int size = self.layout.cone_starts[cone + 1] - start
        cdef int first = self.layout.slice_starts[cone]
        cdef int count = self.layout.slice_starts[cone + 1] - first
        cdef int* columns = self.layout.slice_columns + first
        cdef int i, k, height = 0
        cdef bint unweighted = True
        cdef double one = 1, zero = 0
        cdef double* column
        for i in range(size):
            unweighted = unweighted and self.weights[start + i] == 1
            if self.weights[start + i] > 0:
                self.kept[height] = i
                self.scratch[height] = sqrt(self.weights[start + i])
                height += 1
        if count == 0 or height == 0:
            return
        for k in range(count):
            column = self.panel + <Py_ssize_t> k * size
            self.layout.rotate_slice(block, first + k, self.jacobian,
                                     self.bases + self.layout.basis_starts[block], column)
            if not unweighted:
                for i in range(height):
                    column[i] = column[self.kept[i]] * self.scratch[i]
        dsyrk(b"L", b"T", &count, &height, &one, self.panel, &size, &zero, self.clique, &count)
        for k in range(count):
            self.system.add_column(columns[k], count - k, columns + k, self.clique + k * count + k)

    cdef bint factor(self, double shift) except -1 nogil:
        """False unless the step leads toward a minimum, not a saddle or a maximum."""
        self.shift = shift
        return self.system.factor(shift)

    cdef void begin(self, const double* offsets) noexcept nogil:
        """Start from d = 0. `moved` follows the rotated J d."""
        clear(self.layout.n, self.d)
        clear(self.layout.rows, self.moved)
        copy(self.layout.rows, offsets, self.z)
        clear(self.layout.equalities, self.z)

    cdef int improve(self, const double* gradient, const double* offsets) except -1 nogil:
        """Solve for what d and z still leave of the residual; repeat to refine."""
        cdef int k, n = self.layout.n
        copy(n, gradient, self.right)
        self.layout.add_hessian_product(self.hessian, self.shift, self.d, self.right)
        self.layout.rotate(self.bases, True, self.z, self.scratch)
        self.layout.add_adjoint(self.jacobian, self.scratch, self.right)
        for k in range(self.layout.equalities):
            self.right[n + k] = offsets[k] + self.moved[k]
        rescale(n + self.layout.equalities, -1, self.right)
        self.system.solve(self.right)
        axpy(n, 1, self.right, self.d)
        clear(self.layout.rows, self.scratch)
        self.layout.add_product(self.jacobian, self.right, self.scratch)
        self.layout.rotate(self.bases, False, self.scratch, self.scratch)
        axpy(self.layout.rows, 1, self.scratch, self.moved)
        axpy(self.layout.equalities, 1, self.right + n, self.z)
        for k in range(self.layout.equalities, self.layout.rows):
            self.z[k] += self.weights[k] * self.scratch[k]
        return 0

    cdef bint solve_equalities(self, const double* jacobian, const double* hessian, double shift,
                               const double* gradient, const double* c) except -1 nogil:
        """Minimise with the inequalities and blocks left out. False if there is no minimum."""
        clear(self.layout.rows, self.weights)
        clear(self.layout.basis_starts[self.layout.blocks], self.bases)
        if not (self.assemble(jacobian, hessian) and self.factor(shift)):
            return False
        self.begin(self.weights)
        self.improve(gradient, c)
        self.improve(gradient, c)
        return True
