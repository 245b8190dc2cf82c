"""A problem whose values come from Python."""

from sdpfilter._core.runtime.memory cimport from_array, to_array
from sdpfilter._core.problem.model cimport Model


cdef class CallbackModel(Model):
    """Calls an evaluator's `values`, `derivatives` and `hessian`.

    Arrays are copied both ways, so a callback may keep or change whatever it is given.
    """

    cdef object evaluator

    def __init__(self, evaluator, structure):
        Model.__init__(self, structure)
        self.evaluator = evaluator
        self.derivative_error = evaluator.derivative_error
        self.objective_precision = evaluator.objective_precision
        self.row_precision = evaluator.row_precision
        self.has_costly_hessian = evaluator.has_costly_hessian
        self.knows_objective_hessian = evaluator.knows_objective_hessian
        self.knows_hessian = (self.knows_objective_hessian
                              and not evaluator.rows_without_hessian.any())
        from_array(evaluator.rows_without_hessian, self.rows_without_hessian, structure.rows)

    cdef int values(self, const double* x, double* f, double* c) except -1 nogil:
        with gil:
            objective, rows = self.evaluator.values(to_array(x, self.layout.n))
            f[0] = objective
            return from_array(rows, c, self.layout.rows)

    cdef int derivatives(self, const double* x, double* gradient, double* jacobian) except -1 nogil:
        with gil:
            slope, entries = self.evaluator.derivatives(to_array(x, self.layout.n))
            from_array(slope, gradient, self.layout.n)
            return from_array(entries, jacobian, self.layout.jacobian_size)

    cdef int hessian(self, const double* x, double weight, const double* z,
                     double* out) except -1 nogil:
        with gil:
            entries = self.evaluator.hessian(
                to_array(x, self.layout.n), weight, to_array(z, self.layout.rows))
            return from_array(entries, out, self.layout.hessian_size)
