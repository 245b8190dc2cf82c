"""The current point, with all that follows it: units, residuals, progress and the record."""

from sdpfilter._core.method.journal cimport RECOVERY
from sdpfilter._core.problem.model cimport Model
from sdpfilter._core.runtime.outcome cimport Outcome

cdef double MODERATE_GROWTH = 1e8  # of x, up to which a feasible point is no runaway


cdef class Iterate:
    def __cinit__(self, Model model not None, Settings settings, Clock clock not None):
        self.settings = settings
        self.clock = clock
        self.point = Point(model.layout)
        self.scaling = Scaling(model.layout, settings.enhanced)
        self.filter = ScaledFilter(self.scaling, settings.beta, settings.gamma)
        self.optimality = Optimality(model, self.scaling, settings.tol)
        self.divergence = Divergence(self.scaling, settings.tol)
        self.progress = Progress(settings.tol)
        self.journal = Journal(model.layout)

    cdef int move_to(self, Point point, int kind, double length, bint entered_filter) except -1 nogil:
        self.point.assign(point)
        self.scaling.update(self.point)
        self.optimality.scales.follow(self.point)
        if kind != RECOVERY and self.filter.follow(self.point):
            self.progress.note_rescaling(self.residuals.violation)
        self.judge()
        self.progress.note(self.point.f, &self.residuals, self.divergence.has_diverged(self.point))
        if self.is_feasible() and self.divergence.growth(self.point) < MODERATE_GROWTH:
            self.is_known_feasible = True
        self.journal.consider(self.point, &self.residuals, self.settings.tol)
        return self.journal.record(kind, self.point, &self.residuals, length, entered_filter)

    cdef bint judge(self) except -1 nogil:
        """Measure the point, and look again if it passes. True if that changed the units."""
        cdef bint has_new_units = False, used_scales = self.optimality.uses_scales
        self.residuals = self.optimality.measure(self.point)
        if not self.optimality.look_again(self.point):
            return False
        if not used_scales:
            self.progress.forget_errors()
            has_new_units = self.optimality.scales.correct_scaling(self.point)
        if has_new_units:
            self.filter.renew(self.point)
        self.residuals = self.optimality.measure(self.point)
        return has_new_units

    cdef int try_acceptable(self) except -1 nogil:
        """Forgive what no further step could mend, if nothing else keeps this point from passing."""
        self.optimality.use_acceptable(self.point)
        self.judge()
        if self.residuals.error > self.settings.tol:
            self.optimality.use_strict()
            self.judge()
        return 0

    cdef bint try_multipliers(self, Point point) except -1 nogil:
        """Take those of `point`, which is at the same x, if they serve.

        True if they make the subproblem's step needless, or show that its units were wrong.
        """
        cdef bint has_new_units
        cdef Residuals residuals = self.optimality.measure(point)
        if not (residuals.strict_error <= self.settings.tol
                or residuals.error <= self.settings.tol < self.residuals.error):
            return False
        self.point.assign(point)
        has_new_units = self.judge()
        self.progress.least_error = min(self.progress.least_error, self.residuals.strict_error)
        return has_new_units or self.residuals.strict_error <= self.settings.tol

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
