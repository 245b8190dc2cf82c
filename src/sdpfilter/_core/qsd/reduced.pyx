"""The linear system of a Newton step on the KKT conditions, reduced to the variables.

With each block rotated by its basis, the unknowns d and z satisfy

    (H + shift I) d + J'z = -gradient
    J d = -offsets                      on equalities
    z = offsets + weights * (J d)       on all other rows.

The interior polish and the semismooth finish differ only in bases, weights and offsets.
"""

from libc.math cimport sqrt
from scipy.linalg.cython_blas cimport dsyrk

from sdpfilter._core.linalg.vectors cimport axpy, clear, copy, max_abs, rescale

from sdpfilter._core.linalg.factor import DenseSystem
from sdpfilter._core.linalg.sparse_factor import SparseSystem
from sdpfilter._core.problem.structure import packed_size
from sdpfilter._core.qsd.plan import Plan


cdef class ReducedSystem:
    """Without `has_panels`, each block's weights must be all 1 or all 0."""

    def __cinit__(self, Layout layout not None, Clock clock not None):
        plan, order = Plan(layout.structure), layout.n + layout.equalities
        self.layout, self.clock = layout, clock
        self.available, self.has_panels, self.cost = plan.available, plan.has_panels, plan.cost
        self.schur_cost, self.has_cheap_panels = plan.schur_cost, plan.has_cheap_panels
        if not self.available:
            return
        self.system = (DenseSystem(layout.n, order, clock) if plan.elimination is None
                       else SparseSystem(layout.n, plan.elimination, clock))
        if plan.largest_order:
            self.schur = SchurComplement(layout, clock, plan.largest_order, plan.most_entries)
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
        self.panel, self.clique = self.arena.doubles(plan.panel), self.arena.doubles(plan.clique**2)
        self.by_terms = self.arena.copy_ints(plan.by_terms)
        self.panel_costs = self.arena.copy_doubles(plan.panel_costs)

    cdef bint assemble_stably(self) noexcept nogil:
        """Form the matrix as a panel times itself from now on. True if that is a change.

        The cheaper formula adds terms of both signs, whose rounding can make the matrix indefinite.
        A product P'P cannot be.
        """
        if self.schur is not None and not self.has_panels:
            return self.refine_terms()
        if self.is_stable or self.schur is None:
            return False
        self.is_stable = True
        return True

    cdef bint refine_terms(self) noexcept nogil:
        """A cheaper measure against rounding. True if it is a change."""
        if self.schur is None or self.schur.terms.is_thorough:
            return False
        self.schur.terms.is_thorough = True
        return True

    cdef void relax(self) noexcept nogil:
        self.is_stable, self.system.regularisation = False, 0
        if self.schur is not None:
            self.schur.terms.is_thorough = False

    cdef bint assemble(self, const double* jacobian, const double* hessian) except -1 nogil:
        """Form H + J' diag(weights) J. False if time ran out. Without a `hessian`, H is zero."""
        cdef int block
        if not self.clock.allows(self.cost):
            return False
        self.assemble_rows(jacobian, hessian)
        for block in range(self.layout.blocks):
            if not self._add_block(block):
                return False
        return True

    cdef void assemble_rows(self, const double* jacobian, const double* hessian) noexcept nogil:
        """All but the blocks."""
        cdef int j, k
        self.jacobian = jacobian
        self.hessian = hessian
        self.system.begin()
        for j in range(self.layout.n if hessian else 0):
            for k in range(self.layout.hessian_starts[j], self.layout.hessian_starts[j + 1]):
                if hessian[k] != 0:
                    self.system.add_column(self.layout.hessian_rows[k], 1, &j, hessian + k)
        self._add_scalar_rows()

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

    cdef bint _add_block(self, int block) except -1 nogil:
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
            return True
        if self.by_terms[block] and unweighted and not self.is_stable and (
                self.schur.plan(block, self.jacobian) < self.panel_costs[block]):
            return self.schur.add_to(self.system, self.bases + self.layout.basis_starts[block])
        if not self.clock.allows(self.panel_costs[block]):
            return False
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
        return True

    cdef bint factor(self, double shift) except -1 nogil:
        """False unless the step leads toward a minimum, not a saddle or a maximum."""
        self.shift = shift
        self.clock.factorisations += 1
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
        if max_abs(n, self.d):
            self.layout.add_hessian_product(self.hessian, self.shift, self.d, self.right)
        self.layout.rotate_for_adjoint(self.bases, self.z, self.scratch)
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
