"""The barrier problem over the linear variables, and how its value changes with the others.

    value(nonlinear) = min over linear of  f - mu (log det S - price . S),   S = -c(x)

With the nonlinear variables fixed this is a linear SDP's central point. The price on the slack
keeps that point finite where the linear variables could grow for ever.
"""

from libc.math cimport INFINITY, fabs, isfinite, log, sqrt
from scipy.linalg.cython_blas cimport dtrmm, dtrsm

from sdpfilter._core.linalg.dense cimport cholesky, multiply, pack, unpack
from sdpfilter._core.linalg.vectors cimport axpy, clear, copy, dot, max_abs, rescale
from sdpfilter._core.problem.model cimport Model, Point
from sdpfilter._core.problem.scaling cimport Scaling
from sdpfilter._core.qsd.interior cimport MULTIPLIERS, SLACKS, InteriorPoint
from sdpfilter._core.qsd.quadratic cimport Quadratic, Step
from sdpfilter._core.qsd.reduced cimport ReducedSystem
from sdpfilter._core.runtime.clock cimport Clock
from sdpfilter._core.runtime.memory cimport Index, from_array, new_indices, new_reals, to_array

cdef double CENTRED = 0.15  # deviation of each product of slack and multiplier from mu
cdef double TO_BOUNDARY = 0.95
cdef double INFLATION = 10
cdef double LEAST_SLACK = 0.5  # of an infeasible start, as a share of the guide's
cdef double COLD_SLACK = 10  # scaled
cdef double OUT_OF_REACH = 1e4  # scaled distance; no centring that succeeded has shown 1e3
cdef double REFINEMENT_MU = 1e-5
cdef double MISSED = 1e-4  # scaled error of an equation
cdef double REGULARISING = 1e-14

cdef enum:
    FEASIBLE_STEPS = 40  # they always descend, so they are worth more patience


