from sdpfilter._core.runtime.clock cimport Clock
from sdpfilter._core.qsd.conic cimport ConicSolver
from sdpfilter._core.problem.layout cimport Layout
from sdpfilter._core.qsd.polish cimport Polisher
from sdpfilter._core.qsd.quadratic cimport Quadratic, Step
from sdpfilter._core.qsd.reduced cimport ReducedSystem
from sdpfilter._core.qsd.sparse_interior cimport SparseInterior


cdef class Subproblem:
    cdef Layout layout
    cdef Clock clock
    cdef Quadratic qsd
    cdef ConicSolver conic
    cdef Polisher polisher
    cdef SparseInterior sparse
    cdef ReducedSystem reduced
    cdef Step convex_step, inactive_step
    cdef bint enhanced
    cdef bint is_at_answer  # the polisher still holds the scaling at the step that it returned
    cdef int convex_quality
    cdef double tol, share

    cdef void reset(self) noexcept nogil
    cdef double _budget(self) noexcept nogil
    cdef bint can_polish(self) noexcept nogil
    cdef int solve(self, double error, Step step) except -1 nogil
    cdef bint _looks_inactive(self) noexcept nogil
    cdef bint _solve_inactive(self, bint exact, Step step) except -1 nogil
    cdef bint fall_back(self, Step step) except -1 nogil
    cdef int _solve_safely(self, Step step) except -1 nogil
    cdef bint correct(self, Step step) except -1 nogil
    cdef int _polish(self, bint exact, int quality, Step step) except -1 nogil
    cdef int _polish_sparsely(self, Step step) except -1 nogil
