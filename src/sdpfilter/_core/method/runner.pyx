"""The filter method as Python sees it: start it, run it, move it and read it."""

cimport numpy as cnp
from libc.math cimport INFINITY, NAN

from sdpfilter._core.linalg.vectors cimport clear, max_abs
from sdpfilter._core.method.divergence cimport TRAIL, Divergence
from sdpfilter._core.method.driver cimport Driver
from sdpfilter._core.method.iterate cimport Iterate
from sdpfilter._core.method.journal cimport F_TYPE, RECOVERY, START, Journal
from sdpfilter._core.method.verdict cimport Residuals
from sdpfilter._core.problem.layout cimport Layout
from sdpfilter._core.problem.model cimport Model, Point
from sdpfilter._core.qsd.conic cimport ScsMeter
from sdpfilter._core.qsd.damping cimport bounded_shift
from sdpfilter._core.runtime.clock cimport Clock
from sdpfilter._core.runtime.memory cimport from_array, new_reals, to_array
from sdpfilter._core.runtime.outcome cimport Outcome
from sdpfilter._core.runtime.settings cimport Settings

from sdpfilter._core.method.snapshot import Snapshot, WarmStart

cnp.import_array()

cdef double TRAILING = 1e5  # how far the last feasible iterate may lag behind the horizon


