"""Controller design as a problem over the controller's free entries or parameters.

The objective is the highest level among some terms, and is +inf outside the stable set. Limits are
walls with a logarithmic barrier in front of them, so every iterate meets them.
"""

from libc.math cimport INFINITY, asinh, expm1, hypot, log, log1p
from libc.string cimport memcmp

from sdpfilter._core.linalg.vectors cimport axpy, clear, copy, dot
from sdpfilter._core.problem.model cimport Model, Point
from sdpfilter._core.runtime.memory cimport data_of
from sdpfilter.control._norms.terms cimport ABSCISSA, Case, Term

from sdpfilter._core.problem.structure import Structure

cpdef enum Aim:
    STABILISE = 0  # the cases' slack, with no wall but the bounds
    SATISFY = 1  # the terms with limits
    MINIMISE = 2  # the objectives

cdef double RUNAWAY_PRICE = 1e-15  # per squared scaled gain; bites where rounding would take over


cdef class SynthesisModel(Model):
    """The entries are ``offset + basis @ x``. They are the gain, or `shaping`'s rows at them are.

    `scales` are the entries' natural sizes.
    `value` is the worst measure itself at the last point, and `least_slack` the poles' scaled room.
    """

    cdef list owners
    cdef void** cases
    cdef void** terms
    cdef int case_count, term_count, entry_count, links, worst
    cdef int* link_entries
    cdef int* link_variables
    cdef double* link_values
    cdef double* offset
    cdef double* lower
    cdef double* upper
    cdef double* scales
    cdef double* entries
    cdef double* entry_gradient
    cdef double* last_x
    cdef Model shaping
    cdef Point shaped
    cdef bint is_current, has_walls
    cdef Aim goal
    cdef double barrier
    cdef readonly double value, level, least_slack

    def __init__(self, list cases, list terms, offset, basis, lower, upper, scales,
                 Model shaping=None):
        Model.__init__(self, Structure.unconstrained(basis.shape[1]))
        self.knows_objective_hessian = self.knows_hessian = False
        self.owners, self.case_count, self.term_count = cases + terms, len(cases), len(terms)
        self.cases = <void**> self.arena._allocate(len(self.owners), sizeof(void*))
        self.terms = self.cases + self.case_count
        for index, owner in enumerate(self.owners):
            self.cases[index] = <void*> owner
        self.entry_count, self.links = len(offset), basis.nnz
        self.link_entries = self.arena.copy_ints(basis.row)
        self.link_variables = self.arena.copy_ints(basis.col)
        self.link_values = self.arena.copy_doubles(basis.data)
        self.offset = self.arena.copy_doubles(offset)
        self.lower, self.upper = self.arena.copy_doubles(lower), self.arena.copy_doubles(upper)
        self.scales = self.arena.copy_doubles(scales)
        self.entries = self.arena.doubles(self.entry_count)
        self.entry_gradient = self.arena.doubles(self.entry_count)
        self.last_x = self.arena.doubles(self.layout.n)
        self.shaping, self.shaped = shaping, None if shaping is None else Point(shaping.layout)

    def aim(self, Aim goal, double barrier):
        """Choose what to minimise, and the barrier's weight."""
        self.goal, self.barrier, self.is_current = goal, barrier, False
        self.has_walls = goal != STABILISE and (
            barrier > 0 or not self.term_count or (<Term> self.terms[0]).measure != ABSCISSA)

    def forget(self):
        """Drop the remembered peaks, so that a search does not depend on the one before it."""
        cdef Term term
        self.evaluations, self.cutoff, self.is_current = 0, INFINITY, False
        if self.shaping is not None:
            self.shaping.release()
        for term in self.owners[self.case_count:]:
            if term.hinf is not None:
                term.hinf.peak_count = 0

    def at(self, x):
        """The objective at x, which also sets `value`, `level` and `least_slack`."""
        cdef double f
        self.values(data_of(x, self.layout.n), &f, NULL)
        return f

    cdef int values(self, const double* x, double* f, double* c) except -1 nogil:
        cdef int k
        cdef double* gain = self.entries
        copy(self.entry_count, self.offset, self.entries)
        for k in range(self.links):
            self.entries[self.link_entries[k]] += self.link_values[k] * x[self.link_variables[k]]
        if self.shaping is not None:
            gain = self.shaped.c
            self.shaping.values(self.entries, f, gain)
        copy(self.layout.n, x, self.last_x)
        f[0] = RUNAWAY_PRICE * dot(self.layout.n, x, x) + self._bound_barrier(NULL)
        self.least_slack = -INFINITY
        if f[0] < INFINITY:
            f[0] += self._close(gain)
        if f[0] < INFINITY and self.goal != STABILISE:
            f[0] = self._measure(f[0])
        self.is_current = f[0] < self.cutoff
        if f[0] == INFINITY:
            self.value = self.level = INFINITY
        return 0

    cdef double _bound_barrier(self, double* gradient) noexcept nogil:
        cdef int k, side
        cdef double total = 0, room, scale
        for k in range(self.entry_count):
            for side in range(2):
                scale = self.upper[k] if side else self.lower[k]
                room = scale - self.entries[k] if side else self.entries[k] - scale
                if room == INFINITY:
                    continue
                if not room > 0:
                    return INFINITY
                scale = min(self.upper[k] - self.lower[k], hypot(scale, self.scales[k]))
                total += self.barrier * log1p(scale / room)
                if gradient != NULL:
                    gradient[k] += (2 * side - 1) * self.barrier * scale / (room * (room + scale))
        return total

    cdef double _close(self, const double* gain) noexcept nogil:
        """Close every loop. Returns the poles' barrier, or their level if that is the aim."""
        cdef int k
        cdef double total = 0, slack, least = INFINITY
        for k in range(self.case_count):
            if not (<Case> self.cases[k]).close(gain):
                return INFINITY
            slack = (<Case> self.cases[k]).slack
            if slack < least:
                least, self.value, self.worst = slack, (<Case> self.cases[k]).abscissa, k
            if self.has_walls:
                if not (slack > 0 and (<Case> self.cases[k]).prepare_norms()):
                    return INFINITY
                total += self.barrier * log1p(1 / slack)
        self.least_slack, self.level = least, -asinh(least)
        return self.level if self.goal == STABILISE else total

    cdef double _measure(self, double total) noexcept nogil:
        cdef int k
        cdef double level
        for k in range(self.term_count if self.goal == MINIMISE else 0):
            if not (<Term> self.terms[k]).is_objective:
                level = (<Term> self.terms[k]).evaluate(0)
                if not level < 0:
                    return INFINITY
                total -= self.barrier * log(-expm1(level))
        self.level = -INFINITY
        for k in range(self.term_count):
            if (<Term> self.terms[k]).is_objective == (self.goal == MINIMISE):
                level = (<Term> self.terms[k]).evaluate(self.cutoff - total)
                if level > self.level:
                    self.level, self.value, self.worst = level, (<Term> self.terms[k]).value, k
                if total + level > self.cutoff:
                    break
        return total + self.level

    cdef int derivatives(self, const double* x, double* gradient, double* jacobian) except -1 nogil:
        cdef int k
        cdef double f = 0
        cdef double* by_gain = self.entry_gradient if self.shaping is None else self.shaped.z
        if not self.is_current or memcmp(x, self.last_x, self.layout.n * sizeof(double)):
            self.values(x, &f, NULL)
        clear(self.layout.n, gradient)
        if f == INFINITY:
            gradient[0] = INFINITY
            return 0
        clear(self.entry_count, self.entry_gradient)
        if self.shaping is not None:
            clear(self.shaping.layout.rows, by_gain)
        self._bound_barrier(self.entry_gradient)
        for k in range(0 if self.goal == STABILISE else self.term_count):
            if k == self.worst:
                (<Term> self.terms[k]).add_gradient(1, by_gain)
            elif self.goal == MINIMISE and not (<Term> self.terms[k]).is_objective:
                (<Term> self.terms[k]).add_gradient(
                    self.barrier / expm1(-(<Term> self.terms[k]).level), by_gain)
        for k in range(self.case_count):
            self._finish_case(<Case> self.cases[k], k == self.worst, by_gain)
        if self.shaping is not None:
            self.shaping.derivatives(self.entries, self.shaped.gradient, self.shaped.jacobian)
            self.shaping.layout.add_adjoint(self.shaped.jacobian, by_gain, self.entry_gradient)
        axpy(self.layout.n, 2 * RUNAWAY_PRICE, x, gradient)
        for k in range(self.links):
            gradient[self.link_variables[k]] += (
                self.link_values[k] * self.entry_gradient[self.link_entries[k]])
        return 0

    cdef void _finish_case(self, Case case, bint is_worst, double* by_gain) noexcept nogil:
        cdef double multiplier = 0  # on the slowest pole
        if self.has_walls:
            multiplier = self.barrier / (case.slack * (1 + case.slack))
        elif is_worst and self.goal == STABILISE:
            multiplier = 1 / hypot(1, case.slack)
        if multiplier:
            case.loop.add_rate_gradient(case.slowest, multiplier / case.unit, case.part)
        case.add_part(by_gain)
