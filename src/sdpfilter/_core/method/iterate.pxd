from sdpfilter._core.method.divergence cimport Divergence
from sdpfilter._core.method.journal cimport Journal
from sdpfilter._core.method.verdict cimport Residuals, Verdict
from sdpfilter._core.method.progress cimport Progress
from sdpfilter._core.method.scaled_filter cimport ScaledFilter
from sdpfilter._core.problem.model cimport Point
from sdpfilter._core.problem.scaling cimport Scaling
from sdpfilter._core.runtime.clock cimport Clock
from sdpfilter._core.runtime.memory cimport Arena
from sdpfilter._core.runtime.settings cimport Settings


cdef class Iterate:
    cdef Settings settings
    cdef Clock clock
    cdef Point point
    cdef Residuals residuals  # the verdict's
    cdef double error  # the measure of progress, which is stricter
    cdef Scaling scaling
    cdef ScaledFilter filter
    cdef Verdict verdict
    cdef Divergence divergence
    cdef Progress progress
    cdef Journal journal
    cdef Arena arena
    cdef int* edges  # (edge_count,) the structure's `edge_rows`
    cdef int edge_count
    cdef bint has_fallback
    cdef double patience, pause_at

    cdef int move_to(self, Point point, int kind, double length, bint entered_filter,
                     const Residuals* known=*, double known_error=*) except -1 nogil
    cdef int judge(self, bint is_final) except -1 nogil
    cdef double measure(self, Point point, Residuals* out) noexcept nogil
    cdef int offer(self, Point point) except -1 nogil
    cdef bint correct_scales(self) except -1 nogil
    cdef bint try_multipliers(self, Point point) except -1 nogil
    cdef bint is_feasible(self) noexcept nogil
    cdef bint passes(self) noexcept nogil
    cdef bint is_sliding(self) noexcept nogil
    cdef bint is_finished(self) noexcept nogil
    cdef double h(self) noexcept nogil
    cdef int interruption(self) except -1 nogil
