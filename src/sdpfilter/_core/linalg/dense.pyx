"""Dense symmetric matrices over LAPACK.

Full matrices are column-major. A packed matrix is in SCS's format: the lower triangle by
columns with off-diagonal entries times sqrt(2), so that dot products are trace products.
"""

from libc.math cimport NAN, fabs, hypot, sqrt
from scipy.linalg.cython_blas cimport dgemm, dsyrk
from scipy.linalg.cython_lapack cimport dpotrf, dstebz, dsterf, dsyev, dsyevd, dsytd2, dsytrd

from sdpfilter._core.linalg.vectors cimport all_finite, clear, max_abs, rescale

SQRT2 = sqrt(2.0)

cdef enum:
    SMALL_ORDER = 24  # up to here the unblocked LAPACK routines are the fastest
    PANEL = 32  # LAPACK's block size, which sets the work that blocked routines want


cdef void unpack(int m, const double* packed, double* full) noexcept nogil:
    cdef Py_ssize_t i, j, k = 0
    cdef double half = 1 / SQRT2
    for j in range(m):
        full[j * m + j] = packed[k]
        k += 1
        for i in range(j + 1, m):
            full[j * m + i] = full[i * m + j] = packed[k] * half
            k += 1


cdef void pack(int m, const double* full, double* packed) noexcept nogil:
    """Reads the lower triangle only."""
    cdef Py_ssize_t i, j, k = 0
    for j in range(m):
        packed[k] = full[j * m + j]
        k += 1
        for i in range(j + 1, m):
            packed[k] = full[j * m + i] * SQRT2
            k += 1


cdef void multiply(char transpose_a, char transpose_b, int rows, int columns, int inner,
                   const double* a, const double* b, double* out) noexcept nogil:
    """out = op(a) op(b), for contiguous matrices."""
    cdef double one = 1, zero = 0
    cdef int lda = max(1, rows if transpose_a == b"N" else inner)
    cdef int ldb = max(1, inner if transpose_b == b"N" else columns)
    if rows > 0 and columns > 0:
        dgemm(&transpose_a, &transpose_b, &rows, &columns, &inner, &one, <double*> a, &lda,
              <double*> b, &ldb, &zero, out, &rows)


cdef bint cholesky(int m, double* a) noexcept nogil:
    """Factor the lower triangle in place; false unless positive definite."""
    cdef int info = 0
    dpotrf(b"L", &m, a, &m, &info)
    return info == 0


cdef Py_ssize_t largest_eigenvalue_work(int m) noexcept nogil:
    return (PANEL + 12) * <Py_ssize_t> m + 1


cdef double largest_eigenvalue(int m, double* a, double* work) noexcept nogil:
    """The largest eigenvalue of the lower triangle of `a`, which is destroyed. NaN if not finite."""
    cdef int info = 0, found, pieces, size = PANEL * m
    cdef double zero = 0, magnitude
    cdef double* diagonal = work
    cdef double* beside = work + m
    cdef double* spare = work + 2 * m
    cdef int* integers = <int*> (work + 7 * m)
    if not all_finite(<Py_ssize_t> m * m, a):
        return NAN
    if m == 1:
        return a[0]
    if m == 2:  # the larger diagonal entry plus a correction, so that nothing cancels
        magnitude = fabs(a[0] / 2 - a[3] / 2)
        return max(a[0], a[3]) + (a[1] / (magnitude + hypot(magnitude, a[1])) * a[1] if a[1] else 0)
    magnitude = max_abs(<Py_ssize_t> m * m, a)
    if magnitude < 1e-300:
        return 0
    if 1e-100 < magnitude < 1e100:
        magnitude = 1
    else:  # the routines below square their input
        rescale(<Py_ssize_t> m * m, 1 / magnitude, a)
    if m <= SMALL_ORDER:
        dsytd2(b"L", &m, a, &m, diagonal, beside, spare, &info)
    else:
        dsytrd(b"L", &m, a, &m, diagonal, beside, spare, work + 12 * m, &size, &info)
        dstebz(b"I", b"E", &m, &zero, &zero, &m, &m, &zero, diagonal, beside, &found, &pieces,
               spare, integers, integers + m, spare + m, integers + 2 * m, &info)
        if info == 0 and found >= 1:
            return spare[found - 1] * magnitude
    dsterf(&m, diagonal, beside, &info)
    return diagonal[m - 1] * magnitude if info == 0 else NAN


