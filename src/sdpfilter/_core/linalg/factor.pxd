from sdpfilter._core.runtime.memory cimport Arena


cdef class SymmetricSystem:
    cdef Arena arena
    cdef int n, order
    cdef double swell  # share by which the diagonal of S is raised, against rounding
    cdef double* balance
    cdef const double* damping

    cdef void begin(self) noexcept nogil
    cdef void add_column(self, int column, int count, const int* rows,
                         const double* values) noexcept nogil
    cdef bint factor(self, double shift) except -1 nogil
    cdef int solve(self, double* right) except -1 nogil


cdef SymmetricSystem make_system(int n, int equalities, Py_ssize_t entries, bint dense)
