from sdpfilter._core.method.scaled_filter cimport ScaledFilter
from sdpfilter._core.runtime.clock cimport Clock
from sdpfilter._core.qsd.conic cimport ScsMeter
from sdpfilter._core.problem.layout cimport Layout
from sdpfilter._core.problem.model cimport Model, Point

cdef enum Move:
    MOVED = 0
    STATIONARY = 1  # no step reduces the linearised violation
    STUCK = 2


cdef class Recovery:
    cdef Model model
    cdef Layout layout
    cdef ScaledFilter filter
    cdef Clock clock
    cdef ScsMeter meter
    cdef object program
    cdef double radius, length

    cdef int step(self, Point current, double eta, int iterations, Point trial) except -1 nogil
    cdef int _step(self, Point current, double eta, int iterations, Point trial) except -1
