"""Checks the evidence for `INFEASIBLE` and `UNBOUNDED` against the user's own problem.

Nothing else makes an `Evidence`. How a candidate was found plays no part. Every test is relative to
the terms of the sum that it is about, so none depends on units.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

from sdpfilter._core.linalg.vectors cimport clear, dot
from sdpfilter._core.method.feasibility cimport Feasibility
from sdpfilter._core.method.term_sizes cimport TermSizes
from sdpfilter._core.problem.layout cimport Layout
from sdpfilter._core.problem.model cimport Model, Point
from sdpfilter._core.runtime.memory cimport from_array, to_array
from sdpfilter._core.runtime.outcome cimport Outcome

import numpy as np

from sdpfilter._core.method.evidence import Evidence

cdef double ROUNDING = 100 * DBL_EPSILON
cdef double EXACT = 1e-9  # share of a sum's terms that may be left over in a proof
cdef double SLIGHT = 1e-3  # share of the violation that slack rows and slopes may account for
cdef double LEVELLING = 0.9  # of one stage's fall per decade, below which the next levels off
cdef double CLEAR_SLACK = 1e-3  # of a row's terms
AHEAD = 2.0 ** np.arange(-6, 7)  # multiples of x, at which to follow a violation's slope
OUTWARD = 2 * 10.0 ** np.arange(0, 80, 2)  # multiples of the way so far, at which to look ahead


cdef class Checker:
    cdef Model model
    cdef Layout layout
    cdef Point point, tangent
    cdef TermSizes sizes
    cdef Feasibility feasibility
    cdef double tol

    def __cinit__(self, Model model not None, double tol):
        self.model, self.layout, self.tol = model, model.layout, tol
        self.point, self.tangent = Point(self.layout), Point(self.layout)
        self.sizes, self.feasibility = TermSizes(model, tol), Feasibility(model, tol)

    cdef bint _load(self, x) except -1:
        """False outside the bounds, or where the problem is not finite."""
        structure = self.layout.structure
        if (x < structure.lower).any() or (x > structure.upper).any():
            return False
        self.model.release()
        from_array(x, self.point.x, self.layout.n)
        return self.model.evaluate(self.point) and self.model.differentiate(self.point)

    def stationary_violation(self, x, z):
        """The `Evidence` that x is a stationary point of the violation, or None.

        The multipliers z weigh the constraints into one, z'c <= 0, that fails at x and has no slope
        there. If it is affine, it fails everywhere: that is Farkas's lemma.
        """
        cdef int j, k, first, n = self.layout.n
        cdef double value = 0, slack = 0, terms = 0, drift = 0, slopes = 0, entry, allowed
        cdef double curvature_noise = self.model.derivative_error
        if not self._load(x):
            return None
        from_array(z, self.point.z, self.layout.rows)
        if self._leaves_cones():
            return None
        is_affine = not z[~self.layout.structure.affine].any()
        self.feasibility.relative_error(self.point, 0)
        for k in range(self.layout.cones):
            first = self.layout.cone_starts[k]
            entry = dot(self.layout.cone_starts[k + 1] - first, self.point.z + first,
                        self.point.c + first)
            value, slack = value + entry, slack + max(-entry, 0)
        for k in range(self.layout.rows):
            terms += fabs(self.point.z[k]) * self.feasibility.terms[k]
        if not value > 100 * self.model.row_precision * terms:
            return None
        if not is_affine and slack > SLIGHT * value:
            return None
        self.sizes.probe_curvature(self.point, 0)
        self.sizes.measure_forces(self.point, 0)
        is_proof = is_affine
        for j in range(n):
            entry = fabs(self.sizes.residual[j])
            slopes, drift = slopes + entry, drift + entry * fabs(self.point.x[j])
            if entry <= EXACT * self.sizes.forces[j]:
                continue
            if is_affine:
                return None
            allowed = max(self.sizes.forces[j], self.sizes.curvatures[j])
            if self.sizes.curvatures[j] > 0:  # there a slope may vanish with no term to cancel it
                allowed = max(allowed, min(value / max(fabs(self.point.x[j]), 1),
                                           self._vertex_slope(j, value)))
            if entry > 10 * self.tol * allowed + curvature_noise * terms / max(
                    fabs(self.point.x[j]), 1):
                return None
        if drift > SLIGHT * value or (not is_affine and self._falls_ahead(x, z, value)):
            return None
        return Evidence(Outcome.INFEASIBLE, is_proof, x, z / value,
                        value / slopes if slopes else INFINITY)

    cdef bint _falls_ahead(self, x, z, double value) except -1:
        """Whether the slopes that nothing cancels add up, as that of exp(x) does below 1e9."""
        cdef double lowest = value
        slopes = to_array(self.sizes.residual, self.layout.n)
        slopes *= abs(slopes) > to_array(self.sizes.forces, self.layout.n) / 2
        if not slopes.any():
            return False
        way = -slopes / abs(slopes).max() * np.maximum(abs(x), 1)
        for length in AHEAD:
            if not self._load(x + length * way):
                return False
            ahead = z @ to_array(self.point.c, self.layout.rows)
            if ahead < (1 - SLIGHT) * value or not ahead < lowest:
                return ahead < lowest
            lowest = ahead
        return False

    cdef double _vertex_slope(self, int j, double value):
        """The slope of a parabola with variable j's curvature, where it has risen by `value`."""
        return sqrt(value * self.sizes.curvatures[j]
                    / max(fabs(self.point.x[j]), self.sizes.zero_size))

    cdef bint _leaves_cones(self):
        """Whether the point's multipliers have the wrong sign, beyond their rounding."""
        cdef int k
        for k in range(self.layout.rows):
            self.tangent.c[k] = -self.point.z[k] if k >= self.layout.equalities else 0
        clear(self.layout.jacobian_size, self.tangent.jacobian)
        return not self.feasibility.relative_error(self.tangent, 0) <= EXACT

    def endless_ray(self, x, ray):
        """The `Evidence` that a linear problem falls for ever from the feasible x, or None."""
        if not (self.layout.linear and self._load(x)):
            return None
        gradient = to_array(self.point.gradient, self.layout.n)
        self._along(ray)
        error = max(self.feasibility.relative_error(self.tangent, 0), ROUNDING)
        if error <= EXACT and -gradient @ ray > error / SLIGHT * (abs(gradient) @ abs(ray)):
            return Evidence(Outcome.UNBOUNDED, True, x, ray=ray / abs(ray).max())
        return None

    cdef int _along(self, ray) except -1:
        """Make `tangent` the constraints' change along a ray from `point`."""
        self.tangent.assign(self.point)
        from_array(ray, self.tangent.x, self.layout.n)
        clear(self.layout.rows, self.tangent.c)
        self.layout.add_product(self.point.jacobian, self.tangent.x, self.tangent.c)
        return 0

    def endless_fall(self, x, points, ray):
        """The `Evidence` of three far points whose cost does not level off, or None.

        x is feasible, and `ray` leads on from the last point in the direction of the fall.
        """
        costs, rows = [], []
        for point in points:
            if not (self._load(point) and self.feasibility.relative_error(self.point, 0) <= EXACT):
                return None
            costs.append(self.point.f)
            rows.append(to_array(self.point.c, self.layout.rows))
        falls = -np.diff(costs)
        decades = np.diff(np.log([abs(point[ray != 0]).max(initial=1e-300) for point in points]))
        if not (falls.min() > 0 and falls[1] > self.tol * self._objective_terms()):
            return None
        if decades.min() <= 0 or falls[1] / decades[1] < LEVELLING * falls[0] / decades[0]:
            return None
        if -to_array(self.point.gradient, self.layout.n) @ ray < CLEAR_SLACK * falls[1] / decades[1]:
            return None
        if self._nears_a_limit(ray, points[2] - points[1], rows[1], rows[2]):
            return None
        if self._ends_ahead(points[2], ray):
            return None
        return Evidence(Outcome.UNBOUNDED, False, x, points=tuple(points))

    cdef double _objective_terms(self):
        cdef int j
        cdef double terms = 0
        for j in range(self.layout.n):
            terms += fabs(self.point.gradient[j] * self.point.x[j])
        return terms

    cdef bint _nears_a_limit(self, ray, stage, before, now) except -1:
        """Whether the fall eats into the slack of a row, as into that of x <= 1e30, or runs into a
        row that has been straight over the last `stage`. Only a curved one can be followed."""
        structure = self.layout.structure
        has_slack = -now > CLEAR_SLACK * to_array(self.feasibility.terms, self.layout.rows)
        change, terms = self._change_along(stage)
        is_straight = abs(now - before - change) <= self.tol * terms + ROUNDING * abs(now)
        is_straight[structure.scalars:] = False
        change, terms = self._change_along(ray)
        change[:structure.equalities] = abs(change[:structure.equalities])
        is_shrinking = has_slack & (now >= before) & (structure.identity > 0)
        return ((change > CLEAR_SLACK * terms) & (is_straight | is_shrinking)).any()

    cdef tuple _change_along(self, ray):
        """Of each row, to first order, and the size of its terms."""
        self._along(ray)
        self.feasibility.relative_error(self.tangent, 0)
        return (to_array(self.tangent.c, self.layout.rows),
                to_array(self.feasibility.terms, self.layout.rows))

    cdef bint _ends_ahead(self, far, ray) except -1:
        """Whether the objective rises again along a straight line, or a constraint ends it later on.

        The line leaves a curved constraint at once, and that tells nothing.
        """
        cdef double lowest = self.point.f
        for count, length in enumerate(OUTWARD):
            if not self._load(far + length * ray):
                return False
            if self.feasibility.relative_error(self.point, 0) > CLEAR_SLACK:
                return count > 0
            if self.point.f > lowest + CLEAR_SLACK * self._objective_terms():
                return True
            lowest = min(lowest, self.point.f)
        return False
