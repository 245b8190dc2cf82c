"""The record of a solve: a row per iterate, the counts, and the best point so far."""

from libc.math cimport INFINITY, fabs
from libc.stdlib cimport free, realloc

from sdpfilter._core.problem.layout cimport Layout
from sdpfilter._core.runtime.memory cimport data_of, to_array

import numpy as np

cdef double EXPLAINED = 10  # times the tolerance

cdef enum:
    WIDTH = 6

ROW = np.dtype([(name, float) for name in
                ("kind", "fun", "violation", "kkt_error", "step", "entered_filter")])
KINDS = ("start", "f-type", "h-type", "recovery", "newton")


cdef class Journal:
    def __cinit__(self, Layout layout not None):
        self.best = Point(layout)

    def __dealloc__(self):
        free(self.rows)

    cpdef void begin(self, object observer):
        """`observer(x, row)` sees each row, and stops the solve by returning true."""
        self.observer = observer
        self.has_observer = observer is not None
        self.stop_requested = self.best_is_feasible = False
        self.best_violation = INFINITY
        self.size = self.steps = 0
        self.f_steps = self.h_steps = self.recovery_steps = self.newton_steps = 0

    cdef void consider(self, Point point, Residuals* residuals, double tol) noexcept nogil:
        """Keep the feasible point of least objective, or else the least infeasible.

        A KKT point beats any other whose objective is lower only by what the tolerance explains.
        """
        cdef double violation = residuals.violation
        cdef bint feasible = residuals.infeasibility <= tol
        cdef bint passes = residuals.error <= tol
        cdef double lead = (passes - self.best_passes) * EXPLAINED * tol * fabs(point.f)
        if self.best_is_feasible and not (feasible and point.f <= self.best.f + lead):
            return
        if feasible or violation <= self.best_violation:
            self.best.assign(point)
            self.best_is_feasible, self.best_passes = feasible, passes
            self.best_violation = violation

    cdef int record(self, int kind, Point point, Residuals* residuals, double length,
                    bint entered_filter) except -1 nogil:
        """`entered_filter` says whether the previous iterate did."""
        if kind == START and self.size:
            return 0
        if entered_filter and self.size:
            self.rows[self.size * WIDTH - 1] = 1
        return self._append(kind, point.x, point.f, residuals.violation, residuals.error, length)

    def record_trial(self, int kind, x, double f, double violation, double error, double length):
        """A step of a side solve. It counts and is shown like any other, but is no best point."""
        x = np.array(x, float)
        self._append(kind, data_of(x, self.best.layout.n), f, violation, error, length)

    cdef int _append(self, int kind, const double* x, double f, double violation, double error,
                     double length) except -1 nogil:
        cdef double* row
        if self.size == self.capacity:
            row = <double*> realloc(self.rows, (2 * self.size + 64) * WIDTH * sizeof(double))
            if row == NULL:
                raise MemoryError("cannot grow the history")
            self.rows = row
            self.capacity = 2 * self.size + 64
        row = self.rows + self.size * WIDTH
        row[0], row[1], row[2] = kind, f, violation
        row[3], row[4], row[5] = error, length, 0
        self.size += 1
        self.steps += kind != START
        self.recovery_steps += kind == RECOVERY
        self.newton_steps += kind == NEWTON
        if kind == NEWTON:
            kind = F_TYPE if f <= self.rows[(self.size - 2) * WIDTH + 1] else H_TYPE
        self.f_steps += kind == F_TYPE
        self.h_steps += kind == H_TYPE
        if self.has_observer:
            self._notify(x)
        return 0

    cdef int _notify(self, const double* x) except -1 nogil:
        with gil:
            row = to_array(self.rows + (self.size - 1) * WIDTH, WIDTH).view(ROW)[0]
            if self.observer(to_array(x, self.best.layout.n), row):
                self.stop_requested = True
        return 0

    def inherit(self, Journal earlier not None):
        """Go on with the rows and counts of a solve that had to move to new workspaces."""
        self.rows, earlier.rows = earlier.rows, self.rows
        self.capacity, earlier.capacity = earlier.capacity, self.capacity
        self.size, earlier.size = earlier.size, 0
        self.steps, self.f_steps, self.h_steps = earlier.steps, earlier.f_steps, earlier.h_steps
        self.recovery_steps, self.newton_steps = earlier.recovery_steps, earlier.newton_steps

    def history(self):
        return to_array(self.rows, self.size * WIDTH).view(ROW)

    def forget_best(self):
        self.best_is_feasible, self.best_violation = False, INFINITY

    @property
    def best_f(self):
        return self.best.f

    @property
    def found_feasible(self):
        return self.best_is_feasible

    @property
    def last_kind(self):
        return <int> self.rows[(self.size - 1) * WIDTH] if self.size else <int> START

    @property
    def best_z(self):
        return to_array(self.best.z, self.best.layout.rows)

    @property
    def best_x(self):
        return to_array(self.best.x, self.best.layout.n)
