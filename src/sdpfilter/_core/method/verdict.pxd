from sdpfilter._core.method.feasibility cimport Feasibility
from sdpfilter._core.method.term_sizes cimport TermSizes
from sdpfilter._core.problem.layout cimport Layout
from sdpfilter._core.problem.model cimport Model, Point
from sdpfilter._core.runtime.memory cimport Arena


cdef struct Residuals:
    # In the user's units.
    double violation
    double stationarity
    double complementarity
    double gap  # as the complementarity, but eigenvalues of both signs do not cancel
    double objective_scale  # against which the gap, and a slope times its variable, are measured
    # Relative to what is allowed at tol = 1.
    double infeasibility
    double slope_error
    double gap_error
    double error  # the largest of those three: success needs error <= tol
    double doubt  # the part of the infeasibility that only allows for rounding
    double drift  # the objective's relative fall when one variable grows by its own size


cdef class Verdict:
    cdef Arena arena
    cdef Model model
    cdef Layout layout
    cdef TermSizes sizes
    cdef Feasibility feasibility
    cdef double tol
    # Of the point that was measured last.
    cdef double* allowed_slopes  # (n,) of the Lagrangian's gradient, at tol = 1
    cdef bint needs_excuse  # some slope passes only as noise

    cdef Residuals judge(self, Point point) except * nogil
    cdef Residuals measure(self, Point point) noexcept nogil
    cdef void _measure_gap(self, Point point, Residuals* out) noexcept nogil
    cdef double _priced_diagonal(self, Point point, int cone) noexcept nogil
    cdef void _measure_slopes(self, Point point, Residuals* out) noexcept nogil
    cdef double _radial_slope(self, Point point, double growth) except? -1 nogil
