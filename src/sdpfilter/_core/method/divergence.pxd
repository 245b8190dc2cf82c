from sdpfilter._core.method.verdict cimport Residuals
from sdpfilter._core.problem.layout cimport Layout
from sdpfilter._core.problem.model cimport Point
from sdpfilter._core.runtime.memory cimport Arena

cdef enum:
    TRAIL = 3


cdef class Divergence:
    cdef Arena arena
    cdef Layout layout
    cdef double tol
    cdef double start_f, start_size, start_reach  # f, the size of x and that of f's terms
    cdef double start_largest  # its largest entry
    cdef double horizon  # the `extent` from which to look for a certificate
    cdef double* anchor  # (n,) the lowest point that is feasible beyond doubt, if `has_anchor`
    cdef double anchor_f
    cdef bint has_anchor
    cdef double* trail  # (TRAIL, n) a ring of feasible points, each far beyond the one before
    cdef double trail_extent  # of the last
    cdef int trail_count

    cdef void begin(self, Point point) noexcept nogil
    cdef void note(self, Point point, const Residuals* residuals) noexcept nogil
    cdef double extent(self, Point point) noexcept nogil
    cdef bint has_diverged(self, Point point) noexcept nogil
