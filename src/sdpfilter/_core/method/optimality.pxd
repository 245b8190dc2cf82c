from sdpfilter._core.method.feasibility cimport Feasibility
from sdpfilter._core.method.residual_scales cimport ResidualScales
from sdpfilter._core.problem.layout cimport Layout
from sdpfilter._core.problem.model cimport Model, Point
from sdpfilter._core.runtime.memory cimport Arena


cdef enum Rigour:
    STRICT  # what steps aim for
    FIRM  # less the noise of rounding and finite differences
    FAR  # and allowing for an infimum that is not attained


cdef struct Residuals:
    # In the user's units.
    double violation
    double stationarity
    double complementarity
    # Relative to what is allowed at tol = 1.
    double infeasibility
    double slope_error
    double gap_error
    double error  # the largest of those three: success means error <= tol
    double doubt  # the part of the infeasibility that only allows for rounding
    bint is_sliding  # it passes, but f still falls by more than tol as x grows
    double strict_error  # what the method aims for


cdef class Optimality:
    cdef Arena arena
    cdef Model model
    cdef Layout layout
    cdef ResidualScales scales
    cdef Feasibility feasibility
    cdef double tol
    cdef double* residual
    cdef double* sizes
    cdef bint is_excused  # the last point measured can pass only by the allowance for noise
    # Of the point measured last: what the test allows at tol = 1.
    cdef double* allowed_slopes
    cdef double allowed_gap

    cdef Residuals judge(self, Point point) except * nogil
    cdef Residuals measure(self, Point point) noexcept nogil
    cdef double _fall(self, Point point, Point probe, double growth) except? -1 nogil
    cdef double _gap(self, Point point, Residuals* out) noexcept nogil
    cdef double _slope_error(self, Point point, double reach, double unit, double least_value,
                             Rigour rigour) noexcept nogil
