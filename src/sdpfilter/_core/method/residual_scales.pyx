"""What counts as a large slope or value at one point, read from the derivatives there.

A variable's size says little of its units if it ends near zero, and a far start says little of
the objective's. These residual scales change with the user's units just as the residuals do.
"""

from libc.math cimport fabs

from sdpfilter._core.linalg.vectors cimport axpy, clear, clip, copy, fill, max_abs

cdef double PROBE_WIDTH = 1e-4
# Where every derivative fades, as those of exp(-x) do, only shares of those at the start remain.
cdef double START_SLOPE_SHARE = 1e-4, START_VALUE_SHARE = 1e-6
cdef double SMALLEST_UNIT = 1e-6, LARGEST_UNIT = 1e5  # over a variable's scale
cdef double MISJUDGED = 100  # a unit over a variable's scale, from which steps are far too short
cdef double UNIT_SHARE = 0.1, LARGEST_CORRECTION = 1e3


cdef class ResidualScales:
    def __cinit__(self, Model model not None, Scaling scaling not None):
        self.arena = Arena()
        self.model = model
        self.layout = model.layout
        self.scaling = scaling
        self.probe = Point(self.layout)
        self.slopes = self.arena.doubles(self.layout.n)
        self.least_slopes = self.arena.doubles(self.layout.n)
        self.cones = self.arena.doubles(self.layout.cones)
        self.units = self.arena.doubles(self.layout.n)
        self.bends = self.arena.doubles(self.layout.n)
        self.reached = self.arena.doubles(self.layout.n)
        self.weights = self.arena.doubles(self.layout.rows)

    cdef void begin(self, Point point) noexcept nogil:
        cdef int j
        self.least_value = 0
        clear(self.layout.n, self.reached)
        for j in range(self.layout.n):
            self.least_slopes[j] = START_SLOPE_SHARE * fabs(point.gradient[j])
            self.least_value = max(
                self.least_value,
                START_VALUE_SHARE * fabs(point.gradient[j]) * self.scaling.variables[j])

    cdef void follow(self, Point point) noexcept nogil:
        cdef int j
        for j in range(self.layout.n):
            self.reached[j] = max(self.reached[j], fabs(point.x[j]))

    cdef double _size(self, int j) noexcept nogil:
        """A start of zero is scaled as 1, but a variable that never came near that is smaller."""
        cdef double scale = self.scaling.variables[j]
        return clip(self.reached[j], SMALLEST_UNIT * scale, scale)

    cdef double bend(self, Point point, bint is_local) except -1 nogil:
        """About how much the gradient changes when x changes by its own size.

        That is the objective's gradient, or if `is_local` the Lagrangian's, with the sizes that x
        has shown. Returns the largest entry, and leaves all in `bends`.
        """
        cdef int j, n = self.layout.n
        cdef double width
        for j in range(n):
            width = self._size(j) if is_local else self.scaling.variables[j]
            width *= PROBE_WIDTH * (1 + (j * 7 % 11) / 11.0) / 2
            self.probe.x[j] = point.x[j] + (
                width if point.x[j] + width <= self.layout.upper[j] else -width)
        self.layout.clip_to_bounds(self.probe.x)
        clear(n, self.bends)
        if not self.model.differentiate(self.probe):
            return 0
        axpy(n, 1, self.probe.gradient, self.bends)
        axpy(n, -1, point.gradient, self.bends)
        if is_local:
            axpy(self.layout.jacobian_size, -1, point.jacobian, self.probe.jacobian)
            self.layout.add_adjoint(self.probe.jacobian, point.z, self.bends)
        for j in range(n):
            self.bends[j] = fabs(self.bends[j]) / PROBE_WIDTH
        return max_abs(n, self.bends)

    cdef int take(self, Point point, bint with_bends) except -1 nogil:
        """Set the residual scales of a point, which the scaling must be at.

        A slope is the objective's, or its change, or the force that a constraint would exert if
        it held the objective back. The change costs one more gradient, and can only raise them.
        """
        cdef int j, k
        cdef double* scales = self.scaling.variables
        cdef double entry, shown_value = self.least_value * self.is_acceptable
        if with_bends:
            self.bend(point, True)
        self.value = 0
        for j in range(self.layout.n):
            self.slopes[j] = max(fabs(point.gradient[j]), self.bends[j] if with_bends else 0)
            shown_value = max(shown_value, self.slopes[j] * self._size(j))
            self.value = max(self.value, shown_value, fabs(point.gradient[j]) * scales[j])
        if not self.value > 0:
            self.value = shown_value = 1
        self._measure_cones(point)
        for j in range(self.layout.n):
            entry = max(self.slopes[j], self.least_slopes[j] * self.is_acceptable)
            for k in range(self.layout.jacobian_starts[j], self.layout.jacobian_starts[j + 1]):
                entry = max(entry, self.value * fabs(point.jacobian[k])
                            * self.weights[self.layout.jacobian_rows[k]])
            self.units[j] = self.value / entry if entry > 0 else 0
            self.slopes[j] = max(entry, shown_value / (LARGEST_UNIT * scales[j]))
        return 0

    cdef void _measure_cones(self, Point point) noexcept nogil:
        """Set `cones`, and `weights` to one over each row's scale."""
        cdef int j, k, row, first, count
        for row in range(self.layout.rows):
            self.weights[row] = fabs(point.c[row])
        for j in range(self.layout.n):
            for k in range(self.layout.jacobian_starts[j], self.layout.jacobian_starts[j + 1]):
                row = self.layout.jacobian_rows[k]
                self.weights[row] = max(self.weights[row], fabs(point.jacobian[k]) * self._size(j))
        for k in range(self.layout.cones):
            first = self.layout.cone_starts[k]
            count = self.layout.cone_starts[k + 1] - first
            self.cones[k] = max(max_abs(count, self.weights + first),
                                SMALLEST_UNIT * self.scaling.sizes[k])
            fill(count, 1 / self.scaling.sizes[k], self.weights + first)
        if self.scaling.enabled:
            copy(self.layout.rows, self.scaling.row_factors, self.weights)

    cdef bint correct_scaling(self, Point point) noexcept nogil:
        """Raise the floor of each variable that is scaled far below its unit. True if any is."""
        cdef int j
        cdef double* scales = self.scaling.variables
        cdef bint has_changed = False
        for j in range(self.layout.n if self.scaling.enabled else 0):
            if self.units[j] > MISJUDGED * scales[j]:
                self.scaling.floors[j] = min(UNIT_SHARE * self.units[j],
                                             LARGEST_CORRECTION * scales[j])
                has_changed = True
        self.scaling.update(point)
        return has_changed
