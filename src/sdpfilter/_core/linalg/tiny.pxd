# Factors and eigenvalues of tiny matrices, on which LAPACK spends most of its time in calls.
# Matrices are column-major. Inline, so this file has no module.

from libc.float cimport DBL_EPSILON
from libc.math cimport copysign, fabs, sqrt

cdef enum:
    TINY_ORDER = 10  # up to which plain loops beat the triangular routines
    TINY_SPECTRUM = 20  # and the eigenvalue routines


cdef inline bint tiny_cholesky(int m, double* a) noexcept nogil:
    cdef int i, j, k
    cdef double factor
    for j in range(m):
        for k in range(j):
            factor = a[k * m + j]
            for i in range(j, m):
                a[j * m + i] -= factor * a[k * m + i]
        if not a[j * m + j] > 0:
            return False
        a[j * m + j] = sqrt(a[j * m + j])
        factor = 1 / a[j * m + j]
        for i in range(j + 1, m):
            a[j * m + i] *= factor
    return True


cdef inline void tiny_back_substitute(int m, const double* lower, double* a) noexcept nogil:
    """a = L^-T a."""
    cdef int i, j, k
    cdef double inverse, total
    for i in range(m - 1, -1, -1):
        inverse = 1 / lower[i * m + i]
        for j in range(m):
            total = a[j * m + i]
            for k in range(i + 1, m):
                total -= lower[i * m + k] * a[j * m + k]
            a[j * m + i] = total * inverse


cdef inline void tiny_congruence(int m, const double* lower, double* a) noexcept nogil:
    """The lower triangle of a = L' a L."""
    cdef int i, j, k
    cdef double total
    for j in range(m):
        for i in range(j, m):
            a[j * m + i] *= lower[j * m + j]
        for k in range(j + 1, m):
            for i in range(j, m):
                a[j * m + i] += a[k * m + i] * lower[j * m + k]
        for i in range(j, m):
            total = 0
            for k in range(i, m):
                total += lower[i * m + k] * a[j * m + k]
            a[j * m + i] = total


cdef inline double _tridiagonalise(int m, double* a, double* diagonal, double* beside,
                                   double* weights) noexcept nogil:
    """Householder's reduction of the lower triangle, divided by its largest entry, which it returns.

    The reflections are I - weights[k] v v', with v below the diagonal of column k.
    """
    cdef int i, j, k
    cdef double size = 0, length, total, entry
    cdef double image[TINY_SPECTRUM]
    cdef double* v
    for j in range(m):
        for i in range(j, m):
            size = max(size, fabs(a[j * m + i]))
    entry = 1 / max(size, 1e-300)
    for j in range(m):
        for i in range(j, m):
            a[j * m + i] *= entry
    for k in range(m):
        v, length = a + k * m, 0
        diagonal[k], beside[k], weights[k] = v[k], v[k + 1] if k + 1 < m else 0, 0
        for i in range(k + 2, m):
            length += v[i] * v[i]
        if length < 1e-290:
            continue
        beside[k] = -copysign(sqrt(length + v[k + 1] * v[k + 1]), v[k + 1])
        v[k + 1] -= beside[k]
        weights[k], length = -1 / (beside[k] * v[k + 1]), 0
        for j in range(k + 1, m):
            image[j] = 0
        for j in range(k + 1, m):
            total, entry = a[j * m + j] * v[j], v[j]
            for i in range(j + 1, m):
                total += a[j * m + i] * v[i]
                image[i] += a[j * m + i] * entry
            image[j] = (image[j] + total) * weights[k]
            length += image[j] * entry
        for j in range(k + 1, m):
            image[j] -= length * weights[k] / 2 * v[j]
        for j in range(k + 1, m):
            total, entry = image[j], v[j]
            for i in range(j, m):
                a[j * m + i] -= v[i] * total + image[i] * entry
    return max(size, 1e-300)


cdef inline void _multiply_reflections(int m, double* a, const double* weights) noexcept nogil:
    cdef int i, j, k
    cdef double total
    cdef double* v
    for k in range(m - 1, -1, -1):
        v = a + k * m
        for j in range(k + 1, m if weights[k] else 0):
            total = 0
            for i in range(k + 1, m):
                total += v[i] * a[j * m + i]
            total *= weights[k]
            for i in range(k + 1, m):
                a[j * m + i] -= total * v[i]
        for i in range(m):
            v[i] = i == k


