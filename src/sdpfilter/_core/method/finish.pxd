from sdpfilter._core.method.iterate cimport Iterate
from sdpfilter._core.problem.model cimport Model, Point
from sdpfilter._core.qsd.newton cimport NewtonStep
from sdpfilter._core.method.verdict cimport Residuals
from sdpfilter._core.problem.scaling cimport Scaling

cdef enum:
    MOST_NEWTON_STEPS = 6


cdef class NewtonFinish:
    cdef Iterate iterate
    cdef Model model
    cdef Scaling scaling
    cdef double tol
    cdef NewtonStep newton
    cdef Point p0, p1, p2, p3, p4, p5
    cdef Residuals[MOST_NEWTON_STEPS] residuals
    cdef double[MOST_NEWTON_STEPS] errors  # the measure of progress at each point
    cdef bint is_possible, is_warm, is_near
    cdef int delay, wait
    cdef Py_ssize_t tried_at

    cdef void reset(self, bint is_warm) noexcept nogil
    cdef void note_step(self, double t, double size) noexcept nogil
    cdef void hurry(self) noexcept nogil
    cdef bint run_if_due(self) except -1 nogil
    cdef bint run(self, double goal) except -1 nogil
    cdef void* point(self, int index) noexcept nogil
    cdef int _attempt(self, Point current, double goal, Py_ssize_t budget) except -1 nogil
    cdef bint _step(self, Point origin, double balance, int index) except -1 nogil
    cdef bint _descends(self, Point current, Point end) noexcept nogil
