"""A polynomial problem, evaluated from sparse coefficients with no Python call."""

from sdpfilter._core.runtime.memory cimport Arena, from_array
from sdpfilter._core.problem.model cimport Model
from sdpfilter._core.linalg.vectors cimport clear, copy


cdef struct Terms:
    # out[targets[k]] += coefficients[k] * monomial[monomials[k]] (* multiplier[sources[k]])
    Py_ssize_t count
    int* targets
    int* monomials
    int* sources
    double* coefficients


cdef Terms _load(Arena arena, terms) except *:
    return Terms(len(terms.targets), arena.copy_ints(terms.targets),
                 arena.copy_ints(terms.monomials), arena.copy_ints(terms.sources),
                 arena.copy_doubles(terms.coefficients))


cdef class PolynomialModel(Model):
    """Evaluates a compiled `Program`.

    Symbols are the constant 1, the variables and the parameters, in that order. The
    objective is one more row after the constraints.
    """

    cdef Terms value_terms, gradient_terms, jacobian_terms, hessian_terms
    cdef Py_ssize_t monomial_count, parameter_count
    cdef int degree
    cdef int* factors
    cdef double* symbols
    cdef double* monomials
    cdef double* all_rows

    def __init__(self, program, structure):
        Model.__init__(self, structure)
        self.monomial_count, self.degree = program.factors.shape
        self.parameter_count = program.parameter_count
        self.factors = self.arena.copy_ints(program.factors)
        self.symbols = self.arena.doubles(1 + structure.n + self.parameter_count)
        self.symbols[0] = 1
        self.monomials = self.arena.doubles(self.monomial_count)
        self.all_rows = self.arena.doubles(structure.rows + 1)
        self.value_terms = _load(self.arena, program.values)
        self.gradient_terms = _load(self.arena, program.gradient)
        self.jacobian_terms = _load(self.arena, program.jacobian)
        self.hessian_terms = _load(self.arena, program.hessian_in(structure.hessian.pattern))

    def set_parameters(self, values):
        from_array(values, self.symbols + 1 + self.layout.n, self.parameter_count)

    cdef void _move_to(self, const double* x) noexcept nogil:
        cdef Py_ssize_t k, position
        cdef double product
        copy(self.layout.n, x, self.symbols + 1)
        for k in range(self.monomial_count):
            product = 1
            for position in range(k * self.degree, (k + 1) * self.degree):
                product *= self.symbols[self.factors[position]]
            self.monomials[k] = product

    cdef void _sum(self, const Terms* terms, Py_ssize_t size, double* out) noexcept nogil:
        cdef Py_ssize_t k
        clear(size, out)
        for k in range(terms.count):
            out[terms.targets[k]] += terms.coefficients[k] * self.monomials[terms.monomials[k]]

    cdef int values(self, const double* x, double* f, double* c) except -1 nogil:
        self._move_to(x)
        self._sum(&self.value_terms, self.layout.rows + 1, self.all_rows)
        copy(self.layout.rows, self.all_rows, c)
        f[0] = self.all_rows[self.layout.rows]
        return 0

    cdef int derivatives(self, const double* x, double* gradient, double* jacobian) except -1 nogil:
        self._move_to(x)
        self._sum(&self.gradient_terms, self.layout.n, gradient)
        self._sum(&self.jacobian_terms, self.layout.jacobian_size, jacobian)
        return 0

    cdef int hessian(self, const double* x, double weight, const double* z,
                     double* out) except -1 nogil:
        cdef const Terms* terms = &self.hessian_terms
        cdef Py_ssize_t k
        self._move_to(x)
        copy(self.layout.rows, z, self.all_rows)
        self.all_rows[self.layout.rows] = weight
        clear(self.layout.hessian_size, out)
        for k in range(terms.count):
            out[terms.targets[k]] += (terms.coefficients[k] * self.monomials[terms.monomials[k]]
                                      * self.all_rows[terms.sources[k]])
        return 0
