"""The current point, with all that follows it: units, residuals, progress and the record."""

from libc.math cimport fabs

from sdpfilter._core.linalg.vectors cimport clear, max_abs
from sdpfilter._core.method.journal cimport RECOVERY
from sdpfilter._core.problem.model cimport Model
from sdpfilter._core.runtime.outcome cimport Outcome

cdef double MODERATE_GROWTH = 1e8  # of x, up to which a feasible point is no runaway
cdef double MISJUDGED = 100  # ratio of a variable's scale and the distance at which it matters
cdef double DISTANCE_SHARE = 0.1, LARGEST_CORRECTION = 1e3


cdef class Iterate:
    def __cinit__(self, Model model not None, Settings settings, Clock clock not None):
        self.settings = settings
        self.clock = clock
        self.point = Point(model.layout)
        self.scaling = Scaling(model.layout, settings.enhanced)
        self.filter = ScaledFilter(self.scaling, settings.beta, settings.gamma)
        self.optimality = Optimality(model, settings.tol)
        self.divergence = Divergence(self.scaling, settings.tol)
        self.progress = Progress(settings.tol)
        self.journal = Journal(model.layout)

    cdef int move_to(self, Point point, int kind, double length, bint entered_filter,
                     const Residuals* known=NULL) except -1 nogil:
        self.point.assign(point)
        self.scaling.update(self.point)
        if kind != RECOVERY and self.filter.follow(self.point):
            self.progress.note_rescaling(point.layout.violation(point.excess, NULL))
        if known and known.error > self.settings.tol:
            self.residuals = known[0]
        else:
            self.judge(False)
        self.progress.note(self.point.f, &self.residuals, self.divergence.has_diverged(self.point))
        if self.is_feasible() and self.divergence.growth(self.point) < MODERATE_GROWTH:
            self.is_known_feasible = True
        self.journal.consider(self.point, &self.residuals, self.settings.tol)
        return self.journal.record(kind, self.point, &self.residuals, length, entered_filter)

    cdef int judge(self, bint is_final) except -1 nogil:
        """Measure the point. A pass, or the last word on it, is always by the full test."""
        if not max_abs(self.point.layout.n, self.point.gradient):  # no force need hold x here
            clear(self.point.layout.rows, self.point.z)
        if not (is_final or self.optimality.model.has_units):  # a callback's gradient may be dear
            self.residuals = self.optimality.measure(self.point)
            if not self.residuals.error <= self.settings.tol:
                return 0
        self.residuals = self.optimality.judge(self.point)
        return 0

    cdef bint correct_scales(self) except -1 nogil:
        """Mend each variable's scale that is far from the distance at which it matters. True if any.

        This stands in for natural units, which only expressions have.
        """
        cdef int j
        cdef double* scales = self.scaling.variables
        cdef double* floors = self.scaling.floors
        cdef double* distances = self.optimality.scales.distances
        cdef bint has_changed = False
        if not self.scaling.enabled or self.optimality.model.has_units:
            return False
        self.judge(True)
        for j in range(self.point.layout.n):
            if distances[j] > MISJUDGED * scales[j]:
                floors[j] = min(DISTANCE_SHARE * distances[j], LARGEST_CORRECTION * scales[j])
                has_changed = True
            elif distances[j] and MISJUDGED * max(distances[j], fabs(self.point.x[j])) < scales[j]:
                floors[j] = max(distances[j] / DISTANCE_SHARE, scales[j] / LARGEST_CORRECTION)
                has_changed = True
        self.scaling.update(self.point)
        if has_changed:
            self.filter.renew(self.point)
        return has_changed

    cdef bint try_multipliers(self, Point point) except -1 nogil:
        """Take those of `point`, which is at the same x, if they serve. True if no step is needed."""
        cdef Residuals residuals = self.optimality.measure(point)
        if not (residuals.strict_error <= self.settings.tol
                or residuals.error <= self.settings.tol < self.residuals.error):
            return False
        self.point.assign(point)
        self.judge(True)
        self.progress.least_error = min(self.progress.least_error, self.residuals.strict_error)
        return self.residuals.strict_error <= self.settings.tol

    cdef bint is_feasible(self) noexcept nogil:
        return self.residuals.infeasibility <= self.settings.tol

    cdef double h(self) noexcept nogil:
        return self.filter.h(self.point)

    cdef int interruption(self) except -1 nogil:
        """Why to stop short of a solution, or RUNNING."""
        if self.journal.stop_requested:
            return Outcome.STOPPED
        if self.journal.steps >= self.settings.maxiter:
            return Outcome.ITERATION_LIMIT
        if self.clock.expired():
            return Outcome.TIME_LIMIT
        if self.divergence.has_diverged(self.point) and self.divergence.is_nearly_feasible(self.point):
            return Outcome.UNBOUNDED
        if self.progress.slow_steps >= self.patience or self.journal.steps >= self.pause_at:
            return Outcome.PAUSED
        if self.has_fallback and self.progress.has_strayed():
            return Outcome.RECOVERY_FAILED
        return Outcome.RUNNING
