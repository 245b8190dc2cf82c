from sdpfilter._core.problem.layout cimport Layout
from sdpfilter._core.problem.model cimport Model, Point
from sdpfilter._core.runtime.memory cimport Arena


cdef class Feasibility:
    cdef Arena arena
    cdef Model model
    cdef Layout layout
    cdef double tol
    # Of the point that was measured last.
    cdef double violation  # h, in the user's units
    cdef double error  # h, relative to what is allowed at tol = 1
    cdef double doubt  # the part of the error that only allows for rounding
    cdef bint has_margins  # some row's rounding exceeds the tolerance
    cdef double* margins  # (rows,) by how much a row must hold, for its rounding
    cdef double* terms  # (rows,) the sum of each row's terms
    cdef double* floored  # (rows,) the same, but no less than if all variables were at zero
    cdef double* sizes  # (rows,) on scalar rows and the diagonals of blocks: the size of that row
    cdef double* excess  # (cones,) each one's part in the error
    cdef double* users_excess  # (cones,) and in the violation
    cdef double* scaled  # (rows,) scratch

    cdef void measure(self, Point point) noexcept nogil
    cdef void _forgive_large_data(self, Point point) noexcept nogil
    cdef double relative_error(self, Point point, double zero_size) noexcept nogil
    cdef void _measure_sizes(self, Point point, double zero_size) noexcept nogil
    cdef void _size_block(self, int first, int last) noexcept nogil
    cdef bint _set_margins(self) noexcept nogil
    cdef void _scaled_excess(self, const double* c, bint with_margins) noexcept nogil
