"""DA(x) d and its adjoint, for dense derivatives and for sparse ones stored by variable."""

from scipy.linalg.cython_blas cimport dgemv

from sdpfilter._core.linalg.vectors cimport axpy, clear, dot

cdef enum:
    BLAS_FROM = 200  # multiplications, below which the call costs more than the loop


cdef void _gemv(char transpose, int n, int m, const double* derivatives, const double* vector,
                double* out) noexcept nogil:
    cdef int one = 1, size = m * m
    cdef double unit = 1, zero = 0
    dgemv(&transpose, &size, &n, &unit, <double*> derivatives, &size, <double*> vector, &one, &zero,
          out, &one)


cdef void apply_dense(int n, int m, const double* derivatives, const double* d,
                      double* out) noexcept nogil:
    cdef int j
    if <Py_ssize_t> n * m * m >= BLAS_FROM:
        _gemv(b"N", n, m, derivatives, d, out)
        return
    clear(m * m, out)
    for j in range(n):
        axpy(m * m, d[j], derivatives + j * m * m, out)


cdef void adjoint_dense(int n, int m, const double* derivatives, const double* z,
                        double* out) noexcept nogil:
    cdef int j
    if <Py_ssize_t> n * m * m >= BLAS_FROM:
        _gemv(b"T", n, m, derivatives, z, out)
        return
    for j in range(n):
        out[j] = dot(m * m, derivatives + j * m * m, z)


cdef void add_sparse_product(int n, const int* starts, const int* entries, const double* values,
                             const double* d, double* out) noexcept nogil:
    cdef int j, k
    cdef double factor
    for j in range(n):
        factor = d[j]
        for k in range(starts[j], starts[j + 1] if factor != 0 else 0):
            out[entries[k]] += values[k] * factor


cdef void add_sparse_adjoint(int n, const int* starts, const int* entries, const double* values,
                             const double* z, double* out) noexcept nogil:
    cdef int j, k
    cdef double total
    for j in range(n):
        total = 0
        for k in range(starts[j], starts[j + 1]):
            total += values[k] * z[entries[k]]
        out[j] += total
