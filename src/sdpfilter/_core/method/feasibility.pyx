"""Whether a point meets the constraints, in the user's units and relative to their own terms.

Each row of a block has its own size, so a violation among small rows cannot hide behind large ones.
Rounding never counts in favour. Where it exceeds the tolerance, an inequality must hold by more than
its rounding. An equality cannot, so there it counts as violation.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

from sdpfilter._core.linalg.vectors cimport clear, max_abs
from sdpfilter._core.method.term_sizes cimport size_at_zero

cdef double ROUNDING = 100 * DBL_EPSILON
cdef double LARGEST_DATA = 1e12  # an x beyond this is a runaway, and says nothing of the data
cdef double LEAST_DATA = 10  # times the tolerance, that an equality's rounding may always be
# A row without a constant vanishes with its variables, and then has no size of its own. There a
# variable at zero counts as so much larger.
cdef double VANISHING = 1e3, NO_CONSTANT = 1e-9
cdef double TIGHT = 1e-3  # of a row's terms
cdef double MODERATE = 1e6  # a term beyond this may have run off, and makes no other row negligible
cdef double NOTICEABLE = 0.1  # share of the tolerance, from which rounding is charged
cdef double TINY = 1e-150


cdef class Feasibility:
    def __cinit__(self, Model model not None, double tol):
        self.arena = Arena()
        self.model, self.layout, self.tol = model, model.layout, tol
        self.margins = self.arena.doubles(self.layout.rows)
        self.terms = self.arena.doubles(self.layout.rows)
        self.floored = self.arena.doubles(self.layout.rows)
        self.sizes = self.arena.doubles(self.layout.rows)
        self.scaled = self.arena.doubles(self.layout.rows)
        self.excess = self.arena.doubles(self.layout.cones)
        self.users_excess = self.arena.doubles(self.layout.cones)

    cdef void measure(self, Point point) noexcept nogil:
        """Set `violation`, `error` and `doubt`. No row may fail by more than tol in any units."""
        cdef int k
        self._measure_sizes(point, size_at_zero(self.layout.n, point.x))
        self.has_margins = self._set_margins()
        for k in range(self.layout.rows):
            self.sizes[k] = min(self.sizes[k], 1)
        if ROUNDING * max_abs(self.layout.equalities, self.terms) > self.tol:
            self._forgive_large_data(point)
        self._scaled_excess(point.c, False)
        self.error, self.doubt = self.layout.violation(self.excess, NULL), 0
        for k in range(self.layout.cones):
            self.users_excess[k] = point.excess[k]
        if self.has_margins:
            for k in range(self.layout.rows):
                self.scaled[k] = point.c[k] + self.margins[k]
            self.layout.measure_excess(self.scaled, self.users_excess)
            for k in range(self.layout.equalities):
                self.users_excess[k] = point.excess[k] + self.margins[k]
            self._scaled_excess(point.c, True)
            self.doubt = self.layout.violation(self.excess, NULL) - self.error
            self.error += self.doubt
        # An unscaled eigenvalue has the rounding of the block's largest rows.
        for k in range(self.layout.scalars, self.layout.cones):
            self.users_excess[k] = min(self.users_excess[k], self.excess[k])
        self.violation = self.layout.violation(self.users_excess, NULL)

    cdef void _forgive_large_data(self, Point point) noexcept nogil:
        """With large data no equality can hold beyond its rounding. But iterates that run off have
        large terms too, and there that rounding would hide a contradiction."""
        cdef int k
        cdef double data = LEAST_DATA
        cdef double share = min(ROUNDING / self.tol, LARGEST_DATA / max_abs(self.layout.n, point.x))
        clear(self.layout.rows, self.scaled)
        self.layout.add_product(point.jacobian, point.x, self.scaled)
        for k in range(self.layout.rows):  # the constant term of each row that is tight
            if fabs(point.c[k]) <= TIGHT * self.terms[k]:
                data = max(data, fabs(point.c[k] - self.scaled[k]))
        for k in range(self.layout.equalities):
            self.sizes[k] = max(self.sizes[k], min(share * self.terms[k], data))

    cdef double relative_error(self, Point point, double zero_size) noexcept nogil:
        """The violation relative to the rows' own terms alone, as suits a point far out or a ray."""
        self._measure_sizes(point, zero_size)
        self._scaled_excess(point.c, False)
        return max_abs(self.layout.cones, self.excess)

    cdef void _measure_sizes(self, Point point, double zero_size) noexcept nogil:
        cdef int j, k, row
        cdef double* constants = self.scaled
        cdef double* at_zero = self.floored  # each row's terms if all variables were at zero
        clear(self.layout.rows, at_zero)
        for row in range(self.layout.rows):
            self.terms[row], constants[row] = fabs(point.c[row]), point.c[row]
        for j in range(self.layout.n):
            for k in range(self.layout.jacobian_starts[j], self.layout.jacobian_starts[j + 1]):
                row = self.layout.jacobian_rows[k]
                self.terms[row] += fabs(point.jacobian[k] * point.x[j])
                constants[row] -= point.jacobian[k] * point.x[j]
                at_zero[row] += fabs(point.jacobian[k]) * zero_size
        for row in range(self.layout.rows):
            if fabs(constants[row]) <= NO_CONSTANT * (self.terms[row] + at_zero[row]):
                at_zero[row] *= VANISHING
            self.floored[row] = max(self.terms[row], at_zero[row])
            self.sizes[row] = max(self.floored[row], TINY)
        for k in range(self.layout.scalars, self.layout.cones):
            self._size_block(self.layout.cone_starts[k], self.layout.cone_starts[k + 1])

    cdef void _size_block(self, int first, int last) noexcept nogil:
        """A row's size is that of its diagonal entry, or of what a Schur complement puts there.

        A row whose entries are all mere rounding beside the largest was never meant as a constraint,
        and is not magnified into one.
        """
        cdef int row, across, down
        cdef double* terms = self.floored
        cdef double* widest = self.scaled
        cdef double entry, largest = min(max_abs(last - first, terms + first), MODERATE)
        clear(last - first, widest + first)
        for row in range(first, last):
            across = row - (self.layout.entry_rows[row] - self.layout.entry_columns[row])
            down, entry = self.layout.diagonal_rows[row], terms[row]
            if entry > 0:
                widest[across], widest[down] = max(widest[across], entry), max(widest[down], entry)
                self.sizes[across] = max(self.sizes[across], entry * (entry / max(terms[down], entry)))
                self.sizes[down] = max(self.sizes[down], entry * (entry / max(terms[across], entry)))
        for row in range(first, last):
            if self.layout.identity[row] and widest[row] <= ROUNDING * largest:
                self.sizes[row] = max(self.sizes[row], ROUNDING / self.tol * largest)

    cdef bint _set_margins(self) noexcept nogil:
        """Bound the rounding of each cone by a diagonal matrix. False if none of it matters."""
        cdef int row, across, down
        cdef double share, precision = self.model.row_precision / 2
        cdef bint matters = False
        for row in range(self.layout.rows):
            self.margins[row] = precision * self.terms[row]
        for row in range(self.layout.scalars, self.layout.rows):
            if not self.layout.identity[row]:  # Gershgorin's discs, of the scaled block
                across = row - (self.layout.entry_rows[row] - self.layout.entry_columns[row])
                down = self.layout.diagonal_rows[row]
                # Any share gives a bound. The floor of a variable at zero would skew this one.
                share = sqrt(min(self.sizes[across], max(self.terms[across], 1))
                             / min(self.sizes[down], max(self.terms[down], 1)))
                self.margins[across] += self.margins[row] * share
                self.margins[down] += self.margins[row] / share
                self.margins[row] = 0
        for row in range(self.layout.rows):
            if self.margins[row] > NOTICEABLE * self.tol * min(self.sizes[row], 1):
                matters = True
            else:
                self.margins[row] = 0
        return matters

    cdef void _scaled_excess(self, const double* c, bint with_margins) noexcept nogil:
        """Set `excess` from the rows over their `sizes`, which on a block is a congruence."""
        cdef int row, across
        cdef double margin
        for row in range(self.layout.rows):
            margin = self.margins[row] if with_margins else 0
            if row < self.layout.equalities:
                self.scaled[row] = (fabs(c[row]) + margin) / self.sizes[row]
            else:
                across = row - (self.layout.entry_rows[row] - self.layout.entry_columns[row])
                self.scaled[row] = (c[row] + margin) / sqrt(
                    self.sizes[across] * self.sizes[self.layout.diagonal_rows[row]])
        self.layout.measure_excess(self.scaled, self.excess)
        for row in range(self.layout.cones):
            if self.excess[row] != self.excess[row]:
                self.excess[row] = INFINITY
