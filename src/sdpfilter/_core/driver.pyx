"""Algorithm 3.1: the filter method's main loop."""

from libc.math cimport INFINITY, fabs
from libc.stdio cimport printf

from sdpfilter._core.clock cimport Clock
from sdpfilter._core.conic cimport ScsMeter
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
from sdpfilter._core.quadratic cimport FAILED, INCONSISTENT, Quadratic, Step
from sdpfilter._core.recovery cimport MOVED, STATIONARY, Recovery
from sdpfilter._core.reduced cimport ReducedSystem
from sdpfilter._core.scaling cimport Scaling
from sdpfilter._core.settings cimport AUTOMATIC, BFGS, EXACT, LIMITED, Settings, T
from sdpfilter._core.subproblem cimport Subproblem
from sdpfilter._core.vectors cimport clear, clip, copy, dot, max_abs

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

cdef double SMALLEST_SHIFT = 1e-12, LARGEST_SHIFT = 1e8
cdef double NEWTON_RANGE = 0.03  # scaled step below which the Newton finish is tried

cdef enum:
    MOST_RESCALINGS = 50  # finite, since each empties the filter
    GOOD_ENOUGH_STEPS = 3  # spent on the strict error once the tolerance is met
    MOST_RETRIES = 3
    MOST_STRAYS = 2  # rescalings with falling f and no feasible point between
    PATIENCE = 30  # steps that improve neither f, h nor the KKT error
    LARGEST_DIFFERENCED = 300  # variables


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
    cdef Subproblem subproblem
    cdef LineSearch line_search
    cdef Recovery recovery
    cdef NewtonFinish finish
    cdef Optimality optimality
    cdef Point current, trial
    cdef Step step
    cdef Residuals residuals
    cdef double pause_at, shift, least_error, progress_f, progress_h, progress_error
    cdef double last_rescaled_f
    cdef int strays, rescalings, retries, idle, good_steps, newton_delay, newton_wait
    cdef bint is_warm, is_near, just_finished

    def __cinit__(self, Model model not None, Settings settings, Clock clock not None,
                  ScsMeter meter not None):
        cdef ReducedSystem reduced = ReducedSystem(model.layout, clock)
        self.settings = settings
        self.model = model
        self.layout = model.layout
        self.clock = clock
        self.meter = meter
        self.journal = Journal(self.layout)
        self.scaling = Scaling(self.layout, settings.enhanced)
        self.filter = Filter(settings.beta, settings.gamma)
        self.qsd = Quadratic(self.scaling)
        self.hessian = HessianModel(model, self.scaling, clock)
        self.subproblem = Subproblem(self.qsd, reduced, meter, settings.enhanced)
        self.line_search = LineSearch(model, self.filter, self.subproblem)
        self.line_search.settings = &self.settings
        self.recovery = Recovery(model, self.qsd, clock, meter)
        self.optimality = Optimality(model, self.scaling)
        self.optimality.tol = self.subproblem.tol = settings.tol
        self.finish = NewtonFinish(NewtonStep(self.qsd, self.hessian, reduced), self.optimality)
        self.current, self.trial = Point(self.layout), Point(self.layout)
        self.step = Step(self.layout)

    cdef int _iterate(self) except -1 nogil:
        cdef int outcome = RUNNING
        while outcome == RUNNING:
            outcome = self._verdict()
            if outcome == RUNNING and not self._try_newton(
                    max(self.least_error / 10, self.settings.tol)):
                outcome = self._filter_step()
        return outcome

    cdef int _filter_step(self) except -1 nogil:
        """Steps S.1 to S.8."""
        cdef int quality, kind = REJECTED
        self.qsd.linearise(self.current)
        self.hessian.fill(self.current, self.qsd)
        self.qsd.shift = self.shift if self.hessian.mode == EXACT else SMALLEST_SHIFT
        quality = self.subproblem.solve(min(self.least_error * 10, self.residuals.strict_error), self.step)
        if quality != INCONSISTENT and quality != FAILED:
            if self._multipliers_suffice():
                return RUNNING
            kind = self.line_search.search(self.current, self.step, self.trial)
            if (kind == REJECTED and self.subproblem.can_polish()
                    and (self.step.is_exact or not self.step.is_polished)
                    and self.subproblem.solve_safely(self.step) != FAILED):
                kind = self.line_search.search(self.current, self.step, self.trial)
        if T(b"DBG", 0):
            printf("it %ld q %d kind %d ex %d t %.2g curved %d |d| %.2e shift %.1e/%.1e h %.1e z %.1e ipm %ld scs %ld f %.8g err %.1e\n", self.journal.steps, quality, kind, self.step.is_exact, self.line_search.length, self.line_search.is_curved, max_abs(self.layout.n, self.step.d), self.shift, self.step.shift, self.scaling.h(self.current), max_abs(self.layout.rows, self.step.z), self.subproblem.polisher.iterations, self.meter.iterations, self.current.f, self.residuals.strict_error)
        if kind != REJECTED:
            self._accept(kind)
            return RUNNING
        if self.clock.expired():
            return RUNNING
        if self.residuals.infeasibility > self.settings.tol and (
                quality == INCONSISTENT or quality == FAILED or self.retries
                or not self.settings.enhanced or self.scaling.h(self.current) > 1e-4):
            return self._recover()
        return self._retry()

    cdef int _verdict(self) except -1 nogil:
        """Why to stop here, or RUNNING."""
        cdef bint solved = self.residuals.error <= self.settings.tol
        if solved and (self.residuals.strict_error <= self.settings.tol
                       or self.good_steps > GOOD_ENOUGH_STEPS):
            if not self.just_finished and self.journal.steps:
                self._try_newton(self.least_error / 10)  # one more step gains many digits for little work
            return OPTIMAL
        if self.journal.stop_requested:
            return STOPPED
        if self.journal.steps >= self.settings.maxiter:
            return ITERATION_LIMIT
        if self.clock.expired():
            return TIME_LIMIT
        if self.optimality.is_unbounded(self.current):
            return UNBOUNDED
        if self.journal.steps >= self.pause_at:
            return PAUSED
        if self.strays >= T(b"STRAY", MOST_STRAYS) and self.pause_at < INFINITY:
            return RECOVERY_FAILED
        return STALLED if self.idle >= PATIENCE else RUNNING

    cdef bint _multipliers_suffice(self) noexcept nogil:
        """Step S.2: whether the subproblem's multipliers prove the current point optimal."""
        cdef Residuals residuals
        if self.residuals.infeasibility > self.settings.tol:
            return False
        self.trial.assign(self.current)
        self.qsd.unscale_multipliers(self.step.z, self.trial.z)
        residuals = self.optimality.measure(self.trial)
        if residuals.strict_error > self.settings.tol and not (
                residuals.error <= self.settings.tol < self.residuals.error):
            return False
        self.current.assign(self.trial)
        self.residuals = residuals
        self.least_error = min(self.least_error, residuals.strict_error)
        return residuals.strict_error <= self.settings.tol

    cdef int _accept(self, int kind) except -1 nogil:
        cdef double t = self.line_search.length, size = max_abs(self.layout.n, self.step.d)
        cdef double damped = 0
        cdef int k
        for k in range(self.layout.n):
            damped += self.layout.damping[k] * self.step.d[k] * self.step.d[k]
        if kind == H_TYPE:
            self.filter.insert(self.scaling.h(self.current), self.scaling.f(self.current))
        self.qsd.unscale_multipliers(self.step.z, self.trial.z)
        if t < 1 and self.settings.enhanced and T(b"ZDAMP", 1):
            for k in range(self.layout.rows):
                self.trial.z[k] = t * self.trial.z[k] + (1 - t) * self.current.z[k]
        self.hessian.update(self.current, self.trial)
        # The shift acts as a trust region: it fades after full steps and grows after short ones.
        cdef double lead = 0
        for k in range(self.layout.n):
            lead = max(lead, self.layout.damping[k] ** T(b"LP", 0.5) * fabs(self.step.d[k]))
        if t >= 1 and lead > T(b"RADIUS", 0.5) and not self.layout.affine:
            self.shift = self.step.shift * (lead / T(b"RADIUS", 0.5)) ** T(b"RP", 0)
        elif t >= 1:
            self.shift = self.step.shift / (T(b"DOWN", 5) if not self.line_search.is_curved else T(b"DOWNC", 2))
        else:
            self.shift = max(self.step.shift * T(b"UP", 2), T(b"UPX", 0.5) * (1 / t - 1) * fabs(self.step.slope)
                             / damped)
        self.shift = clip(self.shift, SMALLEST_SHIFT, LARGEST_SHIFT)
        self.is_near = t >= 1 and size < T(b"NEAR", NEWTON_RANGE)
        self.retries = 0
        self._arrive(self.trial, kind, t, kind == H_TYPE)
        if (self.settings.hessian == AUTOMATIC and self.hessian.mode == BFGS
                and self.hessian.updates >= 10 + self.layout.n and self._may_difference()):
            self.hessian.mode = EXACT
        return 0

    cdef bint _may_difference(self) noexcept nogil:
        return (self.settings.enhanced and self.hessian.can_be_exact
                and self.hessian.mode != LIMITED
                and (self.model.knows_hessian or self.layout.n <= LARGEST_DIFFERENCED))

    cdef int _arrive(self, Point point, int kind, double length, bint entered_filter) except -1 nogil:
        """Make `point` the current iterate."""
        cdef double h
        self.current.assign(point)
        self.scaling.update(self.current)
        if kind != RECOVERY and self.rescalings < MOST_RESCALINGS and self.scaling.has_drifted():
            self.rescalings += 1
            self.strays += self.current.f < self.last_rescaled_f
            self.last_rescaled_f = self.current.f
            self._new_filter()
        self.residuals = self.optimality.measure(self.current)
        self.least_error = min(self.least_error, self.residuals.strict_error)
        if self.residuals.infeasibility <= self.settings.tol:
            self.strays, self.last_rescaled_f = 0, self.current.f
        self.good_steps += self.residuals.error <= self.settings.tol
        self.just_finished = kind == NEWTON
        self.idle += 1
        h = self.residuals.infeasibility
        if (self.residuals.strict_error < self.progress_error / 2
                or self.current.f < self.progress_f - self.settings.tol * fabs(self.progress_f)
                or self.settings.tol < h < self.progress_h * self.settings.beta):
            self.progress_f, self.progress_h = self.current.f, h
            self.progress_error = min(self.progress_error, self.residuals.strict_error)
            self.idle = 0
        self.journal.consider(self.current, &self.residuals, self.settings.tol)
        return self.journal.record(kind, self.current, &self.residuals, length, entered_filter)

    cdef void _new_filter(self) noexcept nogil:
        cdef double h
        self.scaling.freeze_for_filter()
        self.filter.clear()
        h = self.scaling.h(self.current)
        self.filter.ceiling = max(T(b"HMAX", 0.1), 1.25 * h) if self.settings.enhanced else 1e4 * max(1, h)

    cdef bint _try_newton(self, double goal) except -1 nogil:
        cdef int index, kept
        cdef bint solved = self.residuals.error <= self.settings.tol
        if not ((self.is_near or self.is_warm or solved) and self._may_difference()
                and self.subproblem.polisher.reduced.available and not self.just_finished
                and not self.journal.stop_requested):
            return False
        if self.newton_wait and not solved:
            self.newton_wait -= 1
            return False
        kept = self.finish.attempt(
            self.current, goal,
            <int> min(self.settings.maxiter - self.journal.steps, 1 if solved else 100), self.is_warm)
        self.is_warm = False
        self.just_finished = True
        self.scaling.update(self.current)
        for index in range(kept):
            if not self.journal.stop_requested:
                self._arrive(<Point> self.finish.point(index), NEWTON, 1, False)
        self.newton_delay = 0 if kept else min(2 * self.newton_delay + 1, 15)
        self.newton_wait = self.newton_delay
        return kept > 0

    cdef int _retry(self) except -1 nogil:
        """No step at a feasible point: change the Hessian model before giving up."""
        self.retries += 1
        if self.retries > MOST_RETRIES or not self.settings.enhanced:
            return STALLED
        if self.retries == 1:
            self.is_near, self.newton_wait = True, 0
            if self.settings.hessian == AUTOMATIC and self._may_difference():
                self.hessian.mode = EXACT
        else:
            self.filter.clear()
        self.hessian.reset()
        self.shift = clip(100 * self.shift, 1e-6 if self.retries == 1 else 1e-2, LARGEST_SHIFT)
        return RUNNING

    cdef int _recover(self) except -1 nogil:
        """Algorithm 3.2, until step R.4 holds."""
        cdef int progress, outcome, count = 0
        cdef double goal, h
        if not self.settings.may_recover or (
                self.pause_at < INFINITY and self.journal.best_is_feasible):
            return RECOVERY_FAILED
        self.filter.insert(self.scaling.h(self.current), self.scaling.f(self.current))
        goal = self.settings.eta1 * min(self.filter.least_violation(), self.scaling.h(self.current))
        self.recovery.radius = T(b"RAD", 1)
        while True:
            if self.settings.enhanced and count >= T(b"RECN", 2):
                return RECOVERY_FAILED
            h = self.scaling.h(self.current)
            progress = self.recovery.step(self.current, self.settings.eta,
                                          <int> T(b"RECIT", 100) if self.settings.enhanced else 5000, self.trial)
            if progress != MOVED:
                if self.clock.expired():
                    return TIME_LIMIT
                return INFEASIBLE if progress == STATIONARY else RECOVERY_FAILED
            clear(self.layout.rows, self.trial.z)
            self._arrive(self.trial, RECOVERY, self.recovery.length, count == 0)
            count += 1
            if (self.scaling.h(self.current) <= min(goal, self.recovery.length)
                    or self.residuals.infeasibility <= self.settings.tol):
                self.hessian.reset()
                self.shift = max(self.shift, self._first_shift())
                return RUNNING
            outcome = self._verdict()
            if outcome != RUNNING:
                return outcome

    cdef double _first_shift(self) noexcept nogil:
        if self.layout.linear:
            return SMALLEST_SHIFT
        return 1e-6 if self.layout.affine else T(b"SHIFT0", 1)

    cdef bint _load(self, object x) except -1:
        from_array(x, self.trial.x, self.layout.n)
        self.layout.clip_to_bounds(self.trial.x)
        clear(self.layout.rows, self.trial.z)
        return self.model.evaluate(self.trial) and self.model.differentiate(self.trial)

    cpdef void forget(self):
        """Start afresh from the current point."""
        self.hessian.reset()
        self._new_filter()
        self.shift = self._first_shift()
        self.least_error = self.progress_error = self.progress_f = self.progress_h = INFINITY
        self.strays, self.last_rescaled_f = 0, self.current.f
        self.retries = self.idle = self.good_steps = self.newton_delay = self.newton_wait = 0
        self.is_warm = self.is_near = self.just_finished = False

    def start(self, x, memory):
        """Begin a solve at x, with the `memory()` of an earlier one or None.

        False if a value or derivative is not finite there.
        """
        self.model.evaluations = self.model.differentiations = 0
        if not self._load(x):
            return False
        self.hessian.mode = self.settings.hessian
        if self.hessian.mode == AUTOMATIC:
            self.hessian.mode = (EXACT if self.model.knows_hessian and self.settings.enhanced
                                 else BFGS if self.layout.structure.hessian.is_dense else LIMITED)
        self.current.assign(self.trial)
        self.scaling.choose_floors(self.trial.x)
        self.scaling.update(self.trial)
        self.forget()
        self.rescalings = 0
        if memory is not None:
            self._recall(memory)
        self.optimality.calibrate(self.trial)
        self._arrive(self.trial, START, 0, False)
        return True

    def memory(self):
        """What a warm start needs, as plain data."""
        quasi = None
        if self.hessian.mode == BFGS and self.hessian.updates:
            quasi = to_array(self.hessian.quasi, self.layout.hessian_size)
        elif self.hessian.mode == LIMITED:
            quasi = list(self.hessian.memory.pairs)
        return {"x": self.x, "z": to_array(self.current.z, self.layout.rows), "quasi": quasi,
                "floors": to_array(self.scaling.floors, self.layout.n), "shift": self.shift}

    cdef int _recall(self, dict memory) except -1:
        from_array(memory["z"], self.trial.z, self.layout.rows)
        self.layout.project(self.trial.z)
        from_array(memory["floors"], self.scaling.floors, self.layout.n)
        self.scaling.update(self.trial)
        self._new_filter()
        self.shift = clip(memory["shift"], SMALLEST_SHIFT, LARGEST_SHIFT)
        quasi = memory["quasi"]
        if isinstance(quasi, list) and self.hessian.mode == LIMITED:
            self.hessian.memory.pairs.extend(quasi)
        elif quasi is not None and not isinstance(quasi, list) and self.hessian.mode == BFGS:
            from_array(quasi, self.hessian.quasi, self.layout.hessian_size)
            self.hessian.updates = 1
        self.is_warm = True
        return 0

    def run(self, double steps=INFINITY):
        """Iterate until there is an `Outcome`.

        A caller with another method in reserve gives `steps`. It gets control back after so
        many, or sooner if the iterates stray from feasibility.
        """
        cdef int outcome
        self.pause_at = self.journal.steps + steps
        with nogil:
            outcome = self._iterate()
            if outcome == STALLED and self.residuals.infeasibility <= self.settings.tol:
                self.optimality.allow_for_noise(self.current)
                self.residuals = self.optimality.measure(self.current)
        if self.residuals.error <= self.settings.tol:
            return OPTIMAL
        return STALLED if outcome == OPTIMAL else outcome

    def visit(self, x, z=None):
        """Move to x: a recovery step, or with multipliers z an f-type one. False if not finite."""
        if not self._load(x):
            return False
        if z is not None:
            from_array(z, self.trial.z, self.layout.rows)
        self._arrive(self.trial, RECOVERY if z is None else F_TYPE, 0, False)
        if z is not None and not self.is_solved:
            self.is_near = True
            self._try_newton(self.settings.tol)
        return True

    def report(self, bint best):
        """x, f, the multipliers and the residuals, of the current or the best point."""
        cdef Point point = self.journal.best if best else self.current
        cdef Residuals residuals = self.residuals
        if best:
            self.scaling.update(point)
            residuals = self.optimality.measure(point)
        return (to_array(point.x, self.layout.n), point.f, to_array(point.gradient, self.layout.n),
                to_array(point.z, self.layout.rows), residuals)

    def scales(self):
        """The current scales of the variables, rows and objective, and each cone's excess."""
        self._new_filter()
        return (to_array(self.scaling.variables, self.layout.n),
                1 / to_array(self.scaling.row_factors, self.layout.rows), self.scaling.objective,
                to_array(self.scaling.excess, self.layout.cones))

    @property
    def x(self):
        return to_array(self.current.x, self.layout.n)

    @property
    def is_feasible(self):
        return self.residuals.infeasibility <= self.settings.tol

    @property
    def is_solved(self):
        return self.residuals.strict_error <= self.settings.tol
