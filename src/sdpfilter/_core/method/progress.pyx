"""Tells from the iterates whether it is worth going on."""

from libc.math cimport INFINITY, fabs

cdef enum:
    GOOD_ENOUGH_STEPS = 3  # spent on the measure of progress, once the test is passed
    MOST_IDLE_STEPS = 30  # steps that improve neither f, h nor the KKT error
    MOST_STRAYS = 2  # rescalings with the violation rising and no feasible point between

cdef double CLEAR_GAIN = 0.1, ERROR_GAIN = 0.5, VIOLATION_GAIN = 0.9


cdef class Progress:
    def __cinit__(self, double tol):
        self.tol = tol

    cdef void reset(self) noexcept nogil:
        self.least_error = self.marked_error = self.paced_error = INFINITY
        self.idle = self.good_steps = self.slow_steps = 0
        self.marked_f = self.marked_infeasibility = self.feasible_f = INFINITY
        self.rescaled_violation, self.diverged_steps, self.strays = 0, 0, 0

    cdef void note(self, double f, double error, double infeasibility, bint is_good,
                   bint has_diverged) noexcept nogil:
        """Of each iterate. One that `is_good` would do as the answer."""
        self.least_error = min(self.least_error, error)
        self.good_steps += is_good
        self.diverged_steps += has_diverged
        self.idle += 1
        self.slow_steps += 1
        if error < CLEAR_GAIN * self.paced_error:
            self.paced_error, self.slow_steps = error, 0
        if infeasibility <= self.tol:
            self.strays, self.rescaled_violation = 0, 0
            if f < self.feasible_f - self.tol * fabs(f):
                self.feasible_f, self.idle = f, 0
        if (error < ERROR_GAIN * self.marked_error
                or f < self.marked_f - self.tol * fabs(self.marked_f)
                or self.tol < infeasibility < VIOLATION_GAIN * self.marked_infeasibility):
            self.marked_f, self.marked_infeasibility = f, infeasibility
            self.marked_error = min(self.marked_error, error)
            self.idle = 0

    cdef void note_rescaling(self, double violation) noexcept nogil:
        """New units can make any violation look small, so the true one is watched across them."""
        self.strays += violation > self.rescaled_violation
        self.rescaled_violation = violation

    cdef void settle(self) noexcept nogil:
        """Spend no more steps on the measure of progress."""
        self.good_steps = GOOD_ENOUGH_STEPS + 1

    cdef bint has_tried_enough(self) noexcept nogil:
        return self.good_steps > GOOD_ENOUGH_STEPS

    cdef bint has_stalled(self) noexcept nogil:
        return max(self.idle, self.diverged_steps) >= MOST_IDLE_STEPS

    cdef bint has_strayed(self) noexcept nogil:
        """Whether x is running away through infeasible points."""
        return self.strays >= MOST_STRAYS
