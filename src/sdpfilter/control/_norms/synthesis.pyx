"""Controller design as a problem over the controller's free entries.

The objective is the logarithm of the worst plant's norm, or its abscissa on a like scale, and is
+inf outside the stable set. Constraints are walls with a logarithmic barrier in front of them,
so every iterate meets them.
"""

from libc.math cimport INFINITY, asinh, exp, hypot, log, log1p
from libc.string cimport memcmp

from sdpfilter.control._norms.h2 cimport H2Norm
from sdpfilter.control._norms.hinf cimport HinfNorm
from sdpfilter.control._norms.loop cimport ClosedLoop
from sdpfilter._core.runtime.memory cimport data_of
from sdpfilter._core.problem.model cimport Model
from sdpfilter._core.linalg.vectors cimport axpy, clear, copy, dot

from sdpfilter._core.problem.structure import Structure

cpdef enum Measure:
    ABSCISSA = 0
    H2 = 1
    HINF = 2

cdef double RUNAWAY_PRICE = 1e-15  # per squared scaled gain; bites where rounding would take over
cdef double ROUNDING_MARGIN = 1e-13, STABILITY_MARGIN = 1e-8
cdef double TINY = 1e-150


cdef class _Case:
    cdef ClosedLoop loop
    cdef H2Norm h2
    cdef HinfNorm hinf
    cdef double unit, decay, slack

    def __cinit__(self, plant, double unit, double decay):
        self.loop = ClosedLoop(plant)
        self.unit, self.decay = unit, decay
        if plant.nw and plant.nz:
            self.h2, self.hinf = H2Norm(self.loop), HinfNorm(self.loop)


