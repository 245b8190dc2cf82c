"""One semismooth Newton step on  grad L = 0,  g = 0,  Z = P(Z + balance A(x)).

P projects on the positive semidefinite cone. In the eigenvectors of its argument, entries
between two positive eigenvalues are active constraints, entries between two negative ones are
free, and mixed entries carry the cone's curvature. The Hessian is at most slightly shifted.
"""

from sdpfilter._core.linalg.vectors cimport axpy, copy, max_abs

cdef double STIFFNESS = 1e7  # weight of an active constraint; finite, so they may be dependent
# Tried in turn. Near a solution that is one of many, the curvature along them has either sign.
cdef double[4] SHIFTS = [1e-11, 1e-7, 1e-5, 1e-3]
cdef double SLIGHT_CURVATURE = 1e-7, CLEAR_CURVATURE = 1e-3  # the range that counts as flat
cdef double STRONGLY_ACTIVE = 1e-2

cdef enum:
    REFINEMENTS = 3


cdef class NewtonStep:
    """After a successful `take`, `size` is the scaled length of the step."""

    def __cinit__(self, Quadratic qsd not None, HessianModel hessian not None,
                  ReducedSystem reduced not None):
        self.arena = Arena()
        self.layout = qsd.layout
        self.qsd = qsd
        self.hessian = hessian
        self.reduced = reduced
        self.mixed = self.arena.doubles(self.layout.rows)
        self.rotated = self.arena.doubles(self.layout.rows)
        self.offsets = self.arena.doubles(self.layout.rows)
        self.is_active = self.arena.ints(self.layout.rows)

    cdef bint take(self, Point point, double balance, Point trial) except -1 nogil:
        """Set x and z of `trial`. False where the step would not lead toward a minimum."""
        cdef int k, refinement, rows = self.layout.rows
        cdef double* weights = self.reduced.weights
        cdef double* z = self.reduced.z
        cdef double size = self._assemble(point, balance)
        if not (size and self._factor(size)):
            return False
        self.layout.rotate(self.reduced.bases, False, self.qsd.c, self.rotated)
        self.layout.rotate(self.reduced.bases, False, self.qsd.z, self.offsets)
        copy(self.layout.equalities, self.rotated, self.offsets)
        for k in range(self.layout.equalities, rows):
            self.offsets[k] = self.is_active[k] * self.offsets[k] + weights[k] * self.rotated[k]
        self.reduced.begin(self.offsets)
        for refinement in range(REFINEMENTS):
            for k in range(self.layout.equalities, rows):
                if refinement and self.is_active[k]:  # undo the finite stiffness
                    z[k] += weights[k] * (self.rotated[k] + self.reduced.moved[k])
            self.reduced.improve(self.qsd.gradient, self.offsets)
        self.size = max_abs(self.layout.n, self.reduced.d)
        for k in range(self.layout.n):
            trial.x[k] = point.x[k] + self.qsd.scaling.variables[k] * self.reduced.d[k]
        self.layout.clip_to_bounds(trial.x)
        self.layout.rotate(self.reduced.bases, True, self.reduced.z, trial.z)
        self.layout.project(trial.z)
        self.qsd.unscale_multipliers(trial.z, trial.z)
        return True

    cdef int curvature(self, Point point) except -1 nogil:
        """The `Curvature` at a KKT point."""
        cdef double size = self._assemble(point, STRONGLY_ACTIVE)
        if size and self.reduced.factor(-SLIGHT_CURVATURE * size):
            return POSITIVE
        return NEGATIVE if size and not self.reduced.factor(CLEAR_CURVATURE * size) else FLAT_OR_UNKNOWN

    cdef double _assemble(self, Point point, double balance) except -1 nogil:
        """Returns the size of the scaled multipliers and Hessian, or 0 on failure."""
        cdef double size
        self.qsd.linearise(point)
        if not self.hessian.fill_exact(point, self.qsd):
            return 0
        size = max(1, max_abs(self.layout.rows, self.qsd.z),
                   max_abs(self.layout.hessian_size, self.qsd.exact))
        return size * (self._choose_weights(balance * size, STIFFNESS * size)
                       and self.reduced.assemble(self.qsd.jacobian, self.qsd.exact))

    cdef bint _factor(self, double size) except -1 nogil:
        cdef double shift
        for shift in SHIFTS:
            if self.reduced.factor(shift * size):
                return True
        return False

    cdef bint _choose_weights(self, double balance, double stiffness) noexcept nogil:
        cdef int block, m, i, j, row
        cdef double* weights = self.reduced.weights
        cdef double* values = self.layout.spectral.values
        cdef double* basis
        copy(self.layout.rows, self.qsd.z, self.mixed)
        axpy(self.layout.rows, balance, self.qsd.c, self.mixed)
        for row in range(self.layout.equalities, self.layout.scalars):
            self.is_active[row] = self.mixed[row] > 0
            weights[row] = stiffness * self.is_active[row]
        for block in range(self.layout.blocks):
            m, row = self.layout.orders[block], self.layout.cone_starts[self.layout.scalars + block]
            if not self.layout.spectral.decompose_packed(m, self.mixed + row):
                return False
            basis = self.reduced.bases + self.layout.basis_starts[block]
            for j in range(m):
                for i in range(m):
                    basis[i * m + j] = self.layout.spectral.vectors[j * m + i]
                for i in range(j, m):  # values[i] >= values[j]
                    self.is_active[row] = (values[i] > 0
                                           and balance * values[i] >= -stiffness * values[j])
                    if self.is_active[row]:
                        weights[row] = stiffness
                    else:
                        weights[row] = balance * values[i] / -values[j] if values[i] > 0 else 0
                    row += 1
        return True
