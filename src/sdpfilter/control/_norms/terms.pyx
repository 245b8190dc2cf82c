"""A closed loop with the room that its poles have, and the measures taken of it."""

from libc.math cimport INFINITY, asinh, cosh, exp, fabs, hypot, log

from sdpfilter._core.linalg.vectors cimport clear, dot
from sdpfilter._core.runtime.memory cimport data_of

import numpy as np

cdef double ROUNDING_MARGIN = 1e-13, STABILITY_MARGIN = 1e-8
cdef double TINY = 1e-150
cdef double MOST_AMPLIFIED = 1e6  # by (I - F D22)^-1: a wall well inside what verification accepts


cdef class Case:
    """`unit` is the plant's typical rate, and `decay` how far left the poles must lie.

    `abscissa`, `damping` and `slack` leave out the `fixed` poles, which no gain moves. Gains and
    their gradients are by rows. `absorbed` is a D22 that was left out of the plant, for the gain to
    make up for afterwards.
    """

    def __cinit__(self, plant, double unit, double decay, fixed, absorbed=None):
        self.arena = Arena()
        self.is_dual = plant.nw > plant.nz  # the norms cost less with few inputs
        self.loop = ClosedLoop(plant, self.is_dual, unit)
        self.unit, self.decay, self.fixed_count = unit or 1, decay, len(fixed)
        self.fixed = self.arena.copy_doubles(np.array(fixed, complex).view(float))
        self.gain, self.part = self.arena.doubles(plant.nu * plant.ny), self.arena.doubles(
            plant.nu * plant.ny)
        self.is_fixed = self.arena.ints(plant.nx)
        d22 = plant.D22 if absorbed is None else absorbed
        self.feedthrough = self.arena.copy_doubles(d22.T if self.is_dual else d22)

    def follow(self, Case earlier not None):
        """Take over the Schur form of a case with the same feedback loop, which is closed first."""
        if (earlier.is_dual, earlier.loop.n) == (self.is_dual, self.loop.n):
            self.loop.leader = earlier.loop
        return self.loop.leader is not None

    def slack_at(self, gain):
        """The poles' scaled room under this gain: positive if they lie where they must."""
        gain = np.ascontiguousarray(gain, float)
        return self.slack if self.close(data_of(gain, self.loop.nu * self.loop.ny)) else -INFINITY

    cdef bint close(self, const double* gain) noexcept nogil:
        cdef int i, j, nu = self.loop.nu, ny = self.loop.ny
        self.rows = gain
        for i in range(0 if self.is_dual else nu):
            for j in range(ny):
                self.gain[j * nu + i] = gain[i * ny + j]
        if not self.loop.close(gain if self.is_dual else <const double*> self.gain):
            return False
        # The trace of (I - F D22)^-1 - I, which grows without limit as the loop becomes ill-posed.
        if fabs(dot(nu * ny, self.loop.effective, self.feedthrough)) > MOST_AMPLIFIED:
            return False
        self._survey_poles()
        self.slack = min((-self.abscissa - self.decay - ROUNDING_MARGIN * self.loop.size) / self.unit
                         - STABILITY_MARGIN, 1 / TINY)
        return True

    cdef void _survey_poles(self) noexcept nogil:
        cdef int i, k, nearest
        cdef double least, distance
        cdef double complex rate
        for i in range(self.loop.n):
            self.is_fixed[i] = False
        for k in range(self.fixed_count):
            least, nearest = INFINITY, 0
            for i in range(self.loop.n):
                distance = hypot(self.loop.real[i] - self.fixed[2 * k],
                                 self.loop.imaginary[i] - self.fixed[2 * k + 1])
                if distance < least and not self.is_fixed[i]:
                    least, nearest = distance, i
            self.is_fixed[nearest] = True
        self.abscissa, self.damping, self.slowest, self.least_damped = -INFINITY, 1, 0, 0
        for i in range(self.loop.n):
            if self.is_fixed[i]:
                continue
            rate = self.loop.rate(i)
            if rate.real > self.abscissa:
                self.abscissa, self.slowest = rate.real, i
            if -rate.real < self.damping * hypot(rate.real, rate.imag):
                self.damping, self.least_damped = -rate.real / hypot(rate.real, rate.imag), i

    cdef bint prepare_norms(self) noexcept nogil:
        return not self.has_norms or (self.loop.abscissa < 0 and self.loop.to_continuous())

    cdef void add_part(self, double* gradient) noexcept nogil:
        """Hand over what has gathered in `part`."""
        cdef int i, j, nu = self.loop.nu, ny = self.loop.ny
        self.loop.chain(self.part)
        for j in range(ny):
            for i in range(nu):
                gradient[j * nu + i if self.is_dual else i * ny + j] += self.part[j * nu + i]
        clear(nu * ny, self.part)