cdef class Runner:
    """One problem's workspaces, and the state of a solve."""

    cdef readonly Model model
    cdef readonly Journal journal
    cdef readonly ScsMeter meter
    cdef Layout layout
    cdef Driver driver
    cdef Iterate iterate
    cdef Point given

    def __cinit__(self, Model model not None, Settings settings, Clock clock not None,
                  ScsMeter meter not None):
        self.model, self.layout, self.meter = model, model.layout, meter
        self.driver = Driver(model, settings, clock, meter)
        self.iterate, self.given = self.driver.iterate, self.driver.trial
        self.journal = self.iterate.journal

    cdef bint _load(self, object x, object z) except -1:
        self.model.release()
        from_array(x, self.given.x, self.layout.n)
        self.layout.clip_to_bounds(self.given.x)
        clear(self.layout.rows, self.given.z)
        if z is not None:
            from_array(z, self.given.z, self.layout.rows)
            self.layout.project(self.given.z)
        return self.model.evaluate(self.given) and self.model.differentiate(self.given)

    def start(self, x, warm):
        """Begin a solve at x, with the `warm_start()` of an earlier one or None.

        False if a value or derivative is not finite there.
        """
        cdef bint is_warm = warm is not None
        cdef Iterate iterate = self.iterate
        if not self._load(x, warm.z if is_warm else None):
            return False
        iterate.point.assign(self.given)
        self.driver.hessian.begin()
        if is_warm:
            from_array(warm.typical_sizes, self.model.units, self.layout.n)
            from_array(warm.floors, iterate.scaling.floors, self.layout.n)
            iterate.scaling.update(self.given)
        else:
            iterate.scaling.begin(self.given, iterate.verdict.sizes.probe)
        self.driver.reset(is_warm)
        if is_warm:
            self.driver.hessian.recall(warm.hessian)
            self.driver.shift = bounded_shift(warm.shift)
        iterate.filter.renewals = 0
        iterate.verdict.sizes.begin(self.given, warm.first_slope if is_warm else 0)
        iterate.divergence.begin(self.given)
        iterate.move_to(self.given, START, 0, False)
        return True

    def warm_start(self):
        return tuple.__new__(WarmStart, (
            self.x, to_array(self.iterate.point.z, self.layout.rows),
            to_array(self.iterate.scaling.floors, self.layout.n), self.driver.shift,
            self.driver.hessian.export(), self.iterate.verdict.sizes.first_slope,
            self.model.typical_sizes))

    def run(self, double patience=INFINITY, double steps=INFINITY, bint has_fallback=False):
        """Iterate until there is an `Outcome`.

        It pauses after `steps`, or after `patience` steps without a clear fall of the KKT error.
        For a caller that `has_fallback`, it gives up where the iterates stray or need recovery.
        """
        cdef int outcome
        cdef Iterate iterate = self.iterate
        iterate.patience, iterate.pause_at = patience, self.journal.steps + steps
        iterate.has_fallback = has_fallback
        with nogil:
            outcome = self.driver.run()
            if not iterate.residuals.error <= iterate.settings.tol and iterate.is_feasible():
                iterate.judge(True)
        return <int> Outcome.OPTIMAL if self.is_optimal else outcome

    def certify(self):
        """Whether the current point passes, with the multipliers that fit it best."""
        cdef bint passes
        with nogil:
            passes = self.driver.certify()
        return passes

    def certify_best(self):
        """For the end of a solve: move to the best point if it passes with such multipliers."""
        cdef Point last = Point(self.layout)
        cdef Iterate iterate = self.iterate
        last.assign(iterate.point)
        iterate.point.assign(self.journal.best)
        iterate.scaling.update(iterate.point)
        if self.certify():
            return True
        self.journal.best.assign(iterate.point)
        iterate.point.assign(last)
        iterate.scaling.update(last)
        iterate.judge(True)
        return False

    def look_further(self, double factor):
        """Stop for a look at the fall only once the iterates are so many times further out."""
        self.iterate.divergence.horizon = factor * self.iterate.divergence.extent(self.iterate.point)
        self.iterate.progress.diverged_steps = 0

    def forget(self):
        """Start afresh from the current point."""
        self.driver.reset(False)

    def visit(self, x, z=None, bint may_finish=True):
        """Move to x: a recovery step, or with multipliers z an f-type one. False if not finite."""
        if not self._load(x, z):
            return False
        self.iterate.move_to(self.given, RECOVERY if z is None else F_TYPE, 0, False)
        if z is not None and may_finish and not self.is_solved:
            self.driver.finish.is_near = True
            self.driver.finish.run(self.iterate.settings.tol)
        return True

    def curvature(self):
        """At the current KKT point: 1 for a strict minimum, -1 for a saddle or maximum, else 0."""
        if not self.driver.finish.is_possible:
            return 0
        self.iterate.scaling.update(self.iterate.point)
        return 1 - self.driver.finish.newton.curvature(self.iterate.point)

    def is_flat(self):
        """Whether the Lagrangian is known to lack curvature along the active constraints."""
        return self.driver.finish.is_possible and self.driver.hessian.is_cheap and self.curvature() == 0

    def excess(self):
        """Each cone's part in the violation that `best` last measured."""
        return to_array(self.iterate.verdict.feasibility.excess, self.layout.cones)

    cdef object _shown(self, Point point, Residuals residuals):
        cdef int n = self.layout.n, rows = self.layout.rows
        cdef double* residual = self.iterate.verdict.sizes.residual
        cdef double* row_scales
        point.lagrangian_gradient(1, point.z, residual)
        arrays = (to_array(point.x, n), to_array(point.gradient, n), to_array(point.z, rows),
                  to_array(residual, n), to_array(self.iterate.scaling.variables, n),
                  new_reals(rows, &row_scales))
        for row in range(rows):
            row_scales[row] = 1 / self.iterate.scaling.row_factors[row]
        for array in arrays:
            cnp.PyArray_CLEARFLAGS(array, cnp.NPY_ARRAY_WRITEABLE)
        return tuple.__new__(Snapshot, (
            arrays[0], point.f, *arrays[1:], self.iterate.scaling.objective,
            self.layout.violation(point.excess, NULL), residuals.violation, residuals.stationarity,
            residuals.complementarity, residuals.infeasibility, residuals.slope_error,
            residuals.gap_error, residuals.error, residuals.doubt, residuals.objective_scale))

    def snapshot(self):
        """Of the current point. Taking it changes nothing."""
        return self._shown(self.iterate.point, self.iterate.residuals)

    def best(self):
        """A snapshot of the best point, which is measured anew. For the end of a solve."""
        self.iterate.scaling.update(self.journal.best)
        return self._shown(self.journal.best, self.iterate.verdict.judge(self.journal.best))

    def judged(self, x):
        """A snapshot of any point, without multipliers. None where the problem is not finite."""
        if not self._load(x, None):
            return None
        return self._shown(self.given, self.iterate.verdict.judge(self.given))

    def offer(self, x, z):
        """Let x compete for the best point, without moving there."""
        cdef Residuals residuals
        if self._load(x, z):
            residuals = self.iterate.verdict.measure(self.given)
            self.journal.consider(self.given, &residuals, self.iterate.settings.tol)

    def values_at(self, x):
        """f and the violation; NaN where they are not finite."""
        from_array(x, self.given.x, self.layout.n)
        if not (self.model.evaluate(self.given) and self.model.differentiate(self.given)):
            return NAN, NAN
        return self.given.f, self.iterate.verdict.measure(self.given).violation

    def scaled_excess(self):
        """Each cone's violation at the current point, in the current scaling."""
        cdef int row, rows = self.layout.rows
        for row in range(rows):
            self.given.c[row] = self.iterate.point.c[row] * self.iterate.scaling.row_factors[row]
        self.layout.measure_excess(self.given.c, self.given.excess)
        return to_array(self.given.excess, self.layout.cones)

    def filter_entries(self):
        return self.iterate.filter.pairs.entries()

    @property
    def x(self):
        return to_array(self.iterate.point.x, self.layout.n)

    @property
    def is_feasible(self):
        return self.iterate.is_feasible()

    @property
    def anchor(self):
        """The lowest point so far that is feasible beyond doubt, or None."""
        if not self.iterate.divergence.has_anchor:
            return None
        return to_array(self.iterate.divergence.anchor, self.layout.n)

    @property
    def shrinkage(self):
        """The largest entry of x over that of the start."""
        return max_abs(self.layout.n, self.iterate.point.x) / self.iterate.divergence.start_largest

    @property
    def has_diverged(self):
        return self.iterate.divergence.has_diverged(self.iterate.point)

    @property
    def trail(self):
        """Three feasible iterates, ever further out, if the last has run off; else none."""
        cdef Divergence divergence = self.iterate.divergence
        cdef int k, n = self.layout.n, count = divergence.trail_count
        if count < TRAIL or divergence.trail_extent < divergence.horizon / TRAILING:
            return []
        return [to_array(divergence.trail + k % TRAIL * n, n) for k in range(count - TRAIL, count)]

    @property
    def first_slope(self):
        return self.iterate.verdict.sizes.first_slope

    @property
    def f(self):
        return self.iterate.point.f

    @property
    def is_solved(self):
        return self.iterate.error <= self.iterate.settings.tol

    @property
    def is_optimal(self):
        return self.iterate.residuals.error <= self.iterate.settings.tol

    @property
    def is_sliding(self):
        return self.iterate.is_sliding()

    @property
    def newton_cost(self):
        return self.driver.subproblem.reduced.cost
