"""Algorithm 3.1: the filter method's main loop."""

from libc.math cimport INFINITY

from sdpfilter._core.clock cimport Clock
from sdpfilter._core.conic cimport ScsMeter
from sdpfilter._core.damping cimport bounded_shift, first_shift, next_shift
from sdpfilter._core.filter cimport Filter
from sdpfilter._core.finish cimport NewtonFinish
from sdpfilter._core.hessian cimport HessianModel
from sdpfilter._core.journal cimport Journal
from sdpfilter._core.layout cimport Layout
from sdpfilter._core.linesearch cimport F_TYPE, H_TYPE, NEWTON, RECOVERY, REJECTED, START, LineSearch
from sdpfilter._core.memory cimport from_array, to_array
from sdpfilter._core.model cimport Model, Point
from sdpfilter._core.newton cimport NewtonStep
from sdpfilter._core.optimality cimport Optimality, Residuals
from sdpfilter._core.progress cimport Progress
from sdpfilter._core.quadratic cimport FAILED, INCONSISTENT, Quadratic, Step
from sdpfilter._core.recovery cimport MOVED, STATIONARY, Recovery
from sdpfilter._core.reduced cimport ReducedSystem
from sdpfilter._core.scaling cimport Scaling
from sdpfilter._core.settings cimport EXACT, Settings
from sdpfilter._core.subproblem cimport Subproblem
from sdpfilter._core.vectors cimport axpy, clear, max_abs, rescale

cpdef enum Outcome:  # the first values are those of the public Status
    OPTIMAL = 0
    INFEASIBLE = 1
    UNBOUNDED = 2
    ITERATION_LIMIT = 3
    TIME_LIMIT = 4
    STALLED = 5
    STOPPED = 6
    RECOVERY_FAILED = 7
    PAUSED = 8
    RUNNING = 9

cdef double NEWTON_RANGE = 0.1  # scaled step below which the Newton finish is tried
cdef double NEWTON_GAIN = 0.1  # by which it must cut the KKT error
cdef double CEILING = 0.03, PAPER_CEILING = 1e4  # the bound on h
cdef double SMALL_VIOLATION = 1e-4  # at which a failed step blames the Hessian first
cdef double MODERATE_GROWTH = 1e8  # of x, up to which rounding cannot fake feasibility

cdef enum:
    MOST_RESCALINGS = 50  # finite, since each empties the filter
    MOST_RETRIES = 3
    LONGEST_NEWTON_DELAY = 15
    QUICK_RECOVERY_STEPS = 2  # before the elastic phase takes over
    QUICK_RECOVERY_ITERATIONS = 100  # of SCS
    RECOVERY_ITERATIONS = 5000


