from sdpfilter._core.method.verdict cimport Residuals, Verdict
from sdpfilter._core.problem.model cimport Point
from sdpfilter._core.problem.scaling cimport Scaling


cdef double progress_error(Verdict verdict, Point point, const Residuals* residuals) noexcept nogil
cdef void set_margins(Verdict verdict, Point point, const Residuals* residuals, const int* edges,
                      int count) noexcept nogil
cdef bint mend_floors(Verdict verdict, Point point, Scaling scaling) noexcept nogil
