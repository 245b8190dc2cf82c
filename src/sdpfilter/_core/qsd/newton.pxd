from sdpfilter._core.qsd.hessian cimport HessianModel
from sdpfilter._core.problem.layout cimport Layout
from sdpfilter._core.runtime.memory cimport Arena
from sdpfilter._core.problem.model cimport Point
from sdpfilter._core.qsd.quadratic cimport Quadratic
from sdpfilter._core.qsd.reduced cimport ReducedSystem

cdef enum Curvature:  # of the Lagrangian along the active constraints
    POSITIVE = 0
    FLAT_OR_UNKNOWN = 1
    NEGATIVE = 2


cdef class NewtonStep:
    cdef Arena arena
    cdef Layout layout
    cdef Quadratic qsd
    cdef HessianModel hessian
    cdef ReducedSystem reduced
    cdef double size
    cdef double* mixed
    cdef double* rotated
    cdef double* offsets
    cdef int* is_active

    cdef bint take(self, Point point, double balance, Point trial) except -1 nogil
    cdef int curvature(self, Point point) except -1 nogil
    cdef double _assemble(self, Point point, double balance) except -1 nogil
    cdef bint _factor(self, double size) except -1 nogil
    cdef bint _choose_weights(self, double balance, double stiffness) noexcept nogil
