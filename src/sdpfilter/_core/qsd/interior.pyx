"""The pieces of a primal-dual interior Newton step on the QSD, with Nesterov-Todd scaling.

Each block keeps a basis T in which its slack and its multiplier are the same diagonal matrix,
`spectrum`.
"""

from libc.math cimport sqrt
from scipy.linalg.cython_blas cimport dtrmm, dtrsm

from sdpfilter._core.linalg.dense cimport cholesky, multiply, pack, unpack
from sdpfilter._core.linalg.tiny cimport (
    TINY_ORDER, TINY_SPECTRUM, tiny_back_substitute, tiny_bound_above, tiny_congruence)
from sdpfilter._core.linalg.vectors cimport axpy, clear, clip, copy, dot, fill, max_abs, rescale

cdef double LEAST_TO_BOUNDARY = 0.9, TO_BOUNDARY = 0.98  # after a short and a full predictor
cdef double SHORT_PREDICTOR = 0.3  # which says little about the corrector
cdef double JAMMED_PREDICTOR = 0.2
cdef double LEAST_REGULARISING = 1e-15, MOST_REGULARISING = 1e-9
cdef double LEEWAY = 1.003  # on an estimated eigenvalue
cdef int ESTIMATED_ORDER = 60  # above which an estimate is cheaper than the eigenvalue


cdef inline double _smoothed(double value, double mu) noexcept nogil:
    """The positive s with s - mu / s = value."""
    cdef double root = sqrt(value * value + 4 * mu)
    return (value + root) / 2 if value > 0 else 2 * mu / (root - value)