cdef inline void _sweep(int m, double* d, double* e, int first, int last, double* a) noexcept nogil:
    """One QL step with Wilkinson's shift, whose rotations also turn the columns of a."""
    cdef int i, k
    cdef double f, b, r, sine = 1, cosine = 1, p = 0, g = (d[first + 1] - d[first]) / (2 * e[first])
    g = d[last] - d[first] + e[first] / (g + copysign(sqrt(g * g + 1), g))
    for i in range(last - 1, first - 1, -1):
        f, b = sine * e[i], cosine * e[i]
        e[i + 1] = r = sqrt(f * f + g * g)
        if r < 1e-145:  # the matrix has split
            d[i + 1], e[i + 1], e[last] = d[i + 1] - p, 0, 0
            return
        sine, cosine, g = f / r, g / r, d[i + 1] - p
        r = (d[i] - g) * sine + 2 * cosine * b
        p = sine * r
        d[i + 1], g = g + p, cosine * r - b
        for k in range(m):
            f, b = a[i * m + k], a[(i + 1) * m + k]
            a[i * m + k], a[(i + 1) * m + k] = cosine * f - sine * b, sine * f + cosine * b
    d[first], e[first], e[last] = d[first] - p, g, 0


cdef inline bint tiny_decompose(int m, double* a, double* values) noexcept nogil:
    """Of a finite lower triangle: its eigenvectors in its place, and ascending eigenvalues."""
    cdef int i, j, first = 0, last, sweeps = 0
    cdef double beside[TINY_SPECTRUM]
    cdef double weights[TINY_SPECTRUM]
    cdef double size = _tridiagonalise(m, a, values, beside, weights)
    _multiply_reflections(m, a, weights)
    while first < m - 1:
        last = first
        while last < m - 1 and fabs(beside[last]) > 1e-40 + DBL_EPSILON / 2 * (
                fabs(values[last]) + fabs(values[last + 1])):
            last += 1
        if last == first:
            first += 1
        elif sweeps == 30 * m:
            return False
        else:
            _sweep(m, values, beside, first, last, a)
            sweeps += 1
    for j in range(m):
        last = j
        for i in range(j + 1, m):
            last = i if values[i] < values[last] else last
        values[last], values[j] = values[j], values[last] * size
        for i in range(m if last != j else 0):
            a[j * m + i], a[last * m + i] = a[last * m + i], a[j * m + i]
    return True


cdef inline double tiny_bound_above(int m, double* a, double floor) noexcept nogil:
    """The largest eigenvalue or `floor`, which is positive, to some 1e-4 and not below. Destroys a.

    Laguerre's iterates fall toward the largest root of the characteristic polynomial.
    """
    cdef int k
    cdef double diagonal[TINY_SPECTRUM]
    cdef double beside[TINY_SPECTRUM]
    cdef double weights[TINY_SPECTRUM]
    cdef double size = _tridiagonalise(m, a, diagonal, beside, weights)
    cdef double x = diagonal[0] + fabs(beside[0]), ratio, inverse, slope, bend, first, second, step
    for k in range(1, m):
        x = max(x, diagonal[k] + fabs(beside[k]) + fabs(beside[k - 1]))
    x += 1e-9 * fabs(x)
    for _ in range(50):
        if not x * size > floor:
            return floor
        first = second = inverse = slope = bend = 0
        for k in range(m):  # the pivots of x I - T, and their derivatives over themselves
            ratio = beside[k - 1] * beside[k - 1] * inverse if k else 0
            if not x - diagonal[k] - ratio > 0:
                return x * size
            inverse = 1 / (x - diagonal[k] - ratio)
            slope, bend = (1 + ratio * slope) * inverse, ratio * (bend - 2 * slope * slope) * inverse
            first += slope
            second += slope * slope - bend
        step = m / (first + sqrt(max(0, (m - 1) * (m * second - first * first))))
        x -= step
        if not step > 1e-4 * x:
            break
    return max(x * size, floor)
