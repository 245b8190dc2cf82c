"""The one source of `success`, `feasible` and every status. docs/verdict.md states the test.

It reads a point of the user's own problem, with its multipliers. It changes nothing but its own
scratch space, and knows nothing of how the steps were scaled.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, sqrt

from sdpfilter._core.linalg.vectors cimport clip, dot, max_abs
from sdpfilter._core.runtime.outcome cimport Outcome

cdef double ROUNDING = 100 * DBL_EPSILON
cdef double TERM_SLACK = 10  # the terms' sizes are estimates, and should catch what is clearly off
# Toward an infimum at infinity, rounding ends the descent while f still falls by some 1e-5 of itself
# as x doubles. So a slope times its variable may be so many times the tolerance.
cdef double DRIFT_SLACK = 30
cdef double SMALL_UNITS = 100  # times the size of a variable at zero
cdef double FORCE_NOISE = 1e-4  # of the constraints' terms, times the tolerance, whatever x is
cdef double AT_ZERO = 0.01  # of f: its scale where x is at zero, so that its terms show none
cdef double OUTWARD = 1e-4  # relative growth of x, over which values show a slope
cdef double LEAST_TYPICAL = 1e-3  # the least size of x from which differences take their width


def decide(int ending, double error, double infeasibility, double tol, certificate):
    """The status of a result, and whether its point is feasible.

    `ending` says why the solve stopped, but makes no claim. `error` and `infeasibility` are the
    point's `Residuals`, and `certificate` is one that has been checked, or None.
    """
    cdef bint is_feasible = infeasibility <= tol
    cdef bint is_cut_short = ending in (Outcome.ITERATION_LIMIT, Outcome.TIME_LIMIT, Outcome.STOPPED)
    cdef int status = ending if is_cut_short else Outcome.STALLED
    if certificate is not None and certificate.shows == Outcome.UNBOUNDED and is_feasible:
        status = Outcome.UNBOUNDED
    elif ending == Outcome.OPTIMAL and error <= tol:
        status = Outcome.OPTIMAL
    elif certificate is not None and certificate.shows == Outcome.INFEASIBLE and not is_feasible:
        # A local finding stands only once the search for a feasible point has run its course.
        if certificate.is_proof or not is_cut_short:
            status = Outcome.INFEASIBLE
    return status, is_feasible


cdef class Verdict:
    def __cinit__(self, Model model not None, double tol):
        self.arena = Arena()
        self.model, self.layout, self.tol = model, model.layout, tol
        self.sizes, self.feasibility = TermSizes(model, tol), Feasibility(model, tol)
        self.allowed_slopes = self.arena.doubles(self.layout.n)

    cdef Residuals judge(self, Point point) except * nogil:
        """The test itself. It costs one more gradient than `measure`."""
        cdef Residuals out
        cdef double fall
        self.sizes.probe_curvature(point, 1)
        out = self.measure(point)
        if out.error <= self.tol and self.needs_excuse:
            # Far along a valley, the noise of its sides hides a slope in the gradient. Values show it.
            fall = -self._radial_slope(point, OUTWARD)
            if fall > DRIFT_SLACK * self.tol:
                fall = min(fall, -self._radial_slope(point, -OUTWARD))
            if fall > DRIFT_SLACK * self.tol:
                out.error = out.slope_error = fall / DRIFT_SLACK
                out.drift = fall
        return out

    cdef Residuals measure(self, Point point) noexcept nogil:
        """With the curvature of the point that was judged last. `point.z` must lie in the cones."""
        cdef Residuals out
        self.feasibility.measure(point)
        out.violation, out.doubt = self.feasibility.violation, self.feasibility.doubt
        out.infeasibility = self.feasibility.error
        self.sizes.measure(point)
        out.objective_scale = min(max(fabs(point.f), 1), max(
            TERM_SLACK * self.sizes.variation,
            AT_ZERO * min(fabs(point.f), self.sizes.unit_change)))
        self._measure_gap(point, &out)
        self._measure_slopes(point, &out)
        out.error = max(out.infeasibility, out.slope_error, out.gap_error)
        if not isfinite(out.infeasibility + out.slope_error + out.gap + self.sizes.variation
                        + dot(self.layout.n, self.sizes.residual, point.x)):
            out.error = INFINITY
        return out

    cdef void _measure_gap(self, Point point, Residuals* out) noexcept nogil:
        cdef int k, start, count
        cdef double entry
        out.complementarity = out.gap = 0
        for k in range(self.layout.cones):
            start = self.layout.cone_starts[k]
            count = self.layout.cone_starts[k + 1] - start
            entry = fabs(dot(count, point.z + start, point.c + start))
            out.complementarity += entry
            if k >= self.layout.scalars:
                entry = max(entry, self.feasibility.excess[k] * self._priced_diagonal(point, k))
            out.gap += entry
        out.gap = max(out.gap - ROUNDING * self.sizes.reach, 0)
        out.gap_error = out.gap / out.objective_scale

    cdef double _priced_diagonal(self, Point point, int cone) noexcept nogil:
        """What the objective would gain if a block failed by the sizes of its rows."""
        cdef int row
        cdef double price = 0, trace = 0
        if self.feasibility.excess[cone] == 0:
            return 0
        for row in range(self.layout.cone_starts[cone], self.layout.cone_starts[cone + 1]):
            if self.layout.identity[row]:
                price += point.z[row] * self.feasibility.sizes[row]
                trace += point.z[row]
        return min(price, trace * self.feasibility.users_excess[cone] / self.feasibility.excess[cone])

    cdef void _measure_slopes(self, Point point, Residuals* out) noexcept nogil:
        """Of the Lagrangian's gradient, less what rounding and finite differences explain."""
        cdef int j, n = self.layout.n
        cdef double* curvatures = self.sizes.curvatures
        cdef double steepest = max(max_abs(n, point.gradient), 1)
        cdef double values = max(fabs(point.f), self.sizes.variation)
        cdef double typical = clip(max_abs(n, point.x), LEAST_TYPICAL, 1)
        cdef double small = SMALL_UNITS * self.sizes.zero_size
        cdef double size, noise, entry, allowed, sure_curvature = 0
        for j in range(n):
            noise = self.model.derivative_error * fabs(point.f) / max(1, fabs(point.x[j]))
            sure_curvature = max(sure_curvature, curvatures[j] - noise / OUTWARD)
        out.stationarity = out.slope_error = out.drift = 0
        self.needs_excuse = False
        for j in range(n):
            size, entry = fabs(point.x[j]), fabs(self.sizes.residual[j])
            out.stationarity = max(out.stationarity, entry)
            allowed = min(steepest, TERM_SLACK * self.sizes.slopes[j])
            # A variable in small units has large terms. Those that merely cancel are larger still.
            allowed = max(allowed, min(self.sizes.forces[j], out.objective_scale / max(size, small)),
                          FORCE_NOISE * self.sizes.forces[j])
            if allowed * size > DRIFT_SLACK * out.objective_scale:  # or -log(x) would pass
                allowed = DRIFT_SLACK * out.objective_scale / size
            self.allowed_slopes[j] = allowed
            self.needs_excuse |= entry > self.tol * allowed
            noise = ROUNDING * curvatures[j] + self.model.derivative_error * (
                curvatures[j] + values / max(size, typical))
            # Each excuse has a limit, or a gradient that is all noise would pass.
            entry -= max(min(noise, sqrt(self.tol) * max(steepest, sure_curvature)),
                         min(ROUNDING * self.sizes.forces[j],
                             FORCE_NOISE * self.tol * self.sizes.variation / max(size, 1)))
            if entry > 0:
                out.slope_error = max(out.slope_error, entry / allowed)
                out.drift = max(out.drift, entry * size / out.objective_scale)

    cdef double _radial_slope(self, Point point, double growth) except? -1 nogil:
        """The Lagrangian's relative change per relative growth of x, from its values."""
        cdef int k
        cdef double change
        for k in range(self.layout.n):
            self.sizes.probe.x[k] = (1 + growth) * point.x[k]
        self.layout.clip_to_bounds(self.sizes.probe.x)
        if not self.model.evaluate(self.sizes.probe):
            return 0
        change = self.sizes.probe.f - point.f
        for k in range(self.layout.rows):
            change += point.z[k] * (self.sizes.probe.c[k] - point.c[k])
        return change / growth / max(fabs(point.f), self.sizes.first_slope, 1e-300)