cdef class InteriorPoint:
    """In `iterate`, s is used on scalar rows only."""

    def __init__(self, ReducedSystem reduced not None):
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

    cdef bint _enter_interior(self, Quadratic qsd, Step step, double margin) noexcept nogil:
        cdef int block, m, k, start
        cdef double* s = self.iterate.s
        cdef double* z = self.iterate.z
        cdef double* basis
        cdef double dual_margin = margin * max(1, max_abs(self.layout.rows, step.z))
        self.iterate.assign(step)
        axpy(self.layout.rows, margin, self.layout.identity, s)
        axpy(self.layout.rows, dual_margin, self.layout.identity, z)
        self._begin(qsd)
        clear(self.layout.basis_starts[self.layout.blocks], self.reduced.bases)
        for block in range(self.layout.blocks):
            m, start = self.layout.orders[block], self.layout.cone_starts[self.layout.scalars + block]
            basis = self.reduced.bases + self.layout.basis_starts[block]
            for k in range(m):
                basis[k * m + k] = 1
            if not self._rescale_block(block, s + start, z + start):
                return False
        return True

    cdef bint _enter_centred(self, Quadratic qsd, Step step, double mu) noexcept nogil:
        """At the point with the same s - z whose products all equal mu, in multiples of z's size.

        What is clearly active or inactive hardly moves, and the first steps are long ones.
        """
        cdef int block, m, i, j, k, row, start
        cdef double* s = self.iterate.s
        cdef double* values = self.layout.spectral.values
        cdef double* basis
        cdef double weight, size = max(1, max_abs(self.layout.rows, step.z)), root = sqrt(mu * size)
        if step is not self.iterate:
            self.iterate.assign(step)
        for k in range(self.layout.equalities, self.layout.rows):
            s[k] -= step.z[k] / size
        for k in range(self.layout.equalities, self.layout.scalars):
            s[k] = _smoothed(s[k], mu)
            self.iterate.z[k] = mu * size / s[k]
        for block in range(self.layout.blocks):
            m, start = self.layout.orders[block], self.layout.cone_starts[self.layout.scalars + block]
            basis, row = self.reduced.bases + self.layout.basis_starts[block], start
            if not self.layout.spectral.decompose_packed(m, s + start):
                return False
            for j in range(m):
                values[j] = _smoothed(values[j], mu)
                weight = sqrt(root / values[j])
                for i in range(m):
                    basis[i * m + j] = self.layout.spectral.vectors[j * m + i] * weight
                for i in range(j, m):
                    self.spectrum[row], self.means[row] = root * (i == j), root
                    row += 1
            self.layout.spectral.compose_positive(m, self.square)
            pack(m, self.square, s + start)
        self._begin(qsd)
        return True

    cdef void _begin(self, Quadratic qsd) noexcept nogil:
        copy(self.layout.rows, qsd.c, self.scratch)
        self.layout.add_product(qsd.jacobian, self.iterate.d, self.scratch)
        axpy(self.layout.rows, 1, self.iterate.s, self.scratch)
        self.primal = max_abs(self.layout.rows, self.scratch)
        fill(self.layout.rows, 1, self.reduced.weights)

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
        if m <= TINY_ORDER:
            tiny_congruence(m, self.left, vectors)
        else:
            dtrmm(b"R", b"L", b"N", b"N", &m, &m, &one, self.left, &m, vectors, &m)
            dtrmm(b"L", b"L", b"T", b"N", &m, &m, &one, self.left, &m, vectors, &m)
        if not self.layout.spectral.decompose(m) or values[0] <= 0:
            return False
        for j in range(m):
            values[j] = sqrt(values[j])
            rescale(m, sqrt(values[j]), vectors + j * m)
        if m <= TINY_ORDER:
            tiny_back_substitute(m, self.left, vectors)
        else:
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
        self.reduced.clock.gap = self.gap

    cdef bint _factor_swollen(self, double shift) except -1 nogil:
        """After rounding has spoilt a factor. The diagonal stays raised for those that follow."""
        while self.reduced.system.regularisation < MOST_REGULARISING:
            self.reduced.system.regularisation = max(10 * self.reduced.system.regularisation,
                                                     LEAST_REGULARISING)
            if self.reduced.factor(shift):
                return True
        return False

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

    cdef double _longest_step(self, Side sides, bint is_rough=False) noexcept nogil:
        """How far slacks and multipliers can move and stay in their cones, if not well past 1."""
        cdef int block, side, m, i, j, row, start
        cdef double fastest = LEAST_TO_BOUNDARY  # any slower, and the step is a full one anyway
        cdef double* roots = self.square
        cdef const double* change
        for row in range(self.layout.equalities, self.layout.scalars):
            if sides & SLACKS:
                fastest = max(fastest, -self.slack_step[row] / self.iterate.s[row])
            if sides & MULTIPLIERS:
                fastest = max(fastest, -self.reduced.z[row] / self.iterate.z[row])
        for block in range(self.layout.blocks):
            m, start = self.layout.orders[block], self.layout.cone_starts[self.layout.scalars + block]
            row = start
            for j in range(m):
                roots[j] = 1 / sqrt(self.spectrum[row])
                row += m - j
            for side in range(MULTIPLIERS, BOTH):
                if not sides & side:
                    continue
                change = self.slack_step if side == SLACKS else self.reduced.z
                row = start
                for j in range(m):
                    for i in range(j, m):
                        self.scratch[row] = -change[row] * roots[i] * roots[j]
                        row += 1
                if m > ESTIMATED_ORDER:
                    fastest = max(fastest, LEEWAY * self.layout.spectral.estimate_largest(
                        m, self.scratch + start))
                    if is_rough:
                        continue
                if self.layout.spectral.is_below(m, self.scratch + start, fastest):
                    continue
                if m <= TINY_SPECTRUM:
                    unpack(m, self.scratch + start, self.layout.spectral.product)
                    fastest = tiny_bound_above(m, self.layout.spectral.product, fastest)
                else:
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

    cdef double _predict_and_correct(self, double least, double inflation,
                                     int rounds) except -1 nogil:
        """Mehrotra's direction, toward products of no less than `least`. Returns its length.

        A solution can lie orders of magnitude beyond the start. The steps then jam against the
        cones before they reach feasibility, and only a gap wider by `inflation` frees them.
        """
        cdef double length, centring
        clear(self.layout.rows, self.correction)
        self._direction(least, 1 if self.degree else 2)
        if not self.degree:
            return 1
        length = min(1, self._longest_step(BOTH, True))
        centring = clip((1 - length) * (1 - length), 1e-4, 1)
        if inflation and length < JAMMED_PREDICTOR:
            centring = inflation
        self._second_order_term()
        if length < SHORT_PREDICTOR:
            rescale(self.layout.rows, length, self.correction)
        self._direction(max(least, centring * self.gap / self.degree), rounds)
        return min(1, (LEAST_TO_BOUNDARY + (TO_BOUNDARY - LEAST_TO_BOUNDARY) * length)
                   * self._longest_step(BOTH))

    cdef bint _move(self, double length, double dual_length) noexcept nogil:
        cdef int block, start, rows = self.layout.rows, scalars = self.layout.scalars
        axpy(self.layout.n, length, self.reduced.d, self.iterate.d)
        axpy(scalars, dual_length, self.reduced.z, self.iterate.z)
        axpy(scalars, length, self.slack_step, self.iterate.s)
        self.primal *= 1 - length
        copy(rows, self.spectrum, self.scratch)
        copy(rows, self.spectrum, self.correction)
        axpy(rows, length, self.slack_step, self.scratch)
        axpy(rows, dual_length, self.reduced.z, self.correction)
        for block in range(self.layout.blocks):
            start = self.layout.cone_starts[scalars + block]
            if not self._rescale_block(block, self.scratch + start, self.correction + start):
                return False
        return True
