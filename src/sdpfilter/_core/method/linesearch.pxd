from sdpfilter._core.method.scaled_filter cimport ScaledFilter
from sdpfilter._core.problem.layout cimport Layout
from sdpfilter._core.problem.model cimport Model, Point
from sdpfilter._core.qsd.quadratic cimport Quadratic, Step
from sdpfilter._core.problem.scaling cimport Scaling
from sdpfilter._core.runtime.settings cimport Settings
from sdpfilter._core.qsd.subproblem cimport Subproblem


cdef class LineSearch:
    cdef Settings settings
    cdef Model model
    cdef Layout layout
    cdef Scaling scaling
    cdef ScaledFilter filter
    cdef Subproblem subproblem
    cdef Quadratic qsd
    cdef Point further
    cdef Point lowest  # only x and f, of the lowest rejected trial that violates nothing
    cdef Step corrected
    cdef bint is_curved, has_left_domain, has_kept_rows, has_lowest
    cdef double length, h, f, slope, curvature, ratio
    cdef double margin_price  # of the current point, in the filter's units

    cdef int search(self, Point current, Step step, Point trial, bint is_first) except -1 nogil
    cdef bint _move(self, Point current, Step step, double t, Point trial) except -1 nogil
    cdef int _judge(self, Point trial, double t) noexcept nogil
    cdef void _note_rejected(self, Point trial) noexcept nogil
    cdef double _price_of_margins(self, Point point) noexcept nogil
    cdef double _shortest(self) noexcept nogil
    cdef bint _second_order(self, Point current, Step step, double t, Point trial) except -1 nogil
    cdef int _lengthen(self, Point current, Step step, Point trial) except -1 nogil