cdef class Driver:
    """One problem's workspaces, and the state of a solve."""

    cdef Settings settings
    cdef readonly Model model
    cdef readonly Journal journal
    cdef readonly ScsMeter meter
    cdef Layout layout
    cdef Clock clock
    cdef Scaling scaling
    cdef Filter filter
    cdef Quadratic qsd
    cdef HessianModel hessian
    cdef ReducedSystem reduced
    cdef Subproblem subproblem
    cdef LineSearch line_search
    cdef Recovery recovery
    cdef NewtonFinish finish
    cdef Optimality optimality
    cdef Progress progress
    cdef Point current, trial
    cdef Step step
    cdef Residuals residuals
    cdef double shift, pause_at
    cdef int rescalings, retries, newton_delay, newton_wait
    cdef bint is_warm, is_near, newton_was_tried
    cdef readonly bint is_known_feasible

    def __cinit__(self, Model model not None, Settings settings, Clock clock not None,
                  ScsMeter meter not None):
        self.settings = settings
        self.model = model
        self.layout = model.layout
        self.clock = clock
        self.meter = meter
        self.journal = Journal(self.layout)
        self.scaling = Scaling(self.layout, settings.enhanced)
        self.filter = Filter(settings.beta, settings.gamma)
        self.qsd = Quadratic(self.scaling)
        self.hessian = HessianModel(model, self.scaling, clock, settings.hessian)
        self.reduced = ReducedSystem(self.layout, clock)
        self.subproblem = Subproblem(self.qsd, self.reduced, meter, settings.enhanced, settings.tol)
        self.line_search = LineSearch(model, self.filter, self.subproblem, settings)
        self.recovery = Recovery(model, self.qsd, clock, meter)
        self.optimality = Optimality(model, self.scaling, settings.tol)
        self.progress = Progress(settings.tol)
        self.finish = NewtonFinish(NewtonStep(self.qsd, self.hessian, self.reduced), self.optimality)
        self.current, self.trial = Point(self.layout), Point(self.layout)
        self.step = Step(self.layout)

    cdef int _iterate(self) except -1 nogil:
        cdef int outcome = RUNNING
        while outcome == RUNNING:
            outcome = self._verdict()
            if outcome != RUNNING or (self.progress.diverged_steps and self._approach_feasibility()):
                continue
            if not self._try_newton(max(NEWTON_GAIN * self.progress.least_error, self.settings.tol)):
                outcome = self._filter_step()
        return outcome

    cdef int _filter_step(self) except -1 nogil:
        """Steps S.1 to S.8."""
        cdef int kind = REJECTED
        cdef bint is_consistent = self._solve_subproblem()
        if is_consistent:
            if self._multipliers_suffice():
                return RUNNING
            kind = self.line_search.search(self.current, self.step, self.trial)
            if kind == REJECTED and self.subproblem.fall_back(self.step):
                kind = self.line_search.search(self.current, self.step, self.trial)
        if kind != REJECTED:
            return self._accept(kind)
        if self.clock.expired():
            return TIME_LIMIT
        if not self._is_feasible() and (
                not is_consistent or self.retries or not self.settings.enhanced
                or self.scaling.h(self.current) > SMALL_VIOLATION):
            return self._recover()
        return self._retry()

    cdef int _verdict(self) except -1 nogil:
        """Why to stop here, or RUNNING."""
        if self.progress.is_finished(&self.residuals):
            if self.journal.steps:  # one more step gains many digits for little work
                self._try_newton(NEWTON_GAIN * self.residuals.strict_error)
            return OPTIMAL
        if self.journal.stop_requested:
            return STOPPED
        if self.journal.steps >= self.settings.maxiter:
            return ITERATION_LIMIT
        if self.clock.expired():
            return TIME_LIMIT
        if (self.optimality.has_diverged(self.current)
                and self.optimality.is_nearly_feasible(self.current)):
            return UNBOUNDED
        if self.journal.steps >= self.pause_at:
            return PAUSED
        if self.pause_at < INFINITY and self.progress.has_strayed():
            return RECOVERY_FAILED
        if self.progress.has_stalled() and self.hessian.become_exact():
            self.progress.idle = 0
        return STALLED if self.progress.has_stalled() else RUNNING

    cdef bint _is_feasible(self) noexcept nogil:
        return self.residuals.infeasibility <= self.settings.tol

    cdef bint _solve_subproblem(self) except -1 nogil:
        cdef double error = min(self.progress.least_error / NEWTON_GAIN, self.residuals.strict_error)
        cdef int quality
        self.qsd.linearise(self.current)
        self.hessian.fill(self.current, self.qsd)
        self.qsd.shift = (self.shift if self.hessian.mode == EXACT
                          else bounded_shift(0) * self.settings.enhanced)
        quality = self.subproblem.solve(error, self.step)
        return quality != INCONSISTENT and quality != FAILED

    cdef bint _multipliers_suffice(self) noexcept nogil:
        """Step S.2: whether the subproblem's multipliers prove the current point optimal."""
        cdef Residuals residuals
        if not self._is_feasible():
            return False
        self.trial.assign(self.current)
        self.qsd.unscale_multipliers(self.step.z, self.trial.z)
        residuals = self.optimality.measure(self.trial)
        if (residuals.strict_error <= self.settings.tol
                or residuals.error <= self.settings.tol < self.residuals.error):
            self.current.assign(self.trial)
            self.residuals = residuals
            self.progress.least_error = min(self.progress.least_error, residuals.strict_error)
        return residuals.strict_error <= self.settings.tol

    cdef int _accept(self, int kind) except -1 nogil:
        """Steps S.7 and S.8."""
        cdef double t = self.line_search.length
        if kind == H_TYPE:
            self.filter.insert(self.scaling.h(self.current), self.scaling.f(self.current))
        self.qsd.unscale_multipliers(self.step.z, self.trial.z)
        if t < 1 and self.settings.enhanced:
            rescale(self.layout.rows, t, self.trial.z)
            axpy(self.layout.rows, 1 - t, self.current.z, self.trial.z)
        self.hessian.update(self.current, self.trial)
        self.shift = next_shift(self.shift, self.layout, self.step, t, self.line_search.is_curved)
        self.is_near = t >= 1 and max_abs(self.layout.n, self.step.d) < NEWTON_RANGE
        self.retries = 0
        self._arrive(self.trial, kind, t, kind == H_TYPE)
        return RUNNING

    cdef int _arrive(self, Point point, int kind, double length, bint entered_filter) except -1 nogil:
        """Make `point` the current iterate."""
        self.current.assign(point)
        self.scaling.update(self.current)
        if kind != RECOVERY and self.rescalings < MOST_RESCALINGS and self.scaling.has_drifted():
            self.rescalings += 1
            self.progress.note_rescaling(self.current.f)
            self._new_filter()
        self.residuals = self.optimality.measure(self.current)
        self.progress.note(self.current.f, &self.residuals, self.optimality.has_diverged(self.current))
        if self._is_feasible() and self.optimality.growth(self.current) < MODERATE_GROWTH:
            self.is_known_feasible = True
        self.newton_was_tried = kind == NEWTON
        self.journal.consider(self.current, &self.residuals, self.settings.tol)
        return self.journal.record(kind, self.current, &self.residuals, length, entered_filter)

    cdef void _new_filter(self) noexcept nogil:
        cdef double h
        self.scaling.freeze_for_filter()
        self.filter.clear()
        h = self.scaling.h(self.current)
        self.filter.ceiling = (max(CEILING, 1.25 * h) if self.settings.enhanced
                               else PAPER_CEILING * max(1, h))

    cdef bint _try_newton(self, double goal) except -1 nogil:
        """The Newton finish, where it is due. After a failure it waits ever longer."""
        cdef int index, kept
        cdef bint is_solved = self.residuals.error <= self.settings.tol
        cdef Py_ssize_t budget = self.settings.maxiter - self.journal.steps
        if (self.newton_was_tried or self.journal.stop_requested
                or not (self.is_near or self.is_warm or is_solved)
                or not (self.hessian.can_be_exact and self.reduced.available)):
            return False
        if self.newton_wait and not is_solved:
            self.newton_wait -= 1
            return False
        kept = self.finish.attempt(
            self.current, goal, min(budget, 1) if is_solved else budget, self.is_warm)
        self.is_warm, self.newton_was_tried = False, True
        self.scaling.update(self.current)
        for index in range(kept):
            if not self.journal.stop_requested:
                self._arrive(<Point> self.finish.point(index), NEWTON, 1, False)
        self.newton_delay = 0 if kept else min(2 * self.newton_delay + 1, LONGEST_NEWTON_DELAY)
        self.newton_wait = self.newton_delay
        return kept > 0

    cdef int _retry(self) except -1 nogil:
        """No step at a feasible point: change the Hessian model before giving up."""
        self.retries += 1
        if self.retries > MOST_RETRIES or not self.settings.enhanced:
            return STALLED
        if self.retries == 1:
            self.is_near, self.newton_wait = True, 0
            self.hessian.become_exact()
        else:
            self.filter.clear()
        self.hessian.reset()
        self.shift = bounded_shift(max(100 * self.shift, 1e-6 if self.retries == 1 else 1e-2))
        return RUNNING

    cdef int _recover(self) except -1 nogil:
        """Algorithm 3.2, until step R.4 holds."""
        cdef int move, outcome = RUNNING, count = 0
        cdef double goal
        if not self.settings.may_recover or (
                self.pause_at < INFINITY and self.journal.best_is_feasible):
            return RECOVERY_FAILED
        self.filter.insert(self.scaling.h(self.current), self.scaling.f(self.current))
        goal = self.settings.eta1 * min(self.filter.least_violation(), self.scaling.h(self.current))
        self.recovery.radius = 1
        while outcome == RUNNING:
            if self.settings.enhanced and count == QUICK_RECOVERY_STEPS:
                return RECOVERY_FAILED
            move = self._recovery_step(count == 0)
            if move != MOVED:
                return (TIME_LIMIT if self.clock.expired()
                        else INFEASIBLE if move == STATIONARY else RECOVERY_FAILED)
            if self._is_feasible() or self.scaling.h(self.current) <= min(goal, self.recovery.length):
                self.hessian.reset()
                self.shift = max(self.shift, first_shift(self.layout))
                break
            count += 1
            outcome = self._verdict()
        return outcome

    cdef int _recovery_step(self, bint entered_filter) except -1 nogil:
        cdef int move = self.recovery.step(
            self.current, self.settings.eta,
            QUICK_RECOVERY_ITERATIONS if self.settings.enhanced else RECOVERY_ITERATIONS, self.trial)
        if move == MOVED:
            clear(self.layout.rows, self.trial.z)
            self._arrive(self.trial, RECOVERY, self.recovery.length, entered_filter)
        return move

    cdef bint _approach_feasibility(self) except -1 nogil:
        """One recovery step, to learn whether the iterates diverge along feasible points."""
        self._new_filter()
        self.recovery.radius = min(1, 10 * self.scaling.h(self.current))
        return self.settings.may_recover and self._recovery_step(False) == MOVED

    # What follows is the interface to `Engine`.

    cdef bint _load(self, object x, object z) except -1:
        from_array(x, self.trial.x, self.layout.n)
        self.layout.clip_to_bounds(self.trial.x)
        clear(self.layout.rows, self.trial.z)
        if z is not None:
            from_array(z, self.trial.z, self.layout.rows)
            self.layout.project(self.trial.z)
        return self.model.evaluate(self.trial) and self.model.differentiate(self.trial)

    def start(self, x, dict memory):
        """Begin a solve at x, with the `memory()` of an earlier one or None.

        False if a value or derivative is not finite there.
        """
        cdef bint is_warm = memory is not None
        if not self._load(x, memory["z"] if is_warm else None):
            return False
        self.current.assign(self.trial)
        self.hessian.begin()
        if is_warm:
            from_array(memory["floors"], self.scaling.floors, self.layout.n)
            self.scaling.update(self.trial)
        else:
            self.scaling.begin(self.model, self.trial, self.optimality.probe)
        self.forget()
        if is_warm:
            self.hessian.recall(memory["hessian"])
            self.shift = bounded_shift(memory["shift"])
        self.is_warm, self.is_known_feasible, self.rescalings = is_warm, False, 0
        self.optimality.calibrate(self.trial)
        self._arrive(self.trial, START, 0, False)
        return True

    def memory(self):
        """What a warm start needs, as plain data."""
        return {"x": self.x, "z": to_array(self.current.z, self.layout.rows),
                "floors": to_array(self.scaling.floors, self.layout.n), "shift": self.shift,
                "hessian": self.hessian.export()}

    def run(self, double steps=INFINITY):
        """Iterate until there is an `Outcome`.

        A caller with another method in reserve gives `steps`. It gets control back after so
        many, or sooner if the iterates stray from feasibility.
        """
        cdef int outcome
        self.pause_at = self.journal.steps + steps
        with nogil:
            outcome = self._iterate()
            if outcome == STALLED and self._is_feasible():
                self.optimality.allow_for_noise(self.current)
                self.residuals = self.optimality.measure(self.current)
        if self.residuals.error <= self.settings.tol:
            return <int> OPTIMAL
        return <int> STALLED if outcome == OPTIMAL else outcome

    cpdef void forget(self):
        """Start afresh from the current point."""
        self.hessian.reset()
        self._new_filter()
        self.progress.reset(self.current.f)
        self.shift = first_shift(self.layout)
        self.retries = self.newton_delay = self.newton_wait = 0
        self.is_warm = self.is_near = self.newton_was_tried = False

    def visit(self, x, z=None):
        """Move to x: a recovery step, or with multipliers z an f-type one. False if not finite."""
        if not self._load(x, z):
            return False
        self._arrive(self.trial, RECOVERY if z is None else F_TYPE, 0, False)
        if z is not None and not self.is_solved:
            self.is_near = True
            self._try_newton(self.settings.tol)
        return True

    def curvature(self):
        """At the current KKT point: 1 for a strict minimum, -1 for a saddle or maximum, else 0."""
        if not (self.hessian.can_be_exact and self.reduced.available):
            return 0
        self.scaling.update(self.current)
        return 1 - self.finish.newton.curvature(self.current)

    def report(self, bint best):
        """x, f, the gradient, the multipliers and the residuals, of the current or best point."""
        cdef Point point = self.journal.best if best else self.current
        cdef Residuals residuals = self.residuals
        if best:
            self.scaling.update(point)
            residuals = self.optimality.measure(point)
        return (to_array(point.x, self.layout.n), point.f, to_array(point.gradient, self.layout.n),
                to_array(point.z, self.layout.rows), residuals)

    def scales(self):
        """The current scales of the rows and the objective, and each cone's scaled excess."""
        self._new_filter()
        return (1 / to_array(self.scaling.row_factors, self.layout.rows), self.scaling.objective,
                to_array(self.scaling.excess, self.layout.cones))

    @property
    def x(self):
        return to_array(self.current.x, self.layout.n)

    @property
    def sizes(self):
        return to_array(self.scaling.variables, self.layout.n)

    @property
    def is_feasible(self):
        return self._is_feasible()

    @property
    def is_solved(self):
        return self.residuals.strict_error <= self.settings.tol

    @property
    def newton_cost(self):
        return self.reduced.cost if self.reduced.available else INFINITY
