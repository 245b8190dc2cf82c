"""Scales of the variables, each cone and the objective: the steps' preconditioner.

No status depends on them. They follow the current point. The filter compares many points, so it
keeps a frozen copy.
"""

from libc.math cimport fabs, sqrt

from sdpfilter._core.linalg.vectors cimport clear, clip, fill, max_abs

cdef double SMALLEST_FLOOR = 1e-4  # a start below this means "near zero", not "tiny units"
cdef double FLOOR_SPREAD = 1e-2  # ratio between the floors of different variables
cdef double ZERO_SHARE = 10  # the floor of a zero over the largest entry
cdef double FAMILY_SHARE = 0.1  # an entry is at least this share of its matrix
cdef double SYMMETRIC_SHARE = 1e-3  # less, since there the diagonal sizes each entry
cdef double BLOCK_SPREAD = 1e-8  # between the diagonal scales of one block
cdef double OFF_DIAGONAL = 3
cdef double FAR = 100  # times the variables' own size
cdef double WIDENING = 0.1  # of the distance to feasibility, as one variable alone would go it
cdef double TINY = 1e-150


cdef class Scaling:
    """`sizes` always measures the cones; the other scales stay 1 unless `enabled`."""

    def __cinit__(self, Model model not None, bint enabled):
        cdef Layout layout = model.layout
        cdef Arena arena = Arena()
        self.arena = arena
        self.layout = layout
        self.enabled = enabled
        self.objective = 1
        self.model, self.units = model, model.units
        self.variables = arena.doubles(layout.n)
        self.magnitudes = arena.doubles(layout.n)
        self.floors = arena.doubles(layout.n)
        self.family_sizes = arena.doubles(layout.n)
        self.diagonal = arena.doubles(layout.largest_order)
        self.scratch = arena.doubles(layout.rows)
        self.sizes = arena.doubles(layout.cones)
        self.row_factors = arena.doubles(layout.rows)
        self.families = arena.copy_ints(layout.structure.families)
        self.is_symmetric = arena.copy_ints(layout.structure.is_symmetric)
        self.may_widen = arena.copy_ints(
            layout.structure.is_linear | ~layout.structure.is_linear.any())
        self.has_linear = layout.structure.is_linear.any()
        self.diagonals = arena.copy_ints(layout.structure.diagonals)

    cdef void _measure_families(self, const double* x) noexcept nogil:
        cdef int j
        clear(self.layout.n, self.family_sizes)
        for j in range(self.layout.n):
            self.family_sizes[self.families[j]] = max(
                self.family_sizes[self.families[j]], fabs(x[j]) / self.units[j])

    cdef int begin(self, Point point, Point probe) except -1 nogil:
        self._choose_floors(point.x)
        self.update(point)
        return self._widen(point, probe)

    cdef void _choose_floors(self, const double* x) noexcept nogil:
        """Read from the start and the bounds how small each variable is meant to be."""
        cdef int j
        cdef double size, width, at_zero, least, largest
        self._measure_families(x)
        largest = max_abs(self.layout.n, self.family_sizes)
        at_zero = clip(ZERO_SHARE * largest, SMALLEST_FLOOR, 1) if largest else 1
        least = max(FLOOR_SPREAD * min(1, largest), SMALLEST_FLOOR)
        for j in range(self.layout.n):
            size = self.family_sizes[self.families[j]]
            width = self.layout.upper[j] - self.layout.lower[j]
            self.floors[j] = self.units[j] * (clip(size, least, 1) if size > 0 else at_zero)
            if 0 < width < self.floors[j]:
                self.floors[j] = width

    cdef double _reach(self, int cone, const double* jacobian) noexcept nogil:
        """How much a cone's entries change when one variable changes by its own size."""
        cdef int index, first
        cdef double size = 0
        for index in range(self.layout.slice_starts[cone], self.layout.slice_starts[cone + 1]):
            first = self.layout.slice_firsts[index]
            size = max(size, self.variables[self.layout.slice_columns[index]]
                       * max_abs(self.layout.slice_lasts[index] - first, jacobian + first))
        return size

    cdef int _widen(self, Point point, Point probe) except -1 nogil:
        """Raise the floors if the start is orders of magnitude too small to be feasible."""
        cdef int j, k, worst = -1
        cdef double reach, factor = FAR, slope = 0
        for k in range(self.layout.cones if self.enabled else 0):
            reach = self._reach(k, point.jacobian)
            if reach > TINY and point.excess[k] > factor * reach:
                worst, factor, slope = k, point.excess[k] / reach, reach
        if worst < 0:
            return 0
        for j in range(self.layout.n):
            probe.x[j] = point.x[j] + self.may_widen[j] * factor * self.variables[j]
        self.layout.clip_to_bounds(probe.x)
        # A slope that is small only here, as that of x^2 near 0, says nothing about the distance.
        if self.model.differentiate(probe) and self._reach(worst, probe.jacobian) <= FAR * slope * (
                factor if self.has_linear else 1):
            for j in range(self.layout.n):
                if self.may_widen[j]:
                    self.floors[j] = WIDENING * factor * self.variables[j]
            self.update(point)
        return 0

    cdef void update(self, Point point) noexcept nogil:
        cdef int j, k, first, second
        cdef double size
        cdef double* x = point.x
        if not self.enabled:
            fill(self.layout.n, 1, self.variables)
        else:
            self._measure_families(x)
            for j in range(self.layout.n):
                size = self.family_sizes[self.families[j]] * self.units[j] * (
                    SYMMETRIC_SHARE if self.is_symmetric[j] else FAMILY_SHARE)
                self.magnitudes[j] = max(fabs(x[j]), self.floors[j], size)
            self.objective = 0
            for j in range(self.layout.n):
                first, second = self.diagonals[2 * j], self.diagonals[2 * j + 1]
                self.variables[j] = max(
                    self.magnitudes[j], sqrt(self.magnitudes[first]) * sqrt(self.magnitudes[second]))
                self.objective = max(self.objective, fabs(point.gradient[j]) * self.variables[j])
            if self.objective < TINY:
                self.objective = 1
        for k in range(self.layout.cones):
            first, second = self.layout.cone_starts[k], self.layout.cone_starts[k + 1]
            size = max(max_abs(second - first, point.c + first), self._reach(k, point.jacobian))
            self.sizes[k] = size if size > TINY else 1
            fill(second - first, 1 / self.sizes[k] if self.enabled else 1, self.row_factors + first)
            if self.enabled and k >= self.layout.scalars and size > TINY:
                self._balance_block(k, point)

    cdef void _balance_block(self, int cone, Point point) noexcept nogil:
        """Scale a block's rows and columns alike, by the size of the terms on its diagonal."""
        cdef int i, k, index, row
        cdef int first = self.layout.cone_starts[cone], last = self.layout.cone_starts[cone + 1]
        cdef int* rows = self.layout.entry_rows
        cdef int* columns = self.layout.entry_columns
        cdef double* sizes = self.scratch
        cdef double* diagonal = self.diagonal
        cdef double size, excess
        for row in range(first, last):
            sizes[row] = fabs(point.c[row])
        for index in range(self.layout.slice_starts[cone], self.layout.slice_starts[cone + 1]):
            size = self.variables[self.layout.slice_columns[index]]
            for k in range(self.layout.slice_firsts[index], self.layout.slice_lasts[index]):
                row = self.layout.jacobian_rows[k]
                sizes[row] = max(sizes[row], size * fabs(point.jacobian[k]))
        for row in range(first, last):
            if rows[row] == columns[row]:
                diagonal[rows[row]] = sqrt(max(sizes[row], BLOCK_SPREAD * self.sizes[cone]))
        for row in range(first, last):  # no entry beside the diagonal may end up large
            i, k = rows[row], columns[row]
            excess = sizes[row] / (OFF_DIAGONAL * diagonal[i] * diagonal[k])
            if excess > 1:
                diagonal[i if diagonal[i] < diagonal[k] else k] *= excess
        for row in range(first, last):
            self.row_factors[row] = 1 / (diagonal[rows[row]] * diagonal[columns[row]])
