"""A problem stated with expressions, evaluated step by step with no Python call."""

from libc.math cimport NAN
from libc.string cimport memcmp

from sdpfilter._core.graph.tape cimport Step, Tape
from sdpfilter._core.linalg.vectors cimport clear, copy
from sdpfilter._core.problem.model cimport Model
from sdpfilter._core.runtime.memory cimport from_array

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
        self.x = self.arena.doubles(structure.n)
        self.has_cheap_gradient = True

    def set_parameters(self, values):
        from_array(values, self.tape.values + 1 + self.layout.n, self.parameter_count)
        self.release()

    cpdef void release(self):
        self.tape.has_sides, self.stage = False, STALE

    cdef int _reach(self, const double* x, Stage stage) except -1 nogil:
        cdef int k
        if self.stage == STALE or memcmp(x, self.x, self.layout.n * sizeof(double)):
            copy(self.layout.n, x, self.x)
            copy(self.layout.n, x, self.tape.values + 1)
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
        self._reach(x, EVALUATED)
        copy(self.layout.rows, self.tape.values + self.first_row, c)
        f[0] = NAN if self.tape.is_outside else self.tape.values[self.size - 1]
        return 0

    cdef int derivatives(self, const double* x, double* gradient, double* jacobian) except -1 nogil:
        cdef int k
        self._reach(x, DIFFERENTIATED)
        clear(self.layout.n, gradient)
        for k in range(self.tape.starts[self.size - 1], self.tape.starts[self.size]):
            gradient[self.tape.columns[k]] = self.tape.slopes[k]
        for k in range(self.layout.jacobian_size):
            jacobian[k] = self.tape.slopes[self.jacobian_sources[k]]
        return 0

    cdef int hessian(self, const double* x, double weight, const double* z,
                     double* out) except -1 nogil:
        cdef int k
        self.tape.begin_hessian(out)
        if self.layout.linear:
            return 0
        self._reach(x, DIFFERENTIATED)
        clear(self.first_row, self.tape.adjoints)
        copy(self.layout.rows, z, self.tape.adjoints + self.first_row)
        self.tape.adjoints[self.size - 1] = weight
        for k in range(self.step_count - 1, -1, -1):
            (<Step> self.pointers[k]).pull_back()
        self.tape.end_hessian()
        return 0