cdef class Term:
    """A measure to minimise, or with a `limit` one to keep. Its `level` is 0 at the limit.

    `excess` is the same in the measure's own terms, where the level is a smoother stand-in.
    Subclasses have the measures from `BAND` on, and take their `details`.
    """

    def __cinit__(self, Case case not None, Measure measure, limit=None, *details):
        self.case, self.measure, self.is_objective = case, measure, limit is None
        self.limit = 1 if limit is None else limit
        case.has_norms |= measure not in (ABSCISSA, DAMPING, EXPRESSION)
        if measure == H2:
            self.h2 = H2Norm(case.loop)
        elif measure == HINF:
            self.hinf = HinfNorm(case.loop)

    def measured(self, gain):
        """The level and the excess under this gain; infinite if the loop has no such measure."""
        gain = np.ascontiguousarray(gain, float)
        if not _measure_at(self, data_of(gain, self.case.loop.nu * self.case.loop.ny)):
            return INFINITY, INFINITY
        return self.level, self.excess

    cdef double evaluate(self, double cutoff) noexcept nogil:
        """The level, or any level above `cutoff`."""
        if self.measure == ABSCISSA:
            self.value = self.case.loop.abscissa
            self.level = asinh(self.value / self.case.unit)
        elif self.measure == DAMPING:
            self.value = self.case.damping
            self.level = self.limit - self.value
        else:
            self.value = (self.h2.evaluate() if self.measure == H2
                          else self.hinf.evaluate(self.limit * exp(cutoff)))
            self.level = log(self.value / self.limit + TINY)
        self.excess = self.level
        return self.level if self.level == self.level else INFINITY

    cdef void add_gradient(self, double weight, double* by_rows) noexcept nogil:
        """Of the level, to the case's `part`, or to the gradient by the gain and the rows after it."""
        cdef double complex rate
        cdef double speed
        cdef double* part = self.case.part
        if self.measure == ABSCISSA:
            self.case.loop.add_rate_gradient(
                self.case.loop.slowest, weight / hypot(self.case.unit, self.value), part)
        elif self.measure == H2:
            self.h2.add_gradient(weight / (self.value + TINY), part)
        elif self.measure == HINF:
            self.hinf.add_gradient(weight / (self.value + TINY), part)
        elif self.value < 1:
            rate = self.case.loop.rate(self.case.least_damped)
            speed = hypot(rate.real, rate.imag)
            self.case.loop.add_rate_gradient(
                self.case.least_damped,
                weight / speed * (1 - rate.real / (speed * speed) * rate.conjugate()), part)


cdef class ExpressionTerm(Term):
    """An expression of the controller's parameters, which is a `row` after the gain's entries.

    The level is about the logarithm of its distance from `origin`, where that is over `scale`.
    """

    cdef int row
    cdef double origin, scale

    def __cinit__(self, Case case not None, Measure measure, limit, int row, double origin,
                  double scale):
        self.row, self.origin, self.scale = row, origin, scale

    cdef double evaluate(self, double cutoff) noexcept nogil:
        self.level = asinh((self.case.rows[self.row] - self.origin) / self.scale)
        self.value = exp(self.level)
        return self.level if fabs(self.level) < INFINITY else INFINITY

    cdef void add_gradient(self, double weight, double* by_rows) noexcept nogil:
        by_rows[self.row] += weight / (self.scale * cosh(self.level))


cdef bint _measure_at(Term term, const double* gain) noexcept:
    return term.case.close(gain) and term.case.prepare_norms() and term.evaluate(INFINITY) < INFINITY


def norm_of(plant, gain, Measure measure, double rate=0):
    """Of one closed loop; infinite unless it is stable. `rate` is the plant's typical one."""
    cdef Term term = Term(Case(plant, rate, 0, ()), measure)
    gain = np.ascontiguousarray(gain, float)
    return term.value if _measure_at(term, data_of(gain, plant.nu * plant.ny)) else INFINITY


def gradients_of(plant, gains, Measure measure):
    """Of the norm, for each row that is a stabilising gain; else NaN."""
    cdef Term term = Term(Case(plant, 0, 0, ()), measure)
    cdef int size = plant.nu * plant.ny
    gradients = np.zeros((len(gains), size))
    for gain, gradient in zip(np.ascontiguousarray(gains, float), gradients):
        if _measure_at(term, data_of(gain, size)):
            term.add_gradient(term.value, NULL)
            term.case.add_part(data_of(gradient, size))
        else:
            gradient[:] = np.nan
    return gradients
