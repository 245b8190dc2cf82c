"""The KKT conditions of the user's own problem: the only source of `success`.

Each residual is measured against the smaller of 1 and the size of the functions behind it, so
that a problem in small units is not declared solved at its start. docs/method.md states the test.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite

from sdpfilter._core.vectors cimport copy, dot, max_abs

cdef double ROUNDING = 100 * DBL_EPSILON
cdef double STRICTNESS = 1e-3  # how much lower the floors are in `strict_error`
cdef double PROBE_WIDTH = 1e-4
cdef double DIVERGED = 1e20
cdef double RELATIVE_VIOLATION = 1e-9  # allowed at a point that has diverged
cdef double RAY_SLOPE = 1e-4  # fall of f per growth of x, both relative, along a ray


cdef class Optimality:
    def __cinit__(self, Model model not None, Scaling scaling not None, double tol):
        self.tol = tol
        self.arena = Arena()
        self.model = model
        self.layout = model.layout
        self.scaling = scaling
        self.probe = Point(self.layout)
        self.residual = self.arena.doubles(self.layout.n)
        self.start_sizes = self.arena.doubles(self.layout.cones)
        self.diagonal = self.arena.doubles(self.layout.largest_order)
        self.allowed = self.arena.doubles(self.layout.cones)

    cdef double _curvature(self, Point point) except -1 nogil:
        """About how much the objective's gradient changes when x changes by its own size."""
        cdef int j
        cdef double change = 0, width
        for j in range(self.layout.n):
            width = PROBE_WIDTH * self.scaling.variables[j] * (1 + (j * 7 % 11) / 11.0) / 2
            self.probe.x[j] = point.x[j] + (
                width if point.x[j] + width <= self.layout.upper[j] else -width)
        self.layout.clip_to_bounds(self.probe.x)
        if not self.model.differentiate(self.probe):
            return 0
        for j in range(self.layout.n):
            change = max(change, fabs(self.probe.gradient[j] - point.gradient[j]))
        return change / PROBE_WIDTH

    cdef int calibrate(self, Point point) except -1 nogil:
        """Find the objective's size, which its gradient alone hides if the start is optimal."""
        cdef double size = max_abs(self.layout.n, point.gradient)
        if size < 1:
            size = max(size, self._curvature(point))
        self.gradient_floor = min(1, size) if size > 0 else 1
        self.value_floor = self.gradient_floor * min(
            1, max_abs(self.layout.n, self.scaling.variables))
        self.noise = 0
        self.start_f, self.start_size = point.f, max(1, max_abs(self.layout.n, point.x))
        self.start_reach = max(size * self.start_size, fabs(point.f), 1e-300)
        copy(self.layout.cones, self.scaling.sizes, self.start_sizes)
        return 0

    cdef int allow_for_noise(self, Point point) except -1 nogil:
        """From now on, forgive the part of a gradient that rounding alone explains."""
        self.noise = max(ROUNDING, self.model.derivative_error) * self._curvature(point) + (
            self.model.derivative_error * fabs(point.f)
            / max(1, max_abs(self.layout.n, point.x)))
        return 0

    cdef double infeasibility(self, Point point) noexcept nogil:
        cdef int k
        cdef double* sizes = self.scaling.sizes
        for k in range(self.layout.cones):
            self.allowed[k] = max(  # rounding is forgiven, but not that of a runaway x
                min(1, sizes[k]), min(ROUNDING * sizes[k] / self.tol, self.start_sizes[k]))
        return self.layout.violation(point.excess, self.allowed)

    cdef double growth(self, Point point) noexcept nogil:
        return max_abs(self.layout.n, point.x) / self.start_size

    cdef bint has_diverged(self, Point point) noexcept nogil:
        cdef double fall = (self.start_f - point.f) / self.start_reach
        return fall > 0 and max(fall, self.growth(point)) > DIVERGED

    cdef bint is_nearly_feasible(self, Point point) noexcept nogil:
        """Feasible as far as can be told at a point that has diverged.

        Unless f falls in proportion to x, huge entries must not hide a violation among small
        ones, so each block's 2-by-2 minors are checked too.
        """
        cdef int row, i, j, first
        cdef double* c = point.c
        if self.layout.violation(point.excess, self.scaling.sizes) > RELATIVE_VIOLATION:
            return False
        if self.start_f - point.f > RAY_SLOPE * self.start_reach * self.growth(point):
            return True
        for row in range(self.layout.rows - 1, self.layout.scalars - 1, -1):
            i, j = self.layout.entry_rows[row], self.layout.entry_columns[row]
            first = row - (i - j)
            if i == j:
                self.diagonal[i] = c[row]
            elif c[row] * c[row] / 2 > (1 + self.tol) * c[first] * self.diagonal[i]:
                return False
        return True

    cdef Residuals measure(self, Point point) noexcept nogil:
        """`point.z` must lie in the cones, and the scaling must be that of `point`."""
        cdef Residuals out
        cdef int j, k, start, count
        cdef double slope = max_abs(self.layout.n, point.gradient)
        cdef double reach = 0, drift = 0, unexplained = 0, gap = 0, entry, trace, floor
        point.lagrangian_gradient(1, point.z, self.residual)
        for j in range(self.layout.n):
            reach += fabs(point.gradient[j]) * self.scaling.variables[j]
        out.stationarity = max_abs(self.layout.n, self.residual)
        for j in range(self.layout.n):
            entry = 0  # the size of the terms that cancel in this entry
            for k in range(self.layout.jacobian_starts[j], self.layout.jacobian_starts[j + 1]):
                entry += fabs(point.jacobian[k] * point.z[self.layout.jacobian_rows[k]])
            entry = min(ROUNDING * entry, STRICTNESS * self.tol * reach / self.scaling.variables[j])
            entry = max(fabs(self.residual[j]) - max(entry, self.noise), 0)
            unexplained = max(unexplained, entry)
            drift = max(drift, entry * fabs(point.x[j]))  # catches f sliding away as x grows
        out.complementarity = 0
        for k in range(self.layout.cones):
            start = self.layout.cone_starts[k]
            count = self.layout.cone_starts[k + 1] - start
            entry = fabs(dot(count, point.z + start, point.c + start))
            out.complementarity += entry
            if k >= self.layout.scalars:  # eigenvalues of both signs must not cancel
                trace = dot(count, point.z + start, self.layout.identity + start)
                entry = max(entry, trace * point.excess[k])
            gap += entry
        gap = max(gap - ROUNDING * reach, 0)
        out.violation = self.layout.violation(point.excess, NULL)
        out.infeasibility = self.infeasibility(point)
        for k in range(2):
            floor = STRICTNESS if k else 1
            entry = max(out.infeasibility,
                        unexplained / max(slope, floor * self.gradient_floor),
                        drift / max(fabs(point.f), floor * self.value_floor, 1e-3 * reach),
                        gap / max(min(fabs(point.f), reach), floor * self.value_floor))
            if not isfinite(entry + out.complementarity + reach
                            + dot(self.layout.n, self.residual, point.x)):
                entry = INFINITY
            if k:
                out.strict_error = entry
            else:
                out.error = entry
        return out
