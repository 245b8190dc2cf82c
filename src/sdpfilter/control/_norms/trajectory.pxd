from sdpfilter._core.runtime.memory cimport Arena
from sdpfilter.control._norms.loop cimport ClosedLoop

cdef enum:
    STEPS = 8  # of one length, in a panel
    MOST_PANELS = 1000
    MOST_LEVELS = 90


cdef class Trajectory:
    cdef Arena arena
    cdef ClosedLoop loop
    cdef int n, known, first_level, panels, input, output
    cdef double shortest, final, final_weight, largest
    cdef int* levels
    cdef double* starts
    cdef double* samples
    cdef double* weights
    cdef double* states
    cdef double* row
    cdef double* changes
    cdef double* change_adjoints
    cdef double* by_a
    cdef double* scratch
    cdef double* vectors

    cdef void begin(self) noexcept nogil
    cdef double* _change(self, int level) noexcept nogil
    cdef double length(self, int panel) noexcept nogil
    cdef void _solve(self, bint transposed, double* x) noexcept nogil
    cdef bint simulate(self, int input, int output) noexcept nogil
    cdef double _advance(self, int level) noexcept nogil
    cdef void begin_gradient(self) noexcept nogil
    cdef void pull_back(self, double weight, double* gradient) noexcept nogil
    cdef void end_gradient(self, double weight, double* gradient) noexcept nogil
