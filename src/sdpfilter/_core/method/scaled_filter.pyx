"""The filter with the units in which it compares points, and its ceiling on h."""

from sdpfilter._core.linalg.vectors cimport copy

cdef double CEILING = 0.03, PAPER_CEILING = 1e4  # on h; a tight one keeps steps near the constraints
cdef double DRIFT = 30  # change in a variable's size, after which the units are renewed

cdef enum:
    MOST_RENEWALS = 50  # finite, since each empties the filter


cdef class ScaledFilter:
    def __cinit__(self, Scaling scaling not None, double beta, double gamma):
        self.arena = Arena()
        self.layout = scaling.layout
        self.scaling = scaling
        self.pairs = Filter(beta, gamma)
        self.variables = self.arena.doubles(self.layout.n)
        self.row_factors = self.arena.doubles(self.layout.rows)
        self.scratch = self.arena.doubles(self.layout.rows)
        self.excess = self.arena.doubles(self.layout.cones)

    cdef void renew(self, Point point) noexcept nogil:
        """Empty the filter, and take the units of `point`, which the scaling must be at."""
        cdef double h
        copy(self.layout.n, self.scaling.variables, self.variables)
        copy(self.layout.rows, self.scaling.row_factors, self.row_factors)
        self.objective = self.scaling.objective
        self.pairs.clear()
        h = self.h(point)
        self.pairs.ceiling = (max(CEILING, 1.25 * h) if self.scaling.enabled
                              else PAPER_CEILING * max(1, h))

    cdef bint follow(self, Point point) noexcept nogil:
        """Renew if the variables have changed their order of magnitude, and say so."""
        cdef int j
        for j in range(self.layout.n if self.renewals < MOST_RENEWALS else 0):
            if not 1 / DRIFT < self.scaling.variables[j] / self.variables[j] < DRIFT:
                self.renewals += 1
                self.renew(point)
                return True
        return False

    cdef double h(self, Point point) noexcept nogil:
        """Leaves each cone's part in `excess`."""
        cdef int row
        for row in range(self.layout.rows):
            self.scratch[row] = point.c[row] * self.row_factors[row]
        self.layout.measure_excess(self.scratch, self.excess)
        return self.layout.violation(self.excess, NULL)

    cdef double f(self, Point point) noexcept nogil:
        return point.f / self.objective

    cdef int insert(self, Point point) except -1 nogil:
        return self.pairs.insert(self.h(point), self.f(point))
