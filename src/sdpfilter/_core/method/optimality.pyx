"""The KKT conditions of the user's own problem: the only source of `success`.

Each residual is divided by the smaller of two scales: the problem's natural unit for it, and the
point's own `ResidualScales`. Neither depends on how the point was reached. docs/method.md states
the test.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, sqrt

from sdpfilter._core.linalg.vectors cimport clip, dot, max_abs

cdef double ROUNDING = 100 * DBL_EPSILON
cdef double STRICTNESS = 1e-3  # how much lower the natural units are in `strict_error`
cdef double LOCAL_SLACK = 10  # a point's scales are estimates, and should catch what is clearly off
# Toward an infimum at infinity, rounding ends the descent while f still falls by some 1e-5 of itself
# as x doubles. So a variable of many natural units may leave up to so many times the tolerance.
cdef double FAR_SLACK = 30
cdef double OUTWARD = 1e-4
cdef double REACH_SHARE = 1e-3
cdef double LEAST_TYPICAL = 1e-3
cdef double MARGIN_SHARE = 0.1  # of the tolerance: what steps may pay to keep clear of rounding


cdef class Optimality:
    def __cinit__(self, Model model not None, double tol):
        self.tol = tol
        self.arena = Arena()
        self.model = model
        self.layout = model.layout
        self.scales = ResidualScales(model)
        self.feasibility = Feasibility(model, tol)
        self.residual = self.arena.doubles(self.layout.n)
        self.allowed_slopes = self.arena.doubles(self.layout.n)
        self.sizes = self.arena.doubles(self.layout.cones)

    cdef Residuals judge(self, Point point) except * nogil:
        """The test itself. It costs one more gradient than `measure`."""
        cdef Residuals out
        cdef double fall
        self.scales.probe_bends(point)
        out = self.measure(point)
        if out.error <= self.tol and self.is_excused:
            # Far along a valley, its walls' noise hides a slope in the gradient, but not in values.
            fall = self._fall(point, self.scales.probe, OUTWARD) / FAR_SLACK
            if fall > self.tol:
                fall = min(fall, self._fall(point, self.scales.probe, -OUTWARD) / FAR_SLACK)
            if fall > self.tol:
                out.error = out.slope_error = fall
                out.strict_error, out.is_sliding = max(out.strict_error, fall), False
        return out

    cdef double _fall(self, Point point, Point probe, double growth) except? -1 nogil:
        """Of the Lagrangian, per growth of x. Both are relative."""
        cdef int k
        cdef double fall
        for k in range(self.layout.n):
            probe.x[k] = (1 + growth) * point.x[k]
        self.layout.clip_to_bounds(probe.x)
        if not self.model.evaluate(probe):
            return 0
        fall = point.f - probe.f
        for k in range(self.layout.rows):
            fall += point.z[k] * (point.c[k] - probe.c[k])
        return fall / growth / max(fabs(point.f), self.model.objective_unit)

    cdef Residuals measure(self, Point point) noexcept nogil:
        """With the curvature of the point judged last. `point.z` must lie in the cones."""
        cdef Residuals out
        cdef int j
        cdef double unit = self.model.objective_unit, reach = 0, gap, value, firm
        self.scales.take(point, self.tol)
        point.lagrangian_gradient(1, point.z, self.residual)
        out.stationarity = 0
        for j in range(self.layout.n):
            reach += fabs(point.gradient[j]) * self.scales.length(point, j)
            out.stationarity = max(out.stationarity,
                                   fabs(self.residual[j]) / self.model.variable_units[j])
        for j in range(self.layout.cones):
            self.sizes[j] = LOCAL_SLACK * self.scales.cones[j]
        self.feasibility.judge(point, self.sizes)
        out.violation, out.doubt = self.feasibility.violation, self.feasibility.doubt
        out.infeasibility = max(self.feasibility.absolute, self.feasibility.relative)

        gap = max(self._gap(point, &out) - ROUNDING * reach, 0)
        value = min(fabs(point.f), reach)
        self.allowed_gap = min(max(value, min(unit, 1)), LOCAL_SLACK * self.scales.value)
        out.gap_error = gap / self.allowed_gap
        out.strict_error = max(
            self.feasibility.relative,
            gap / min(max(value, STRICTNESS * unit), LOCAL_SLACK * self.scales.value),
            self._slope_error(point, reach, STRICTNESS * unit, STRICTNESS * unit, STRICT))
        firm = self._slope_error(point, reach, unit, min(unit, 1), FIRM)
        out.slope_error = (self._slope_error(point, reach, unit, min(unit, 1), FAR)
                           if self.model.has_units else firm)
        out.error = max(out.infeasibility, out.slope_error, out.gap_error)
        out.is_sliding = out.error <= self.tol < firm
        # The user's own units have a say only near the end, so that they do not change the steps.
        out.strict_error = max(out.strict_error, min(max(out.error, firm), 10 * self.tol))
        if not isfinite(out.strict_error + out.complementarity + reach
                        + dot(self.layout.n, self.residual, point.x)):
            out.error = out.strict_error = INFINITY
        if point.has_margins:
            point.has_margins = (dot(self.layout.rows, point.z, point.margins)
                                 <= MARGIN_SHARE * self.tol * max(fabs(point.f), unit))
        return out

    cdef double _gap(self, Point point, Residuals* out) noexcept nogil:
        """As `complementarity`, which it sets, but eigenvalues of both signs do not cancel."""
        cdef int k, start, count
        cdef double entry, gap = 0
        out.complementarity = 0
        for k in range(self.layout.cones):
            start = self.layout.cone_starts[k]
            count = self.layout.cone_starts[k + 1] - start
            entry = fabs(dot(count, point.z + start, point.c + start))
            out.complementarity += entry
            if k >= self.layout.scalars:
                entry = max(entry, point.excess[k]
                            * dot(count, point.z + start, self.layout.identity + start))
            gap += entry
        return gap

    cdef double _slope_error(self, Point point, double reach, double unit, double least_value,
                             Rigour rigour) noexcept nogil:
        """Of the Lagrangian's gradient, less what rounding and finite differences explain."""
        cdef int j, n = self.layout.n
        cdef double* bends = self.scales.bends
        cdef double slope = max(max_abs(n, point.gradient), unit)
        cdef double value = max(fabs(point.f), REACH_SHARE * reach, least_value)
        cdef double terms = max(fabs(point.f), self.scales.value)  # of the objective
        cdef double typical = clip(max_abs(n, point.x), LEAST_TYPICAL, 1)  # as differences take it
        cdef double size, noise, entry, slack, error = 0
        self.is_excused = False
        for j in range(n):
            size = self.scales.wide.variables[j]
            noise = min(ROUNDING * self.scales.forces[j],
                        STRICTNESS * self.tol * self.scales.value / size)
            if rigour != STRICT:  # with a limit, or a gradient that is all noise would pass
                noise = max(noise, min(
                    ROUNDING * bends[j] * (1 + fabs(self.model.offsets[j]) / size)
                    + self.model.derivative_error * (
                        bends[j] + terms / max(fabs(point.x[j]), typical)),
                    sqrt(self.tol) * max(slope, self.scales.sure_bend)))
            entry = max(fabs(self.residual[j]) - noise, 0)
            slack = clip(size / LOCAL_SLACK, 1, FAR_SLACK) if rigour == FAR else 1
            self.allowed_slopes[j] = min(slope, max(LOCAL_SLACK, slack) * self.scales.slopes[j])
            if self.allowed_slopes[j] * fabs(point.x[j]) > slack * value:  # or -log(x) would pass
                self.allowed_slopes[j] = slack * value / fabs(point.x[j])
            error = max(error, entry / self.allowed_slopes[j])
            self.is_excused |= fabs(self.residual[j]) > self.tol * self.allowed_slopes[j]
        return error
