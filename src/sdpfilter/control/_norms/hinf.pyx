"""The H-infinity norm of a stable closed loop and its gradient.

Climbing from the peaks of earlier evaluations usually finds the norm. The eigenvalues of one
Hamiltonian matrix then show whether any other frequency lies higher (Boyd and Balakrishnan).
"""

from libc.math cimport INFINITY, fabs, hypot, sqrt
from libc.stdlib cimport qsort
from scipy.linalg.cython_blas cimport dtrsm
from scipy.linalg.cython_lapack cimport dgebal, dgehrd, dhseqr

from sdpfilter._core.linalg.dense cimport cholesky
from sdpfilter.control._norms.loop cimport gemm
from sdpfilter._core.linalg.vectors cimport all_finite, clear, clip, copy, max_abs

cdef double LEVEL_GAP = 1e-11  # the norm's relative accuracy
cdef double CLIMB_TOLERANCE = 3e-7  # of the slope, relative to the gain over the peak's width
cdef double NEAR_AXIS = 1e-2, FLAT_NEAR_AXIS = 0.5  # rounding moves crossings off the imaginary axis
cdef double FLAT = 1e-3  # gain at infinity within this share of the norm, where it moves them far
cdef double FEEDTHROUGH_GAP = 1e-7  # nearer to the gain at infinity, the Hamiltonian is all rounding
cdef double CANCELLATION = 1e-10  # a norm below this share of its terms counts as zero

cdef enum:
    MOST_CLIMBS = 40
    MOST_LEVELS = 20


cdef int _ascending(const void* a, const void* b) noexcept nogil:
    return ((<double*> a)[0] > (<double*> b)[0]) - ((<double*> a)[0] < (<double*> b)[0])