cdef class Centring(InteriorPoint):
    cdef Model model
    cdef Scaling scaling
    cdef Quadratic qsd
    cdef Point point
    cdef Step start
    cdef int* is_linear
    cdef double* price
    cdef double* guide
    cdef double mu

    def __init__(self, Model model not None, Clock clock not None):
        InteriorPoint.__init__(self, ReducedSystem(model.layout, clock))
        self.model = model
        self.scaling = Scaling(model, True)
        self.qsd = Quadratic(self.scaling)
        self.point, self.start = Point(self.layout), Step(self.layout)
        self.is_linear = self.arena.copy_ints(self.layout.structure.is_linear)
        self.price = self.arena.doubles(self.layout.rows)
        self.guide = self.arena.doubles(self.layout.rows)
        # The nonlinear variables' columns are empty, and need a pivot.
        self.reduced.system.damping = self.arena.copy_doubles(
            1e-100 + ~self.layout.structure.is_linear)

    def begin(self, x):
        """Choose units at x. Returns the sizes of the rows and of the objective, or None."""
        from_array(x, self.point.x, self.layout.n)
        if not self._evaluate():
            return None
        self.scaling.begin(self.point, Point(self.layout))
        return 1 / to_array(self.scaling.row_factors, self.layout.rows), self.scaling.objective

    def centre(self, x, z, guide, double mu, price, int steps):
        """The central x, z, c, f and value, or None if `steps` found no feasible linear variables.

        z and `guide`, the slack, are those of a central point nearby, or None.
        """
        cdef bint is_centred, is_cold = z is None
        cdef double value
        from_array(x, self.point.x, self.layout.n)
        from_array(price, self.price, self.layout.rows)
        if not is_cold:
            from_array(z, self.point.z, self.layout.rows)
            from_array(guide, self.guide, self.layout.rows)
        with nogil:
            self.reduced.relax()
            is_centred = self._evaluate() and self._centre(mu, is_cold, steps)
            value = self._finish(mu) if is_centred else INFINITY
        if not isfinite(value):
            return None
        return (to_array(self.point.x, self.layout.n), to_array(self.point.z, self.layout.rows),
                to_array(self.point.c, self.layout.rows), self.point.f, value)

    cdef bint _evaluate(self) except -1 nogil:
        return self.model.evaluate(self.point) and self.model.differentiate(self.point)

    cdef void _linearise(self, double mu) noexcept nogil:
        """The QSD of the priced problem, with the nonlinear variables free."""
        cdef int k
        self.scaling.update(self.point)
        self.qsd.linearise(self.point)
        self.mu = mu / self.scaling.objective
        for k in range(self.layout.rows):
            self.scratch[k] = -self.mu * self.price[k] / self.scaling.row_factors[k]
        self.layout.add_adjoint(self.qsd.jacobian, self.scratch, self.qsd.gradient)

    cdef void _freeze_nonlinear(self) noexcept nogil:
        cdef int j, first
        for j in range(self.layout.n):
            if not self.is_linear[j]:
                first = self.layout.jacobian_starts[j]
                clear(self.layout.jacobian_starts[j + 1] - first, self.qsd.jacobian + first)
                self.qsd.gradient[j] = 0

    cdef bint _enter(self, bint is_cold) noexcept nogil:
        """Start at the true slack if it is positive; else at one shaped like the guide."""
        cdef int k, rows = self.layout.rows
        cdef double* s = self.start.s
        copy(rows, self.qsd.c, s)
        rescale(rows, -1, s)
        clear(self.layout.equalities, s)
        copy(rows, self.layout.identity if is_cold else self.qsd.z, self.start.z)
        if not self.layout.is_interior(self.qsd.c):
            for k in range(rows):
                self.guide[k] = (COLD_SLACK / LEAST_SLACK * self.layout.identity[k] if is_cold
                                 else self.guide[k] * self.scaling.row_factors[k])
            for k in range(self.layout.equalities, self.layout.scalars):
                s[k] = max(fabs(s[k]), LEAST_SLACK * self.guide[k])
            for k in range(self.layout.blocks):
                if not self._reflect(k):
                    return False
        return self._enter_interior(self.qsd, self.start, 0)

    cdef bint _reflect(self, int block) noexcept nogil:
        """Relative to the guide, turn the slack's eigenvalues positive and not too small."""
        cdef int j, m = self.layout.orders[block]
        cdef int first = self.layout.cone_starts[self.layout.scalars + block]
        cdef double one = 1
        cdef double* vectors = self.layout.spectral.vectors
        cdef double* values = self.layout.spectral.values
        unpack(m, self.guide + first, self.left)
        unpack(m, self.start.s + first, vectors)
        if not cholesky(m, self.left):
            return False
        dtrsm(b"L", b"L", b"N", b"N", &m, &m, &one, self.left, &m, vectors, &m)
        dtrsm(b"R", b"L", b"T", b"N", &m, &m, &one, self.left, &m, vectors, &m)
        if not self.layout.spectral.decompose(m):
            return False
        for j in range(m):
            values[j] = max(fabs(values[j]), LEAST_SLACK)
        dtrmm(b"L", b"L", b"N", b"N", &m, &m, &one, self.left, &m, vectors, &m)
        self.layout.spectral.compose_positive(m, self.square)
        pack(m, self.square, self.start.s + first)
        return True

    cdef bint _factor(self) except -1 nogil:
        if not self.reduced.assemble(self.qsd.jacobian, NULL):
            return False
        self.reduced.system.regularisation = REGULARISING
        return self.reduced.factor(1) or (
            self._factor() if self.reduced.assemble_stably() else self._factor_swollen(1))

    cdef bint _centre(self, double mu, bint is_cold, int steps) except -1 nogil:
        cdef int count = 0
        cdef bint is_feasible, is_full = False
        cdef double length, dual_length
        self._linearise(mu)
        self._freeze_nonlinear()
        if not self._enter(is_cold):
            return False
        is_feasible = self.primal == 0
        while True:
            self._measure(self.qsd, NULL, 0)
            if is_full and self._deviation() < CENTRED:
                return True
            if not is_feasible and self._least_distance() > OUT_OF_REACH:
                return False
            if count >= steps + FEASIBLE_STEPS * is_feasible or not self._factor():
                return False
            if is_feasible:
                clear(self.layout.rows, self.correction)
                self._direction(self.mu, self._rounds())
                length = self._descending_length()
                dual_length = min(1, TO_BOUNDARY * self._longest_step(MULTIPLIERS))
            else:
                length = dual_length = self._predict_and_correct(self.mu, INFLATION, self._rounds())
                if TO_BOUNDARY * self._longest_step(SLACKS) >= 1:
                    length, is_feasible = 1, True
            if not (length > 0 and self._move(length, dual_length)):
                return False
            is_full, count = length == dual_length == 1, count + 1

    cdef int _rounds(self) noexcept nogil:
        """Of each linear solve. A small mu makes the matrix ill-conditioned."""
        return 1 if self.mu > REFINEMENT_MU and not self.layout.equalities else 2

    cdef double _least_distance(self) noexcept nogil:
        """To any feasible point, in its largest entry: there z . (c + J d) is not positive."""
        cdef int j
        cdef double slopes = 1e-300
        for j in range(self.layout.n):
            slopes += fabs(self.dual_residual[j] - self.qsd.gradient[j] - self.qsd.scratch[j])
        return dot(self.layout.rows, self.iterate.z, self.qsd.c) / slopes

    cdef double _deviation(self) noexcept nogil:
        cdef int k
        cdef double largest = 0, product
        for k in range(self.layout.rows):
            if self.layout.identity[k]:
                product = (self.iterate.s[k] * self.iterate.z[k] if k < self.layout.scalars
                           else self.spectrum[k] * self.spectrum[k])
                largest = max(largest, fabs(product / self.mu - 1))
        return largest

    cdef double _log_det(self, const double* s) noexcept nogil:
        """-inf outside the cones."""
        cdef int k, j, m
        cdef double total = 0
        for k in range(self.layout.equalities, self.layout.scalars):
            total += log(s[k]) if s[k] > 0 else -INFINITY
        for k in range(self.layout.blocks):
            m = self.layout.orders[k]
            unpack(m, s + self.layout.cone_starts[self.layout.scalars + k], self.square)
            if not cholesky(m, self.square):
                return -INFINITY
            for j in range(m):
                total += 2 * log(self.square[j * m + j])
        return total

    cdef double _barrier_at(self, double length) noexcept nogil:
        """Along the Newton direction, in multiples of mu and up to a constant."""
        copy(self.layout.rows, self.spectrum, self.scratch)
        copy(self.layout.scalars, self.iterate.s, self.scratch)
        axpy(self.layout.rows, length, self.slack_step, self.scratch)
        return (length * dot(self.layout.n, self.qsd.gradient, self.reduced.d) / self.mu
                - self._log_det(self.scratch))

    cdef double _descending_length(self) noexcept nogil:
        cdef double length = min(1, TO_BOUNDARY * self._longest_step(SLACKS))
        cdef double level = self._barrier_at(0) + CENTRED / 10
        while not self._barrier_at(length) <= level:
            length /= 2
            if length < 1e-6:
                return 0
        return length

    cdef double _finish(self, double mu) except? -1 nogil:
        """Move the point to the centre, and return the value there."""
        cdef int j
        cdef double* x = self.point.x
        for j in range(self.layout.n):
            x[j] += self.is_linear[j] * self.scaling.variables[j] * self.iterate.d[j]
        self.qsd.unscale_multipliers(self.iterate.z, self.point.z)
        if not self.model.evaluate(self.point):
            return INFINITY
        for j in range(self.layout.equalities):  # a factor that rounding has spoilt misses them
            if fabs(self.point.c[j]) * self.scaling.row_factors[j] > MISSED * max(
                    1, max_abs(self.layout.n, self.iterate.d)):
                return INFINITY
        copy(self.layout.rows, self.point.c, self.scratch)
        rescale(self.layout.rows, -1, self.scratch)
        return self.point.f - mu * (
            self._log_det(self.scratch) - dot(self.layout.rows, self.price, self.scratch))

    def response(self, x, z, double mu, price, changes):
        """How a central point follows moves of the nonlinear variables, each a row of `changes`.

        Returns the whole moves, and the value's Hessian and gradient along them; or None.
        """
        cdef int j, index, rows = self.layout.rows, n = self.layout.n, count = len(changes)
        cdef double* sizes = self.scaling.variables
        cdef double* moves
        cdef double* images
        cdef double* bent
        cdef double* hessian
        cdef double* crossed
        cdef double* slopes
        from_array(x, self.point.x, n)
        from_array(z, self.point.z, rows)
        from_array(price, self.price, rows)
        if not self._evaluate():
            return None
        self._linearise(mu)
        found = new_reals(count * n, &moves), new_reals(count**2, &hessian), new_reals(count, &slopes)
        _held = (new_reals(<Py_ssize_t> count * rows, &images), new_reals(count * n, &bent),
                 new_reals(count**2, &crossed))
        from_array(changes, moves, count * n)
        for index in range(count):
            for j in range(n):
                moves[index * n + j] /= sizes[j]
            self.layout.add_product(self.qsd.jacobian, moves + index * n,
                                    images + <Py_ssize_t> index * rows)
            slopes[index] = dot(n, moves + index * n, self.qsd.gradient)
        self._freeze_nonlinear()
        if not self._enter(False):
            return None
        self._measure(self.qsd, NULL, 0)
        if not self._factor():
            return None
        axpy(rows, -mu, self.price, self.point.z)
        self.model.hessian(self.point.x, 1, self.point.z, self.qsd.exact)
        self.qsd.scale_hessian(self.qsd.exact, self.qsd.exact)
        self._bend(count, moves, bent)
        multiply(b"T", b"N", count, count, n, bent, moves, hessian)
        for index in range(count):
            self._follow(moves + index * n, images + <Py_ssize_t> index * rows, bent + index * n)
        # With H zero among the linear variables, u'Hv = bent(u).v + bent(v).u - the first product.
        multiply(b"T", b"N", count, count, n, bent, moves, crossed)
        for index in range(count):
            for j in range(index + 1):
                crossed[j * count + index] = crossed[index * count + j] = (
                    crossed[j * count + index] + crossed[index * count + j]
                    - hessian[j * count + index])
        multiply(b"T", b"N", count, count, rows, images, images, hessian)
        axpy(count * count, 1, crossed, hessian)
        self._barrier_gradient()
        for index in range(count):
            slopes[index] += (dot(n, moves + index * n, self.qsd.gradient)
                              + dot(rows, images + <Py_ssize_t> index * rows, self.scratch))
        for index in range(count):
            for j in range(n):
                moves[index * n + j] *= sizes[j]
        rescale(count * count, self.scaling.objective, hessian)
        rescale(count, self.scaling.objective, slopes)
        return found[0].reshape(count, n), found[1].reshape(count, count), found[2]

    cdef int _bend(self, int count, const double* moves, double* bent) except -1:
        """H times each move, from H's dense columns for the nonlinear variables."""
        cdef int i, j, k, width = 0, n = self.layout.n
        cdef Index* places
        cdef double* columns
        cdef double* weights
        held = [new_indices(n, &places)]
        for j in range(n):
            places[j], width = width, width + (not self.is_linear[j])
        held += new_reals(width * n, &columns), new_reals(width * count, &weights)
        for j in range(n):
            for k in range(self.layout.hessian_starts[j], self.layout.hessian_starts[j + 1]):
                i = self.layout.hessian_rows[k]
                if not self.is_linear[j]:
                    columns[places[j] * n + i] = self.qsd.exact[k]
                if not self.is_linear[i]:
                    columns[places[i] * n + j] = self.qsd.exact[k]
            for k in range(0 if self.is_linear[j] else count):
                weights[k * width + places[j]] = moves[k * n + j]
        multiply(b"N", b"N", n, count, width, columns, weights, bent)
        return 0

    cdef int _follow(self, double* move, double* image, const double* bent) except -1 nogil:
        """Add the linear variables' answer to a move. `image` becomes J move, rotated and weighted."""
        cdef int k
        self.layout.rotate(self.reduced.bases, False, image, image)
        for k in range(self.layout.rows):
            self.offsets[k] = self.reduced.weights[k] * image[k]
        for k in range(self.layout.n):
            self.dual_residual[k] = self.is_linear[k] * bent[k]
        self.reduced.begin(self.offsets)
        for _ in range(self._rounds()):
            self.reduced.improve(self.dual_residual, self.offsets)
        for k in range(self.layout.n):
            move[k] += self.is_linear[k] * self.reduced.d[k]
        for k in range(self.layout.rows):
            image[k] = (image[k] + self.reduced.moved[k]) * sqrt(self.reduced.weights[k])
        clear(self.layout.equalities, image)
        return 0

    cdef void _barrier_gradient(self) noexcept nogil:
        """mu / S in `scratch`, rotated and weighted as the images are."""
        cdef int k
        for k in range(self.layout.rows):
            self.scratch[k] = 0
            if self.layout.identity[k]:
                self.scratch[k] = self.mu / (sqrt(self.iterate.s[k] * self.iterate.z[k])
                                             if k < self.layout.scalars else self.spectrum[k])
