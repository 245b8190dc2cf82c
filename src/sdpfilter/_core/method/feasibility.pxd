from sdpfilter._core.problem.layout cimport Layout
from sdpfilter._core.problem.model cimport Model, Point
from sdpfilter._core.runtime.memory cimport Arena


cdef class Feasibility:
    cdef Arena arena
    cdef Model model
    cdef Layout layout
    cdef double tol
    # Of the point judged last: the violation in the user's units, and relative to what is allowed
    # in those and in natural units; and the part of the larger that only allows for rounding.
    cdef double violation, absolute, relative, doubt
    cdef double* excess
    cdef double* allowed
    cdef double* users_excess
    cdef double* users_allowed
    cdef double* is_coupled
    cdef double* terms

    cdef void judge(self, Point point, const double* sizes) noexcept nogil
    cdef void _add_margins(self, Point point, int cone, double rounding) noexcept nogil
    cdef double _excess(self, Point point, int cone, bint in_users_units) noexcept nogil
