"""The Newton finish: a few full Newton steps, kept only if they pay.

The steps are tentative. They count only if every one had the inertia of a minimum, and if
they end well below the least KKT error so far without raising the exact penalty function.
So they are kept infinitely often only if that error tends to zero, and the filter method's
global convergence stands.
"""

from libc.math cimport INFINITY, fabs

from sdpfilter._core.linalg.vectors cimport dot, max_abs
from sdpfilter._core.method.journal cimport NEWTON

cdef double LONGEST_STEP = 1  # scaled; Newton's method is local
cdef double CONTRACTION = 0.7  # of successive steps, above which they are not converging
cdef double RANGE = 0.1  # scaled length of a full step, below which the finish is tried
cdef double GAIN = 0.1  # by which it must cut the KKT error
cdef double POLISHED = 0.1  # of the tolerance
cdef int LONGEST_DELAY = 15  # steps between attempts
# The weight of A(x) beside Z in telling what is active. After a Newton step Z has the right rank;
# after a subproblem it has small eigenvalues left over, which A(x) must outvote.
cdef double TRUST_MULTIPLIERS = 1e-4, TRUST_SUBPROBLEM = 1e-2


cdef class NewtonFinish:
    def __cinit__(self, NewtonStep newton not None, Iterate iterate not None):
        self.iterate = iterate
        self.is_possible = newton.hessian.can_be_exact and newton.reduced.has_panels
        self.newton = newton
        self.model, self.tol = iterate.verdict.model, iterate.settings.tol
        self.scaling = iterate.scaling
        self.p0, self.p1, self.p2, self.p3, self.p4, self.p5 = [
            Point(self.model.layout) for _ in range(MOST_NEWTON_STEPS)]

    cdef void reset(self, bint is_warm) noexcept nogil:
        self.is_warm, self.is_near = is_warm, False
        self.delay, self.wait, self.tried_at = 0, 0, -1

    cdef void note_step(self, double t, double size) noexcept nogil:
        self.is_near = t >= 1 and size < RANGE

    cdef void hurry(self) noexcept nogil:
        self.is_near, self.wait = True, 0

    cdef bint run_if_due(self) except -1 nogil:
        """True if it moved the iterate. At a solution, a step or two gain many digits cheaply."""
        if self.iterate.is_finished():
            # A subproblem's small gap can hide an error in x of about its root; a Newton step's cannot.
            return self.run(max(GAIN * self.iterate.error, POLISHED * self.tol))
        return self.run(max(GAIN * self.iterate.progress.least_error, self.tol))

    cdef bint run(self, double goal) except -1 nogil:
        """After a failure it waits ever longer."""
        cdef int index, kept
        cdef bint is_solved = self.iterate.passes()
        cdef Py_ssize_t budget = self.iterate.settings.maxiter - self.iterate.journal.steps
        if (self.tried_at == self.iterate.journal.steps or self.iterate.journal.stop_requested
                or not (self.is_possible and self.newton.hessian.repays()
                        and (self.is_near or self.is_warm or is_solved))):
            return False
        if self.wait and not is_solved:
            self.wait -= 1
            return False
        kept = self._attempt(self.iterate.point, goal, min(budget, 2) if is_solved else budget)
        self.scaling.update(self.iterate.point)
        for index in range(kept):
            if not self.iterate.journal.stop_requested:
                # A point that is left at once needs no second test.
                self.iterate.move_to(<Point> self.point(index), NEWTON, 1, False,
                                     self.residuals + index if index < kept - 1 else NULL,
                                     self.errors[index])
        self.is_warm, self.tried_at = False, self.iterate.journal.steps
        self.wait = self.delay = 0 if kept else min(2 * self.delay + 1, LONGEST_DELAY)
        return kept > 0

    cdef void* point(self, int index) noexcept nogil:
        cdef void* points[MOST_NEWTON_STEPS]
        points[0], points[1], points[2] = <void*> self.p0, <void*> self.p1, <void*> self.p2
        points[3], points[4], points[5] = <void*> self.p3, <void*> self.p4, <void*> self.p5
        return points[index]

    cdef int _attempt(self, Point current, double goal, Py_ssize_t budget) except -1 nogil:
        """How many steps to keep, to reach an error of `goal` or less."""
        cdef int index, kept = 0
        cdef double previous = INFINITY, error
        for index in range(min(budget, MOST_NEWTON_STEPS)):
            if not self._step(<Point> (self.point(index - 1) if index else <void*> current),
                              TRUST_MULTIPLIERS if index or self.is_warm else TRUST_SUBPROBLEM, index):
                break
            error = self.errors[index]
            if error <= goal and (self.is_warm or self._descends(current, <Point> self.point(index))):
                kept = index + 1
                goal = error
                if error <= self.tol:
                    break
            elif self.newton.size > CONTRACTION * previous:
                break
            previous = self.newton.size
        return kept

    cdef bint _step(self, Point origin, double balance, int index) except -1 nogil:
        cdef void* trial = self.point(index)
        if not (self.newton.take(origin, balance, <Point> trial)
                and self.newton.size <= LONGEST_STEP
                and self.model.evaluate(<Point> trial) and self.model.differentiate(<Point> trial)):
            return False
        self.scaling.update(<Point> trial)
        self.errors[index] = self.iterate.measure(<Point> trial, self.residuals + index)
        return True

    cdef bint _descends(self, Point current, Point end) noexcept nogil:
        """Whether f rose by no more than removing the violation explains."""
        cdef int k, start, count
        cdef double allowance = 1e-3 * self.tol * max(
            fabs(current.f), self.iterate.verdict.sizes.first_slope)
        for k in range(self.model.layout.cones):
            start = self.model.layout.cone_starts[k]
            count = self.model.layout.cone_starts[k + 1] - start
            allowance += 2 * current.excess[k] * max(
                max_abs(count, end.z + start),
                dot(count, end.z + start, self.model.layout.identity + start))
        return end.f <= current.f + allowance
