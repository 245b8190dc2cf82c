"""Tells whether the iterates have run off, and whether along feasible points."""

from libc.math cimport fabs

from sdpfilter._core.linalg.vectors cimport max_abs

cdef double DIVERGED = 1e20
cdef double RELATIVE_VIOLATION = 1e-9  # allowed at a point that has diverged
cdef double RAY_SLOPE = 1e-4  # fall of f per growth of x, both relative, along a ray


cdef class Divergence:
    def __cinit__(self, Scaling scaling not None, double tol):
        self.tol = tol
        self.arena = Arena()
        self.layout = scaling.layout
        self.scaling = scaling
        self.diagonal = self.arena.doubles(self.layout.largest_order)

    cdef void begin(self, Point point, double unit) noexcept nogil:
        """`unit` is the objective's: a start on a plateau shows no size, so any fall looks endless."""
        self.start_f, self.start_size = point.f, max(1, max_abs(self.layout.n, point.x))
        self.start_reach = max(max_abs(self.layout.n, point.gradient) * self.start_size,
                               fabs(point.f))
        self.unit = unit

    cdef double growth(self, Point point) noexcept nogil:
        return max_abs(self.layout.n, point.x) / self.start_size

    cdef bint has_diverged(self, Point point) noexcept nogil:
        cdef double fall = (self.start_f - point.f) / max(self.start_reach, self.unit)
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
