"""Steps S.4 to S.7: halve the step until the filter and the model accept it."""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

from sdpfilter._core.linalg.vectors cimport copy, max_abs
from sdpfilter._core.method.journal cimport F_TYPE, H_TYPE, REJECTED
from sdpfilter._core.qsd.quadratic cimport SAFETY

cdef double SHORTEST = 1e-10  # t_min is 0 at a feasible point
cdef double NEGLIGIBLE_VIOLATION = 1e-13  # in the filter's units
cdef double LONGEST = 1024  # t
cdef double FURTHEST = 1e3  # scaled length of a trial step, where constraints are curved
cdef double CORRECTED_RANGE = 3  # scaled length, within which a second-order correction can help
cdef double LARGEST_CORRECTION = 2  # of the correction, relative to the step
cdef double STILL_STEEP = 1.5  # actual over predicted decrease, beyond which to try further


cdef class LineSearch:
    """After a successful `search`, `length` is the accepted t."""

    def __cinit__(self, Model model not None, ScaledFilter filter not None,
                  Subproblem subproblem not None, Settings settings):
        self.settings = settings
        self.model = model
        self.layout = model.layout
        self.filter = filter
        self.subproblem = subproblem
        self.qsd = subproblem.qsd
        self.scaling = self.qsd.scaling
        self.has_kept_rows = len(self.layout.structure.kept_rows)
        self.further, self.lowest = Point(self.layout), Point(self.layout)
        self.corrected = Step(self.layout)

    cdef int search(self, Point current, Step step, Point trial, bint is_first) except -1 nogil:
        """Fill `trial` with the next iterate and its derivatives. Returns a `StepKind`.

        A first step knows no multipliers, and so nothing of the constraints' curvature. It moves
        no nonlinear variable by more than its scale, or it could leap into another basin.
        """
        cdef double t = 1, units = self.scaling.objective / self.filter.objective
        cdef double size = max_abs(self.layout.n, step.d)
        cdef bint may_correct = self.settings.enhanced and not self.layout.affine
        cdef int j, kind
        self.h, self.f = self.filter.h(current), self.filter.f(current)
        self.slope, self.curvature = step.slope * units, step.curvature * units
        self.is_curved = self.has_left_domain = False
        self.margin_price = self._price_of_margins(current) / self.filter.objective
        if self.settings.enhanced and not self.layout.affine and size > FURTHEST:
            t = FURTHEST / size
        for j in range(self.layout.n if is_first and not self.layout.affine else 0):
            if self.layout.damping[j] == 1 and t * fabs(step.d[j]) > 1:
                t = 1 / fabs(step.d[j])
        while (t >= self._shortest() or t * size >= 1) and t * size > DBL_EPSILON / 4:
            if self.subproblem.clock.expired():
                break
            if self._move(current, step, t, trial):
                kind = self._judge(trial, t)
                if kind == REJECTED:
                    self._note_rejected(trial)
                if (kind == REJECTED and may_correct and t * size <= CORRECTED_RANGE
                        and self.filter.h(trial) > (1 - t) * self.h + NEGLIGIBLE_VIOLATION):
                    may_correct = False
                    if self._second_order(current, step, t, trial):
                        continue
                if kind != REJECTED:
                    self.length = t
                    if kind == F_TYPE and t == 1 and self.settings.enhanced:
                        self._lengthen(current, step, trial)
                    if self.model.differentiate(trial):
                        return kind
            else:
                self.has_left_domain = True
                if self.has_kept_rows and may_correct and t * size <= CORRECTED_RANGE:
                    may_correct = False
                    if self._second_order(current, step, t, trial):
                        continue
            t /= 2
        return REJECTED

    cdef void _note_rejected(self, Point trial) noexcept nogil:
        if self.filter.h(trial) == 0 and not (self.has_lowest and self.lowest.f <= trial.f):
            copy(self.layout.n, trial.x, self.lowest.x)
            self.lowest.f, self.has_lowest = trial.f, True

    cdef double _price_of_margins(self, Point point) noexcept nogil:
        """What f must rise for a step inside the margins. The filter's h does not see them."""
        cdef int row
        cdef double price = 0
        if not point.has_margins:
            return 0
        for row in range(self.layout.rows):
            if row >= self.layout.scalars or point.c[row] + point.margins[row] > 0:
                price += point.z[row] * point.margins[row]
        return 2 * SAFETY * price

    cdef double _shortest(self) noexcept nogil:
        """The paper's t_min (1.3), with a floor."""
        cdef double t = 1 - self.settings.beta
        if self.curvature > 0:
            t = min(t, self.h / ((self.layout.equalities + 1) * self.curvature))
        if self.slope < 0:
            t = min(t, self.settings.gamma * self.h / -self.slope,
                    self.settings.delta * self.h * self.h / -self.slope)
        return max(t / 2, SHORTEST)

    cdef bint _move(self, Point current, Step step, double t, Point trial) except -1 nogil:
        cdef int j
        cdef double change
        for j in range(self.layout.n):
            change = t * step.d[j]
            if self.is_curved:
                change += t * t * (self.corrected.d[j] - step.d[j])
            trial.x[j] = current.x[j] + self.scaling.variables[j] * change
        self.layout.clip_to_bounds(trial.x)
        return self.model.evaluate(trial)

    cdef int _judge(self, Point trial, double t) noexcept nogil:
        cdef double h = self.filter.h(trial), f = self.filter.f(trial)
        cdef double predicted = -t * (self.slope + t * self.curvature / 2)
        cdef double rounding = 10 * self.model.objective_precision * fabs(self.f) + self.margin_price
        cdef bint switching = predicted > self.settings.delta * self.h * self.h
        cdef bint sufficient_decrease = self.f - f + rounding >= self.settings.eta * predicted
        if h < NEGLIGIBLE_VIOLATION:
            h = 0
        if not (self.filter.pairs.admits(h, f - rounding)
                and self.filter.pairs.improves_on(h, f - rounding, self.h, self.f)):
            return REJECTED
        if not switching:
            return H_TYPE
        self.ratio = (self.f - f) / predicted
        return F_TYPE if sufficient_decrease else REJECTED

    cdef bint _second_order(self, Point current, Step step, double t, Point trial) except -1 nogil:
        """Second-order correction: go on along an arc that follows the constraints."""
        cdef int j
        cdef double correction = 0
        self.corrected.assign(step)
        self.qsd.shift_constraints(trial, step.d, t)
        self.is_curved = self.subproblem.correct(self.corrected)
        self.qsd.linearise(current)
        for j in range(self.layout.n):
            correction = max(correction, fabs(self.corrected.d[j] - step.d[j]))
        self.is_curved &= t * correction <= LARGEST_CORRECTION * max_abs(self.layout.n, step.d)
        return self.is_curved

    cdef int _lengthen(self, Point current, Step step, Point trial) except -1 nogil:
        """Double the step along a flat valley, while f falls and h does not grow."""
        cdef double t
        while self.ratio > STILL_STEEP and self.length < LONGEST:
            t = 2 * self.length
            if not (self._move(current, step, t, self.further) and self.further.f < trial.f
                    and self.filter.h(self.further)
                    <= max(self.filter.h(trial), NEGLIGIBLE_VIOLATION)):
                break
            trial.assign(self.further)
            self.length = t
            self.ratio = 2 * (self.f - self.filter.f(trial)) / (-t * self.slope)
        return 0
