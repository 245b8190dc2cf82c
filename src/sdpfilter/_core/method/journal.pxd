from sdpfilter._core.problem.model cimport Point
from sdpfilter._core.method.verdict cimport Residuals

cpdef enum StepKind:
    START = 0
    F_TYPE = 1
    H_TYPE = 2
    RECOVERY = 3
    NEWTON = 4
    REJECTED = 5


cdef class Journal:
    cdef double* rows
    cdef Py_ssize_t size, capacity
    cdef Point best
    cdef bint best_is_feasible, best_passes, has_observer
    cdef double best_violation
    cdef object observer
    cdef readonly bint stop_requested
    cdef readonly Py_ssize_t steps, f_steps, h_steps, recovery_steps, newton_steps

    cpdef void begin(self, object observer)
    cdef void consider(self, Point point, Residuals* residuals, double tol) noexcept nogil
    cdef int record(self, int kind, Point point, Residuals* residuals, double length,
                    bint entered_filter) except -1 nogil
    cdef int _append(self, int kind, const double* x, double f, double violation, double error,
                     double length) except -1 nogil
    cdef int _notify(self, const double* x) except -1 nogil
