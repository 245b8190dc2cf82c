"""The steps that invert a square matrix X, given by rows: log det X and the inverse itself."""

from libc.math cimport NAN, log
from scipy.linalg.cython_lapack cimport dgetrf, dgetri

from sdpfilter._core.graph.tape cimport Step, Tape
from sdpfilter._core.linalg.dense cimport cholesky, multiply
from sdpfilter._core.linalg.vectors cimport all_finite, copy, fill


cdef class Inverting(Step):
    cdef int m, size
    cdef double* inverse
    cdef double* slope
    cdef double* half
    cdef double* factor
    cdef int* pivots
    cdef int* cursors

    def __init__(self, Tape tape not None, int first, int count, operands, scales, int m):
        Step.__init__(self, tape, first, count, operands, scales)
        self.m, self.size = m, m * m
        self.inverse, self.slope = tape.arena.doubles(self.size), tape.arena.doubles(self.size)
        self.half, self.factor = tape.arena.doubles(self.size), tape.arena.doubles(self.size)
        self.pivots, self.cursors = tape.arena.ints(m), tape.arena.ints(self.size)

    cdef bint _is_definite(self, double sign) noexcept nogil:
        """Of the symmetric part, whose Cholesky factor it leaves in `factor`."""
        cdef int i, j, m = self.m
        for i in range(m):
            for j in range(m):
                self.factor[i * m + j] = sign * (self.operand(i * m + j) + self.operand(j * m + i)) / 2
        return all_finite(self.size, self.factor) and cholesky(m, self.factor)

    cdef int _invert(self) noexcept nogil:
        """Returns the sign of the determinant, or 0 with NaN in `inverse`."""
        cdef int k, info = 1, sign = 1
        for k in range(self.size):
            self.inverse[k] = self.operand(k)
        if all_finite(self.size, self.inverse):
            dgetrf(&self.m, &self.m, self.inverse, &self.m, self.pivots, &info)
        if info:
            fill(self.size, NAN, self.inverse)
            return 0
        for k in range(self.m):
            if (self.inverse[k * self.m + k] < 0) != (self.pivots[k] != k + 1):
                sign = -sign
        dgetri(&self.m, self.inverse, &self.m, self.pivots, self.half, &self.size, &info)
        return sign

    cdef void _rewind(self) noexcept nogil:
        cdef int k
        for k in range(self.size):
            self.cursors[k] = self.tape.starts[self.operands[k]]

    cdef void _sandwich(self, int column, const double* left, const double* right) noexcept nogil:
        """slope = left (dX / dx[column]) right. Columns must come in ascending order."""
        cdef int k, at
        for k in range(self.size):
            at, self.slope[k] = self.cursors[k], 0
            if at < self.tape.starts[self.operands[k] + 1] and self.tape.columns[at] == column:
                self.slope[k], self.cursors[k] = self.scales[k] * self.tape.slopes[at], at + 1
        multiply(b"N", b"N", self.m, self.m, self.m, self.slope, left, self.half)
        multiply(b"N", b"N", self.m, self.m, self.m, right, self.half, self.slope)

    cdef void _mix_transposed(self, const double* weights, double factor) noexcept nogil:
        cdef int i, j, m = self.m
        for i in range(m):
            for j in range(m):
                self.tape.mix(self.operands[i * m + j],
                              factor * self.scales[i * m + j] * weights[j * m + i])

    cdef void _pull(self, const double* slope, double factor, double bend) noexcept nogil:
        """For a first derivative of factor tr(slope dX), and a second of 2 bend tr(slope dX Y dX)."""
        cdef int i, j, k, m = self.m
        cdef double* adjoints = self.tape.adjoints
        for i in range(m):
            for j in range(m):
                adjoints[self.operands[i * m + j]] += factor * self.scales[i * m + j] * slope[j * m + i]
        self._rewind()
        for k in range(self.tape.starts[self.first], self.tape.starts[self.first + 1]):
            self._sandwich(self.tape.columns[k], slope, self.inverse)
            self._mix_transposed(self.slope, bend)
            self.tape.add_outer(1 + self.tape.columns[k])


cdef class LogDet(Inverting):
    """Of a positive definite matrix."""

    def __init__(self, tape, first, operands, scales, m):
        Inverting.__init__(self, tape, first, 1, operands, scales, m)

    cdef void evaluate(self) noexcept nogil:
        cdef int k
        cdef double total = 0 if self._is_definite(1) else NAN
        for k in range(self.m):
            total += 2 * log(self.factor[k * self.m + k])
        self.tape.values[self.first] = total

    cdef int differentiate(self) except -1 nogil:
        self._invert()
        self._mix_transposed(self.inverse, 1)
        self.tape.store(self.first, 2)
        self.tape.clear_row()
        return 0

    cdef void pull_back(self) noexcept nogil:
        cdef double weight = self.tape.adjoints[self.first]
        if weight:
            self._pull(self.inverse, weight, -weight / 2)


cdef class Inverse(Inverting):
    """A step may not change the determinant's sign, nor make a definite matrix indefinite."""

    cdef int sign, side_sign, definiteness
    cdef double* pulled

    def __init__(self, Tape tape not None, first, operands, scales, m):
        Inverting.__init__(self, tape, first, m * m, operands, scales, m)
        self.pulled = tape.arena.doubles(self.size)

    cdef bint _is_symmetric(self) noexcept nogil:
        cdef int i, j, m = self.m
        for i in range(m):
            for j in range(i):
                if (abs(self.operand(i * m + j) - self.operand(j * m + i))
                        > 1e-10 * abs(self.operand(i * m + i))):
                    return False
        return True

    cdef void evaluate(self) noexcept nogil:
        self.sign = self._invert()
        copy(self.size, self.inverse, self.tape.values + self.first)
        if self.tape.has_sides and (self.sign != self.side_sign or (
                self.definiteness and self._is_symmetric()
                and not self._is_definite(self.definiteness))):
            fill(self.size, NAN, self.tape.values + self.first)

    cdef int differentiate(self) except -1 nogil:
        cdef int k, index, first = self.tape.starts[self.first]
        if self.tape.is_tracing:
            self._mix_transposed(self.inverse, 1)
            for k in range(self.size):
                self.tape.store(self.first + k, 2)
            self.tape.clear_row()
            return 0
        if not self.tape.has_sides:
            self.side_sign, self.definiteness = self.sign, self._is_definite(1) - self._is_definite(-1)
        self._rewind()
        for index in range(self.tape.starts[self.first + 1] - first):
            self._sandwich(self.tape.columns[first + index], self.inverse, self.inverse)
            for k in range(self.size):
                self.tape.slopes[self.tape.starts[self.first + k] + index] = -self.slope[k]
        return 0

    cdef void pull_back(self) noexcept nogil:
        """With adjoints G, through Y G' Y."""
        multiply(b"T", b"N", self.m, self.m, self.m, self.tape.adjoints + self.first, self.inverse,
                 self.half)
        multiply(b"N", b"N", self.m, self.m, self.m, self.inverse, self.half, self.pulled)
        self._pull(self.pulled, -1, 1)
