"""Dense symmetric matrices over LAPACK.

Full matrices are column-major. A packed matrix is in SCS's format: the lower triangle by
columns with off-diagonal entries times sqrt(2), so that dot products are trace products.
"""

from libc.math cimport NAN, fabs, hypot, sqrt
from scipy.linalg.cython_blas cimport daxpy, dgemm, dgemv, dsymv, dsyrk, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf, dstebz, dsterf, dsyev, dsyevd, dsytd2, dsytrd

from sdpfilter._core.linalg.tiny cimport TINY_ORDER, TINY_SPECTRUM, tiny_cholesky, tiny_decompose
from sdpfilter._core.linalg.vectors cimport all_finite, axpy, clear, copy, dot, max_abs, rescale
from sdpfilter._core.runtime.memory cimport data_of

import numpy as np

SQRT2 = sqrt(2.0)
cdef double POWELL_DAMPING = 0.2  # the least share of the model's curvature that an update keeps

cdef enum:
    SMALL_ORDER = 24  # up to here the unblocked LAPACK routines are the fastest
    PANEL = 32  # LAPACK's block size, which sets the work that blocked routines want
    STRIP = 64  # columns of a triangle that are multiplied at once
    CACHED_COLUMNS = 16
    SPARSE = 20  # entries per non-zero, from which a product goes entry by entry
    LANCZOS_STEPS = 20


cdef void unpack(int m, const double* packed, double* full) noexcept nogil:
    cdef Py_ssize_t i, j, k = 0
    cdef double half = 1 / SQRT2
    if m > STRIP:
        unpack_lower(m, packed, 1, full)
        mirror(m, full)
        return
    for j in range(m):
        full[j * m + j] = packed[k]
        k += 1
        for i in range(j + 1, m):
            full[j * m + i] = full[i * m + j] = packed[k] * half
            k += 1


cdef void unpack_lower(int m, const double* packed, double factor, double* full) noexcept nogil:
    """A multiple of the lower triangle alone."""
    cdef Py_ssize_t i, j
    cdef double beside = factor / SQRT2
    for j in range(m):
        for i in range(m - j):
            full[i] = packed[i] * beside
        full[0] = packed[0] * factor
        full, packed = full + m + 1, packed + m - j


cdef void add_multiple(int n, double factor, const double* x, double* y) noexcept nogil:
    """`axpy` for long vectors, on which BLAS has wider instructions than a portable build."""
    cdef int one = 1
    daxpy(&n, &factor, <double*> x, &one, y, &one)


cdef void mirror(int m, double* full) noexcept nogil:
    """Copy the lower triangle to the upper, in strips that fit the cache."""
    cdef Py_ssize_t i, j, first = 0
    while first < m:
        for i in range(first, m):
            for j in range(first, min(first + CACHED_COLUMNS, i)):
                full[i * m + j] = full[j * m + i]
        first += CACHED_COLUMNS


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


cdef void damped_bfgs(int n, double* upper, const double* step, double* change,
                      const double* image) noexcept nogil:
    """Powell's update of B, given as its plain upper triangle by columns. `image` is B times `step`.

    Where the gradient's `change` shows too little curvature it is moved toward `image`, so that B
    stays positive definite.
    """
    cdef int i, j
    cdef double factor, modelled = dot(n, step, image), seen = dot(n, step, change)
    if seen < POWELL_DAMPING * modelled:
        factor = (1 - POWELL_DAMPING) * modelled / (modelled - seen)
        rescale(n, factor, change)
        axpy(n, 1 - factor, image, change)
        seen = POWELL_DAMPING * modelled
    for j in range(n):
        for i in range(j + 1):
            upper[i] += change[i] * (change[j] / seen) - image[i] * (image[j] / modelled)
        upper += j + 1


def damped_bfgs_update(matrix, step, change):
    """`damped_bfgs` for a full matrix, which stays as it is if it has no curvature along `step`."""
    n, image, triangle = len(step), matrix @ step, np.tri(len(step), dtype=bool)
    upper, step, change = matrix[triangle], np.array(step), np.array(change)
    if step @ image > 0:
        damped_bfgs(n, data_of(upper, len(upper)), data_of(step, n), data_of(change, n),
                    data_of(image, n))
        matrix[triangle] = matrix.T[triangle] = upper


cdef bint cholesky(int m, double* a) noexcept nogil:
    """Factor the lower triangle in place; false unless positive definite."""
    cdef int info = 0
    if m <= TINY_ORDER:
        return tiny_cholesky(m, a)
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


