from sdpfilter._core.method.verdict cimport Residuals, Verdict
from sdpfilter._core.problem.model cimport Point
from sdpfilter._core.problem.scaling cimport Scaling


cdef double progress_error(Verdict verdict, Point point, const Residuals* residuals) noexcept nogil
cdef void aim_inside_rounding(Verdict verdict, Point point) noexcept nogil
cdef bint correct_scales(Verdict verdict, Point point, Scaling scaling) noexcept nogil
