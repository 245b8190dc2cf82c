"""The paper's M_k: damped BFGS, limited memory, or the exact Hessian made convex."""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, sqrt

from sdpfilter._core.runtime.memory cimport from_array, to_array
from sdpfilter._core.runtime.settings cimport AUTOMATIC, BFGS, EXACT, LIMITED
from sdpfilter._core.linalg.dense cimport damped_bfgs
from sdpfilter._core.linalg.vectors cimport all_finite, clear, clip, copy, dot, max_abs, rescale

import numpy as np

from sdpfilter._core.qsd.limited_memory import LimitedMemory

cdef double CONDITIONING = 1e-11  # added to the diagonal, relative to it
cdef int LARGEST_DIFFERENCED = 300  # variables
cdef int FEW_VARIABLES = 20
cdef int STEPS_PER_HESSIAN = 4  # n over this: n^2 values, against 2 n for a gradient
cdef int SPARE_UPDATES = 10  # beyond n, after which BFGS counts as slow
cdef double ROUNDING = 1e-10  # a negative eigenvalue below this share of the largest is zero


cdef class HessianModel:
    def __cinit__(self, Model model not None, Scaling scaling not None, Clock clock not None,
                  HessianMode requested):
        cdef Layout layout = model.layout
        shape = layout.structure.hessian
        self.arena = Arena()
        self.model = model
        self.layout = layout
        self.scaling = scaling
        self.clock = clock
        self.requested = requested
        self.is_cheap = model.knows_hessian and not model.has_costly_hessian
        self.can_be_exact = scaling.enabled and requested != LIMITED and (
            self.is_cheap or (shape.is_dense and layout.n <= LARGEST_DIFFERENCED))
        self.memory = LimitedMemory()
        self.groups = len(shape.starts) - 1
        self.members = self.arena.copy_ints(shape.members)
        self.member_starts = self.arena.copy_ints(shape.starts)
        self.is_member = self.arena.copy_ints(np.bincount(shape.members, minlength=layout.n))
        self.is_linear = self.arena.copy_ints(layout.structure.is_linear)
        self.spectral = Spectral(np.diff(shape.starts).max(initial=0))
        self.probe = Point(layout)
        self.quasi = self.arena.doubles(layout.hessian_size)
        self.step = self.arena.doubles(layout.n)
        self.change = self.arena.doubles(layout.n)
        self.image = self.arena.doubles(layout.n)
        self.weights = self.arena.doubles(layout.rows)
        self.begin()

    cdef void begin(self) noexcept:
        self.mode, self.steps = self.requested, 0
        if self.mode == AUTOMATIC:
            self.mode = (EXACT if self.is_cheap
                         else BFGS if self.layout.structure.hessian.is_dense else LIMITED)

    cdef bint repays(self) noexcept nogil:
        """Whether to make an exact Hessian now. By differences it costs as much as many steps."""
        return (self.mode == EXACT or self.is_cheap or self.layout.n <= FEW_VARIABLES
                or STEPS_PER_HESSIAN * self.steps >= self.layout.n)

    cdef bint become_exact(self) noexcept nogil:
        """Pay for differences of gradients from now on, if the user left us the choice."""
        if self.requested != AUTOMATIC or self.mode == EXACT or not self.can_be_exact:
            return False
        self.mode = EXACT
        return True

    cdef object export(self):
        if self.mode == LIMITED:
            return list(self.memory.pairs)
        if self.mode == BFGS and self.updates:
            return to_array(self.quasi, self.layout.hessian_size)
        return None

    cdef int recall(self, object exported) except -1:
        if isinstance(exported, list) and self.mode == LIMITED:
            self.memory.pairs.extend(exported)
        elif isinstance(exported, np.ndarray) and self.mode == BFGS:
            from_array(exported, self.quasi, self.layout.hessian_size)
            self.updates = 1
        return 0

    cdef int reset(self) except -1 nogil:
        self.updates = 0
        if self.mode == LIMITED:
            self._remember(True)
        return 0

    cdef int fill(self, Point point, Quadratic qsd) except -1 nogil:
        """Give the subproblem its Hessians."""
        qsd.has_exact = qsd.has_low_rank = False
        if self.mode == LIMITED:
            self._build_limited(qsd)
        elif self.mode == EXACT and self.fill_exact(point, qsd):
            copy(self.layout.hessian_size, qsd.exact, qsd.convex)
            qsd.exact_is_convex = self._uncouple(qsd.convex) & self._convexify(qsd.convex)
        else:
            if self.updates == 0:
                self._start_quasi()
            qsd.scale_hessian(self.quasi, qsd.convex)
        return 0

    cdef bint fill_exact(self, Point point, Quadratic qsd) except -1 nogil:
        """False where the Hessian is not finite."""
        self.model.hessian(point.x, 1, point.z, qsd.exact)
        qsd.has_exact = self.model.knows_hessian or self._add_differences(point, qsd.exact)
        qsd.scale_hessian(qsd.exact, qsd.exact)
        qsd.has_exact = qsd.has_exact and all_finite(self.layout.hessian_size, qsd.exact)
        return qsd.has_exact

    cdef bint _add_differences(self, Point point, double* out) except -1 nogil:
        """Differences of gradients, for the part of the Lagrangian that has no Hessian."""
        cdef int i, j, n = self.layout.n
        cdef int* starts = self.layout.hessian_starts
        cdef double weight = 0 if self.model.knows_objective_hessian else 1
        cdef double relative = sqrt(max(self.model.derivative_error, DBL_EPSILON))
        cdef double width, above, below, entry
        for i in range(self.layout.rows):
            self.weights[i] = point.z[i] * self.model.rows_without_hessian[i]
        point.lagrangian_gradient(weight, self.weights, self.image)
        for j in range(n):
            above, below = self.layout.upper[j] - point.x[j], point.x[j] - self.layout.lower[j]
            width = min(relative * self.scaling.variables[j], max(above, below))
            if width == 0:
                continue
            copy(n, point.x, self.probe.x)
            self.probe.x[j] = point.x[j] + (width if width <= above else -width)
            self.layout.clip_to_bounds(self.probe.x)
            width = self.probe.x[j] - point.x[j]
            if self.clock.expired() or not self.model.differentiate(self.probe):
                return False
            self.probe.lagrangian_gradient(weight, self.weights, self.change)
            for i in range(n):
                entry = (self.change[i] - self.image[i]) / width
                out[starts[max(i, j)] + min(i, j)] += entry if i == j else entry / 2
        return True

    cdef bint _uncouple(self, double* hessian) noexcept nogil:
        """Drop the linear variables' entries, in the manner of Gauss-Newton. True if there were none.

        Making them convex instead would invent curvature among the linear variables, in which the
        problem is affine, and hold them back.
        """
        cdef int j, k
        cdef bint unchanged = True
        for j in range(self.layout.n):
            for k in range(self.layout.hessian_starts[j], self.layout.hessian_starts[j + 1]):
                if hessian[k] != 0 and (self.is_linear[j]
                                        or self.is_linear[self.layout.hessian_rows[k]]):
                    hessian[k] = 0
                    unchanged = False
        return unchanged

    cdef bint _convexify(self, double* hessian) noexcept nogil:
        """Clip eigenvalues in small groups, and make the rest diagonally dominant.

        Returns whether the matrix was convex already.
        """
        cdef int group, size, i, j, k, n = self.layout.n
        cdef int* starts = self.layout.hessian_starts
        cdef int* members
        cdef double* values = self.spectral.values
        cdef bint was_convex = True
        for group in range(self.groups):
            members = self.members + self.member_starts[group]
            size = self.member_starts[group + 1] - self.member_starts[group]
            for j in range(size):
                for i in range(j + 1):
                    self.spectral.vectors[i * size + j] = hessian[starts[members[j]] + i]
            if not self.spectral.decompose(size):
                clear(size, values)
            elif values[0] >= -ROUNDING * values[size - 1]:
                for j in range(size):
                    hessian[starts[members[j]] + j] += 2 * max(-values[0], 0)
                continue
            was_convex = False
            self.spectral.compose_positive(size, self.spectral.product)
            for j in range(size):
                for i in range(j + 1):
                    hessian[starts[members[j]] + i] = self.spectral.product[i * size + j]
        clear(n, self.image)
        for j in range(n):
            if not self.is_member[j]:
                for k in range(starts[j], starts[j + 1] - 1):
                    self.image[j] += fabs(hessian[k])
                    self.image[self.layout.hessian_rows[k]] += fabs(hessian[k])
        for j in range(n):
            if not self.is_member[j] and hessian[starts[j + 1] - 1] < self.image[j]:
                hessian[starts[j + 1] - 1] = self.image[j]
                was_convex = False
        return was_convex

    cdef void _start_quasi(self) noexcept nogil:
        """The identity, in scaled units."""
        cdef int j
        cdef double* sizes = self.scaling.variables
        clear(self.layout.hessian_size, self.quasi)
        for j in range(self.layout.n):
            self.quasi[self.layout.hessian_starts[j + 1] - 1] = (
                self.scaling.objective / sizes[j] / sizes[j])

    cdef int update(self, Point old, Point new) except -1 nogil:
        """Learn from a step, with the new point's multipliers."""
        cdef int j
        if self.mode == EXACT:
            return 0
        new.lagrangian_gradient(1, new.z, self.change)
        old.lagrangian_gradient(1, new.z, self.image)
        for j in range(self.layout.n):
            self.step[j] = new.x[j] - old.x[j]
            self.change[j] -= self.image[j]
        if max_abs(self.layout.n, self.step) > 0:
            if self.mode == BFGS:
                self._damped_update()
            else:
                self._remember(False)
        self.steps += 1
        if (STEPS_PER_HESSIAN * (self.steps - SPARE_UPDATES) >= self.layout.n
                if self.model.knows_hessian else self.steps - SPARE_UPDATES >= self.layout.n):
            self.become_exact()
        return 0

    cdef void _damped_update(self) noexcept nogil:
        cdef int j, n = self.layout.n
        cdef double modelled, seen, factor
        if self.updates == 0:
            self._start_quasi()
        clear(n, self.image)
        self.layout.add_hessian_product(self.quasi, 0, self.step, self.image)
        modelled, seen = dot(n, self.step, self.image), dot(n, self.step, self.change)
        if not modelled > 0:
            self.updates = 0
            return
        if self.scaling.enabled and (
                max_abs(n, self.change) <= 1e-6 * max_abs(n, self.image)
                or (self.updates == 0 and seen > 0)):
            # The first curvature seen, or none at all, says more than the identity does.
            factor = clip(seen / modelled, 1e-2, 1e2)
            rescale(self.layout.hessian_size, factor, self.quasi)
            rescale(n, factor, self.image)
        damped_bfgs(n, self.quasi, self.step, self.change, self.image)
        for j in range(n):
            self.quasi[self.layout.hessian_starts[j + 1] - 1] *= 1 + CONDITIONING
        self.updates = self.updates + 1 if all_finite(self.layout.hessian_size, self.quasi) else 0

    cdef int _remember(self, bint forget) except -1 nogil:
        with gil:
            if forget:
                self.memory.pairs.clear()
            else:
                self.memory.pairs.append(
                    (to_array(self.step, self.layout.n), to_array(self.change, self.layout.n)))
        return 0

    cdef int _build_limited(self, Quadratic qsd) except -1 nogil:
        cdef int j
        cdef double sigma
        with gil:
            sigma = self.memory.build(
                to_array(self.scaling.variables, self.layout.n), self.scaling.objective)
            qsd.low_rank = self.memory
        qsd.has_low_rank = True
        clear(self.layout.hessian_size, qsd.convex)
        for j in range(self.layout.n):
            qsd.convex[self.layout.hessian_starts[j + 1] - 1] = sigma
        return 0
