from sdpfilter._core.method.finish cimport NewtonFinish
from sdpfilter._core.method.iterate cimport Iterate
from sdpfilter._core.method.linesearch cimport LineSearch
from sdpfilter._core.method.recovery cimport Recovery
from sdpfilter._core.problem.layout cimport Layout
from sdpfilter._core.problem.model cimport Point
from sdpfilter._core.qsd.hessian cimport HessianModel
from sdpfilter._core.qsd.quadratic cimport Quadratic, Step
from sdpfilter._core.qsd.subproblem cimport Subproblem
from sdpfilter._core.runtime.settings cimport Settings


cdef class Driver:
    cdef Settings settings
    cdef Layout layout
    cdef Iterate iterate
    cdef Quadratic qsd
    cdef HessianModel hessian
    cdef Subproblem subproblem
    cdef LineSearch line_search
    cdef Recovery recovery
    cdef NewtonFinish finish
    cdef Point trial
    cdef Step step
    cdef double shift
    cdef int retries, edge_steps

    cdef bint is_new
    cdef double clearance

    cdef void reset(self, bint is_warm)
    cdef bint certify(self) except -1 nogil
    cdef int _fit_multipliers(self) except -1 nogil
    cdef int _take_if_better(self) except -1 nogil
    cdef int run(self) except -1 nogil
    cdef int _offer_lowest_trial(self) except -1 nogil
    cdef int _reason_to_stop(self) except -1 nogil
    cdef bint _passes_with_better_multipliers(self) except -1 nogil
    cdef int _filter_step(self) except -1 nogil
    cdef bint _solve_subproblem(self) except -1 nogil
    cdef bint _multipliers_suffice(self) except -1 nogil
    cdef int _accept(self, int kind) except -1 nogil
    cdef bint _has_huge_multiplier(self) noexcept nogil
    cdef int _retry(self) except -1 nogil
    cdef int _recover(self) except -1 nogil
    cdef int _recovery_step(self, bint entered_filter) except -1 nogil
    cdef bint _approach_feasibility(self) except -1 nogil
