"""Algorithm 3.1: the filter method's main loop."""

from libc.math cimport INFINITY, fabs

from sdpfilter._core.linalg.vectors cimport axpy, clear, max_abs, rescale
from sdpfilter._core.method.journal cimport H_TYPE, RECOVERY, REJECTED
from sdpfilter._core.method.recovery cimport MOVED
from sdpfilter._core.problem.model cimport Model
from sdpfilter._core.qsd.conic cimport ScsMeter
from sdpfilter._core.qsd.damping cimport bounded_shift, first_shift, next_shift
from sdpfilter._core.qsd.newton cimport NewtonStep
from sdpfilter._core.qsd.quadratic cimport FAILED, INCONSISTENT
from sdpfilter._core.qsd.reduced cimport ReducedSystem
from sdpfilter._core.runtime.clock cimport Clock
from sdpfilter._core.runtime.outcome cimport Outcome
from sdpfilter._core.runtime.settings cimport EXACT, LIMITED

cdef double SMALL_VIOLATION = 1e-4  # at which a failed step blames the Hessian first
cdef double SLIGHT_DESCENT = 1e-4  # scaled; a first step that promises less may be needless
# From a block that is kept feasible, times the last step's length squared. On its very edge no
# step along a curve would be allowed.
cdef double CLEARANCE = 0.03
cdef double LEAST_CLEARANCE = 1e-3  # of the tolerance: more than a subproblem's own error
# A curved row's scaled multiplier is about 1, and grows without bound where no true one exists.
cdef double HUGE_MULTIPLIER = 1e3
cdef double NEAR_MISS = 100  # times the tolerance
cdef double SETBACK = 0.1  # a KKT error this far above the least does not loosen the subproblem

cdef enum:
    MOST_RETRIES = 3
    FITS = 3  # of the multipliers; the test's weights depend a little on them
    SLOW_STEPS = 12  # without a clear gain, after which the variables' scales are in doubt
    IMPATIENCE = 4  # slow steps for which one with a huge multiplier counts
    EDGE_STEPS = 2  # cut short by a domain's edge, where curvature grows faster than BFGS learns it
    QUICK_RECOVERY_STEPS = 2  # before the engine's fallbacks take over
    QUICK_RECOVERY_ITERATIONS = 100  # of SCS
    RECOVERY_ITERATIONS = 5000


