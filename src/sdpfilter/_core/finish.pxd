from sdpfilter._core.model cimport Model, Point
from sdpfilter._core.newton cimport NewtonStep
from sdpfilter._core.optimality cimport Optimality, Residuals
from sdpfilter._core.scaling cimport Scaling

cdef enum:
    MOST_NEWTON_STEPS = 6


cdef class NewtonFinish:
    cdef Model model
    cdef Scaling scaling
    cdef Optimality optimality
    cdef NewtonStep newton
    cdef Point p0, p1, p2, p3, p4, p5
    cdef Residuals[MOST_NEWTON_STEPS] residuals

    cdef void* point(self, int index) noexcept nogil
    cdef int attempt(self, Point current, double goal, Py_ssize_t budget,
                     bint is_warm) except -1 nogil
    cdef bint _step(self, Point origin, double balance, int index) except -1 nogil
    cdef bint _descends(self, Point current, Point end) noexcept nogil
