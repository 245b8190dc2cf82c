from sdpfilter._core.problem.layout cimport Layout
from sdpfilter._core.problem.model cimport Model, Point
from sdpfilter._core.runtime.memory cimport Arena


cdef class TermSizes:
    cdef Arena arena
    cdef Model model
    cdef Layout layout
    cdef Point probe  # scratch, for evaluations beside the point
    cdef double tol
    cdef double first_slope  # the objective's largest slope at the start, but at most 1
    # Of the point that was measured last.
    cdef double zero_size  # the size of a variable at zero
    cdef double reach  # the sum of the objective's terms
    cdef double unit_change  # its largest change, to first order, if no variable were below 1
    cdef double variation  # its largest change when one variable changes by its own size
    cdef double* residual  # (n,) the Lagrangian's gradient
    cdef double* forces  # (n,) the sum of the constraints' terms in each entry of that
    cdef double* holding  # (n,) the force of a constraint that held the whole objective back
    cdef double* slopes  # (n,) the size against which each entry of `residual` is small
    cdef double* unit_terms  # (rows,) each row's largest term if no variable were below 1
    # Of the point that was probed last.
    cdef double* curvatures  # (n,) the change of `residual` when x changes by its own size
    cdef double* narrow_curvatures  # (n,) scratch

    cdef int begin(self, Point point, double first_slope) except -1 nogil
    cdef int probe_curvature(self, Point point, double weight) except -1 nogil
    cdef bint _probe(self, Point point, double weight, double share, double* out) except -1 nogil
    cdef void measure(self, Point point) noexcept nogil
    cdef bint is_unopposed(self, Point point, int j, double steepest) noexcept nogil
    cdef void measure_forces(self, Point point, double weight) noexcept nogil
    cdef double _priced_terms(self, Point point) noexcept nogil


cdef double size_at_zero(int n, const double* x) noexcept nogil
