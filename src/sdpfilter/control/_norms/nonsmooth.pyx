"""BFGS with a weak Wolfe line search, for an objective with kinks and walls.

On functions that are smooth almost everywhere it learns the direction of a kink as a direction of
very high curvature and then moves along it (Lewis and Overton). +inf marks where not to go.
"""

from libc.math cimport INFINITY, fabs, isfinite, sqrt
from scipy.linalg.cython_blas cimport dsymv, dsyr2

from sdpfilter._core.runtime.clock cimport Clock
from sdpfilter._core.runtime.memory cimport Arena, from_array, to_array
from sdpfilter._core.problem.model cimport Model, Point
from sdpfilter._core.linalg.vectors cimport axpy, copy, dot, rescale

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

cdef double ROUNDING = 1e-14
cdef double ARMIJO = 1e-4, WOLFE = 0.9
cdef double LONGEST_FIRST_TRY = 10  # relative to the size of x

cdef enum:
    MOST_TRIALS = 30

cpdef enum Ending:
    BUDGET_SPENT = 0
    NO_PROGRESS = 1
    TARGET_REACHED = 2
    OUT_OF_TIME = 3


def _shortest(rows):
    """The length of their shortest convex combination."""
    matrix = np.vstack([rows.T / (abs(rows).max() or 1.0), np.ones(len(rows))])
    weights = nnls(matrix, np.eye(1, len(matrix), len(matrix) - 1)[0], maxiter=100 * matrix.size)[0]
    return float(np.linalg.norm(weights @ rows) / weights.sum())


