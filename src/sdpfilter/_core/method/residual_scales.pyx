"""What counts as a large slope, value or violation at one point, read from the derivatives there.

These scales change with the user's units just as the residuals do. They guard the test for success
where the natural units are unknown or misjudged.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

from sdpfilter._core.linalg.vectors cimport axpy, clear, copy, fill, max_abs

cdef double PROBE_WIDTH = 1e-4, NARROW_WIDTH = 1e-12
cdef double SHORTEST = 1e-6  # of its unit: the size of a variable at zero
cdef double FITTED_DOUBT = 1e3, UNKNOWN_DOUBT = 1e6
cdef double FADED = 1e-9  # of the objective's unit: all that is left of exp(-x) far out


cdef class ResidualScales:
    def __cinit__(self, Model model not None):
        self.arena = Arena()
        self.model = model
        self.layout = model.layout
        self.wide = Scaling(self.layout, True)
        fill(self.layout.n, 1, self.wide.floors)
        self.probe = Point(self.layout)
        self.slopes = self.arena.doubles(self.layout.n)
        self.bends = self.arena.doubles(self.layout.n)
        self.narrow_bends = self.arena.doubles(self.layout.n)
        self.forces = self.arena.doubles(self.layout.n)
        self.distances = self.arena.doubles(self.layout.n)
        self.cones = self.arena.doubles(self.layout.cones)
        self.terms = self.arena.doubles(self.layout.rows)

    cdef int begin(self, Point point) except -1 nogil:
        """At the start of a solve.

        No single point tells a function that fades from the same function in tiny units. So
        without natural units, one that starts small must fade further before it counts as flat.
        """
        self.doubt = FITTED_DOUBT if self.model.has_units else UNKNOWN_DOUBT
        self.faded = FADED * self.model.objective_unit
        if self.model.has_units:
            return 0
        self.faded *= min(1, max_abs(self.layout.n, point.gradient))
        return self.probe_bends(point)

    cdef double length(self, Point point, int j) noexcept nogil:
        """A cautious size of a variable: too small a one only makes the test stricter."""
        return max(fabs(point.x[j]), SHORTEST)

    cdef int probe_bends(self, Point point) except -1 nogil:
        """Find about how much the Lagrangian's gradient changes when x changes by its own size.

        Far out, even a short probe can run up an exponential. Such a bend would excuse any slope,
        so a large one must also show in a narrow probe.
        """
        cdef int j, n = self.layout.n
        cdef double narrow = max(NARROW_WIDTH, 100 * self.model.derivative_error), noise
        cdef double slope = max(max_abs(n, point.gradient), self.model.objective_unit)
        clear(n, self.bends)
        self.sure_bend = 0
        if self.layout.linear or not self._probe(point, PROBE_WIDTH, self.bends):
            return 0
        if (narrow < PROBE_WIDTH and PROBE_WIDTH * max_abs(n, self.bends) > slope
                and self._probe(point, narrow, self.narrow_bends)):
            for j in range(n):
                self.bends[j] = min(self.bends[j], 2 * self.narrow_bends[j])
        for j in range(n):
            noise = self.model.derivative_error * fabs(point.f) / max(1, fabs(point.x[j]))
            self.sure_bend = max(self.sure_bend, self.bends[j] - noise / PROBE_WIDTH)
        return 0

    cdef bint _probe(self, Point point, double share, double* bends) except -1 nogil:
        """Move each variable by about this share of its size."""
        cdef int j, n = self.layout.n
        cdef double width
        for j in range(n):
            width = self.length(point, j) * share * (1 + (j * 7 % 11) / 11.0) / 2
            self.probe.x[j] = point.x[j] + (
                width if point.x[j] + width <= self.layout.upper[j] else -width)
        self.layout.clip_to_bounds(self.probe.x)
        if not self.model.differentiate(self.probe):
            return False
        copy(n, self.probe.gradient, bends)
        axpy(n, -1, point.gradient, bends)
        axpy(self.layout.jacobian_size, -1, point.jacobian, self.probe.jacobian)
        self.layout.add_adjoint(self.probe.jacobian, point.z, bends)
        for j in range(n):
            bends[j] = fabs(bends[j]) / share
        return True

    cdef void take(self, Point point, double tol) noexcept nogil:
        """Set the scales of a point, with the `bends` of the last probe.

        The objective's is its change when a variable, or a constraint's term, changes by its own
        size. A slope's is the objective's, or its change, or the force that a constraint would
        exert if it held the objective back.
        """
        cdef int j, k, row
        cdef double* sizes = self.wide.variables
        cdef double held, priced = self._measure_cones(point)
        self.wide.update(point)
        self.value = max(self.faded, min(priced, self.wide.objective),
                         DBL_EPSILON / tol * fabs(point.f))
        for j in range(self.layout.n):
            self.slopes[j] = max(fabs(point.gradient[j]), self.bends[j])
            self.value = max(self.value, self.slopes[j] * self.length(point, j))
        if not self.value > 0:
            self.value = 1
        for j in range(self.layout.n):
            held = self.forces[j] = 0
            for k in range(self.layout.jacobian_starts[j], self.layout.jacobian_starts[j + 1]):
                row = self.layout.jacobian_rows[k]
                held = max(held, self.value * fabs(point.jacobian[k]) * self.wide.row_factors[row])
                self.forces[j] += fabs(point.jacobian[k] * point.z[row])
            self.distances[j] = max(self.slopes[j], held)
            if self.distances[j] > 0:
                self.distances[j] = self.value / self.distances[j]
            # A constraint excuses no more than the force that it does exert.
            self.slopes[j] = max(self.slopes[j], min(held, self.forces[j] / tol),
                                 self.value / (self.doubt * sizes[j]),
                                 self.faded / sizes[j])

    cdef double _measure_cones(self, Point point) noexcept nogil:
        """Set `cones`. Returns the largest term of any constraint, times its multiplier."""
        cdef int j, k, row, first
        cdef double priced = 0
        for row in range(self.layout.rows):
            self.terms[row] = fabs(point.c[row])
        for j in range(self.layout.n):
            for k in range(self.layout.jacobian_starts[j], self.layout.jacobian_starts[j + 1]):
                row = self.layout.jacobian_rows[k]
                self.terms[row] = max(self.terms[row],
                                      fabs(point.jacobian[k]) * self.length(point, j))
        for row in range(self.layout.rows):
            priced = max(priced, self.terms[row] * fabs(point.z[row]))
        for k in range(self.layout.cones):
            first = self.layout.cone_starts[k]
            self.cones[k] = max_abs(self.layout.cone_starts[k + 1] - first, self.terms + first)
        return priced
