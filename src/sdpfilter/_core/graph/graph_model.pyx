"""A problem stated with expressions, evaluated step by step with no Python call."""

from libc.math cimport NAN
from libc.string cimport memcmp

from sdpfilter._core.graph.tape cimport Step, Tape
from sdpfilter._core.linalg.vectors cimport clear, copy
from sdpfilter._core.problem.model cimport Model
from sdpfilter._core.runtime.memory cimport from_array, new_reals, reals_of, to_array

import numpy as np

cdef enum Stage:
    STALE = 0
    EVALUATED = 1
    DIFFERENTIATED = 2


def trace(int n, int inputs, int size, recipes):
    """The pattern of each symbol's gradient, and its degree. A recipe is a step's class and data."""
    cdef Tape tape = Tape(n, inputs, size)
    for kind, *data in recipes:
        (<Step?> kind(tape, *data)).differentiate()
    return tape.traced(size)


cdef class GraphModel(Model):
    """Evaluates a `Program`. Its last symbols are the constraints' rows and then the objective."""

    cdef Tape tape
    cdef list steps
    cdef void** pointers
    cdef int step_count, size, first_row, parameter_count
    cdef int* jacobian_sources
    cdef Stage stage
    cdef double* x
    cdef double* origin
    cdef double* weights  # one over each row's unit
    cdef double* start
    cdef double* users_start

    def __init__(self, program, structure):
        Model.__init__(self, structure)
        self.size, self.parameter_count = program.size, program.inputs - 1 - structure.n
        self.first_row = self.size - 1 - structure.rows
        self.tape = Tape(structure.n, program.inputs, self.size, program.gradients)
        self.tape.prepare_hessian(structure.hessian.pattern, len(program.recipes) > 1)
        self.steps = [kind(self.tape, *data) for kind, *data in program.recipes]
        self.step_count = len(self.steps)
        self.pointers = <void**> self.arena._allocate(self.step_count, sizeof(void*))
        for index, step in enumerate(self.steps):
            self.pointers[index] = <void*> step
        self.jacobian_sources = self.arena.copy_ints(program.jacobian_sources)
        self.x, self.origin = self.arena.doubles(structure.n), self.arena.doubles(structure.n)
        self.start, self.users_start = self.arena.doubles(structure.n), self.arena.doubles(structure.n)
        self.weights = self.arena.copy_doubles(np.ones(structure.rows))

    def set_units(self, units):
        """Show the problem in these `Units` from now on. Call `enter` next."""
        cdef int n = self.layout.n
        from_array(units.variables, self.variable_units, n)
        from_array(units.origin, self.origin, n)
        from_array(units.origin / units.variables, self.offsets, n)
        from_array(units.rows, self.row_units, self.layout.rows)
        from_array(1 / units.rows, self.weights, self.layout.rows)
        self.has_units, self.objective_unit = True, units.objective

    def enter(self, x):
        cdef int j
        from_array(x, self.users_start, self.layout.n)
        for j in range(self.layout.n):
            self.start[j] = (self.users_start[j] - self.origin[j]) / self.variable_units[j]
        self.release()
        return to_array(self.start, self.layout.n)

    def users_x(self, x):
        cdef double* given
        cdef double* out
        _held, converted = reals_of(x, self.layout.n, &given), new_reals(self.layout.n, &out)
        self._convert(given, out)
        return converted

    cdef void _convert(self, const double* x, double* out) noexcept nogil:
        """An entry that has not moved keeps the user's own digits: it may lie on a domain's edge."""
        cdef int j
        for j in range(self.layout.n):
            out[j] = (self.users_start[j] if x[j] == self.start[j]
                      else self.origin[j] + self.variable_units[j] * x[j])

    def set_parameters(self, values):
        from_array(values, self.tape.values + 1 + self.layout.n, self.parameter_count)
        self.release()

    cpdef void release(self):
        self.tape.has_sides, self.stage = False, STALE

    cdef int _reach(self, const double* x, Stage stage) except -1 nogil:
        cdef int k
        if self.stage == STALE or memcmp(x, self.x, self.layout.n * sizeof(double)):
            copy(self.layout.n, x, self.x)
            self._convert(x, self.tape.values + 1)
            self.tape.is_outside = False
            for k in range(self.step_count):
                (<Step> self.pointers[k]).evaluate()
            self.stage = EVALUATED
        if self.stage < stage:
            for k in range(self.step_count):
                (<Step> self.pointers[k]).differentiate()
            self.stage, self.tape.has_sides = DIFFERENTIATED, True
        return 0

    cdef int values(self, const double* x, double* f, double* c) except -1 nogil:
        cdef int k
        self._reach(x, EVALUATED)
        for k in range(self.layout.rows):
            c[k] = self.tape.values[self.first_row + k] * self.weights[k]
        f[0] = NAN if self.tape.is_outside else self.tape.values[self.size - 1]
        return 0

    cdef int derivatives(self, const double* x, double* gradient, double* jacobian) except -1 nogil:
        cdef int j, k
        self._reach(x, DIFFERENTIATED)
        clear(self.layout.n, gradient)
        for k in range(self.tape.starts[self.size - 1], self.tape.starts[self.size]):
            gradient[self.tape.columns[k]] = self.tape.slopes[k]
        for j in range(self.layout.n):
            gradient[j] *= self.variable_units[j]
            for k in range(self.layout.jacobian_starts[j], self.layout.jacobian_starts[j + 1]):
                jacobian[k] = (self.tape.slopes[self.jacobian_sources[k]] * self.variable_units[j]
                               * self.weights[self.layout.jacobian_rows[k]])
        return 0

    cdef int hessian(self, const double* x, double weight, const double* z,
                     double* out) except -1 nogil:
        cdef int j, k
        self.tape.begin_hessian(out)
        if self.layout.linear:
            return 0
        self._reach(x, DIFFERENTIATED)
        clear(self.first_row, self.tape.adjoints)
        for k in range(self.layout.rows):
            self.tape.adjoints[self.first_row + k] = z[k] * self.weights[k]
        self.tape.adjoints[self.size - 1] = weight
        for k in range(self.step_count - 1, -1, -1):
            (<Step> self.pointers[k]).pull_back()
        self.tape.end_hessian()
        for j in range(self.layout.n):
            for k in range(self.layout.hessian_starts[j], self.layout.hessian_starts[j + 1]):
                out[k] *= self.variable_units[j] * self.variable_units[self.layout.hessian_rows[k]]
        return 0
