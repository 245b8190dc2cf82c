"""Newton's method on the QSD, from SCS's answer.

The answer is moved just inside the cones, and predictor-corrector Newton steps follow the
central path back with Nesterov-Todd scaling: each block keeps a basis T in which its slack and
its multiplier are the same diagonal matrix, `spectrum`. This needs neither strict
complementarity nor unique multipliers, and it accepts an indefinite Hessian wherever the
cones' curvature makes up for it. Elsewhere it fails, and the convex QSD's step stands.
"""

from libc.math cimport INFINITY, fabs, isfinite, sqrt
from scipy.linalg.cython_blas cimport dtrmm, dtrsm

from sdpfilter._core.linalg.dense cimport cholesky, multiply, pack, unpack
from sdpfilter._core.qsd.quadratic cimport ACCURATE, FAILED, ROUGH
from sdpfilter._core.linalg.vectors cimport axpy, clear, clip, copy, dot, fill, max_abs, rescale

cdef enum:
    MOST_STEPS = 80
    PATIENCE = 8  # steps without progress

cdef double LEAST_TO_BOUNDARY = 0.9, TO_BOUNDARY = 0.98  # after a short and a full predictor
cdef double FORCING = 1e-3  # the error allowed, as a share of what the step achieves
cdef double ROUNDING_GAP = 1e-9  # below this, trouble comes from rounding
cdef double REFINEMENT_GAP = 1e-5  # below this, a linear solve is refined once
cdef double SHORT_PREDICTOR = 0.3
cdef double JAMMED_PREDICTOR = 0.2, INFLATION = 30  # of the gap, to get out of a jam
cdef double NO_VIOLATION = 1e-12
cdef double USABLE_VIOLATION = 1e-7, USABLE_ERROR = 1e-5, USABLE_SHARE = 0.1  # of a rough answer
cdef double LARGEST_DAMPING = 1e6
cdef double SLIGHT_CURVATURE = 1e-2  # a shift beyond this gives shorter steps than the convex QSD


