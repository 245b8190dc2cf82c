"""The polish of a linear SDP with large sparse blocks.

Nesterov and Todd's scaling takes eigenvectors, and makes every product dense. The direction of
Helmberg, Kojima and Monteiro needs only the slack's inverse W, and keeps its steps sparse:

    Z + dZ = mu W - symmetric part of (Z dS) W

A step then costs a fifth as much. It is less accurate at the very end, where `Polisher` takes over.
"""

from libc.math cimport INFINITY, isfinite

from sdpfilter._core.linalg.dense cimport pack
from sdpfilter._core.linalg.vectors cimport axpy, clear, clip, copy, dot, max_abs, rescale
from sdpfilter._core.qsd.sparse_block cimport SparseBlock

cdef double LEAST_TO_BOUNDARY = 0.9, TO_BOUNDARY = 0.99  # after a short and a full predictor
cdef double SLOW = 0.7, NEAR_RESIDUAL = 1e-3  # below that error, rounding is what makes a step slow
cdef double GAP_SLACK = 10  # the test for success allows the gap so many times the largest term
cdef double BACKTRACKING = 0.8  # where an estimated step leaves the cone
cdef double LEAST_REGULARISING = 1e-15, MOST_REGULARISING = 1e-11

cdef enum:
    MOST_STEPS = 80
    REFINEMENTS = 8
    PATIENCE = 5  # steps without progress
    ROUGH_LANCZOS = 8, FINE_LANCZOS = 20  # steps, for the predictor and the corrector


