"""The largest singular value of a closed loop at one frequency, and its derivatives."""

from libc.math cimport INFINITY, sqrt
from scipy.linalg.cython_lapack cimport dstein, dsterf, zhetd2, zpotf2, zunm2r

from sdpfilter.control._norms.loop cimport gemm, resolve
from sdpfilter._core.linalg.vectors cimport all_finite, clear, copy, dot, max_abs, rescale


cdef class Response:
    """`measure` sets `gain`, its `slope` by frequency, and the singular vectors.

    It is fastest with no more disturbances than performance outputs.
    """

    def __cinit__(self, ClosedLoop loop not None):
        cdef Arena arena = Arena()
        self.arena = arena
        self.loop = loop
        self.states = arena.doubles(2 * loop.nw * loop.n)
        self.matrix = arena.doubles(2 * loop.nw * loop.nz)
        self.gram = arena.doubles(2 * loop.nw * loop.nw)
        self.values = arena.doubles(5 * loop.nw)
        self.work = arena.doubles(4 * loop.nw + 2 * (loop.nu + loop.ny))
        self.real_work = arena.doubles(7 * loop.nw + 2)
        self.input, self.output = arena.doubles(2 * loop.nw), arena.doubles(2 * loop.nz)
        self.right, self.left = arena.doubles(2 * loop.n), arena.doubles(2 * loop.n)

    cdef void _form(self, double frequency) noexcept nogil:
        """G by rows in `matrix`, and the lower triangle of G* G in `gram`."""
        cdef int i, j, k, n = self.loop.n, nw = self.loop.nw, nz = self.loop.nz
        cdef int outputs = self.loop.outputs
        cdef double* row
        cdef double* column
        cdef double real, imaginary
        clear(2 * nw * n, self.states)
        if frequency < INFINITY:
            for k in range(nw):
                for i in range(n):
                    self.states[2 * (i * nw + k)] = self.loop.b[k * n + i]
            resolve(n, self.loop.a, 0, frequency, False, nw, self.states)
        gemm(b"N", b"T", 2 * nw, nz, n, 1, self.states, 2 * nw, self.loop.c, outputs, 0, self.matrix,
             2 * nw)
        clear(2 * nw * nw, self.gram)
        for i in range(nz):
            row = self.matrix + 2 * nw * i
            for k in range(nw):
                row[2 * k] += self.loop.d[k * outputs + i]
            for k in range(nw):
                column, real, imaginary = self.gram + 2 * nw * k, row[2 * k], row[2 * k + 1]
                for j in range(k, nw):
                    column[2 * j] += row[2 * j] * real + row[2 * j + 1] * imaginary
                    column[2 * j + 1] += row[2 * j] * imaginary - row[2 * j + 1] * real

    cdef bint exceeds(self, double frequency, double level) noexcept nogil:
        """Whether the gain there is above `level`: much cheaper than measuring it."""
        cdef int k, info = 0, nw = self.loop.nw
        self._form(frequency)
        if dot(2 * nw * self.loop.nz, self.matrix, self.matrix) <= level * level:
            return False
        rescale(2 * nw * nw, -1, self.gram)
        for k in range(nw):
            self.gram[2 * (k * nw + k)] += level * level
        zpotf2(b"L", &nw, <double complex*> self.gram, &nw, &info)
        return info != 0

    cdef double _top_eigenpair(self) noexcept nogil:
        """The largest eigenvalue of `gram`; its eigenvector goes to `input`."""
        cdef int k, failed, info = 0, one = 1, nw = self.loop.nw, rest = self.loop.nw - 1
        cdef double size = max_abs(2 * nw * nw, self.gram)
        cdef double complex* gram = <double complex*> self.gram
        cdef double complex* reflectors = <double complex*> self.work
        cdef double* diagonal = self.values
        cdef double* spectrum = self.values + 2 * nw
        cdef double* vector = self.values + 4 * nw
        clear(2 * nw, self.input)
        self.input[0] = 1
        if not all_finite(2 * nw * nw, self.gram):
            return INFINITY
        if nw == 1 or size < 1e-290:
            return size
        rescale(2 * nw * nw, 1 / size, self.gram)
        zhetd2(b"L", &nw, gram, &nw, diagonal, diagonal + nw, reflectors, &info)
        copy(2 * nw, diagonal, spectrum)
        dsterf(&nw, spectrum, spectrum + nw, &info)
        dstein(&nw, diagonal, diagonal + nw, &one, spectrum + rest, &one, &nw, vector, &nw,
               self.real_work, <int*> (self.real_work + 5 * nw), &failed, &info)
        for k in range(nw):
            self.input[2 * k] = vector[k]
        zunm2r(b"L", b"N", &rest, &one, &rest, gram + 1, &nw, reflectors,
               <double complex*> self.input + 1, &nw, reflectors + nw, &info)
        return spectrum[rest] * size

    cdef double measure(self, double frequency) noexcept nogil:
        cdef int i, k, n = self.loop.n, nw = self.loop.nw, nz = self.loop.nz
        cdef double complex total
        cdef double complex* input = <double complex*> self.input
        cdef double complex* right = <double complex*> self.right
        cdef double complex* left = <double complex*> self.left
        cdef double* column
        self._form(frequency)
        self.frequency, self.gain = frequency, sqrt(self._top_eigenpair())
        self.slope = self.terms = 0
        for i in range(nz):  # the conjugate of the output direction
            total = 0
            for k in range(nw):
                total = total + (<double complex*> self.matrix)[i * nw + k] * input[k]
            self.output[2 * i] = total.real / max(self.gain, 1e-290)
            self.output[2 * i + 1] = -total.imag / max(self.gain, 1e-290)
        clear(2 * n, self.left)
        if frequency < INFINITY:
            gemm(b"N", b"N", 2, n, nz, 1, self.output, 2, self.loop.c, self.loop.outputs, 0,
                 self.left, 2)
            resolve(n, self.loop.a, 0, frequency, True, 1, self.left)
        for i in range(n):
            total = 0
            for k in range(nw):
                total = total + (<double complex*> self.states)[i * nw + k] * input[k]
            right[i] = total
            self.slope += (left[i] * total).imag
            column = self.loop.c + i * self.loop.outputs
            self.terms += dot(nz, column, column) * dot(2, self.right + 2 * i, self.right + 2 * i)
        self.terms = sqrt(self.terms)
        return self.gain

    cdef void add_gradient(self, double weight, double* gradient) noexcept nogil:
        """Of the gain last measured."""
        cdef int n = self.loop.n, nw = self.loop.nw, nu = self.loop.nu, nz = self.loop.nz
        cdef int ny = self.loop.ny, outputs = self.loop.outputs
        cdef double* into = self.work
        cdef double* out_of = self.work + 2 * nu
        gemm(b"N", b"N", 2, nu, n, 1, self.left, 2, self.loop.b + nw * n, n, 0, into, 2)
        gemm(b"N", b"N", 2, nu, nz, 1, self.output, 2, self.loop.d + nw * outputs, outputs, 1, into, 2)
        gemm(b"N", b"T", 2, ny, n, 1, self.right, 2, self.loop.c + nz, outputs, 0, out_of, 2)
        gemm(b"N", b"T", 2, ny, nw, 1, self.input, 2, self.loop.d + nz, outputs, 1, out_of, 2)
        self.loop.add_outer_gradient(weight, into, out_of, gradient)