cdef class Spectral:
    """Workspace for eigenvalue problems up to a given order. Eigenvalues ascend."""

    def __cinit__(self, int order):
        cdef Py_ssize_t square = <Py_ssize_t> order * order
        self.arena = Arena()
        self.work_size = 2 * square + largest_eigenvalue_work(order)
        self.integer_work_size = 5 * order + 3
        self.values = self.arena.doubles(order)
        self.vectors = self.arena.doubles(square)
        self.product = self.arena.doubles(square)
        self.work = self.arena.doubles(self.work_size)
        self.integer_work = self.arena.ints(self.integer_work_size)

    cdef bint decompose(self, int m) noexcept nogil:
        """Replace the matrix in `vectors` by its eigenvectors."""
        cdef int info = 0
        if not all_finite(<Py_ssize_t> m * m, self.vectors):
            return False
        if m <= SMALL_ORDER:
            dsyev(b"V", b"L", &m, self.vectors, &m, self.values, self.work, &self.work_size, &info)
        else:
            dsyevd(b"V", b"L", &m, self.vectors, &m, self.values, self.work, &self.work_size,
                   self.integer_work, &self.integer_work_size, &info)
        return info == 0

    cdef bint decompose_packed(self, int m, const double* packed) noexcept nogil:
        unpack(m, packed, self.vectors)
        return self.decompose(m)

    cdef void compose_positive(self, int m, double* full) noexcept nogil:
        """The lower triangle of V max(values, 0) V'. Destroys `vectors`."""
        cdef int j, first = 0, rank
        cdef double one = 1, zero = 0
        while first < m and self.values[first] <= 0:
            first += 1
        rank = m - first
        clear(<Py_ssize_t> m * m, full)
        for j in range(first, m):
            rescale(m, sqrt(self.values[j]), self.vectors + j * m)
        if rank:
            dsyrk(b"L", b"N", &m, &rank, &one, self.vectors + first * m, &m, &zero, full, &m)

    cdef double largest(self, int m, const double* packed, double sign) noexcept nogil:
        """The largest eigenvalue of `sign` times a packed matrix."""
        unpack(m, packed, self.product)
        if sign != 1:
            rescale(m * m, sign, self.product)
        return largest_eigenvalue(m, self.product, self.work)

    cdef bint is_below(self, int m, const double* packed, double level) noexcept nogil:
        """Whether every eigenvalue is below `level`; much cheaper than finding the largest."""
        cdef int j
        unpack(m, packed, self.product)
        rescale(m * m, -1, self.product)
        for j in range(m):
            self.product[j * m + j] += level
        return cholesky(m, self.product)

    cdef void project(self, int m, double* packed) noexcept nogil:
        """Project on the positive semidefinite cone. What is not finite becomes zero."""
        if not self.decompose_packed(m, packed):
            clear(m * (m + 1) // 2, packed)
        elif self.values[0] < 0:
            self.compose_positive(m, self.product)
            pack(m, self.product, packed)

    cdef void congruence(self, int m, const double* basis, bint transposed,
                         const double* packed, double* out) noexcept nogil:
        """out = T' X T, or T X T' if `transposed`. `out` may be `packed`."""
        unpack(m, packed, self.work)
        multiply(b"N", b"T" if transposed else b"N", m, m, m, self.work, basis, self.product)
        multiply(b"N" if transposed else b"T", b"N", m, m, m, basis, self.product, self.work)
        pack(m, self.work, out)
