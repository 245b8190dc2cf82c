"""Finds the search direction: SCS solves the convex QSD, and Newton's method refines that."""

from libc.math cimport INFINITY

from sdpfilter._core.qsd.conic cimport ScsMeter
from sdpfilter._core.qsd.quadratic cimport ACCURATE, FAILED, INCONSISTENT, ROUGH
from sdpfilter._core.linalg.vectors cimport clear, clip, copy, max_abs, rescale

from sdpfilter._core.qsd.sparse_plan import sparse_plans

cdef double LOOSEST = 1e-3, TIGHTEST = 1e-12  # SCS's tolerance
cdef double FORCING = 0.03  # and its ratio to the KKT error
cdef double FEWEST_ITERATIONS = 2, MOST_ITERATIONS = 5000
cdef double STEPS_PER_POLISH = 2, LEAST_SHARE = 0.01
cdef double LINEAR_SHARE = 0.2  # a linear SDP needs full accuracy, which SCS seldom reaches in time
cdef double INACTIVE_MULTIPLIER = 0.1  # scaled; below it the inequalities may well not bind
cdef double WARM_MARGIN = 1e-3, COLD_MARGIN = 1, WIDE_MARGIN = 1e3
# A start too far inside costs a Newton step per decade, and one too near the boundary jams.
cdef double FAR_RESIDUAL = 1e-2, LINEAR_MARGIN = 300
cdef double LINEAR_ACCURACY = 1e-4, BEST_ACCURACY = 1e-6  # of the polish, relative to tol
cdef double SPARSE_ACCURACY = 0.03  # there each digit takes a costly step; ten times as much will do


