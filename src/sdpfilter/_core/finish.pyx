"""The Newton finish: a few full Newton steps, kept only if they pay.

The steps are tentative. They count only if every one had the inertia of a minimum, and if
they end well below the least KKT error so far without raising the exact penalty function.
So they are kept infinitely often only if that error tends to zero, and the filter method's
global convergence stands.
"""

from libc.math cimport INFINITY, fabs

from sdpfilter._core.vectors cimport dot, max_abs

cdef double LONGEST_STEP = 1  # scaled; Newton's method is local
cdef double CONTRACTION = 0.7
# The weight of A(x) beside Z in telling what is active. After a Newton step Z has the right rank;
# after a subproblem it has small eigenvalues left over, which A(x) must outvote.
cdef double TRUST_MULTIPLIERS = 1e-4, TRUST_SUBPROBLEM = 1e-2


cdef class NewtonFinish:
    def __cinit__(self, NewtonStep newton not None, Optimality optimality not None):
        self.newton = newton
        self.optimality = optimality
        self.model = optimality.model
        self.scaling = optimality.scaling
        self.p0, self.p1, self.p2, self.p3, self.p4, self.p5 = [
            Point(self.model.layout) for _ in range(MOST_NEWTON_STEPS)]

    cdef void* point(self, int index) noexcept nogil:
        cdef void* points[MOST_NEWTON_STEPS]
        points[0], points[1], points[2] = <void*> self.p0, <void*> self.p1, <void*> self.p2
        points[3], points[4], points[5] = <void*> self.p3, <void*> self.p4, <void*> self.p5
        return points[index]

    cdef int attempt(self, Point current, double goal, Py_ssize_t budget,
                     bint is_warm) except -1 nogil:
        """How many steps to keep, to reach a strict error of `goal` or less."""
        cdef int index, kept = 0
        cdef double previous = INFINITY, error
        for index in range(min(budget, MOST_NEWTON_STEPS)):
            if not self._step(<Point> (self.point(index - 1) if index else <void*> current),
                              TRUST_MULTIPLIERS if index or is_warm else TRUST_SUBPROBLEM, index):
                break
            error = self.residuals[index].strict_error
            if error <= goal and (is_warm or self._descends(current, <Point> self.point(index))):
                kept = index + 1
                goal = error
                if error <= self.optimality.tol:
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
        self.residuals[index] = self.optimality.measure(<Point> trial)
        return True

    cdef bint _descends(self, Point current, Point end) noexcept nogil:
        """Whether f rose by no more than removing the violation explains."""
        cdef int k, start, count
        cdef double allowance = 1e-3 * self.optimality.tol * max(
            fabs(current.f), self.optimality.value_floor)
        for k in range(self.model.layout.cones):
            start = self.model.layout.cone_starts[k]
            count = self.model.layout.cone_starts[k + 1] - start
            allowance += 2 * current.excess[k] * max(
                max_abs(count, end.z + start),
                dot(count, end.z + start, self.model.layout.identity + start))
        return end.f <= current.f + allowance