cdef class HinfNorm:
    def __cinit__(self, ClosedLoop loop not None):
        cdef int n = loop.n
        self.arena = Arena()
        self.loop = loop
        self.response = Response(loop)
        self.hamiltonian = self.arena.doubles(4 * n * n)
        self.real, self.imaginary = self.arena.doubles(2 * n), self.arena.doubles(2 * n)
        self.coupling = self.arena.doubles(loop.nw * loop.nw)
        self.weighted = self.arena.doubles(2 * n * loop.nw)
        self.work_size = 128 * n + 4200
        self.work = self.arena.doubles(self.work_size)

    cdef double evaluate(self, double cutoff) noexcept nogil:
        """The norm, or any lower bound on it that is above `cutoff`."""
        cdef int i, count, _
        cdef bint is_higher = True
        cdef double floor
        cdef double* crossings = self.imaginary
        self.frequency = self.peaks[0] if self.peak_count else 0
        self.value = self.response.measure(self.frequency)
        for i in range(1, self.peak_count):
            self._try(self.peaks[i])
        self._try(0)
        floor = 0
        if self._has_feedthrough():
            floor = self.response.measure(INFINITY) * (1 + FEEDTHROUGH_GAP)
        if floor > self.value * (1 + FEEDTHROUGH_GAP):
            self.frequency, self.value = INFINITY, self.response.gain
        for i in range(0 if self.peak_count else self.loop.n):
            self._try(hypot(self.loop.real[i], self.loop.imaginary[i]))
        for _ in range(MOST_LEVELS):
            if not is_higher or self.value > cutoff:
                break
            self._climb()
            self._remember()
            if self.value > cutoff or self.value == 0:
                break
            self.is_flat = floor > (1 - FLAT) * self.value
            count = self._crossings(max(self.value * (1 + LEVEL_GAP), floor))
            if count < 0:
                return INFINITY
            is_higher = False
            for i in range(count):
                is_higher |= self._try(sqrt(crossings[i - 1] * crossings[i]) if i else crossings[0] / 2)
                if self.is_flat:
                    is_higher |= self._try(crossings[i])
            if count:  # rounding may lose a last crossing that lies very far out
                is_higher |= self._try(2 * crossings[count - 1])
        if self.value <= cutoff and self.response.frequency != self.frequency:
            self.response.measure(self.frequency)
        self.is_negligible = self.value <= CANCELLATION * self.response.terms
        return self.value

    cdef bint _has_feedthrough(self) noexcept nogil:
        cdef int j
        for j in range(self.loop.nw):
            if max_abs(self.loop.nz, self.loop.d + j * self.loop.outputs) > 0:
                return True
        return False

    cdef bint _try(self, double frequency) noexcept nogil:
        """Move there if the gain is higher."""
        if frequency == self.frequency or not self.response.exceeds(
                frequency, self.value * (1 + LEVEL_GAP / 10)):
            return False
        self.frequency, self.value = frequency, self.response.measure(frequency)
        return True

    cdef double _width(self, double frequency) noexcept nogil:
        """The distance to the nearest pole, over which the gain can change its course."""
        cdef int i
        cdef double complex pole
        cdef double least = INFINITY
        for i in range(self.loop.n):
            pole.real, pole.imag = self.loop.real[i], self.loop.imaginary[i]
            if self.loop.is_discrete:
                pole = (pole - 1) / (pole + 1)
            least = min(least, pole.real * pole.real + (pole.imag - frequency) ** 2)
        return sqrt(least)

    cdef void _climb(self) noexcept nogil:
        """Secant steps on the slope, within a bracket, to the top of this peak."""
        cdef int _
        cdef double low = 0, high = INFINITY, at = self.frequency
        cdef double slope, width, step, curvature
        if at == 0 or at == INFINITY:
            return
        if self.response.frequency != at:
            self.response.measure(at)
        slope = self.response.slope
        width = self._width(at)
        curvature = self.value / (width * width)
        for _ in range(MOST_CLIMBS):
            step = clip(slope / curvature, -width, width)
            if not fabs(slope * step) > CLIMB_TOLERANCE * CLIMB_TOLERANCE * self.value:
                break
            low, high = (at, high) if slope > 0 else (low, at)
            if not low < at + step < high:
                step = (low + high) / 2 - at if high < INFINITY else width
            at += step
            if self.response.measure(at) >= self.value:
                self.frequency, self.value = at, self.response.gain
            curvature = ((slope - self.response.slope) / step
                         if (slope - self.response.slope) * step > 0 else curvature / 10)
            slope, width = self.response.slope, self._width(at)

    cdef void _remember(self) noexcept nogil:
        """Put this peak first, in place of its former self or of the oldest."""
        cdef int i, place = min(self.peak_count, REMEMBERED_PEAKS - 1)
        cdef double width
        if self.frequency == 0 or self.frequency == INFINITY:
            if self.peak_count == 0:
                self.peaks[0], self.peak_count = 0, 1
            return
        width = self._width(self.frequency) / 4
        for i in reversed(range(self.peak_count)):
            if fabs(self.peaks[i] - self.frequency) < width:
                place = i
        self.peak_count = max(self.peak_count, place + 1)
        for i in range(place, 0, -1):
            self.peaks[i] = self.peaks[i - 1]
        self.peaks[0] = self.frequency

    cdef int _crossings(self, double level) noexcept nogil:
        """Frequencies where the gain may equal `level`, ascending in `imaginary`; -1 on failure.

        With L L' = level^2 I - D'D, P = B L^-T and Q = C'D L^-T, the Hamiltonian matrix is
        [A + P Q', level P P'; -(C'C + Q Q') / level, -(A + P Q')'].
        """
        cdef int i, j, low, high, info = 0, count = 0, one = 1
        cdef int n = self.loop.n, order = 2 * self.loop.n, nw = self.loop.nw, nz = self.loop.nz
        cdef int outputs = self.loop.outputs
        cdef double unit = 1, near = FLAT_NEAR_AXIS if self.is_flat else NEAR_AXIS
        cdef double* h = self.hamiltonian
        cdef double* p = self.weighted
        cdef double* q = self.weighted + n
        gemm(b"T", b"N", nw, nw, nz, -1, self.loop.d, outputs, self.loop.d, outputs, 0,
             self.coupling, nw)
        for j in range(nw):
            self.coupling[j * nw + j] += level * level
            copy(n, self.loop.b + j * n, p + j * order)
        if not cholesky(nw, self.coupling):
            return -1
        gemm(b"T", b"N", n, nw, nz, 1, self.loop.c, outputs, self.loop.d, outputs, 0, q, order)
        dtrsm(b"R", b"L", b"T", b"N", &order, &nw, &unit, self.coupling, &nw, p, &order)
        clear(order * order, h)
        for j in range(n):
            copy(n, self.loop.a + j * n, h + j * order)
        gemm(b"N", b"T", n, n, nw, 1, p, order, q, order, 1, h, order)
        gemm(b"N", b"T", n, n, nw, level, p, order, p, order, 0, h + n * order, order)
        gemm(b"N", b"T", n, n, nw, -1 / level, q, order, q, order, 0, h + n, order)
        gemm(b"T", b"N", n, n, nz, -1 / level, self.loop.c, outputs, self.loop.c, outputs, 1, h + n,
             order)
        for j in range(n):
            for i in range(n):
                h[(n + j) * order + n + i] = -h[i * order + j]
        if not all_finite(order * order, h):
            return -1
        dgebal(b"S", &order, h, &order, &low, &high, self.real, &info)
        dgehrd(&order, &low, &high, h, &order, self.real, self.work, &self.work_size, &info)
        dhseqr(b"E", b"N", &order, &low, &high, h, &order, self.real, self.imaginary, &unit, &one,
               self.work, &self.work_size, &info)
        for i in range(order):
            if self.imaginary[i] > 0 and fabs(self.real[i]) <= (
                    near * self.imaginary[i] + 1e-8 * self.loop.size):
                self.imaginary[count] = self.imaginary[i]
                count += 1
        qsort(self.imaginary, count, sizeof(double), _ascending)
        return count if info == 0 else -1

    cdef void add_gradient(self, double weight, double* gradient) noexcept nogil:
        if not self.is_negligible:
            self.response.add_gradient(weight, gradient)