cdef class Subproblem:
    def __cinit__(self, Quadratic qsd not None, ReducedSystem reduced not None,
                  ScsMeter meter not None, bint enhanced, bint is_limited, double tol):
        self.tol = tol
        self.layout = qsd.layout
        self.clock = reduced.clock
        self.qsd = qsd
        self.enhanced = enhanced
        self.conic = ConicSolver(self.layout, self.clock, meter,
                                 enhanced and (is_limited or not reduced.available))
        self.polisher = Polisher(reduced)
        if self.layout.linear and enhanced and reduced.available:
            plans = sparse_plans(self.layout.structure, reduced.schur_cost)
            self.sparse = SparseInterior(qsd, reduced, plans) if plans else None
        self.reduced = reduced
        self.convex_step, self.inactive_step = Step(self.layout), Step(self.layout)

    cdef void reset(self) noexcept nogil:
        self.share = LINEAR_SHARE if self.layout.linear else 1

    cdef bint can_polish(self) noexcept nogil:
        return (self.reduced.available and not self.qsd.has_low_rank
                and (self.enhanced or self.layout.rows == 0))

    cdef int solve(self, double error, Step step) except -1 nogil:
        """Solve to an accuracy that suits the KKT `error`. Returns a `Quality`."""
        cdef double eps = clip(FORCING * error, TIGHTEST, LOOSEST), iterations = MOST_ITERATIONS
        cdef int quality = FAILED
        if self._looks_inactive() and self._solve_inactive(self.qsd.has_exact, step):
            self.convex_quality = FAILED  # there is no answer from SCS to fall back on
            return ACCURATE
        if self.layout.linear or not self.enhanced:
            eps = min(eps, max(self.tol / 10, TIGHTEST))
        if not self.can_polish():  # a step gains about error^2, which SCS's own error must not swamp
            eps = min(eps, max(error * error / 10, TIGHTEST))
        if self.can_polish():  # SCS goes on for as long as it is the cheaper of the two
            iterations = self._budget()
        if self.layout.rows or self.qsd.has_low_rank:  # SCS needs at least one row
            quality = self.conic.solve(self.qsd, eps, <int> iterations, step)
        self.share = 1 if quality == ACCURATE else max(self.share / 4, LEAST_SHARE)
        self.convex_step.assign(step)
        self.convex_quality = quality
        if quality == INCONSISTENT or not self.can_polish() or self.clock.expired():
            return quality
        if self.qsd.has_exact and not self.qsd.exact_is_convex:
            if self._polish(True, quality, step) in (ACCURATE, ROUGH):
                return ACCURATE
        return quality if quality == ACCURATE else self._solve_safely(step)

    cdef double _budget(self) noexcept nogil:
        """SCS's iterations, as a multiple of a Newton step that shrinks while they do not suffice."""
        return clip(self.conic.iterations_for(self.share * STEPS_PER_POLISH * self.reduced.cost),
                    FEWEST_ITERATIONS, MOST_ITERATIONS)

    cdef bint _looks_inactive(self) noexcept nogil:
        cdef int first = self.layout.equalities
        return (self.layout.rows and self.can_polish() and not self.layout.linear
                and max_abs(self.layout.rows - first, self.qsd.z + first) < INACTIVE_MULTIPLIER)

    cdef bint _solve_inactive(self, bint exact, Step step) except -1 nogil:
        """One linear solve for the equalities. If it meets the inequalities, it solves the QSD."""
        cdef const double* hessian = self.qsd.exact if exact else self.qsd.convex
        cdef double* c = self.inactive_step.s
        cdef int first = self.layout.equalities
        self.is_at_answer = False
        if not self.reduced.solve_equalities(self.qsd.jacobian, hessian, self.qsd.shift,
                                             self.qsd.gradient, self.qsd.c):
            return False
        copy(self.layout.rows, self.qsd.c, c)
        self.layout.add_product(self.qsd.jacobian, self.reduced.d, c)
        if not (max_abs(first, c) <= self.tol * BEST_ACCURACY and self.layout.is_interior(c)):
            return False
        clear(first, c)
        rescale(self.layout.rows, -1, c)
        step.assign(self.inactive_step)
        copy(self.layout.n, self.reduced.d, step.d)
        copy(first, self.reduced.z, step.z)
        self.qsd.measure(step, hessian, self.qsd.shift)
        step.is_exact, step.is_polished = exact, True
        return True

    cdef bint fall_back(self, Step step) except -1 nogil:
        """Replace a rejected step by a safer one, if there is one."""
        return (self.can_polish() and (step.is_exact or not step.is_polished)
                and self._solve_safely(step) in (ACCURATE, ROUGH))

    cdef int _solve_safely(self, Step step) except -1 nogil:
        """The convex QSD's solution, as accurate as it can be had."""
        cdef int quality = self._polish_sparsely(step)
        if quality == FAILED:
            step.assign(self.convex_step)
            quality = self._polish(False, self.convex_quality, step)
        if quality == FAILED and self.convex_quality != FAILED:
            quality = self._polish(False, FAILED, step)
        if quality == FAILED and self.layout.linear:
            quality = self._polish(False, INCONSISTENT, step)
        if quality == FAILED and self.convex_quality == ACCURATE:
            step.assign(self.convex_step)
            step.is_polished = True  # no further attempt would do better
            return ROUGH
        return quality

    cdef int _polish(self, bint exact, int quality, Step step) except -1 nogil:
        """Start from `step` if its `quality` allows; else from zero, far inside if INCONSISTENT."""
        cdef double accuracy = self.tol * (LINEAR_ACCURACY if self.layout.linear else BEST_ACCURACY)
        cdef double margin
        accuracy *= self.qsd.cancellation
        if quality == ACCURATE or quality == ROUGH:
            margin = clip(step.residual, WARM_MARGIN, COLD_MARGIN)
            if self.layout.linear and step.residual > FAR_RESIDUAL:
                margin = LINEAR_MARGIN
            if exact:  # the answer will move by about its own length
                margin = max(margin, min(1, max_abs(self.layout.n, step.d)) / 10)
        else:
            margin = COLD_MARGIN if quality == FAILED else WIDE_MARGIN
            clear(self.layout.n, step.d)
            clear(self.layout.rows, step.s)
            clear(self.layout.rows, step.z)
        quality = self.polisher.polish(self.qsd, exact, margin, accuracy, step)
        self.is_at_answer = quality == ACCURATE
        return quality

    cdef int _polish_sparsely(self, Step step) except -1 nogil:
        """For a linear SDP that SCS has left far from solved. Returns a `Quality`."""
        cdef double error, accuracy = self.tol * SPARSE_ACCURACY
        cdef int quality
        if self.sparse is None or max_abs(self.layout.hessian_size, self.qsd.convex):
            return FAILED
        if self.convex_quality != FAILED and self.convex_step.residual < FAR_RESIDUAL:
            return FAILED
        step.assign(self.convex_step)
        if self.convex_quality == FAILED:
            clear(self.layout.n, step.d)
            clear(self.layout.rows, step.z)
        error = self.sparse.polish(LINEAR_MARGIN, accuracy, step)
        if error == INFINITY:
            return FAILED
        if error > 10 * accuracy:
            quality = self.polisher.polish(self.qsd, False, 0, accuracy, step)
            if quality != FAILED:
                return quality
        self.qsd.set_slacks(step)
        self.qsd.measure(step, self.qsd.convex, self.qsd.shift)
        step.is_polished = True
        return ACCURATE if error <= 10 * accuracy else ROUGH

    cdef bint correct(self, Step step) except -1 nogil:
        """Solve again, from `step`, after the constraints' constant terms have changed."""
        cdef int quality
        if step.is_polished and self.can_polish():
            if self.is_at_answer:
                return self.polisher.correct(self.qsd, step)
            if self._looks_inactive() and self._solve_inactive(step.is_exact, step):
                return True
            self.layout.project(step.s)
            return self._polish(step.is_exact, ACCURATE, step) in (ACCURATE, ROUGH)
        quality = self.conic.solve_again(self.qsd, step)
        return quality == ACCURATE or quality == ROUGH
