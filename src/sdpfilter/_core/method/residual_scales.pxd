from sdpfilter._core.problem.layout cimport Layout
from sdpfilter._core.problem.model cimport Model, Point
from sdpfilter._core.problem.scaling cimport Scaling
from sdpfilter._core.runtime.memory cimport Arena


cdef class ResidualScales:
    cdef Arena arena
    cdef Model model
    cdef Layout layout
    cdef Scaling scaling
    cdef Point probe
    cdef double value  # of the objective
    cdef double* slopes  # of each entry of the Lagrangian's gradient
    cdef double* cones  # the size of each one's terms
    cdef double* units  # of each variable, or 0 where nothing shows them
    cdef double* bends
    cdef double* reached  # each variable's largest size so far
    cdef bint is_acceptable  # whether shares of those at the start count too
    cdef double least_value
    cdef double* least_slopes
    cdef double* weights

    cdef void begin(self, Point point) noexcept nogil
    cdef void follow(self, Point point) noexcept nogil
    cdef double _size(self, int j) noexcept nogil
    cdef double bend(self, Point point, bint is_local) except -1 nogil
    cdef int take(self, Point point, bint with_bends) except -1 nogil
    cdef void _measure_cones(self, Point point) noexcept nogil
    cdef bint correct_scaling(self, Point point) noexcept nogil
