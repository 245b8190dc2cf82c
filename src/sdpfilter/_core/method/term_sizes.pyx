"""The Lagrangian's gradient at one point, and the sizes of the terms that add up to it.

The sizes change with the user's units just as the residuals do, so their ratios have no unit.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, sqrt

from sdpfilter._core.linalg.vectors cimport axpy, clear, clip, max_abs

cdef double PROBE_WIDTH = 1e-4, NARROW_WIDTH = 1e-12  # relative to the variables' sizes
cdef double ZERO_SHARE = 1e-5  # of the largest variable, or of 1 if that is less
cdef double SMALLEST_POINT = 1e-7  # where all variables are smaller, they are all at zero
cdef double FADED = 1e-9  # of the first slope: all that is left of exp(-x) far out
cdef double LASTING = 1e3  # times a variable's size or 1: a slope that lasts so far does not fade
cdef double ROUNDING = 100 * DBL_EPSILON
cdef double NEGLIGIBLE = 1e-6  # of the objective's variation


cdef double size_at_zero(int n, const double* x) noexcept nogil:
    """A variable at zero shows no size. Too small a one only makes a test stricter."""
    return ZERO_SHARE * clip(max_abs(n, x), SMALLEST_POINT, 1)


cdef class TermSizes:
    def __cinit__(self, Model model not None, double tol):
        self.arena = Arena()
        self.model, self.layout, self.tol = model, model.layout, tol
        self.probe = Point(self.layout)
        self.residual = self.arena.doubles(self.layout.n)
        self.forces = self.arena.doubles(self.layout.n)
        self.holding = self.arena.doubles(self.layout.n)
        self.slopes = self.arena.doubles(self.layout.n)
        self.curvatures = self.arena.doubles(self.layout.n)
        self.narrow_curvatures = self.arena.doubles(self.layout.n)
        self.unit_terms = self.arena.doubles(self.layout.rows)

    cdef int begin(self, Point point, double first_slope) except -1 nogil:
        """At the start of a solve. A warm one brings the `first_slope` of the solve before it.

        No single point tells a function that fades from the same function in tiny units. So one
        that starts small must fade further before it counts as flat.
        """
        self.first_slope = clip(max_abs(self.layout.n, point.gradient), first_slope, 1)
        return 0 if self.model.has_cheap_gradient else self.probe_curvature(point, 1)

    cdef int probe_curvature(self, Point point, double weight) except -1 nogil:
        """Set `curvatures`, for the Lagrangian with this `weight` on the objective.

        Far out, even a short probe can run up an exponential. Such a curvature would excuse any
        slope, so a large one must also show in a narrow probe.
        """
        cdef int j, n = self.layout.n
        cdef double narrow = max(NARROW_WIDTH, 100 * self.model.derivative_error)
        cdef double slope = max(max_abs(n, point.gradient), 1)
        clear(n, self.curvatures)
        if self.layout.linear or not self._probe(point, weight, PROBE_WIDTH, self.curvatures):
            return 0
        if (narrow < PROBE_WIDTH and PROBE_WIDTH * max_abs(n, self.curvatures) > slope
                and self._probe(point, weight, narrow, self.narrow_curvatures)):
            for j in range(n):
                self.curvatures[j] = min(self.curvatures[j], 2 * self.narrow_curvatures[j])
        return 0

    cdef bint _probe(self, Point point, double weight, double share, double* out) except -1 nogil:
        """Move each variable by about this share of its size."""
        cdef int j, n = self.layout.n
        cdef double width, zero_size = size_at_zero(n, point.x)
        for j in range(n):
            width = max(fabs(point.x[j]), zero_size) * share * (1 + (j * 7 % 11) / 11.0) / 2
            self.probe.x[j] = point.x[j] + (
                width if point.x[j] + width <= self.layout.upper[j] else -width)
        self.layout.clip_to_bounds(self.probe.x)
        if not self.model.differentiate(self.probe):
            return False
        axpy(n, -1, point.gradient, self.probe.gradient)
        axpy(self.layout.jacobian_size, -1, point.jacobian, self.probe.jacobian)
        self.probe.lagrangian_gradient(weight, point.z, out)
        for j in range(n):
            out[j] = fabs(out[j]) / share
        return True

    cdef void measure(self, Point point) noexcept nogil:
        """Set all sizes, with the `curvatures` of the last probe."""
        cdef int j
        cdef double size, held, steepest, faded = FADED * self.first_slope
        self.measure_forces(point, 1)
        self.reach = self.variation = self.unit_change = 0
        for j in range(self.layout.n):
            size = max(fabs(point.x[j]), self.zero_size)
            self.slopes[j] = max(fabs(point.gradient[j]), self.curvatures[j])
            self.reach += fabs(point.gradient[j] * point.x[j])
            self.variation = max(self.variation, self.slopes[j] * size)
            self.unit_change = max(self.unit_change, fabs(point.gradient[j]) * max(size, 1))
        # An objective that only names a value, as an epigraph's does, varies with its constraints.
        self.variation = max(self.variation, min(self._priced_terms(point), self.unit_change),
                             faded, DBL_EPSILON / self.tol * fabs(point.f))
        if not self.variation > 0:
            self.variation = 1
        steepest = max_abs(self.layout.n, point.gradient)
        for j in range(self.layout.n):
            if self.is_unopposed(point, j, steepest):
                continue
            # Multipliers may cancel, so a constraint counts only with the force that it needs to
            # hold the objective back. And it excuses no more than the force that it does exert.
            held = min(self.variation * self.holding[j], self.forces[j] / self.tol)
            self.slopes[j] = max(self.slopes[j], held, max(NEGLIGIBLE * self.variation, faded)
                                 / max(fabs(point.x[j]), 1))

    cdef bint is_unopposed(self, Point point, int j, double steepest) noexcept nogil:
        """Whether no constraint holds this slope back, and it will not soon fade either.

        However small it is, it then adds up, as a variable in large units shows.
        """
        cdef double slope = point.gradient[j], size = fabs(point.x[j])
        cdef double distance = LASTING * max(size, 1)
        return (fabs(slope) > ROUNDING * steepest and self.residual[j] / slope > 0.5
                and fabs(slope) > distance * self.curvatures[j] / max(size, self.zero_size))

    cdef void measure_forces(self, Point point, double weight) noexcept nogil:
        """Set `residual` and `forces`, and `holding` for an objective that varies by 1."""
        cdef int j, k, row, first
        cdef double* terms = self.unit_terms
        cdef int* rows = self.layout.jacobian_rows
        self.zero_size = size_at_zero(self.layout.n, point.x)
        point.lagrangian_gradient(weight, point.z, self.residual)
        for row in range(self.layout.rows):
            terms[row] = fabs(point.c[row])
        for j in range(self.layout.n):
            for k in range(self.layout.jacobian_starts[j], self.layout.jacobian_starts[j + 1]):
                terms[rows[k]] = max(terms[rows[k]],
                                     fabs(point.jacobian[k]) * max(fabs(point.x[j]), 1))
        for row in range(self.layout.scalars, self.layout.rows):  # an entry weighs as its diagonal
            first = row - (self.layout.entry_rows[row] - self.layout.entry_columns[row])
            terms[row] = max(terms[row], sqrt(terms[first] * terms[self.layout.diagonal_rows[row]]))
        for j in range(self.layout.n):
            self.forces[j] = self.holding[j] = 0
            for k in range(self.layout.jacobian_starts[j], self.layout.jacobian_starts[j + 1]):
                self.forces[j] += fabs(point.jacobian[k] * point.z[rows[k]])
                if fabs(point.jacobian[k]) > self.holding[j] * terms[rows[k]]:
                    self.holding[j] = fabs(point.jacobian[k]) / terms[rows[k]]

    cdef double _priced_terms(self, Point point) noexcept nogil:
        """The largest change of the constraints when one variable changes by its own size, priced
        by the multipliers."""
        cdef int j
        cdef double priced = 0
        for j in range(self.layout.n):
            priced = max(priced, self.forces[j] * max(fabs(point.x[j]), self.zero_size))
        for j in range(self.layout.rows):
            priced = max(priced, fabs(point.c[j] * point.z[j]))
        return priced