cdef class SparseInterior:
    def __cinit__(self, Quadratic qsd not None, ReducedSystem reduced not None, plans):
        cdef Layout layout = qsd.layout
        cdef Arena arena = Arena()
        self.arena, self.layout, self.qsd, self.reduced = arena, layout, qsd, reduced
        self.blocks = [SparseBlock(layout, block, plans[block]) for block in range(layout.blocks)]
        self.pointers = <void**> arena._allocate(layout.blocks, sizeof(void*))
        for index, item in enumerate(self.blocks):
            self.pointers[index] = <void*> item
        self.iterate, self.change = Step(layout), Step(layout)
        self.degree = layout.structure.identity.sum()
        self.residual, self.inverse = arena.doubles(layout.rows), arena.doubles(layout.rows)
        self.conjugate = arena.doubles(layout.n + layout.equalities)
        self.correction, self.scratch = arena.doubles(layout.scalars), arena.doubles(layout.rows)

    cdef double polish(self, double margin, double accuracy, Step step) except? -1 nogil:
        """From the d and z of `step`, which becomes the best point inside the cones. Returns its error.

        That is infinite unless the point is near a solution.
        """
        cdef int count, idle = 0, slow = 0, rows = self.layout.rows
        cdef double error, best = INFINITY, least_primal = INFINITY
        for count in range(self.layout.blocks):
            (<SparseBlock> self.pointers[count]).prepare(self.qsd.c)
        self.iterate.assign(step)
        self.qsd.set_slacks(self.iterate)
        axpy(rows, margin * max(1, max_abs(rows, step.z)), self.layout.identity, self.iterate.z)
        for _ in range(10):
            axpy(rows, margin, self.layout.identity, self.iterate.s)
            if self._factor_blocks(self.iterate.s, True):
                break
            margin *= 4
        else:
            return INFINITY
        if not self._factor_blocks(self.iterate.z, False):
            return INFINITY
        self.reduced.relax()
        for count in range(MOST_STEPS):
            self._measure()
            error = max(self.gap / GAP_SLACK, self.primal, self.dual)
            idle = 0 if error < 0.9 * best or accuracy < self.primal < 0.9 * least_primal else idle + 1
            slow = (slow + 1) * (SLOW * best < error < NEAR_RESIDUAL)
            least_primal = min(least_primal, self.primal)
            if count and error < best:
                step.assign(self.iterate)
                best = step.residual = error
            if idle == PATIENCE or slow == (1 if error < 10 * accuracy else 2):
                break
            if not (accuracy < error < 1e30 and self._factor() and self._advance(accuracy)):
                break
        self.reduced.relax()
        return best if best < NEAR_RESIDUAL else INFINITY

    cdef bint _factor_blocks(self, const double* rows, bint is_slack) noexcept nogil:
        cdef int k
        for k in range(self.layout.equalities, self.layout.scalars):
            if not rows[k] > 0:
                return False
        for k in range(self.layout.blocks):
            if not (<SparseBlock> self.pointers[k]).factor(rows, is_slack):
                return False
        return True

    cdef void _measure(self) noexcept nogil:
        cdef int rows = self.layout.rows
        copy(rows, self.qsd.c, self.residual)
        self.layout.add_product(self.qsd.jacobian, self.iterate.d, self.residual)
        axpy(rows, 1, self.iterate.s, self.residual)
        self.primal, self.dual = max_abs(rows, self.residual), self._imbalance(self.iterate.z)
        self.reduced.clock.gap = self.gap = dot(rows, self.iterate.s, self.iterate.z)

    cdef double _imbalance(self, const double* z) noexcept nogil:
        """Leaves minus the Lagrangian's gradient as the right-hand side, and returns its size."""
        copy(self.layout.n, self.qsd.gradient, self.reduced.right)
        self.layout.add_adjoint(self.qsd.jacobian, z, self.reduced.right)
        rescale(self.layout.n, -1, self.reduced.right)
        return max_abs(self.layout.n, self.reduced.right)

    cdef bint _factor(self) except -1 nogil:
        cdef int k
        cdef void* block
        if not self.reduced.clock.allows(self.reduced.cost / 4):
            return False
        for k in range(self.layout.equalities, self.layout.scalars):
            self.inverse[k] = 1 / self.iterate.s[k]
            self.reduced.weights[k] = self.iterate.z[k] * self.inverse[k]
        self.reduced.assemble_rows(self.qsd.jacobian, self.qsd.convex)
        for k in range(self.layout.blocks):
            block = self.pointers[k]
            (<SparseBlock> block).invert(self.iterate.z)
            pack((<SparseBlock> block).m, (<SparseBlock> block).inverse,
                 self.inverse + (<SparseBlock> block).start)
            if not (<SparseBlock> block).add_to(
                    self.reduced.system, self.qsd.jacobian, self.scratch, self.reduced.clock):
                return False
        while not self.reduced.factor(self.qsd.shift):
            self.reduced.system.regularisation = max(100 * self.reduced.system.regularisation,
                                                     LEAST_REGULARISING)
            if self.reduced.system.regularisation > 2 * MOST_REGULARISING:
                return False
        return True

    cdef void _multipliers(self, double mu, const double* slack_step, bint is_corrected,
                           bint is_whole, double* out) noexcept nogil:
        """Those that go with a step of the slacks, on all rows but the equalities."""
        cdef int k, first = self.layout.equalities
        for k in range(first, self.layout.scalars):
            out[k] = (self.reduced.weights[k] * slack_step[k]
                      + is_corrected * self.correction[k] * self.inverse[k])
        for k in range(self.layout.blocks):
            (<SparseBlock> self.pointers[k]).sandwich(slack_step, is_corrected, is_whole, out)
        for k in range(first, self.layout.rows):
            out[k] = mu * self.inverse[k] - out[k]

    cdef int _direction(self, double mu, bint is_corrected, double accuracy) except -1 nogil:
        cdef int n = self.layout.n, rows = self.layout.rows, first = self.layout.equalities
        cdef double* z = self.change.z
        cdef double* right = self.reduced.right
        clear(rows, self.change.s)
        axpy(rows, -1, self.residual, self.change.s)
        clear(rows, z)
        if is_corrected or self.primal > accuracy / 100:
            self._multipliers(mu, self.change.s, is_corrected, False, z)
        self._imbalance(z)
        copy(first, self.change.s, right + n)
        self.reduced.system.solve(right)
        copy(n, right, self.change.d)
        copy(first, right + n, z)
        rescale(n, -1, right)
        self.layout.add_product(self.qsd.jacobian, right, self.change.s)
        clear(first, self.change.s)
        self._multipliers(mu, self.change.s, is_corrected, True, z)
        if is_corrected:
            self._refine(max(self.dual / 10, self.gap / 1000, accuracy))
        axpy(rows, -1, self.iterate.z, z)
        return 0

    cdef int _refine(self, double goal) except -1 nogil:
        """Conjugate gradients, with the factor as their preconditioner, for what rounding has left.

        Only increments go through W, which would magnify the rounding of the whole step.
        """
        cdef int n = self.layout.n, rows = self.layout.rows, first = self.layout.equalities
        cdef double product, curvature, previous = INFINITY
        cdef double* right = self.reduced.right
        cdef double* slack_step = self.reduced.moved
        cdef double* z = self.scratch
        clear(n + first, self.conjugate)
        for _ in range(REFINEMENTS):
            if not self._imbalance(self.change.z) > goal:
                break
            copy(n, right, self.reduced.d)
            clear(first, right + n)
            self.reduced.system.solve(right)
            product = dot(n, right, self.reduced.d)
            rescale(n + first, product / previous, self.conjugate)
            axpy(n + first, 1, right, self.conjugate)
            clear(rows, slack_step)
            self.layout.add_product(self.qsd.jacobian, self.conjugate, slack_step)
            rescale(rows, -1, slack_step)
            clear(first, slack_step)
            copy(first, self.conjugate + n, z)
            self._multipliers(0, slack_step, False, True, z)
            curvature, previous = -dot(rows, slack_step, z), product
            if not (product > 0 and curvature > 0):
                break
            axpy(n, product / curvature, self.conjugate, self.change.d)
            axpy(rows, product / curvature, slack_step, self.change.s)
            axpy(rows, product / curvature, z, self.change.z)
        return 0

    cdef double _longest_step(self, bint is_slack, int steps) noexcept nogil:
        cdef int k
        cdef double fastest = LEAST_TO_BOUNDARY  # any slower, and the step is a full one anyway
        cdef double* point = self.iterate.s if is_slack else self.iterate.z
        cdef double* change = self.change.s if is_slack else self.change.z
        for k in range(self.layout.equalities, self.layout.scalars):
            fastest = max(fastest, -change[k] / point[k])
        for k in range(self.layout.blocks):
            fastest = max(fastest,
                          (<SparseBlock> self.pointers[k]).fastest_fall(change, is_slack, steps))
        return 1 / fastest

    cdef bint _advance(self, double accuracy) except -1 nogil:
        """Mehrotra's predictor and corrector, with lengths of their own for slack and multiplier."""
        cdef int k, rows = self.layout.rows
        cdef double length, dual_length, shorter, gap, share
        self._direction(0, False, accuracy)
        length = min(1, self._longest_step(True, ROUGH_LANCZOS))
        dual_length = min(1, self._longest_step(False, ROUGH_LANCZOS))
        shorter = min(length, dual_length)
        gap = (self.gap + length * dot(rows, self.change.s, self.iterate.z)
               + dual_length * dot(rows, self.iterate.s, self.change.z)
               + length * dual_length * dot(rows, self.change.s, self.change.z))
        for k in range(self.layout.equalities, self.layout.scalars):
            self.correction[k] = self.change.s[k] * self.change.z[k]
        for k in range(self.layout.blocks):
            (<SparseBlock> self.pointers[k]).predict(self.change.s, self.change.z)
        share = clip(gap / self.gap, 1e-2, 1) ** max(2, 3 * shorter * shorter)
        self._direction(share * self.gap / self.degree, True, accuracy)
        share = LEAST_TO_BOUNDARY + (TO_BOUNDARY - LEAST_TO_BOUNDARY) * shorter
        length = self._move(True, min(1, share * self._longest_step(True, FINE_LANCZOS)))
        dual_length = self._move(False, min(1, share * self._longest_step(False, FINE_LANCZOS)))
        axpy(self.layout.n, length, self.change.d, self.iterate.d)
        return isfinite(gap) and length > 0 and dual_length > 0

    cdef double _move(self, bint is_slack, double length) noexcept nogil:
        """Returns the length taken, or 0."""
        cdef double* point = self.iterate.s if is_slack else self.iterate.z
        for _ in range(10):
            copy(self.layout.rows, point, self.scratch)
            axpy(self.layout.rows, length, self.change.s if is_slack else self.change.z, self.scratch)
            if self._factor_blocks(self.scratch, is_slack):
                copy(self.layout.rows, self.scratch, point)
                return length
            length *= BACKTRACKING
        return 0
