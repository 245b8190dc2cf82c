# The kernels for compiled callers. None needs the GIL, allocates or checks its arguments.
# Matrices are m-by-m and contiguous.

# The number of doubles that `c_violation` needs as `work`.
cdef Py_ssize_t c_violation_work(int m) noexcept nogil

# The positive part of the largest eigenvalue of a symmetric matrix; NaN if it is not finite.
cdef double c_violation(int m, const double* matrix, double* work) noexcept nogil

# out = sum_j d[j] A_j, and out[j] = <A_j, z>, for n matrices A_j stored one after another.
cdef void c_apply(int n, int m, const double* derivatives, const double* d,
                  double* out) noexcept nogil
cdef void c_adjoint(int n, int m, const double* derivatives, const double* z,
                    double* out) noexcept nogil

# The same, where A_j holds values[k] at flat position entries[k], starts[j] <= k < starts[j + 1].
cdef void c_apply_sparse(int n, int m, const int* starts, const int* entries, const double* values,
                         const double* d, double* out) noexcept nogil
cdef void c_adjoint_sparse(int n, const int* starts, const int* entries, const double* values,
                           const double* z, double* out) noexcept nogil

# Whether a filter of `count` (h, f) pairs accepts a point.
cdef bint c_filter_accepts(Py_ssize_t count, const double* pairs, double h, double f, double beta,
                           double gamma) noexcept nogil
