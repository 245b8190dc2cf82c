from sdpfilter._core.method.filter cimport Filter
from sdpfilter._core.problem.layout cimport Layout
from sdpfilter._core.problem.model cimport Point
from sdpfilter._core.problem.scaling cimport Scaling
from sdpfilter._core.runtime.memory cimport Arena


cdef class ScaledFilter:
    cdef Arena arena
    cdef Layout layout
    cdef Scaling scaling
    cdef Filter pairs
    cdef int renewals
    cdef double objective
    cdef double* variables
    cdef double* row_factors
    cdef double* excess
    cdef double* scratch

    cdef void renew(self, Point point) noexcept nogil
    cdef bint follow(self, Point point) noexcept nogil
    cdef double h(self, Point point) noexcept nogil
    cdef double f(self, Point point) noexcept nogil
    cdef int insert(self, Point point) except -1 nogil