cdef class SynthesisModel(Model):
    """The gain, by columns, is ``offset + basis @ x``.

    `units` gives each plant's typical rate and `decays` how far left its poles must lie.
    `value` is the measure itself at the last point, and `least_slack` the poles' scaled room.
    """

    cdef list cases
    cdef void** case_pointers
    cdef int case_count, entries, links, worst
    cdef int* link_entries
    cdef int* link_variables
    cdef double* link_values
    cdef double* offset
    cdef double* lower
    cdef double* upper
    cdef double* gain
    cdef double* gain_gradient
    cdef double* part
    cdef double* last_x
    cdef bint is_current
    cdef Measure measure
    cdef double barrier, hinf_bound
    cdef readonly double value, least_slack

    def __init__(self, plants, units, decays, offset, basis, lower, upper):
        Model.__init__(self, Structure.unconstrained(basis.shape[1]))
        self.knows_objective_hessian = self.knows_hessian = False
        self.cases = [_Case(*case) for case in zip(plants, units, decays)]
        self.case_count, self.entries, self.links = len(plants), len(offset), basis.nnz
        self.case_pointers = <void**> self.arena._allocate(self.case_count, sizeof(void*))
        for index, case in enumerate(self.cases):
            self.case_pointers[index] = <void*> case
        self.link_entries = self.arena.copy_ints(basis.row)
        self.link_variables = self.arena.copy_ints(basis.col)
        self.link_values = self.arena.copy_doubles(basis.data)
        self.offset = self.arena.copy_doubles(offset)
        self.lower, self.upper = self.arena.copy_doubles(lower), self.arena.copy_doubles(upper)
        self.gain, self.part = self.arena.doubles(self.entries), self.arena.doubles(self.entries)
        self.gain_gradient = self.arena.doubles(self.entries)
        self.last_x = self.arena.doubles(self.layout.n)

    def aim(self, Measure measure, double barrier, double hinf_bound=INFINITY):
        """Choose what to minimise, the barrier's weight, and a bound on the H-infinity norm."""
        self.measure, self.barrier, self.hinf_bound = measure, barrier, hinf_bound
        self.is_current = False

    def forget(self):
        """Drop the remembered peaks, so that a search does not depend on the one before it."""
        cdef _Case case
        self.evaluations, self.cutoff, self.is_current = 0, INFINITY, False
        for case in self.cases:
            if case.hinf is not None:
                case.hinf.peak_count = 0

    def at(self, x):
        """The objective at x, which also sets `value` and `least_slack`."""
        cdef double f
        self.values(data_of(x, self.layout.n), &f, NULL)
        return f

    cdef int values(self, const double* x, double* f, double* c) except -1 nogil:
        cdef int k
        copy(self.entries, self.offset, self.gain)
        for k in range(self.links):
            self.gain[self.link_entries[k]] += self.link_values[k] * x[self.link_variables[k]]
        copy(self.layout.n, x, self.last_x)
        f[0] = self._objective(RUNAWAY_PRICE * dot(self.layout.n, x, x) + self._bound_barrier(NULL))
        self.is_current = f[0] < self.cutoff
        if f[0] == INFINITY:
            self.value = INFINITY
        return 0

    cdef double _bound_barrier(self, double* gradient) noexcept nogil:
        cdef int k, side
        cdef double total = 0, room, scale
        for k in range(self.entries):
            for side in range(2):
                scale = self.upper[k] if side else self.lower[k]
                room = scale - self.gain[k] if side else self.gain[k] - scale
                if room == INFINITY:
                    continue
                if not room > 0:
                    return INFINITY
                scale = min(self.upper[k] - self.lower[k], hypot(scale, 1))
                total += self.barrier * log1p(scale / room)
                if gradient != NULL:
                    gradient[k] += (2 * side - 1) * self.barrier * scale / (room * (room + scale))
        return total

    cdef double _objective(self, double total) noexcept nogil:
        cdef int k
        cdef double value, top = -INFINITY
        cdef void* case
        self.least_slack = INFINITY
        for k in range(self.case_count):
            case = self.case_pointers[k]
            total += self._close(<_Case> case) if total < INFINITY else 0
        for k in range(self.case_count):
            case = self.case_pointers[k]
            if not total < INFINITY:
                return INFINITY
            if self.measure == ABSCISSA:
                value = (<_Case> case).loop.abscissa
            elif self.measure == H2:
                value = (<_Case> case).h2.evaluate()
            else:
                value = (<_Case> case).hinf.evaluate(exp(self.cutoff - total))
            if value != value:
                return INFINITY
            if self._level(<_Case> case, value) > top:
                top, self.value, self.worst = self._level(<_Case> case, value), value, k
            if total + top > self.cutoff:
                break
        return total + top

    cdef double _level(self, _Case case, double value) noexcept nogil:
        return -asinh(case.slack) if self.measure == ABSCISSA else log(value + TINY)

    cdef double _close(self, _Case case) noexcept nogil:
        """Close one plant's loop, and return the barrier of its constraints."""
        cdef double total, norm
        if not case.loop.close(self.gain):
            return INFINITY
        case.slack = ((-case.loop.abscissa - case.decay - ROUNDING_MARGIN * case.loop.size)
                      / case.unit - STABILITY_MARGIN)
        self.least_slack = min(self.least_slack, case.slack)
        if self.measure == ABSCISSA and self.hinf_bound == INFINITY:
            return 0
        if not (case.slack > 0 and case.loop.to_continuous()):
            return INFINITY
        total = self.barrier * log1p(1 / case.slack)
        if self.hinf_bound < INFINITY:
            norm = case.hinf.evaluate(self.hinf_bound)
            if not norm < self.hinf_bound:
                return INFINITY
            total -= self.barrier * log1p(-norm / self.hinf_bound)
        return total

    cdef int derivatives(self, const double* x, double* gradient, double* jacobian) except -1 nogil:
        cdef int k
        cdef double f = 0
        if not self.is_current or memcmp(x, self.last_x, self.layout.n * sizeof(double)):
            self.values(x, &f, NULL)
        clear(self.layout.n, gradient)
        if f == INFINITY:
            gradient[0] = INFINITY
            return 0
        clear(self.entries, self.gain_gradient)
        self._bound_barrier(self.gain_gradient)
        for k in range(self.case_count):
            self._add_gradient(<_Case> self.case_pointers[k], k == self.worst)
        axpy(self.layout.n, 2 * RUNAWAY_PRICE, x, gradient)
        for k in range(self.links):
            gradient[self.link_variables[k]] += (
                self.link_values[k] * self.gain_gradient[self.link_entries[k]])
        return 0

    cdef void _add_gradient(self, _Case case, bint is_worst) noexcept nogil:
        cdef double pressure = 0  # on the slowest pole
        clear(self.entries, self.part)
        if self.measure != ABSCISSA or self.hinf_bound < INFINITY:
            pressure = self.barrier / (case.slack * (1 + case.slack))
        if self.hinf_bound < INFINITY:
            case.hinf.add_gradient(self.barrier / (self.hinf_bound - case.hinf.value), self.part)
        if is_worst and self.measure == ABSCISSA:
            pressure += 1 / hypot(1, case.slack)
        elif is_worst and self.measure == H2:
            case.h2.add_gradient(1 / (self.value + TINY), self.part)
        elif is_worst:
            case.hinf.add_gradient(1 / (self.value + TINY), self.part)
        if pressure:
            case.loop.add_abscissa_gradient(pressure / case.unit, self.part)
        case.loop.chain(self.part)
        axpy(self.entries, 1, self.part, self.gain_gradient)