cdef class Polisher:
    """In `iterate`, s is used on scalar rows only."""

    def __cinit__(self, ReducedSystem reduced not None):
        cdef Layout layout = reduced.layout
        cdef Py_ssize_t square = layout.largest_order * layout.largest_order
        self.arena = Arena()
        self.layout = layout
        self.reduced = reduced
        self.iterate = Step(layout)
        self.degree = layout.structure.identity.sum()
        self.dual_residual = self.arena.doubles(layout.n)
        self.spectrum = self.arena.doubles(layout.rows)
        self.means = self.arena.doubles(layout.rows)
        self.primal_residual = self.arena.doubles(layout.rows)
        self.offsets = self.arena.doubles(layout.rows)
        self.slack_step = self.arena.doubles(layout.rows)
        self.correction = self.arena.doubles(layout.rows)
        self.scratch = self.arena.doubles(layout.rows)
        self.left = self.arena.doubles(square)
        self.right = self.arena.doubles(square)
        self.square = self.arena.doubles(square)

    cdef int polish(self, Quadratic qsd, bint exact, double margin, double accuracy,
                    Step step) except -1 nogil:
        """Improve `step`, starting `margin` inside the cones. Returns a `Quality`.

        `step` is left alone on failure.
        """
        cdef const double* hessian = qsd.exact if exact else qsd.convex
        cdef double shift = qsd.shift, best = INFINITY, least_violation = INFINITY
        cdef double error, size, target, achieved, excused
        cdef int count, idle = 0, quality = FAILED
        cdef bint factored, nonconvex = exact and not qsd.exact_is_convex
        if not self._enter_interior(qsd, step, margin):
            return FAILED
        for count in range(MOST_STEPS):
            self._measure(qsd, hessian, shift)
            size = max_abs(self.layout.n, self.iterate.d)
            achieved = min(fabs(self.iterate.slope + self.iterate.curvature / 2), size * size, 1)
            excused = 0 if self.layout.linear else FORCING * achieved
            target = max(accuracy, excused)
            error = max(self.gap, self.primal, self.dual / 100)
            if not isfinite(error) or error > 1e30:
                break
            if count and (error <= target or (
                    error < best and self.primal < USABLE_VIOLATION + excused
                    and error < USABLE_ERROR + USABLE_SHARE * achieved)):
                self._export(qsd, step)
                step.is_exact = exact
                quality = ACCURATE if error <= target else ROUGH
            idle = 0 if error < 0.9 * best else idle + 1
            if self.layout.linear and NO_VIOLATION < self.primal < 0.9 * least_violation:
                idle, least_violation = 0, self.primal
            best = min(best, error)
            if quality == ACCURATE or idle >= (2 if best < ROUNDING_GAP else PATIENCE):
                break
            if not self.reduced.assemble(qsd.jacobian, hessian):
                break
            factored = self.reduced.factor(shift)
            if not factored and nonconvex and self.gap > ROUNDING_GAP:
                shift = self._convexifying_shift(shift)
                if shift == INFINITY:
                    return FAILED
                factored = self.reduced.factor(shift)
                self._measure(qsd, hessian, shift)
                idle, best, quality = 0, INFINITY, FAILED
            size = max(shift, 1e-12)
            while not factored and size < LARGEST_DAMPING:  # rounding: damp this Newton step only
                size *= 10
                factored = self.reduced.factor(size)
            if not factored or not self._advance():
                break
        return quality

    cdef double _convexifying_shift(self, double shift) except -1 nogil:
        """A shift that covers the slight negative curvature of a flat valley, or else infinity."""
        if not (shift < SLIGHT_CURVATURE and self.reduced.factor(SLIGHT_CURVATURE)):
            return INFINITY
        shift = max(10 * shift, 1e-8)
        while shift < SLIGHT_CURVATURE and not self.reduced.factor(shift):
            shift *= 10
        return 2 * min(shift, SLIGHT_CURVATURE)

    cdef bint _enter_interior(self, Quadratic qsd, Step step, double margin) noexcept nogil:
        cdef int block, m, k, start
        cdef double* s = self.iterate.s
        cdef double* z = self.iterate.z
        cdef double* basis
        cdef double dual_margin = margin * max(1, max_abs(self.layout.rows, step.z))
        self.iterate.assign(step)
        axpy(self.layout.rows, margin, self.layout.identity, s)
        axpy(self.layout.rows, dual_margin, self.layout.identity, z)
        copy(self.layout.rows, qsd.c, self.scratch)
        self.layout.add_product(qsd.jacobian, step.d, self.scratch)
        axpy(self.layout.rows, 1, s, self.scratch)
        self.primal = max_abs(self.layout.rows, self.scratch)
        fill(self.layout.rows, 1, self.reduced.weights)
        clear(self.layout.basis_starts[self.layout.blocks], self.reduced.bases)
        for block in range(self.layout.blocks):
            m, start = self.layout.orders[block], self.layout.cone_starts[self.layout.scalars + block]
            basis = self.reduced.bases + self.layout.basis_starts[block]
            for k in range(m):
                basis[k * m + k] = 1
            if not self._rescale_block(block, s + start, z + start):
                return False
        return True

    cdef bint _rescale_block(self, int block, const double* s, const double* z) noexcept nogil:
        """Update the basis so that s and z, given in the old basis, become equal and diagonal.

        With s = L L' and L' z L = U V^2 U', the new basis is T L^-T U V^(1/2).
        """
        cdef int i, j, m = self.layout.orders[block]
        cdef int row = self.layout.cone_starts[self.layout.scalars + block]
        cdef double one = 1
        cdef double* basis = self.reduced.bases + self.layout.basis_starts[block]
        cdef double* values = self.layout.spectral.values
        cdef double* vectors = self.layout.spectral.vectors
        unpack(m, s, self.left)
        if not cholesky(m, self.left):
            return False
        unpack(m, z, vectors)
        dtrmm(b"R", b"L", b"N", b"N", &m, &m, &one, self.left, &m, vectors, &m)
        dtrmm(b"L", b"L", b"T", b"N", &m, &m, &one, self.left, &m, vectors, &m)
        if not self.layout.spectral.decompose(m) or values[0] <= 0:
            return False
        for j in range(m):
            values[j] = sqrt(values[j])
            rescale(m, sqrt(values[j]), vectors + j * m)
        dtrsm(b"L", b"L", b"T", b"N", &m, &m, &one, self.left, &m, vectors, &m)
        copy(m * m, basis, self.square)
        multiply(b"T", b"N", m, m, m, vectors, self.square, basis)
        for j in range(m):
            for i in range(j, m):
                self.spectrum[row] = values[j] if i == j else 0
                self.means[row] = (values[i] + values[j]) / 2
                row += 1
        return True

    cdef void _measure(self, Quadratic qsd, const double* hessian, double shift) noexcept nogil:
        cdef int k, n = self.layout.n, scalars = self.layout.scalars, rows = self.layout.rows
        cdef double* residual = self.primal_residual
        cdef double* z = self.iterate.z
        copy(scalars, z, self.spectrum)
        self.layout.rotate(self.reduced.bases, True, self.spectrum, z)
        qsd.measure(self.iterate, hessian, shift)
        copy(n, qsd.gradient, self.dual_residual)
        axpy(n, 1, qsd.scratch, self.dual_residual)
        self.layout.add_adjoint(qsd.jacobian, z, self.dual_residual)
        self.dual = max_abs(n, self.dual_residual)
        copy(rows, qsd.c, residual)
        self.layout.add_product(qsd.jacobian, self.iterate.d, residual)
        self.layout.rotate(self.reduced.bases, False, residual, residual)
        axpy(rows - scalars, 1, self.spectrum + scalars, residual + scalars)
        self.gap = dot(rows - scalars, self.spectrum + scalars, self.spectrum + scalars)
        for k in range(self.layout.equalities, scalars):
            residual[k] += self.iterate.s[k]
            self.gap += self.iterate.s[k] * z[k]
            self.reduced.weights[k] = z[k] / self.iterate.s[k]
        self.primal = max(self.primal, max_abs(self.layout.equalities, residual))

    cdef int _direction(self, double target, int rounds) except -1 nogil:
        """The Newton step toward products of slack and multiplier equal to `target`."""
        cdef int k
        cdef double* residual = self.primal_residual
        copy(self.layout.equalities, residual, self.offsets)
        for k in range(self.layout.equalities, self.layout.scalars):
            self.offsets[k] = ((target - self.correction[k]) / self.iterate.s[k] - self.iterate.z[k]
                               + self.reduced.weights[k] * residual[k])
        for k in range(self.layout.scalars, self.layout.rows):
            self.offsets[k] = ((target * self.layout.identity[k] - self.correction[k]) / self.means[k]
                               - self.spectrum[k] + residual[k])
        self.reduced.begin(self.offsets)
        for _ in range(rounds):
            self.reduced.improve(self.dual_residual, self.offsets)
        for k in range(self.layout.equalities, self.layout.rows):
            self.slack_step[k] = -residual[k] - self.reduced.moved[k]
        return 0

    cdef double _longest_step(self) noexcept nogil:
        """How far slacks and multipliers can move and stay in their cones, if not well past 1."""
        cdef int block, side, m, i, j, row, start
        cdef double fastest = LEAST_TO_BOUNDARY  # any slower, and the step is a full one anyway
        cdef double* roots = self.square
        cdef const double* change
        for row in range(self.layout.equalities, self.layout.scalars):
            fastest = max(fastest, -self.slack_step[row] / self.iterate.s[row],
                          -self.reduced.z[row] / self.iterate.z[row])
        for block in range(self.layout.blocks):
            m, start = self.layout.orders[block], self.layout.cone_starts[self.layout.scalars + block]
            row = start
            for j in range(m):
                roots[j] = 1 / sqrt(self.spectrum[row])
                row += m - j
            for side in range(2):
                change = self.slack_step if side else self.reduced.z
                row = start
                for j in range(m):
                    for i in range(j, m):
                        self.scratch[row] = -change[row] * roots[i] * roots[j]
                        row += 1
                if not self.layout.spectral.is_below(m, self.scratch + start, fastest):
                    fastest = max(fastest, self.layout.spectral.largest(m, self.scratch + start, 1))
        return 1 / fastest

    cdef void _second_order_term(self) noexcept nogil:
        """The symmetrised product of the predictor's steps in slack and multiplier."""
        cdef int block, m, i, j, start
        for i in range(self.layout.equalities, self.layout.scalars):
            self.correction[i] = self.slack_step[i] * self.reduced.z[i]
        for block in range(self.layout.blocks):
            m, start = self.layout.orders[block], self.layout.cone_starts[self.layout.scalars + block]
            unpack(m, self.slack_step + start, self.left)
            unpack(m, self.reduced.z + start, self.right)
            multiply(b"N", b"N", m, m, m, self.left, self.right, self.square)
            for j in range(m):
                for i in range(j + 1, m):
                    self.square[j * m + i] = (self.square[j * m + i] + self.square[i * m + j]) / 2
            pack(m, self.square, self.correction + start)

    cdef bint _advance(self) except -1 nogil:
        """One predictor-corrector step."""
        cdef int block, start, rows = self.layout.rows, scalars = self.layout.scalars
        cdef int rounds = 1 if self.gap > REFINEMENT_GAP and self.layout.equalities == 0 else 2
        cdef double length = 1, centring, share
        clear(rows, self.correction)
        self._direction(0, 1 if self.degree else 2)
        if self.degree:
            length = min(1, self._longest_step())
            centring = clip((1 - length) * (1 - length), 1e-4, 1)
            # A linear SDP's solution can lie orders of magnitude beyond the start. The steps then
            # jam against the cones before they reach feasibility, and only a wider gap frees them.
            if self.layout.linear and length < JAMMED_PREDICTOR and self.primal > NO_VIOLATION:
                centring = INFLATION
            self._second_order_term()
            if length < SHORT_PREDICTOR:  # a predictor this short says little about the corrector
                rescale(rows, length, self.correction)
            self._direction(centring * self.gap / self.degree, rounds)
            share = LEAST_TO_BOUNDARY + (TO_BOUNDARY - LEAST_TO_BOUNDARY) * length
            length = min(1, share * self._longest_step())
        axpy(self.layout.n, length, self.reduced.d, self.iterate.d)
        axpy(scalars, length, self.reduced.z, self.iterate.z)
        axpy(scalars, length, self.slack_step, self.iterate.s)
        self.primal *= 1 - length
        copy(rows, self.spectrum, self.scratch)
        copy(rows, self.spectrum, self.correction)
        axpy(rows, length, self.slack_step, self.scratch)
        axpy(rows, length, self.reduced.z, self.correction)
        for block in range(self.layout.blocks):
            start = self.layout.cone_starts[scalars + block]
            if not self._rescale_block(block, self.scratch + start, self.correction + start):
                return False
        return True

    cdef void _export(self, Quadratic qsd, Step step) noexcept nogil:
        step.assign(self.iterate)
        copy(self.layout.rows, qsd.c, step.s)
        self.layout.add_product(qsd.jacobian, step.d, step.s)
        rescale(self.layout.rows, -1, step.s)
        clear(self.layout.equalities, step.s)
        step.residual = max(self.gap, self.primal, self.dual)
        step.is_polished = True
