"""The QSD (1.2) in scaled units, and a solution of it.

    minimise  gradient' d + d' (M + shift I) d / 2   subject to   c + J d + s = 0,  s in the cones

M is `convex` for SCS. `exact` is the Lagrangian's own Hessian, where `has_exact`.
"""

from libc.math cimport fabs, isfinite

from sdpfilter._core.linalg.vectors cimport clear, clip, copy, dot, max_abs, rescale

cdef double CANCELLED = 1e-3  # the least `cancellation`; rounding allows no more digits
cdef double KEPT_SLACK = 0.02  # the share of its slack that a step leaves to a block that is kept


cdef class Step:
    """A direction d with slacks s and multipliers z. `curvature` is d' M d."""

    def __cinit__(self, Layout layout not None):
        self.arena = Arena()
        self.layout = layout
        self.d = self.arena.doubles(layout.n)
        self.s = self.arena.doubles(layout.rows)
        self.z = self.arena.doubles(layout.rows)

    cdef void assign(self, Step other) noexcept nogil:
        copy(self.layout.n, other.d, self.d)
        copy(self.layout.rows, other.s, self.s)
        copy(self.layout.rows, other.z, self.z)
        self.slope, self.curvature = other.slope, other.curvature
        self.residual = other.residual
        self.is_exact, self.is_polished = other.is_exact, other.is_polished


cdef class Quadratic:
    def __cinit__(self, Scaling scaling not None):
        cdef Layout layout = scaling.layout
        self.arena = Arena()
        self.layout = layout
        self.scaling = scaling
        self.gradient = self.arena.doubles(layout.n)
        self.scratch = self.arena.doubles(layout.n)
        self.c = self.arena.doubles(layout.rows)
        self.changes = self.arena.doubles(layout.rows)
        self.insets = self.arena.doubles(layout.rows)
        self.is_kept = self.arena.doubles(layout.rows)
        for row in layout.structure.kept_rows:
            self.is_kept[row] = True
        self.z = self.arena.doubles(layout.rows)
        self.jacobian = self.arena.doubles(layout.jacobian_size)
        self.convex = self.arena.doubles(layout.hessian_size)
        self.exact = self.arena.doubles(layout.hessian_size)

    cdef void linearise(self, Point point) noexcept nogil:
        cdef int j, k
        cdef double size = 0
        cdef double* factors = self.scaling.row_factors
        cdef double* sizes = self.scaling.variables
        self.cancellation = clip(max(fabs(point.f), 1) / self.scaling.objective, CANCELLED, 1)
        for j in range(self.layout.n):
            self.gradient[j] = point.gradient[j] * sizes[j] / self.scaling.objective
            for k in range(self.layout.jacobian_starts[j], self.layout.jacobian_starts[j + 1]):
                self.jacobian[k] = (
                    point.jacobian[k] * sizes[j] * factors[self.layout.jacobian_rows[k]])
        for k in range(self.layout.rows):
            size = max(size, self.is_kept[k] * fabs(point.c[k]) * factors[k])
        for k in range(self.layout.rows):
            self.insets[k] = self.is_kept[k] and (
                size * self.clearance * self.layout.identity[k] - KEPT_SLACK * point.c[k] * factors[k])
            self.c[k] = point.c[k] * factors[k] + self.insets[k]
            self.z[k] = point.z[k] / (factors[k] * self.scaling.objective)
        for k in range(self.layout.rows if point.has_margins else 0):
            self.c[k] += SAFETY * point.margins[k] * factors[k]

    cdef double error_at_zero(self) noexcept nogil:
        """The stationarity and complementarity of d = 0, which a useful solve must beat."""
        copy(self.layout.n, self.gradient, self.scratch)
        self.layout.add_adjoint(self.jacobian, self.z, self.scratch)
        return max(max_abs(self.layout.n, self.scratch), fabs(dot(self.layout.rows, self.z, self.c)))

    cdef void scale_hessian(self, const double* hessian, double* out) noexcept nogil:
        cdef int j, k
        cdef double factor
        cdef double* sizes = self.scaling.variables
        for j in range(self.layout.n):
            factor = sizes[j] / self.scaling.objective
            for k in range(self.layout.hessian_starts[j], self.layout.hessian_starts[j + 1]):
                out[k] = hessian[k] * factor * sizes[self.layout.hessian_rows[k]]

    cdef void unscale_multipliers(self, const double* z, double* out) noexcept nogil:
        cdef int k
        for k in range(self.layout.rows):
            out[k] = z[k] * self.scaling.row_factors[k] * self.scaling.objective

    cdef void shift_constraints(self, Point trial, const double* d, double t) noexcept nogil:
        """Add to c the second-order term along d, as seen at `trial`, which is at step t."""
        cdef int k
        for k in range(self.layout.rows):
            self.changes[k] = trial.c[k] * self.scaling.row_factors[k] + self.insets[k] - self.c[k]
        for k in range(self.layout.n):
            self.scratch[k] = -t * d[k]
        self.layout.add_product(self.jacobian, self.scratch, self.changes)
        for k in range(self.layout.rows):
            # Beyond a kept block, the other rows are not known.
            self.changes[k] = self.changes[k] / (t * t) if isfinite(self.changes[k]) else 0
            self.c[k] += self.changes[k]

    cdef void set_slacks(self, Step step) noexcept nogil:
        """To what its d leaves, whether or not that is in the cones."""
        copy(self.layout.rows, self.c, step.s)
        self.layout.add_product(self.jacobian, step.d, step.s)
        rescale(self.layout.rows, -1, step.s)
        clear(self.layout.equalities, step.s)

    cdef void measure(self, Step step, const double* hessian, double shift) noexcept nogil:
        cdef int n = self.layout.n
        clear(n, self.scratch)
        self.layout.add_hessian_product(hessian, shift, step.d, self.scratch)
        step.slope = dot(n, self.gradient, step.d)
        step.curvature = dot(n, self.scratch, step.d)
