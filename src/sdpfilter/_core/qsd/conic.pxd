from sdpfilter._core.runtime.clock cimport Clock
from sdpfilter._core.problem.layout cimport Layout
from sdpfilter._core.runtime.memory cimport Arena
from sdpfilter._core.qsd.quadratic cimport Quadratic, Step


cdef class ScsMeter:
    cdef public Py_ssize_t calls, iterations


cdef class ScsRun:
    cdef object workspace
    cdef Clock clock
    cdef ScsMeter meter
    cdef int iterations, piece
    cdef double piece_cost

    cdef int update(self, object b) except -1
    cdef dict solve(self, dict start)


cdef class ConicSolver:
    cdef Arena arena
    cdef Layout layout
    cdef Clock clock
    cdef ScsMeter meter
    cdef dict data, cone
    cdef ScsRun workspace
    cdef int extra
    cdef object costs
    cdef double factoring, direct, indirect
    cdef int* is_rotated
    cdef int* targets
    cdef double* bases
    cdef double* inverse_bases
    cdef double* a
    cdef double* p
    cdef double* b
    cdef double* c
    cdef double* x
    cdef double* y
    cdef double* s

    cdef double iterations_for(self, double budget) noexcept nogil
    cdef int solve(self, Quadratic qsd, double eps, int iterations, Step step) except -1 nogil
    cdef int solve_again(self, Quadratic qsd, Step step) except -1 nogil
    cdef void _choose_bases(self, Quadratic qsd) noexcept nogil
    cdef void _pack(self, Quadratic qsd) noexcept nogil
    cdef void _pack_constants(self, Quadratic qsd) noexcept nogil
    cdef void _rotate(self, const double* bases, bint back, const double* rows,
                      double* out) noexcept nogil
    cdef int _call(self, Quadratic qsd, double eps, int iterations, Step step) except -1 nogil
    cdef int _read(self, Quadratic qsd, int quality, Step step) except -1 nogil