cdef class NonsmoothBfgs:
    """Minimises a model's objective and ignores its constraints. `run` can be called again.

    A line search gives up once its step promises no more than a `negligible` fall.
    """

    cdef Arena arena
    cdef Model model
    cdef Clock clock
    cdef Point current, trial, lowest
    cdef int n, window
    cdef readonly Py_ssize_t steps
    cdef Py_ssize_t updates
    cdef readonly double length
    cdef public double negligible
    cdef double* inverse
    cdef double* first_inverse
    cdef double* scales
    cdef double* direction
    cdef double* change
    cdef double* image
    cdef double* recent_f
    cdef double* recent_x
    cdef double* recent_gradients

    def __cinit__(self, Model model not None, Clock clock not None):
        cdef Py_ssize_t n = model.layout.n
        self.arena = Arena()
        self.model = model
        self.clock = clock
        self.n = n
        self.window = 10 + min(2 * n, 100)
        self.current, self.trial, self.lowest = [Point(model.layout) for _ in range(3)]
        self.inverse = self.arena.doubles(n * n)
        self.first_inverse = self.arena.doubles(n * n)
        self.scales = self.arena.doubles(n)
        self.direction = self.arena.doubles(n)
        self.change = self.arena.doubles(n)
        self.image = self.arena.doubles(n)
        self.recent_f = self.arena.doubles(self.window)
        self.recent_x = self.arena.doubles(self.window * n)
        self.recent_gradients = self.arena.doubles(self.window * n)

    def start(self, x, scales, inverse=None):
        """False if the objective or its gradient is not finite at x.

        `inverse` is the shape of the first inverse Hessian, in place of the squared `scales`.
        """
        from_array(np.diag(scales**2) if inverse is None else inverse, self.first_inverse,
                   self.n * self.n)
        from_array(x, self.current.x, self.n)
        from_array(scales, self.scales, self.n)
        self.steps = self.updates = 0
        if not (self.model.evaluate(self.current) and self.model.differentiate(self.current)):
            self.current.f = INFINITY
            return False
        self._remember()
        return True

    def run(self, Py_ssize_t budget, double relative, double absolute=0, double target=-INFINITY):
        """Take up to `budget` steps, until f reaches `target` or its fall over a window of
        steps is within the two tolerances. Returns an `Ending`."""
        cdef int ending
        with nogil:
            ending = self._run(budget, relative, absolute, target)
        return ending

    cdef int _run(self, Py_ssize_t budget, double relative, double absolute,
                  double target) except -1 nogil:
        cdef double before
        cdef Py_ssize_t _
        for _ in range(budget):
            if self.current.f <= target:
                return TARGET_REACHED
            if not self._search(target):
                return OUT_OF_TIME if self.clock.expired() else NO_PROGRESS
            self._update()
            self.current.assign(self.trial)
            self.steps += 1
            before = self.recent_f[self.steps % self.window]
            self._remember()
            if self.steps >= self.window and (
                    before - self.current.f <= absolute + relative * fabs(before)):
                return NO_PROGRESS
        return TARGET_REACHED if self.current.f <= target else BUDGET_SPENT

    cdef void _remember(self) noexcept nogil:
        cdef Py_ssize_t slot = self.steps % self.window
        self.recent_f[slot] = self.current.f
        copy(self.n, self.current.x, self.recent_x + slot * self.n)
        copy(self.n, self.current.gradient, self.recent_gradients + slot * self.n)

    cdef void _times_inverse(self, double factor, double* vector, double* out) noexcept nogil:
        cdef int one = 1
        cdef double zero = 0
        dsymv(b"L", &self.n, &factor, self.inverse, &self.n, vector, &one, &zero, out, &one)

    cdef void _reset(self, double size) noexcept nogil:
        copy(<Py_ssize_t> self.n * self.n, self.first_inverse, self.inverse)
        rescale(<Py_ssize_t> self.n * self.n, size, self.inverse)

    cdef double _first_square(self, double* vector) noexcept nogil:
        self._reset(1)
        self._times_inverse(1, vector, self.image)
        return max(dot(self.n, vector, self.image), 1e-300)

    cdef bint _search(self, double target) except -1 nogil:
        """Bracket and bisect. Failing the Wolfe condition, settle for any sufficient decrease."""
        cdef int j, _
        cdef double low = 0, high = INFINITY, t = 1, slope, least, reach = 0
        if self.updates == 0:
            self._reset(1 / sqrt(self._first_square(self.current.gradient)))
        self._times_inverse(-1, self.current.gradient, self.direction)
        slope = dot(self.n, self.direction, self.current.gradient)
        if not (isfinite(slope) and slope < 0):
            return False
        for j in range(self.n):
            reach = max(reach, fabs(self.direction[j]) / max(fabs(self.current.x[j]), self.scales[j]))
        t = min(1, LONGEST_FIRST_TRY / reach)
        least = max(ROUNDING * fabs(self.current.f), self.negligible)
        for _ in range(MOST_TRIALS):
            if self.clock.expired() or -t * slope < least:
                break
            copy(self.n, self.current.x, self.trial.x)
            axpy(self.n, t, self.direction, self.trial.x)
            if not self._decreases(self.current.f + ARMIJO * t * slope):
                high = t
            elif (dot(self.n, self.direction, self.trial.gradient) >= WOLFE * slope
                  or self.trial.f <= target):
                self.length = t
                return True
            else:
                low = t
                self.lowest.assign(self.trial)
            t = 3 * t if high == INFINITY else (low + high) / 2 if low else high * 0.4
        self.trial.assign(self.lowest)
        self.length = low
        return low > 0

    cdef bint _decreases(self, double level) except -1 nogil:
        cdef bint is_lower
        self.model.cutoff = level
        is_lower = self.model.evaluate(self.trial) and self.trial.f < level
        self.model.cutoff = INFINITY
        return is_lower and self.model.differentiate(self.trial)

    cdef void _update(self) noexcept nogil:
        cdef int j, one = 1
        cdef double seen, factor
        for j in range(self.n):
            self.direction[j] = self.trial.x[j] - self.current.x[j]
            self.change[j] = self.trial.gradient[j] - self.current.gradient[j]
        seen = dot(self.n, self.direction, self.change)
        if not seen > 0:
            return
        if self.updates == 0:
            self._reset(seen / self._first_square(self.change))
        self._times_inverse(1, self.change, self.image)
        factor = -(1 + dot(self.n, self.change, self.image) / seen) / 2
        axpy(self.n, factor, self.direction, self.image)
        factor = -1 / seen
        dsyr2(b"L", &self.n, &factor, self.direction, &one, self.image, &one, self.inverse, &self.n)
        self.updates += 1

    def stationarity(self, double radius):
        """The shortest convex combination of recent gradients taken within `radius` of x.

        Both are relative to the size of x, or in the first inverse Hessian's metric if that gives
        less. Near zero, x is about Clarke stationary.
        """
        count = min(self.steps + 1, self.window)
        moves = to_array(self.recent_x, count * self.n).reshape(count, self.n) - self.x
        gradients = to_array(self.recent_gradients, count * self.n).reshape(count, self.n)
        sizes = np.maximum(abs(self.x), to_array(self.scales, self.n))
        least = _shortest((gradients * sizes)[(abs(moves) <= radius * sizes).all(axis=1)])
        inverse = to_array(self.first_inverse, self.n * self.n).reshape(self.n, self.n)
        root, failed = lapack.dpotrf(inverse, lower=True)
        if failed:
            return least
        lengths = np.linalg.norm(lapack.dtrtrs(root, moves.T, lower=True)[0], axis=0)
        return min(least, _shortest((gradients @ root)[lengths <= radius]))

    @property
    def x(self):
        return to_array(self.current.x, self.n)

    @property
    def f(self):
        return self.current.f
