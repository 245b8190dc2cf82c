"""The KKT conditions of the user's own problem: the only source of `success`.

Each residual is measured against the smaller of 1 and the size of the functions behind it, so
that a problem in small units is not declared solved at its start. A point that passes must also pass
by its own `ResidualScales`. docs/method.md states the test.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, sqrt

from sdpfilter._core.linalg.vectors cimport clear, dot, max_abs

cdef double ROUNDING = 100 * DBL_EPSILON
cdef double STRICTNESS = 1e-3  # how much lower the floors are in `strict_error`
cdef double LOCAL_SLACK = 10  # the scales are estimates, and should only catch what is clearly off
cdef int PATIENT_LOOKS = 20  # after which the derivatives are taken to fade for good
cdef double LARGEST_START = 1e12  # a start beyond this is a runaway, and says nothing of the data
cdef double MARGIN_SHARE = 0.1


cdef class Optimality:
    def __cinit__(self, Model model not None, Scaling scaling not None, double tol):
        self.tol = tol
        self.arena = Arena()
        self.model = model
        self.layout = model.layout
        self.scaling = scaling
        self.scales = ResidualScales(model, scaling)
        self.residual = self.arena.doubles(self.layout.n)
        self.noise = self.arena.doubles(self.layout.n)
        self.start_sizes = self.arena.doubles(self.layout.cones)
        self.is_coupled = self.arena.doubles(self.layout.largest_order)
        self.terms = self.arena.doubles(self.layout.rows)
        self.excess = self.arena.doubles(self.layout.cones)
        self.allowed = self.arena.doubles(self.layout.cones)

    cdef int calibrate(self, Point point) except -1 nogil:
        """Find the objective's size, which its gradient alone hides if the start is optimal."""
        cdef int k
        cdef double size = max_abs(self.layout.n, point.gradient)
        cdef double extent = max_abs(self.layout.n, point.x)
        if size < 1:
            size = max(size, self.scales.bend(point, False))
        self.gradient_floor = min(1, size) if size > 0 else 1
        self.value_floor = self.gradient_floor * min(
            1, max_abs(self.layout.n, self.scaling.variables))
        self.start_slope = size
        self.scales.begin(point)
        for k in range(self.layout.cones):
            self.start_sizes[k] = self.scaling.sizes[k] / max(1, extent / LARGEST_START)
        return 0

    cdef void reset(self) noexcept nogil:
        """Forget what held only near the last point."""
        self.uses_scales, self.looks = False, 0
        self.use_strict()

    cdef void use_strict(self) noexcept nogil:
        self.scales.is_acceptable = False
        clear(self.layout.n, self.noise)

    cdef int use_acceptable(self, Point point) except -1 nogil:
        """Forgive derivatives that fade, and the part of a gradient that rounding explains."""
        cdef int j
        cdef double rounding = ROUNDING * self.scales.bend(point, False)
        self.scales.is_acceptable = True
        for j in range(self.layout.n):
            self.noise[j] = rounding + self.model.derivative_error * (
                self.scales.bends[j] + fabs(point.f) / max(1, fabs(point.x[j])))
            self.noise[j] = min(self.noise[j], sqrt(self.tol) * self.start_slope)  # or all would pass
        return 0

    cdef bint look_again(self, Point point) except -1 nogil:
        """Take the residual scales of the point just measured, if it passes without them.

        They come into use once a point fails by them. True if it must be measured again.
        """
        if not self.plain_error <= self.tol:
            return False
        self.looks += 1
        self.scales.is_acceptable |= self.looks > PATIENT_LOOKS
        self.scales.take(point, False)
        if self._local_error() > self.tol:
            self.scales.take(point, True)
            self.uses_scales |= self._local_error() > self.tol
        return self.uses_scales

    cdef double _local_error(self) noexcept nogil:
        cdef int j
        cdef double error = max(self.gap / self.scales.value,
                                self.layout.violation(self.excess, self.scales.cones))
        for j in range(self.layout.n):
            error = max(error, self.residual[j] / self.scales.slopes[j])
        return error / LOCAL_SLACK

    cdef void _judge_cones(self, Point point) noexcept nogil:
        """Each cone's `excess` and what is `allowed` of it, and the point's margins.

        Where the rounding of its terms exceeds the tolerance, an inequality must hold by more
        than that rounding. An equality cannot, so there the rounding counts as violation.
        """
        cdef int j, k, first, count
        cdef double rounding
        cdef double* sizes = self.scaling.sizes
        for k in range(self.layout.rows):
            self.terms[k] = fabs(point.c[k])
        for j in range(self.layout.n):
            for k in range(self.layout.jacobian_starts[j], self.layout.jacobian_starts[j + 1]):
                self.terms[self.layout.jacobian_rows[k]] += fabs(point.jacobian[k] * point.x[j])
        point.has_margins = False
        for k in range(self.layout.cones):
            first = self.layout.cone_starts[k]
            count = self.layout.cone_starts[k + 1] - first
            self.allowed[k], self.excess[k] = min(1, sizes[k]), point.excess[k]
            if k < self.layout.equalities:  # large data is forgiven, but not a runaway x
                self.allowed[k] = max(
                    self.allowed[k], min(ROUNDING * sizes[k] / self.tol, self.start_sizes[k]))
            rounding = self.model.row_precision / 2 * sqrt(
                dot(count, self.terms + first, self.terms + first))
            if rounding <= self.tol * self.allowed[k]:
                continue
            if k < self.layout.equalities:
                self.excess[k] += rounding
            else:
                self.excess[k] = self._excess_beyond_doubt(point, k, rounding)
        if point.has_margins:  # steps aim for them only if that costs less than the tolerance
            point.has_margins = (dot(self.layout.rows, point.z, point.margins)
                                 <= MARGIN_SHARE * self.tol * max(fabs(point.f), self.value_floor))

    cdef double _excess_beyond_doubt(self, Point point, int cone, double rounding) noexcept nogil:
        """With the margins added. A row that is coupled to no other has only its own rounding."""
        cdef int row, i, j, first = self.layout.cone_starts[cone]
        cdef int last = self.layout.cone_starts[cone + 1]
        if not point.has_margins:
            clear(self.layout.rows, point.margins)
            point.has_margins = True
        if cone < self.layout.scalars:
            point.margins[cone] = rounding
            return max(point.c[cone] + rounding, 0)
        clear(self.layout.largest_order, self.is_coupled)
        for row in range(first, last):
            i, j = self.layout.entry_rows[row], self.layout.entry_columns[row]
            if i != j and self.terms[row] > 0:
                self.is_coupled[i] = self.is_coupled[j] = 1
        for row in range(first, last):
            if self.layout.identity[row]:
                point.margins[row] = (rounding if self.is_coupled[self.layout.entry_rows[row]]
                                      else self.model.row_precision * self.terms[row])
            self.terms[row] = point.c[row] + point.margins[row]
        rounding = self.layout.spectral.largest(
            self.layout.orders[cone - self.layout.scalars], self.terms + first, 1)
        return max(rounding, 0) if rounding == rounding else INFINITY

    cdef Residuals measure(self, Point point) noexcept nogil:
        """`point.z` must lie in the cones, and the scaling must be that of `point`."""
        cdef Residuals out
        cdef int j, k, start, count
        cdef double slope = max_abs(self.layout.n, point.gradient)
        cdef double reach = 0, drift = 0, unexplained = 0, gap = 0, entry, trace, floor, local, moment
        point.lagrangian_gradient(1, point.z, self.residual)
        for j in range(self.layout.n):
            reach += fabs(point.gradient[j]) * self.scaling.variables[j]
        out.stationarity = max_abs(self.layout.n, self.residual)
        moment = dot(self.layout.n, self.residual, point.x)
        for j in range(self.layout.n):
            entry = 0  # the size of the terms that cancel in this entry
            for k in range(self.layout.jacobian_starts[j], self.layout.jacobian_starts[j + 1]):
                entry += fabs(point.jacobian[k] * point.z[self.layout.jacobian_rows[k]])
            entry = min(ROUNDING * entry, STRICTNESS * self.tol * reach / self.scaling.variables[j])
            self.residual[j] = entry = max(fabs(self.residual[j]) - max(entry, self.noise[j]), 0)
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
        self.gap = gap = max(gap - ROUNDING * reach, 0)
        self._judge_cones(point)
        local = self._local_error() if self.uses_scales else 0
        out.violation = self.layout.violation(self.excess, NULL)
        out.infeasibility = self.layout.violation(self.excess, self.allowed)
        out.doubt = out.infeasibility - self.layout.violation(point.excess, self.allowed)
        for k in range(2):
            floor = STRICTNESS if k else 1
            entry = max(out.infeasibility,
                        unexplained / max(slope, floor * self.gradient_floor),
                        drift / max(fabs(point.f), floor * self.value_floor, 1e-3 * reach),
                        gap / max(min(fabs(point.f), reach), floor * self.value_floor))
            if not isfinite(entry + out.complementarity + reach + moment):
                entry = INFINITY
            if k:
                out.strict_error = max(entry, local)
            else:
                self.plain_error, out.error = entry, max(entry, local)
        return out