cdef class Driver:
    def __cinit__(self, Model model not None, Settings settings, Clock clock not None,
                  ScsMeter meter not None):
        cdef ReducedSystem reduced = ReducedSystem(model.layout, clock)
        self.settings = settings
        self.layout = model.layout
        self.iterate = Iterate(model, settings, clock)
        self.qsd = Quadratic(self.iterate.scaling)
        self.hessian = HessianModel(model, self.iterate.scaling, clock, settings.hessian)
        self.subproblem = Subproblem(self.qsd, reduced, meter, settings.enhanced,
                                     self.hessian.mode == LIMITED, settings.tol)
        self.line_search = LineSearch(model, self.iterate.filter, self.subproblem, settings)
        self.recovery = Recovery(model, self.iterate.filter, clock, meter)
        self.finish = NewtonFinish(NewtonStep(self.qsd, self.hessian, reduced), self.iterate)
        self.trial, self.step = Point(self.layout), Step(self.layout)

    cdef void reset(self, bint is_warm):
        """Step S.0, at the current point."""
        self.hessian.reset()
        self.iterate.filter.renew(self.iterate.point)
        self.iterate.progress.reset()
        self.finish.reset(is_warm)
        self.subproblem.reset()
        self.shift, self.retries, self.edge_steps = first_shift(self.layout), 0, 0
        self.is_new, self.clearance = self.settings.enhanced and not is_warm, 0

    cdef int run(self) except -1 nogil:
        cdef int outcome = Outcome.RUNNING
        cdef double least = LEAST_CLEARANCE * self.settings.tol
        while outcome == Outcome.RUNNING:
            outcome = self._reason_to_stop()
            if outcome != Outcome.RUNNING or self._approach_feasibility():
                continue
            if not self.finish.run_if_due():
                self.qsd.clearance, self.clearance = max(self.clearance, least), 0
                outcome = self._filter_step()
                self._offer_lowest_trial()
                self.qsd.clearance = least
        return outcome

    cdef int _offer_lowest_trial(self) except -1 nogil:
        """A step that fell less than it promised is rejected, yet may be the best point so far."""
        if self.line_search.has_lowest:
            self.line_search.has_lowest = False
            self.iterate.offer(self.line_search.lowest)
        return 0

    cdef int _reason_to_stop(self) except -1 nogil:
        """RUNNING if there is none."""
        cdef int outcome
        if (self.layout.linear and self.iterate.journal.steps
                and not self.subproblem.reduced.has_cheap_panels
                and (self.iterate.passes() or self._passes_with_better_multipliers())):
            return Outcome.OPTIMAL  # the subproblem was the problem, and more digits would be dear
        if self.iterate.is_finished():
            if self.iterate.journal.steps:
                self.finish.run_if_due()
            if self.iterate.passes():
                return Outcome.OPTIMAL
        outcome = self.iterate.interruption()
        if outcome == Outcome.RUNNING and self.iterate.progress.has_stalled():
            if self.hessian.become_exact():
                self.iterate.progress.idle = 0
            if self.iterate.progress.has_stalled():
                return Outcome.STALLED
        return outcome

    cdef bint _passes_with_better_multipliers(self) except -1 nogil:
        """Where the minimum is not attained, a further step only makes x larger."""
        return (self.iterate.journal.steps == 1
                and self.iterate.residuals.error <= NEAR_MISS * self.settings.tol and self.certify())

    cdef int _filter_step(self) except -1 nogil:
        """Steps S.1 to S.8."""
        cdef int kind = REJECTED
        cdef bint is_consistent = self._solve_subproblem()
        cdef bint was_new = self.is_new
        self.is_new = False
        if is_consistent and self._multipliers_suffice():
            self.finish.tried_at = -1  # with these, a Newton step may gain digits after all
            return Outcome.RUNNING
        if was_new and not self.iterate.journal.steps and self.iterate.is_feasible() and not (
                is_consistent and -self.step.slope > SLIGHT_DESCENT):
            self.certify()  # the start may be an earlier solve's answer
            return Outcome.RUNNING
        if is_consistent:
            kind = self.line_search.search(self.iterate.point, self.step, self.trial, was_new)
            if kind == REJECTED and self.subproblem.fall_back(self.step):
                kind = self.line_search.search(self.iterate.point, self.step, self.trial, was_new)
        if kind != REJECTED:
            return self._accept(kind)
        if self.iterate.clock.expired():
            return Outcome.TIME_LIMIT
        if not self.iterate.is_feasible() and (
                not is_consistent or self.retries or not self.settings.enhanced
                or self.iterate.h() > SMALL_VIOLATION):
            return self._recover()
        return self._retry()

    cdef bint _solve_subproblem(self) except -1 nogil:
        """Step S.1."""
        cdef double error = min(self.iterate.progress.least_error / SETBACK, self.iterate.error)
        cdef int quality
        # With exact curvature, slow steps are rather the problem's own. A linear one has no excuse.
        cdef bint may_be_misscaled = (
            self.layout.linear or not self.iterate.verdict.model.has_cheap_gradient)
        if self.retries == 1 or (self.iterate.progress.slow_steps % SLOW_STEPS == SLOW_STEPS - 1
                                 and may_be_misscaled):
            if self.iterate.correct_scales():
                self.hessian.reset()
                self.shift = first_shift(self.layout)
        self.qsd.linearise(self.iterate.point)
        if self.settings.enhanced:
            error = min(error, max(self.qsd.error_at_zero(), self.iterate.h()))
        self.hessian.fill(self.iterate.point, self.qsd)
        self.qsd.shift = (self.shift if self.hessian.mode == EXACT
                          else bounded_shift(0) * self.settings.enhanced)
        quality = self.subproblem.solve(error, self.step)
        return quality != INCONSISTENT and quality != FAILED

    cdef bint _multipliers_suffice(self) except -1 nogil:
        """Step S.2: whether the subproblem's multipliers settle this pass without its step."""
        if not self.iterate.is_feasible():
            return False
        self.trial.assign(self.iterate.point)
        self.qsd.unscale_multipliers(self.step.z, self.trial.z)
        return self.iterate.try_multipliers(self.trial)

    cdef bint certify(self) except -1 nogil:
        """Give a feasible point the multipliers that fit it best. True if it then passes."""
        cdef double error = INFINITY
        self.iterate.judge(True)
        if not (self.layout.rows and self.iterate.is_feasible()):
            return self.iterate.passes()
        if not max_abs(self.layout.rows, self.iterate.point.z) and self._solve_subproblem():
            self._take_if_better()
        for _ in range(FITS):
            if not self.settings.tol < self.iterate.residuals.error < error / 2:
                break
            error = self.iterate.residuals.error
            self._fit_multipliers()
        if not self.iterate.passes():
            return False
        self.iterate.progress.settle()
        self.iterate.journal.consider(self.iterate.point, &self.iterate.residuals, self.settings.tol)
        return True

    cdef int _fit_multipliers(self) except -1 nogil:
        """By a QSD whose diagonal M makes its dual weigh the residuals as the test does."""
        cdef int j, quality
        cdef double allowed
        self.qsd.linearise(self.iterate.point)
        clear(self.layout.hessian_size, self.qsd.convex)
        self.qsd.has_exact = self.qsd.has_low_rank = False
        self.qsd.shift = bounded_shift(0)
        for j in range(self.layout.n):
            allowed = self.iterate.verdict.allowed_slopes[j] * self.qsd.scaling.variables[j]
            self.qsd.convex[self.layout.hessian_starts[j + 1] - 1] = bounded_shift(
                self.settings.tol * allowed * allowed
                / (self.iterate.residuals.objective_scale * self.qsd.scaling.objective))
        quality = self.subproblem.solve(self.settings.tol, self.step)
        return quality != INCONSISTENT and quality != FAILED and self._take_if_better()

    cdef int _take_if_better(self) except -1 nogil:
        """The multipliers of the last subproblem."""
        self.trial.assign(self.iterate.point)
        self.qsd.unscale_multipliers(self.step.z, self.trial.z)
        if self.iterate.verdict.judge(self.trial).error < self.iterate.residuals.error:
            self.iterate.point.assign(self.trial)
        return self.iterate.judge(True)

    cdef int _accept(self, int kind) except -1 nogil:
        """Steps S.7 and S.8."""
        cdef double t = self.line_search.length
        if kind == H_TYPE:
            self.iterate.filter.insert(self.iterate.point)
        self.qsd.unscale_multipliers(self.step.z, self.trial.z)
        if t < 1 and self.settings.enhanced:
            rescale(self.layout.rows, t, self.trial.z)
            axpy(self.layout.rows, 1 - t, self.iterate.point.z, self.trial.z)
        self.iterate.patience -= IMPATIENCE * self._has_huge_multiplier()
        self.hessian.update(self.iterate.point, self.trial)
        self.edge_steps = self.edge_steps + 1 if self.line_search.has_left_domain else 0
        if self.edge_steps == EDGE_STEPS:
            self.hessian.become_exact()
        self.shift = next_shift(self.shift, self.layout, self.step, t, self.line_search.is_curved)
        self.finish.note_step(t, max_abs(self.layout.n, self.step.d))
        if kind != H_TYPE:
            self.clearance = CLEARANCE * min(1, max_abs(self.layout.n, self.step.d)) ** 2
        self.retries = 0
        self.iterate.move_to(self.trial, kind, t, kind == H_TYPE)
        return Outcome.RUNNING

    cdef bint _has_huge_multiplier(self) noexcept nogil:
        cdef int row
        for row in range(self.layout.scalars):
            if fabs(self.step.z[row]) > HUGE_MULTIPLIER and not self.layout.is_affine[row]:
                return True
        return False

    cdef int _retry(self) except -1 nogil:
        """No step at a feasible point: change the Hessian model before giving up."""
        self.retries += 1
        if self.retries > MOST_RETRIES or not self.settings.enhanced:
            return Outcome.STALLED
        if self.retries == 1:
            self.finish.hurry()
            self.hessian.become_exact()
        else:
            self.iterate.filter.pairs.clear()
        self.hessian.reset()
        self.shift = bounded_shift(max(100 * self.shift, 1e-6 if self.retries == 1 else 1e-2))
        return Outcome.RUNNING

    cdef int _recover(self) except -1 nogil:
        """Step S.9: Algorithm 3.2, until its step R.4 holds."""
        cdef int move, outcome = Outcome.RUNNING, count = 0
        cdef double goal
        if not self.settings.may_recover or self.iterate.has_fallback:
            return Outcome.RECOVERY_FAILED
        self.iterate.filter.insert(self.iterate.point)
        goal = self.settings.eta1 * min(self.iterate.filter.pairs.least_violation(), self.iterate.h())
        self.recovery.radius = 1
        while outcome == Outcome.RUNNING:
            if self.settings.enhanced and count == QUICK_RECOVERY_STEPS:
                return Outcome.RECOVERY_FAILED
            move = self._recovery_step(count == 0)
            if move != MOVED:
                return Outcome.TIME_LIMIT if self.iterate.clock.expired() else Outcome.RECOVERY_FAILED
            if self.iterate.is_feasible() or self.iterate.h() <= min(goal, self.recovery.length):
                self.hessian.reset()
                self.shift = max(self.shift, first_shift(self.layout))
                break
            count += 1
            outcome = self._reason_to_stop()
        return outcome

    cdef int _recovery_step(self, bint entered_filter) except -1 nogil:
        cdef int move = self.recovery.step(
            self.iterate.point, self.settings.eta,
            QUICK_RECOVERY_ITERATIONS if self.settings.enhanced else RECOVERY_ITERATIONS, self.trial)
        if move == MOVED:
            clear(self.layout.rows, self.trial.z)
            self.iterate.move_to(self.trial, RECOVERY, self.recovery.length, entered_filter)
        return move

    cdef bint _approach_feasibility(self) except -1 nogil:
        """Where the iterates diverge, a recovery step shows if they do so along feasible points."""
        if not self.iterate.progress.diverged_steps:
            return False
        self.iterate.filter.renew(self.iterate.point)
        self.recovery.radius = min(1, 10 * self.iterate.h())
        return self.settings.may_recover and self._recovery_step(False) == MOVED
