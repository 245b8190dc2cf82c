from sdpfilter._core.runtime.memory cimport Arena

cdef double SQRT2

cdef void unpack(int m, const double* packed, double* full) noexcept nogil
cdef void unpack_lower(int m, const double* packed, double factor, double* full) noexcept nogil
cdef void add_multiple(int n, double factor, const double* x, double* y) noexcept nogil
cdef void mirror(int m, double* full) noexcept nogil
cdef void pack(int m, const double* full, double* packed) noexcept nogil
cdef void multiply(char transpose_a, char transpose_b, int rows, int columns, int inner,
                   const double* a, const double* b, double* out) noexcept nogil
cdef void damped_bfgs(int n, double* upper, const double* step, double* change,
                      const double* image) noexcept nogil
cdef bint cholesky(int m, double* a) noexcept nogil
cdef double largest_eigenvalue(int m, double* a, double* work) noexcept nogil
cdef Py_ssize_t largest_eigenvalue_work(int m) noexcept nogil


cdef class Spectral:
    cdef Arena arena
    cdef double* values
    cdef double* vectors
    cdef double* product
    cdef double* work
    cdef int* integer_work
    cdef int work_size, integer_work_size
    cdef bint is_hurried

    cdef bint decompose(self, int m) noexcept nogil
    cdef bint decompose_packed(self, int m, const double* packed) noexcept nogil
    cdef void compose_positive(self, int m, double* full) noexcept nogil
    cdef double largest(self, int m, const double* packed, double sign) noexcept nogil
    cdef bint is_below(self, int m, const double* packed, double level) noexcept nogil
    cdef void project(self, int m, double* packed) noexcept nogil
    cdef double estimate_largest(self, int m, const double* packed) noexcept nogil
    cdef double lanczos(self, int m, const double* lower, int most) noexcept nogil
    cdef void times_packed(self, int m, const double* full, const double* packed) noexcept nogil
    cdef void _half_congruence(self, int m, const double* basis, bint transposed,
                               const double* packed) noexcept nogil
    cdef void some_of_congruence(self, int m, const double* basis, const double* packed,
                                 const int* is_wanted, double* out) noexcept nogil
    cdef void congruence(self, int m, const double* basis, bint transposed,
                         const double* packed, double* out) noexcept nogil
