from sdpfilter._core.runtime.memory cimport Arena


cdef class ClosedLoop:
    cdef Arena arena
    cdef ClosedLoop leader
    cdef int n, nw, nu, nz, ny, inputs, outputs, work_size
    cdef bint is_discrete, has_d22
    cdef double abscissa, size, unit
    cdef int slowest
    cdef double* open_loop
    cdef double* d22
    cdef double* system
    cdef double* effective
    cdef double* loop_inverse
    cdef double* schur
    cdef double* vectors
    cdef double* real
    cdef double* imaginary
    cdef double* balance
    cdef double* rotated_b
    cdef double* rotated_c
    cdef double* closed_d
    cdef double* a
    cdef double* b
    cdef double* c
    cdef double* d
    cdef double* right
    cdef double* left
    cdef double* work
    cdef int* pivots

    cdef bint close(self, const double* gain) noexcept nogil
    cdef bint _effective_gain(self, const double* gain) noexcept nogil
    cdef bint _decompose(self) noexcept nogil
    cdef void _follow(self) noexcept nogil
    cdef bint _triangularise(self) noexcept nogil
    cdef double complex rate(self, int index) noexcept nogil
    cdef void _put_slow_modes_first(self) noexcept nogil
    cdef bint to_continuous(self) noexcept nogil
    cdef void add_outer_gradient(self, double weight, const double* into, const double* out_of,
                                 double* gradient) noexcept nogil
    cdef void add_rate_gradient(self, int index, double complex weight,
                                double* gradient) noexcept nogil
    cdef void chain(self, double* gradient) noexcept nogil


cdef void gemm(char transpose_a, char transpose_b, int rows, int columns, int inner, double factor,
               const double* a, int lda, const double* b, int ldb, double keep, double* out,
               int ldo) noexcept nogil
cdef void resolve(int n, const double* t, double real, double imaginary, bint transposed,
                  int width, double* x) noexcept nogil