cdef double _gershgorin_bound(Py_ssize_t m, const double* a) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double total, largest = a[0]
    for j in range(m):
        total = 0
        for i in range(m):
            total += a[j * m + i] if i == j else fabs(a[j * m + i])
        largest = max(largest, total)
    return largest if all_finite(m * m, a) else NAN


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
        if m <= TINY_SPECTRUM:
            return tiny_decompose(m, self.vectors, self.values)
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
        if self.is_hurried:
            return _gershgorin_bound(m, self.product)
        return largest_eigenvalue(m, self.product, self.work)

    cdef double estimate_largest(self, int m, const double* packed) noexcept nogil:
        """For an order above `LANCZOS_STEPS`, by Lanczos' method: a little too low as a rule."""
        unpack_lower(m, packed, 1, self.product)
        return self.lanczos(m, NULL, LANCZOS_STEPS)

    cdef double lanczos(self, int m, const double* lower, int most) noexcept nogil:
        """Estimate the largest eigenvalue of `product`, or of L^-1 product L^-T for a `lower` L."""
        cdef int i, steps = 0, one = 1, info = 0
        cdef double unit = 1, minus = -1, zero = 0, length
        cdef double* basis = self.work
        cdef double* next
        cdef double[LANCZOS_STEPS] diagonal, beside, overlaps
        for i in range(m):
            basis[i] = (i * 7919 % 1009) / 1009.0 - 0.4
        length = sqrt(dot(m, basis, basis))
        while steps < min(most, m, LANCZOS_STEPS) and length > 1e-9:
            rescale(m, 1 / length, basis + steps * m)
            steps, next = steps + 1, basis + (steps + 1) * m
            copy(m, next - m, self.values)
            if lower:
                dtrsv(b"L", b"T", b"N", &m, <double*> lower, &m, self.values, &one)
            dsymv(b"L", &m, &unit, self.product, &m, self.values, &one, &zero, next, &one)
            if lower:
                dtrsv(b"L", b"N", b"N", &m, <double*> lower, &m, next, &one)
            diagonal[steps - 1] = dot(m, next, next - m)
            for _ in range(2):
                dgemv(b"T", &m, &steps, &unit, basis, &m, next, &one, &zero, overlaps, &one)
                dgemv(b"N", &m, &steps, &minus, basis, &m, overlaps, &one, &unit, next, &one)
            length = beside[steps - 1] = sqrt(dot(m, next, next))
        if not all_finite(steps, beside):
            return NAN
        dsterf(&steps, diagonal, beside, &info)
        return diagonal[steps - 1]

    cdef bint is_below(self, int m, const double* packed, double level) noexcept nogil:
        """Whether every eigenvalue is below `level`; much cheaper than finding the largest."""
        cdef int j
        unpack_lower(m, packed, -1, self.product)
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

    cdef void times_packed(self, int m, const double* full, const double* packed) noexcept nogil:
        """product = full times a packed matrix."""
        self._half_congruence(m, full, True, packed)

    cdef void _half_congruence(self, int m, const double* basis, bint transposed,
                               const double* packed) noexcept nogil:
        """product = X T, or T X if `transposed`, by the non-zeros of X where they are few."""
        cdef Py_ssize_t i, j, k = 0, count = 0, diagonal = 0
        for j in range(m if m > SMALL_ORDER else 0):
            diagonal += packed[k] != 0
            for i in range(k, k + m - j):
                count += packed[i] != 0
            k += m - j
        if m <= SMALL_ORDER or (SPARSE * count > k and count > diagonal) or (
                count > diagonal and not transposed):
            unpack(m, packed, self.work)
            multiply(b"N", b"N", m, m, m, basis if transposed else <const double*> self.work,
                     <const double*> self.work if transposed else basis, self.product)
        elif transposed:
            clear(m * m, self.product)
            for j in range(m):
                add_multiple(m, packed[0], basis + j * m, self.product + j * m)
                for i in range(j + 1, m):
                    if packed[i - j] != 0:
                        add_multiple(m, packed[i - j] / SQRT2, basis + i * m, self.product + j * m)
                        add_multiple(m, packed[i - j] / SQRT2, basis + j * m, self.product + i * m)
                packed += m - j
        else:
            for j in range(m):
                self.work[j] = packed[j * m - j * (j - 1) // 2]
            for j in range(m):
                for i in range(m):
                    self.product[j * m + i] = self.work[i] * basis[j * m + i]

    cdef void congruence(self, int m, const double* basis, bint transposed,
                         const double* packed, double* out) noexcept nogil:
        """out = T' X T, or T X T' if `transposed`. `out` may be `packed`."""
        cdef int first = 0, height, width
        cdef double one = 1, zero = 0
        self._half_congruence(m, basis, transposed, packed)
        while first < m:
            height, width = m - first, min(m - first, STRIP)
            if transposed:
                dgemm(b"N", b"T", &height, &width, &m, &one, self.product + first, &m,
                      <double*> basis + first, &m, &zero, self.work + first * m + first, &m)
            else:
                dgemm(b"T", b"N", &height, &width, &m, &one, <double*> basis + first * m, &m,
                      self.product + first * m, &m, &zero, self.work + first * m + first, &m)
            first += width
        pack(m, self.work, out)

    cdef void some_of_congruence(self, int m, const double* basis, const double* packed,
                                 const int* is_wanted, double* out) noexcept nogil:
        """The wanted entries of T' X T, and zeros."""
        cdef Py_ssize_t i, j, k = 0
        self._half_congruence(m, basis, False, packed)
        for j in range(m):
            for i in range(j, m):
                out[k] = 0
                if is_wanted[k]:
                    out[k] = dot(m, basis + i * m, self.product + j * m) * (1 if i == j else SQRT2)
                k += 1
