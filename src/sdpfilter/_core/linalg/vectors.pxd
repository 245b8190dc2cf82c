# Loops too short to be worth a BLAS call. Inline, so this file has no module.

from libc.math cimport fabs, isfinite
from libc.string cimport memcpy, memset


cdef inline void copy(Py_ssize_t n, const double* source, double* target) noexcept nogil:
    memcpy(target, source, n * sizeof(double))


cdef inline void clear(Py_ssize_t n, double* x) noexcept nogil:
    memset(x, 0, n * sizeof(double))


cdef inline void fill(Py_ssize_t n, double value, double* x) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        x[i] = value


cdef inline void rescale(Py_ssize_t n, double factor, double* x) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        x[i] *= factor


cdef inline void axpy(Py_ssize_t n, double factor, const double* x, double* y) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        y[i] += factor * x[i]


cdef inline double dot(Py_ssize_t n, const double* x, const double* y) noexcept nogil:
    cdef Py_ssize_t i
    cdef double a = 0, b = 0, c = 0, d = 0  # four sums, so that no addition waits for the last
    for i in range(0, n - 3, 4):
        a += x[i] * y[i]
        b += x[i + 1] * y[i + 1]
        c += x[i + 2] * y[i + 2]
        d += x[i + 3] * y[i + 3]
    for i in range(n - n % 4, n):
        a += x[i] * y[i]
    return (a + b) + (c + d)


cdef inline double max_abs(Py_ssize_t n, const double* x) noexcept nogil:
    cdef Py_ssize_t i
    cdef double largest = 0
    for i in range(n):
        largest = max(largest, fabs(x[i]))
    return largest


cdef inline bint all_finite(Py_ssize_t n, const double* x) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        if not isfinite(x[i]):
            return False
    return True


cdef inline double clip(double value, double low, double high) noexcept nogil:
    return min(max(value, low), high)
