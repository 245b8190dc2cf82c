"""A plant closed by a static gain, in real Schur form: the one factorisation per evaluation.

Inputs are [w, u] and outputs [z, y], so that the change of the loop from w to z with the gain K
is G_zu dK G_yw. Matrices are column-major. A complex vector holds each entry's real and imaginary
parts side by side.
"""

from libc.math cimport INFINITY, atan2, fabs, hypot, log, sqrt
from scipy.linalg.cython_blas cimport dgemm
from scipy.linalg.cython_lapack cimport dgebal, dgehrd, dgesv, dgetrs, dhseqr, dorghr, dtrsen

from sdpfilter._core.linalg.vectors cimport all_finite, axpy, clear, copy, max_abs, rescale

import numpy as np

cdef double STIFF = 1e4  # ratio of speeds


cdef void gemm(char transpose_a, char transpose_b, int rows, int columns, int inner, double factor,
               const double* a, int lda, const double* b, int ldb, double keep, double* out,
               int ldo) noexcept nogil:
    """out = factor op(a) op(b) + keep out."""
    if rows > 0 and columns > 0:
        dgemm(&transpose_a, &transpose_b, &rows, &columns, &inner, &factor, <double*> a, &lda,
              <double*> b, &ldb, &keep, out, &ldo)


cdef void resolve(int n, const double* t, double real, double imaginary, bint transposed,
                  int width, double* x) noexcept nogil:
    """Solve (s I - T) X = X, or with T', for quasi-triangular T and a complex shift s.

    Each row of X is `width` complex numbers.
    """
    cdef int i, j, k, first, count, done = 0, stride = 2 * width
    cdef double complex s, p, q, scale
    cdef double complex* rows = <double complex*> x
    cdef double above, below
    s.real, s.imag = real, imaginary
    while done < n:
        first = done if transposed else n - 1 - done
        if transposed:
            count = 2 if first + 1 < n and t[first * n + first + 1] != 0 else 1
            for i in range(first, first + count):
                for j in range(first):
                    axpy(stride, t[i * n + j], x + j * stride, x + i * stride)
        else:
            count = 2 if first > 0 and t[(first - 1) * n + first] != 0 else 1
            first -= count - 1
        if count == 1:
            scale = 1 / (s - t[first * n + first])
            for k in range(first * width, (first + 1) * width):
                rows[k] = rows[k] * scale
        else:
            above, below = t[(first + 1) * n + first], t[first * n + first + 1]
            if transposed:
                above, below = below, above
            scale = 1 / ((s - t[first * n + first]) * (s - t[(first + 1) * n + first + 1])
                         - above * below)
            for k in range(first * width, (first + 1) * width):
                p, q = rows[k], rows[k + width]
                rows[k] = ((s - t[(first + 1) * n + first + 1]) * p + above * q) * scale
                rows[k + width] = ((s - t[first * n + first]) * q + below * p) * scale
        if not transposed:
            for j in range(first, first + count):
                for i in range(first):
                    axpy(stride, t[j * n + i], x + j * stride, x + i * stride)
        done += count


