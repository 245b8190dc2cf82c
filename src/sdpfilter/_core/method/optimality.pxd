from sdpfilter._core.method.residual_scales cimport ResidualScales
from sdpfilter._core.problem.layout cimport Layout
from sdpfilter._core.runtime.memory cimport Arena
from sdpfilter._core.problem.model cimport Model, Point
from sdpfilter._core.problem.scaling cimport Scaling


cdef struct Residuals:
    double violation
    double stationarity
    double complementarity
    double infeasibility  # the violation, relative to what is allowed at tol = 1
    double doubt  # the part of that which only allows for rounding
    double error  # success means error <= tol
    double strict_error  # what the method aims for


cdef class Optimality:
    cdef Arena arena
    cdef Model model
    cdef Layout layout
    cdef Scaling scaling
    cdef ResidualScales scales
    cdef bint uses_scales
    cdef int looks
    cdef double tol, gradient_floor, value_floor, start_slope
    cdef double* start_sizes
    # Of the point measured last: what rounding does not explain, and the first test's error.
    cdef double* residual
    cdef double gap, plain_error
    cdef double* noise
    cdef double* allowed
    cdef double* is_coupled
    cdef double* terms
    cdef double* excess

    cdef int calibrate(self, Point point) except -1 nogil
    cdef void reset(self) noexcept nogil
    cdef void use_strict(self) noexcept nogil
    cdef int use_acceptable(self, Point point) except -1 nogil
    cdef bint look_again(self, Point point) except -1 nogil
    cdef double _local_error(self) noexcept nogil
    cdef void _judge_cones(self, Point point) noexcept nogil
    cdef double _excess_beyond_doubt(self, Point point, int cone, double rounding) noexcept nogil
    cdef Residuals measure(self, Point point) noexcept nogil
