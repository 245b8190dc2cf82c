"""The current point, with all that follows it: scales, residuals, progress and the record."""

from sdpfilter._core.linalg.vectors cimport clear, copy, max_abs
from sdpfilter._core.method.journal cimport RECOVERY
from sdpfilter._core.method.steering cimport mend_floors, progress_error, set_margins
from sdpfilter._core.problem.model cimport Model
from sdpfilter._core.runtime.outcome cimport Outcome

cdef double FAR_VIOLATION = 1e-9  # relative to the cones' sizes, at a point that has diverged


cdef class Iterate:
    def __cinit__(self, Model model not None, Settings settings, Clock clock not None):
        self.settings = settings
        self.clock = clock
        self.point = Point(model.layout)
        self.scaling = Scaling(model, settings.enhanced)
        self.filter = ScaledFilter(self.scaling, settings.beta, settings.gamma)
        self.verdict = Verdict(model, settings.tol)
        self.divergence = Divergence(model.layout, settings.tol)
        self.progress = Progress(settings.tol)
        self.journal = Journal(model.layout)
        self.arena, edges = Arena(), model.layout.structure.edge_rows if settings.enhanced else ()
        self.edges, self.edge_count = self.arena.copy_ints(edges), len(edges)

    cdef int move_to(self, Point point, int kind, double length, bint entered_filter,
                     const Residuals* known=NULL, double known_error=0) except -1 nogil:
        self.point.assign(point)
        self.scaling.update(self.point)
        if kind != RECOVERY and self.filter.follow(self.point):
            self.progress.note_rescaling(point.layout.violation(point.excess, NULL))
        if known and known.error > self.settings.tol:
            self.residuals, self.error = known[0], known_error
        else:
            self.judge(False)
        self.progress.note(self.point.f, self.error, self.residuals.infeasibility,
                           self.passes() and not self.is_sliding(),
                           self.divergence.has_diverged(self.point))
        self.divergence.note(self.point, &self.residuals)
        self.journal.consider(self.point, &self.residuals, self.settings.tol)
        return self.journal.record(kind, self.point, &self.residuals, length, entered_filter)

    cdef int judge(self, bint is_final) except -1 nogil:
        """Measure the point. A pass, or the last word on it, is always by the full test."""
        if not max_abs(self.point.layout.n, self.point.gradient):  # no force need hold x here
            clear(self.point.layout.rows, self.point.z)
        if not (is_final or self.verdict.model.has_cheap_gradient):
            self.error = self.measure(self.point, &self.residuals)
            if not self.passes():
                return 0
        self.residuals = self.verdict.judge(self.point)
        self.error = progress_error(self.verdict, self.point, &self.residuals)
        set_margins(self.verdict, self.point, &self.residuals, self.edges, self.edge_count)
        return 0

    cdef double measure(self, Point point, Residuals* out) noexcept nogil:
        """Of any point, without a further gradient. Returns the measure of progress."""
        out[0] = self.verdict.measure(point)
        set_margins(self.verdict, point, out, self.edges, self.edge_count)
        return progress_error(self.verdict, point, out)

    cdef int offer(self, Point point) except -1 nogil:
        """Let a point, of which x and f are known, compete for the best one."""
        cdef Residuals residuals
        if self.journal.best_is_feasible and point.f >= self.journal.best.f:
            return 0
        if self.verdict.model.evaluate(point) and self.verdict.model.differentiate(point):
            copy(point.layout.rows, self.point.z, point.z)
            residuals = self.verdict.measure(point)
            self.journal.consider(point, &residuals, self.settings.tol)
        return 0

    cdef bint correct_scales(self) except -1 nogil:
        """For where the steps are slow or fail. True if any scale has changed."""
        if not self.scaling.enabled:
            return False
        self.judge(True)
        if not mend_floors(self.verdict, self.point, self.scaling):
            return False
        self.scaling.update(self.point)
        self.filter.renew(self.point)
        return True

    cdef bint try_multipliers(self, Point point) except -1 nogil:
        """Take those of `point`, which is at the same x, if they serve. True if no step is needed."""
        cdef Residuals residuals
        if not (self.measure(point, &residuals) <= self.settings.tol
                or residuals.error <= self.settings.tol < self.residuals.error):
            return False
        self.point.assign(point)
        self.judge(True)
        self.progress.least_error = min(self.progress.least_error, self.error)
        return self.error <= self.settings.tol

    cdef bint passes(self) noexcept nogil:
        return self.residuals.error <= self.settings.tol

    cdef bint is_sliding(self) noexcept nogil:
        """Whether it passes, but f still falls by more than the tolerance as x grows."""
        return self.residuals.error <= self.settings.tol < self.residuals.drift

    cdef bint is_finished(self) noexcept nogil:
        """Whether it passes, and further steps are not worth their cost."""
        return self.passes() and (self.error <= self.settings.tol or self.progress.has_tried_enough())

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
        if (self.divergence.extent(self.point) > self.divergence.horizon and FAR_VIOLATION
                >= self.point.layout.violation(self.point.excess, self.scaling.sizes)):
            return Outcome.DIVERGED
        if self.progress.slow_steps >= self.patience or self.journal.steps >= self.pause_at:
            return Outcome.PAUSED
        if self.has_fallback and self.progress.has_strayed():
            return Outcome.RECOVERY_FAILED
        return Outcome.RUNNING