cdef class ClosedLoop:
    """After `close`: `schur`, `rotated_b`, `rotated_c` and `closed_d` are the loop, and
    `abscissa` its largest real part (in discrete time, the logarithm of the spectral radius).
    After `to_continuous`: `a` to `d` have the same Gramians and H-infinity norm.
    The dual loop has every matrix transposed, and the same poles and norms. `unit` is the plant's
    typical rate, or 0. A `leader` is a loop with the same A that is closed just before this one.
    """

    def __cinit__(self, plant, bint is_dual, double unit):
        cdef Arena arena = Arena()
        cdef int n = plant.nx
        self.arena, self.unit = arena, unit
        self.n, self.nw, self.nu, self.nz, self.ny = n, plant.nw, plant.nu, plant.nz, plant.ny
        if is_dual:
            self.nw, self.nu, self.nz, self.ny = self.nz, self.ny, self.nw, self.nu
        self.inputs, self.outputs = self.nw + self.nu, self.nz + self.ny
        self.is_discrete, self.has_d22 = bool(plant.dt), plant.D22.any()
        system = np.block([[plant.A, plant.B1, plant.B], [plant.C1, plant.D11, plant.D12],
                           [plant.C, plant.D21, 0 * plant.D22]])
        self.open_loop = arena.copy_doubles(system if is_dual else system.T)
        self.system = arena.doubles(system.size)
        self.d22 = arena.copy_doubles(plant.D22 if is_dual else plant.D22.T)
        self.effective = arena.doubles(self.nu * self.ny)
        self.loop_inverse = arena.doubles(self.nu * self.nu)
        self.schur, self.vectors = arena.doubles(n * n), arena.doubles(n * n)
        self.real, self.imaginary, self.balance = arena.doubles(n), arena.doubles(n), arena.doubles(n)
        self.rotated_b = arena.doubles(n * self.inputs)
        self.rotated_c = arena.doubles(self.outputs * n)
        self.closed_d = arena.doubles(self.outputs * self.inputs)
        self.a, self.b, self.c, self.d = self.schur, self.rotated_b, self.rotated_c, self.closed_d
        if self.is_discrete:
            self.a, self.b = arena.doubles(n * n), arena.doubles(n * self.inputs)
            self.c, self.d = arena.doubles(self.outputs * n), arena.doubles(self.outputs * self.inputs)
        self.right, self.left = arena.doubles(2 * n), arena.doubles(2 * n)
        self.work_size = 64 * n + 4200 + 2 * system.size + (self.nu + self.ny) ** 2
        self.work = arena.doubles(self.work_size)
        self.pivots = arena.ints(n + self.nu)

    cdef bint close(self, const double* gain) noexcept nogil:
        """False if the loop is ill-posed or not finite."""
        cdef int n = self.n, height = self.n + self.outputs
        if not self._effective_gain(gain):
            return False
        copy(height * (n + self.inputs), self.open_loop, self.system)
        gemm(b"N", b"N", n + self.nz, self.ny, self.nu, 1, self.open_loop + (n + self.nw) * height,
             height, self.effective, self.nu, 0, self.work, n + self.nz)
        gemm(b"N", b"N", n + self.nz, n + self.nw, self.ny, 1, self.work, n + self.nz,
             self.open_loop + n + self.nz, height, 1, self.system, height)
        return (all_finite(height * (n + self.inputs), self.system)
                and max_abs(height * (n + self.inputs), self.system) < 1e100 and self._triangularise())

    cdef bint _effective_gain(self, const double* gain) noexcept nogil:
        """K = (I - F D22)^-1 F."""
        cdef int i, info = 0
        copy(self.nu * self.ny, gain, self.effective)
        if self.has_d22:
            gemm(b"N", b"N", self.nu, self.nu, self.ny, -1, gain, self.nu, self.d22, self.ny, 0,
                 self.loop_inverse, self.nu)
            for i in range(self.nu):
                self.loop_inverse[i * self.nu + i] += 1
            dgesv(&self.nu, &self.ny, self.loop_inverse, &self.nu, self.pivots + self.n,
                  self.effective, &self.nu, &info)
        return info == 0

    cdef bint _decompose(self) noexcept nogil:
        cdef int j, low, high, info = 0, n = self.n, height = self.n + self.outputs
        cdef double* system = self.system
        for j in range(n):
            copy(n, system + j * height, self.schur + j * n)
            # Balancing would shrink the row of a weight's slow state to the size of its pole, and
            # so magnify its rounding in z. A larger diagonal for the while holds that back.
            self.schur[j * n + j] = max(fabs(self.schur[j * n + j]), self.unit)
        dgebal(b"S", &n, self.schur, &n, &low, &high, self.balance, &info)
        for j in range(n):
            self.schur[j * n + j] = system[j * height + j]
        self.size = max_abs(n * n, self.schur)
        dgehrd(&n, &low, &high, self.schur, &n, self.right, self.work, &self.work_size, &info)
        copy(n * n, self.schur, self.vectors)
        dorghr(&n, &low, &high, self.vectors, &n, self.right, self.work, &self.work_size, &info)
        dhseqr(b"S", b"V", &n, &low, &high, self.schur, &n, self.real, self.imaginary, self.vectors,
               &n, self.work, &self.work_size, &info)
        if info == 0:
            self._put_slow_modes_first()
        return info == 0

    cdef void _follow(self) noexcept nogil:
        self.size = self.leader.size
        copy(self.n * self.n, self.leader.schur, self.schur)
        copy(self.n * self.n, self.leader.vectors, self.vectors)
        copy(self.n, self.leader.real, self.real)
        copy(self.n, self.leader.imaginary, self.imaginary)
        copy(self.n, self.leader.balance, self.balance)

    cdef bint _triangularise(self) noexcept nogil:
        cdef int i, j, n = self.n, height = self.n + self.outputs
        cdef double rate
        cdef double* system = self.system
        if self.leader is not None:
            self._follow()
        elif not self._decompose():
            return False
        self.abscissa = -INFINITY
        for i in range(n):
            rate = self.rate(i).real
            if rate > self.abscissa:
                self.abscissa, self.slowest = rate, i
            rescale(self.outputs, self.balance[i], system + i * height + n)
            for j in range(n, n + self.inputs):
                system[j * height + i] /= self.balance[i]
        gemm(b"T", b"N", n, self.inputs, n, 1, self.vectors, n, system + n * height, height, 0,
             self.rotated_b, n)
        gemm(b"N", b"N", self.outputs, n, n, 1, system + n, height, self.vectors, n, 0,
             self.rotated_c, self.outputs)
        for j in range(self.inputs):
            copy(self.outputs, system + (n + j) * height + n, self.closed_d + j * self.outputs)
        return True

    cdef double complex rate(self, int index) noexcept nogil:
        """A pole in the s-plane; in discrete time, per sample."""
        cdef double complex pole
        pole.real, pole.imag = self.real[index], self.imaginary[index]
        if self.is_discrete:
            pole.real, pole.imag = (log(max(hypot(pole.real, pole.imag), 1e-150)),
                                    atan2(pole.imag, pole.real))
        return pole

    cdef void _put_slow_modes_first(self) noexcept nogil:
        """A fast state follows the slow ones, and the output is a small difference of the two.

        In this order that cancels once, in C times the Schur vectors, and not squared in a Gramian.
        """
        cdef int i, count, spare, one = 1, info = 0, n = self.n
        cdef double unused, speed, slowest = INFINITY, limit = 0
        for i in range(n):
            speed = hypot(self.real[i] - self.is_discrete, self.imaginary[i])
            slowest, limit = min(slowest, speed), max(limit, speed)
        slowest = max(slowest, 1e-12 * limit)
        while limit > STIFF * slowest:
            limit /= 100
            for i in range(n):
                self.pivots[i] = hypot(self.real[i] - self.is_discrete, self.imaginary[i]) < limit
            dtrsen(b"N", b"V", <bint*> self.pivots, &n, self.schur, &n, self.vectors, &n, self.real,
                   self.imaginary, &count, &unused, &unused, self.work, &self.work_size, &spare, &one,
                   &info)

    cdef bint to_continuous(self) noexcept nogil:
        """The Cayley transform of a stable discrete loop. It stays quasi-triangular."""
        cdef int i, info = 0, n = self.n, outputs = self.outputs
        cdef double root = sqrt(2.0)
        if not self.is_discrete:
            return True
        copy(n * n, self.schur, self.work)
        clear(n * n, self.a)
        for i in range(n):
            self.work[i * n + i] += 1
            self.a[i * n + i] = 1
        dgesv(&n, &n, self.work, &n, self.pivots, self.a, &n, &info)
        gemm(b"N", b"N", n, self.inputs, n, root, self.a, n, self.rotated_b, n, 0, self.b, n)
        gemm(b"N", b"N", outputs, n, n, root, self.rotated_c, outputs, self.a, n, 0, self.c, outputs)
        copy(outputs * self.inputs, self.closed_d, self.d)
        gemm(b"N", b"N", outputs, self.inputs, n, -1 / root, self.rotated_c, outputs, self.b, n, 1,
             self.d, outputs)
        rescale(n * n, -2, self.a)
        for i in range(n):
            self.a[i * n + i] += 1
        return info == 0

    cdef void add_outer_gradient(self, double weight, const double* into, const double* out_of,
                                 double* gradient) noexcept nogil:
        """gradient += weight Re(into out_of'), for complex vectors over u and y."""
        cdef int i, j
        for j in range(self.ny):
            for i in range(self.nu):
                gradient[j * self.nu + i] += weight * (
                    into[2 * i] * out_of[2 * j] - into[2 * i + 1] * out_of[2 * j + 1])

    cdef void add_rate_gradient(self, int index, double complex weight,
                                double* gradient) noexcept nogil:
        """Of Re(weight rate), from the pole's two eigenvectors, which one inverse iteration finds."""
        cdef int i, n = self.n
        cdef double real = self.real[index], imaginary = self.imaginary[index]
        cdef double beside = 1e-14 * (hypot(real, imaginary) + 1e-3 * self.size) + 1e-100
        cdef double complex overlap = 0, pole
        cdef double complex* right = <double complex*> self.right
        cdef double complex* left = <double complex*> self.left
        cdef double* into = self.work
        cdef double* out_of = self.work + 2 * self.nu
        clear(2 * n, self.right)
        clear(2 * n, self.left)
        right[index] = left[index] = beside
        resolve(n, self.schur, real + beside, imaginary, False, 1, self.right)
        resolve(n, self.schur, real + beside, imaginary, True, 1, self.left)
        for i in range(n):
            overlap = overlap + left[i] * right[i]
        if self.is_discrete:
            pole.real, pole.imag = real, imaginary
            overlap = overlap * pole
        for i in range(n):
            left[i] = left[i] * weight / overlap
        gemm(b"N", b"N", 2, self.nu, n, 1, self.left, 2, self.rotated_b + self.nw * n, n, 0, into, 2)
        gemm(b"N", b"T", 2, self.ny, n, 1, self.right, 2, self.rotated_c + self.nz, self.outputs, 0,
             out_of, 2)
        if all_finite(2 * (self.nu + self.ny), self.work):
            self.add_outer_gradient(1, into, out_of, gradient)

    cdef void chain(self, double* gradient) noexcept nogil:
        """Turn a gradient by K into one by F: (I - F D22)^-T G (I + D22 K)'."""
        cdef int nu = self.nu, ny = self.ny, info = 0
        if not self.has_d22:
            return
        gemm(b"N", b"T", nu, nu, ny, 1, gradient, nu, self.effective, nu, 0, self.work, nu)
        gemm(b"N", b"T", nu, ny, nu, 1, self.work, nu, self.d22, ny, 1, gradient, nu)
        dgetrs(b"T", &nu, &ny, self.loop_inverse, &nu, self.pivots + self.n, gradient, &nu, &info)
