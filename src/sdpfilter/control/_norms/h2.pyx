"""The H2 norm of a stable closed loop and its gradient, from two Lyapunov equations."""

from libc.math cimport INFINITY, sqrt
from scipy.linalg.cython_lapack cimport dtrsyl

from sdpfilter.control._norms.loop cimport gemm
from sdpfilter._core.linalg.vectors cimport copy, dot

cdef double CANCELLATION = 1e-10  # a squared norm below this share of its terms counts as zero


cdef class H2Norm:
    """In continuous time the feedthrough is left out: the caller keeps it zero."""

    def __cinit__(self, ClosedLoop loop not None):
        cdef int n = loop.n, side = max(loop.inputs, loop.outputs)
        self.arena = Arena()
        self.loop = loop
        self.reachable, self.observable = self.arena.doubles(n * n), self.arena.doubles(n * n)
        self.wide, self.thin = self.arena.doubles(side * n), self.arena.doubles(side * n)
        self.other = self.arena.doubles(side * max(n, side))

    cdef bint _lyapunov(self, bint transposed, double* gramian) noexcept nogil:
        cdef int n = self.loop.n, sign = 1, info = 0
        cdef double scale = 1
        cdef char first = b"T" if transposed else b"N", second = b"N" if transposed else b"T"
        dtrsyl(&first, &second, &sign, &n, &n, self.loop.a, &n, self.loop.a, &n, gramian, &n, &scale,
               &info)
        return info == 0 and scale == 1

    cdef double evaluate(self) noexcept nogil:
        cdef int j, n = self.loop.n, nz = self.loop.nz, outputs = self.loop.outputs
        cdef double total = 0, terms = 0
        cdef double* column
        gemm(b"N", b"T", n, n, self.loop.nw, -1, self.loop.b, n, self.loop.b, n, 0, self.reachable, n)
        if not self._lyapunov(False, self.reachable):
            return INFINITY
        gemm(b"N", b"N", outputs, n, n, 1, self.loop.rotated_c, outputs, self.reachable, n, 0,
             self.wide, outputs)
        for j in range(n):
            column = self.loop.rotated_c + j * outputs
            total += dot(nz, column, self.wide + j * outputs)
            terms += dot(nz, column, column) * self.reachable[j * n + j]
        for j in range(self.loop.nw if self.loop.is_discrete else 0):
            column = self.loop.closed_d + j * outputs
            total += dot(nz, column, column)
        self.is_negligible = total <= CANCELLATION * terms
        self.value = sqrt(max(total, CANCELLATION * terms, 0))
        return self.value

    cdef void add_gradient(self, double weight, double* gradient) noexcept nogil:
        cdef int n = self.loop.n, nw = self.loop.nw, nu = self.loop.nu, nz = self.loop.nz
        cdef int ny = self.loop.ny, outputs = self.loop.outputs
        cdef double* b = self.loop.rotated_b
        cdef double* d = self.loop.closed_d
        cdef double* d12 = d + nw * outputs
        if self.is_negligible:
            return
        weight /= self.value
        gemm(b"T", b"N", n, n, nz, -1, self.loop.c, outputs, self.loop.c, outputs, 0,
             self.observable, n)
        self._lyapunov(True, self.observable)
        gemm(b"T", b"N", nu, n, n, 1, b + nw * n, n, self.observable, n, 0, self.thin, nu)
        # Through the disturbance that the measurements carry: (B' L B1 + D12' D11) D21'.
        gemm(b"N", b"N", nu, nw, n, 1, self.thin, nu, b, n, 0, self.other, nu)
        if self.loop.is_discrete:
            gemm(b"T", b"N", nu, nw, nz, 1, d12, outputs, d, outputs, 1, self.other, nu)
        gemm(b"N", b"T", nu, ny, nw, weight, self.other, nu, d + nz, outputs, 1, gradient, nu)
        # Through the state: (B' L + D12' C1) P C', with B' L A in discrete time.
        if self.loop.is_discrete:
            gemm(b"N", b"N", nu, n, n, 1, self.thin, nu, self.loop.schur, n, 0, self.other, nu)
            copy(nu * n, self.other, self.thin)
        gemm(b"T", b"N", nu, n, nz, 1, d12, outputs, self.loop.rotated_c, outputs, 1, self.thin, nu)
        gemm(b"N", b"T", nu, ny, n, weight, self.thin, nu, self.wide + nz, outputs, 1, gradient, nu)
