from sdpfilter._core.clock cimport Clock
from sdpfilter._core.conic cimport ScsMeter
from sdpfilter._core.layout cimport Layout
from sdpfilter._core.model cimport Model, Point
from sdpfilter._core.quadratic cimport Quadratic

cdef enum Move:
    MOVED = 0
    STATIONARY = 1  # no step reduces the linearised violation
    STUCK = 2


cdef class Recovery:
    cdef Model model
    cdef Layout layout
    cdef Quadratic qsd
    cdef Clock clock
    cdef ScsMeter meter
    cdef object program
    cdef double radius, length

    cdef int step(self, Point current, double eta, int iterations, Point trial) except -1 nogil
    cdef int _step(self, Point current, double eta, int iterations, Point trial) except -1
