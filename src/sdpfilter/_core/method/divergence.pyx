"""Tells when the iterates have run off. That is a reason to look for a certificate, and no claim."""

from libc.math cimport fabs

from sdpfilter._core.linalg.vectors cimport copy, max_abs

cdef double DIVERGED = 1e20  # in the extent
cdef double LINEAR_HORIZON = 1e8  # a ray is a proof from anywhere, and far out rounding spoils steps
cdef double STRIDE = 30  # in the extent, from one point of the trail to the next
cdef double MODERATE_GROWTH = 1e8  # of x, up to which large terms come from the data


cdef class Divergence:
    def __cinit__(self, Layout layout not None, double tol):
        self.arena = Arena()
        self.layout, self.tol = layout, tol
        self.anchor = self.arena.doubles(layout.n)
        self.trail = self.arena.doubles(TRAIL * layout.n)

    cdef void begin(self, Point point) noexcept nogil:
        """A start on a plateau shows no size of the objective, so it counts as at least 1."""
        self.start_f, self.start_largest = point.f, max_abs(self.layout.n, point.x)
        self.start_size = max(1, self.start_largest)
        self.start_reach = max(max_abs(self.layout.n, point.gradient) * self.start_size,
                               fabs(point.f), 1)
        self.horizon = LINEAR_HORIZON if self.layout.linear else DIVERGED
        self.has_anchor = False
        self.trail_extent, self.trail_count = 0, 0

    cdef void note(self, Point point, const Residuals* residuals) noexcept nogil:
        """Far out, an equality is forgiven its rounding. Such a point shows no feasibility."""
        if residuals.infeasibility > self.tol or (self.has_anchor and point.f >= self.anchor_f):
            return
        if residuals.violation <= self.tol and self.extent(point) > STRIDE * self.trail_extent:
            copy(self.layout.n, point.x, self.trail + self.trail_count % TRAIL * self.layout.n)
            self.trail_extent, self.trail_count = self.extent(point), self.trail_count + 1
        if (residuals.violation <= self.tol or not self.has_anchor
                and max_abs(self.layout.n, point.x) < MODERATE_GROWTH * self.start_size):
            copy(self.layout.n, point.x, self.anchor)
            self.anchor_f, self.has_anchor = point.f, True

    cdef double extent(self, Point point) noexcept nogil:
        """The growth of x or the fall of f since the start, or 0 if f has not fallen."""
        cdef double fall = (self.start_f - point.f) / self.start_reach
        return max(fall, max_abs(self.layout.n, point.x) / self.start_size) if fall > 0 else 0

    cdef bint has_diverged(self, Point point) noexcept nogil:
        return self.extent(point) > max(self.horizon, DIVERGED)
