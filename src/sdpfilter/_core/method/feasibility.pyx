"""Whether a point meets the constraints, both in the user's units and in natural ones.

Rounding never counts in favour. Where the rounding of its terms exceeds the tolerance, an
inequality must hold by more than that rounding. An equality cannot, so there it counts as violation.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

from sdpfilter._core.linalg.vectors cimport clear, dot, max_abs

cdef double ROUNDING = 100 * DBL_EPSILON
cdef double LARGEST_DATA = 1e12  # an x beyond this is a runaway, and says nothing of the data


cdef class Feasibility:
    def __cinit__(self, Model model not None, double tol):
        self.tol = tol
        self.arena = Arena()
        self.model = model
        self.layout = model.layout
        self.excess = self.arena.doubles(self.layout.cones)
        self.allowed = self.arena.doubles(self.layout.cones)
        self.users_excess = self.arena.doubles(self.layout.cones)
        self.users_allowed = self.arena.doubles(self.layout.cones)
        self.is_coupled = self.arena.doubles(self.layout.largest_order)
        self.terms = self.arena.doubles(self.layout.rows)

    cdef void judge(self, Point point, const double* sizes) noexcept nogil:
        """`sizes` are those of each cone's terms. This also sets the point's margins."""
        cdef int j, k, first, count
        cdef double rounding, unit, size, forgiven, plain = 0
        cdef double runaway = max(1, max_abs(self.layout.n, point.x) / LARGEST_DATA)
        for k in range(self.layout.rows):
            self.terms[k] = fabs(point.c[k])
        for j in range(self.layout.n):
            size = fabs(point.x[j] + self.model.offsets[j])
            for k in range(self.layout.jacobian_starts[j], self.layout.jacobian_starts[j + 1]):
                self.terms[self.layout.jacobian_rows[k]] += fabs(point.jacobian[k]) * size
        point.has_margins = False
        for k in range(self.layout.cones):
            first = self.layout.cone_starts[k]
            count = self.layout.cone_starts[k + 1] - first
            unit = max_abs(count, self.model.row_units + first)
            self.allowed[k] = min(1, sizes[k]) if sizes[k] > 0 else 1
            self.users_allowed[k], self.excess[k] = 1, point.excess[k]
            rounding = self.model.row_precision / 2 * sqrt(
                dot(count, self.terms + first, self.terms + first))
            if k < self.layout.equalities:  # large data is forgiven, but not a runaway x
                forgiven = min(ROUNDING / self.tol, 1 / runaway) * self.terms[first]
                self.users_allowed[k] = max(1, unit * forgiven)
                if not self.model.has_units:
                    self.allowed[k] = max(self.allowed[k], forgiven)
            if rounding > self.tol * min(self.allowed[k], self.users_allowed[k] / unit):
                if k < self.layout.equalities:
                    self.excess[k] += rounding
                else:
                    self._add_margins(point, k, rounding)
                    self.excess[k] = self._excess(point, k, False)
            self.users_excess[k] = unit * self.excess[k]
            if self.model.has_units and k >= self.layout.scalars and self.excess[k] > 0:
                self.users_excess[k] = min(self.users_excess[k], self._excess(point, k, True))
            if self.excess[k] > 0:
                plain = max(plain, self.users_excess[k] / self.users_allowed[k]
                            * point.excess[k] / self.excess[k])
        self.violation = self.layout.violation(self.users_excess, NULL)
        self.absolute = self.layout.violation(self.users_excess, self.users_allowed)
        self.relative = self.layout.violation(self.excess, self.allowed)
        self.doubt = max(self.absolute, self.relative) - max(
            plain, self.layout.violation(point.excess, self.allowed))

    cdef void _add_margins(self, Point point, int cone, double rounding) noexcept nogil:
        """A row that is coupled to no other has only its own rounding."""
        cdef int row, i, j, first = self.layout.cone_starts[cone]
        cdef int last = self.layout.cone_starts[cone + 1]
        if not point.has_margins:
            clear(self.layout.rows, point.margins)
            point.has_margins = True
        if cone < self.layout.scalars:
            point.margins[cone] = rounding
            return
        clear(self.layout.largest_order, self.is_coupled)
        for row in range(first, last):
            i, j = self.layout.entry_rows[row], self.layout.entry_columns[row]
            if i != j and self.terms[row] > 0:
                self.is_coupled[i] = self.is_coupled[j] = 1
        for row in range(first, last):
            if self.layout.identity[row]:
                point.margins[row] = (rounding if self.is_coupled[self.layout.entry_rows[row]]
                                      else self.model.row_precision * self.terms[row])

    cdef double _excess(self, Point point, int cone, bint in_users_units) noexcept nogil:
        """Of an inequality or block, with its margins added."""
        cdef int row, first = self.layout.cone_starts[cone]
        cdef double largest
        for row in range(first, self.layout.cone_starts[cone + 1]):
            self.terms[row] = point.c[row] + (point.margins[row] if point.has_margins else 0)
            if in_users_units:
                self.terms[row] *= self.model.row_units[row]
        largest = self.terms[first] if cone < self.layout.scalars else self.layout.spectral.largest(
            self.layout.orders[cone - self.layout.scalars], self.terms + first, 1)
        return max(largest, 0) if largest == largest else INFINITY
