from sdpfilter._core.problem.layout cimport Layout
from sdpfilter._core.runtime.memory cimport Arena


cdef class Point:
    cdef Arena arena
    cdef Layout layout
    cdef double f
    cdef double* x
    cdef double* c
    cdef double* excess
    cdef double* gradient
    cdef double* jacobian
    cdef double* z
    cdef double* margins
    cdef bint has_margins

    cdef void assign(self, Point other) noexcept nogil
    cdef void lagrangian_gradient(self, double weight, const double* z, double* out) noexcept nogil


cdef class Model:
    cdef Arena arena
    cdef readonly Layout layout
    cdef public Py_ssize_t evaluations, differentiations
    cdef readonly double derivative_error, objective_precision, row_precision
    cdef readonly bint knows_objective_hessian, knows_hessian, has_costly_hessian
    cdef double* rows_without_hessian
    cdef double cutoff
    cdef readonly bint has_cheap_gradient
    cdef double* units  # (n,) each variable's typical size: a guess, for the steps alone

    cdef int values(self, const double* x, double* f, double* c) except -1 nogil
    cdef int derivatives(self, const double* x, double* gradient, double* jacobian) except -1 nogil
    cdef int hessian(self, const double* x, double weight, const double* z,
                     double* out) except -1 nogil
    cpdef void release(self)
    cdef bint evaluate(self, Point point) except -1 nogil
    cdef bint differentiate(self, Point point) except -1 nogil
