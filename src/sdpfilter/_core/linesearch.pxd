from sdpfilter._core.filter cimport Filter
from sdpfilter._core.layout cimport Layout
from sdpfilter._core.model cimport Model, Point
from sdpfilter._core.quadratic cimport Quadratic, Step
from sdpfilter._core.scaling cimport Scaling
from sdpfilter._core.settings cimport Settings
from sdpfilter._core.subproblem cimport Subproblem

cdef enum StepKind:
    START = 0
    F_TYPE = 1
    H_TYPE = 2
    RECOVERY = 3
    NEWTON = 4
    REJECTED = 5


cdef class LineSearch:
    cdef Settings settings
    cdef Model model
    cdef Layout layout
    cdef Scaling scaling
    cdef Filter filter
    cdef Subproblem subproblem
    cdef Quadratic qsd
    cdef Point further
    cdef Step corrected
    cdef bint is_curved
    cdef double length, h, f, slope, curvature, ratio

    cdef int search(self, Point current, Step step, Point trial) except -1 nogil
    cdef bint _move(self, Point current, Step step, double t, Point trial) except -1 nogil
    cdef int _judge(self, Point trial, double t) noexcept nogil
    cdef double _shortest(self) noexcept nogil
    cdef bint _bend(self, Point current, Step step, double t, Point trial) except -1 nogil
    cdef int _lengthen(self, Point current, Step step, Point trial) except -1 nogil
