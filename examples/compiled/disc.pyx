# cython: language_level=3
"""Minimise c . x over the unit disc, written as a matrix inequality, with C callbacks."""

from libc.stdlib cimport free, malloc

from sdpfilter.capi cimport make_problem
from sdpfilter.kernels cimport c_violation, c_violation_work

import sdpfilter


cdef int values(const double* x, double* f, double* c, void* data) noexcept nogil:
    cdef double* cost = <double*> data
    f[0] = cost[0] * x[0] + cost[1] * x[1]
    c[0], c[1], c[2], c[3] = x[0] - 1, x[1], x[1], -x[0] - 1
    return 0


cdef int derivatives(const double* x, double* gradient, double* jacobian, void* data) noexcept nogil:
    gradient[0], gradient[1] = (<double*> data)[0], (<double*> data)[1]
    jacobian[0], jacobian[3] = 1, -1
    jacobian[4 + 1] = jacobian[4 + 2] = 1
    return 0


def solve_each(costs):
    """A result per cost vector, each warm-started from the last."""
    cdef double[2] cost
    solver = sdpfilter.Solver(make_problem(2, 0, 0, [2], values, derivatives, NULL, cost))
    results = [None]
    for cost[0], cost[1] in costs:
        results.append(solver.solve([0, 0], warm_start=results[-1]))
    return results[1:]


def distance_outside(double a, double b):
    cdef double[4] block = [a - 1, b, b, -a - 1]
    cdef double* work = <double*> malloc(c_violation_work(2) * sizeof(double))
    cdef double violation
    if work == NULL:
        raise MemoryError
    with nogil:
        violation = c_violation(2, block, work)
    free(work)
    return violation
