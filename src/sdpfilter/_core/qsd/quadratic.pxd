from sdpfilter._core.problem.layout cimport Layout
from sdpfilter._core.runtime.memory cimport Arena
from sdpfilter._core.problem.model cimport Point
from sdpfilter._core.problem.scaling cimport Scaling

cdef enum:
    SAFETY = 2  # times its margin that a step aims inside a cone, since the step is rounded too

cdef enum Quality:
    ACCURATE = 0
    ROUGH = 1  # stopped early; may still be a usable direction or a start for Newton's method
    INCONSISTENT = 2
    FAILED = 3


cdef class Step:
    cdef Arena arena
    cdef Layout layout
    cdef double* d
    cdef double* s
    cdef double* z
    cdef double slope, curvature, residual
    cdef bint is_exact, is_polished

    cdef void assign(self, Step other) noexcept nogil


cdef class Quadratic:
    cdef Arena arena
    cdef Layout layout
    cdef Scaling scaling
    cdef object low_rank
    cdef bint has_low_rank, has_exact, exact_is_convex
    cdef double shift
    cdef double cancellation  # f over its largest term, at most 1: far from the origin it is small
    cdef double clearance  # by which steps aim inside a kept block, beyond a share of its slack
    cdef double* gradient
    cdef double* c
    cdef double* insets  # the part of c by which steps aim inside the cones
    cdef double* is_kept
    cdef double* changes
    cdef double* jacobian
    cdef double* convex
    cdef double* exact
    cdef double* z
    cdef double* scratch

    cdef void linearise(self, Point point) noexcept nogil
    cdef double error_at_zero(self) noexcept nogil
    cdef void scale_hessian(self, const double* hessian, double* out) noexcept nogil
    cdef void unscale_multipliers(self, const double* z, double* out) noexcept nogil
    cdef void shift_constraints(self, Point trial, const double* d, double t) noexcept nogil
    cdef void set_slacks(self, Step step) noexcept nogil
    cdef void measure(self, Step step, const double* hessian, double shift) noexcept nogil
