"""Steps on a square matrix X, given by rows: its inverse, determinant, log det and eigenvalues."""

from libc.float cimport DBL_EPSILON
from libc.math cimport NAN, isnan, log
from scipy.linalg.cython_blas cimport dgemv, dswap
from scipy.linalg.cython_lapack cimport dgetrf, dgetri

from sdpfilter._core.graph.piecewise cimport share_ties
from sdpfilter._core.graph.tape cimport Step, Tape
from sdpfilter._core.linalg.dense cimport Spectral, cholesky, multiply
from sdpfilter._core.linalg.vectors cimport all_finite, axpy, copy, dot, fill, max_abs, rescale

cdef double DENSE_SHARE = 0.1, LARGEST_DENSE = 4e6  # of X's derivatives, for one table to hold them


cdef class OfMatrix(Step):
    cdef int m, size
    cdef double* slope
    cdef double* half
    cdef double* factor
    cdef int* cursors
    cdef double* table  # X's derivative by each variable, transposed, or NULL
    cdef double* products

    def __init__(self, Tape tape not None, int first, int count, operands, scales, int m):
        Step.__init__(self, tape, first, count, operands, scales)
        self.m, self.size = m, m * m
        self.slope, self.cursors = tape.arena.doubles(self.size), tape.arena.ints(self.size)
        self.half, self.factor = tape.arena.doubles(self.size), tape.arena.doubles(self.size)
        if not tape.is_tracing:
            width = tape.starts[first + 1] - tape.starts[first]
            stored = sum([tape.starts[symbol + 1] - tape.starts[symbol] for symbol in operands])
            if DENSE_SHARE * width * self.size <= stored <= DENSE_SHARE * LARGEST_DENSE:
                self.table = tape.arena.doubles(<Py_ssize_t> width * self.size)
                self.products = tape.arena.doubles(width)

    cdef void _symmetric_part(self, double sign, double* out) noexcept nogil:
        cdef int i, j, m = self.m
        for i in range(m):
            for j in range(m):
                out[i * m + j] = sign * (self.operand(i * m + j) + self.operand(j * m + i)) / 2

    cdef void _rewind(self) noexcept nogil:
        cdef int k
        for k in range(self.size):
            self.cursors[k] = self.tape.starts[self.operands[k]]

    cdef void _sandwich(self, int index, const double* left, const double* right) noexcept nogil:
        """slope = left dX right, by the step's variable of this index. They must come in order."""
        cdef int k, at, column = self.tape.columns[self.tape.starts[self.first] + index]
        for k in range(self.size):
            at, self.slope[k] = self.cursors[k], 0
            if at < self.tape.starts[self.operands[k] + 1] and self.tape.columns[at] == column:
                self.slope[k], self.cursors[k] = self.scales[k] * self.tape.slopes[at], at + 1
        if self.table:
            for k in range(self.m):
                for at in range(self.m):
                    self.table[(<Py_ssize_t> index * self.m + at) * self.m + k] = (
                        self.slope[k * self.m + at])
        multiply(b"N", b"N", self.m, self.m, self.m, self.slope, left, self.half)
        multiply(b"N", b"N", self.m, self.m, self.m, right, self.half, self.slope)

    cdef void _mix_transposed(self, const double* weights, double factor) noexcept nogil:
        cdef int i, j, m = self.m
        for i in range(m):
            for j in range(m):
                self.tape.mix(self.operands[i * m + j],
                              factor * self.scales[i * m + j] * weights[j * m + i])

    cdef void _add_bends(self, int index, double factor) noexcept nogil:
        """Second derivatives of 2 factor tr(slope dX), between this variable and the others.

        With a `table`, that must be symmetric in the two variables.
        """
        cdef int k, one = 1, count = index + 1
        cdef int* columns = self.tape.columns + self.tape.starts[self.first]
        cdef double zero = 0
        if not self.table:
            self._mix_transposed(self.slope, factor)
            self.tape.add_outer(1 + columns[index])
            return
        dgemv(b"T", &self.size, &count, &factor, self.table, &self.size, self.slope, &one, &zero,
              self.products, &one)
        for k in range(count):  # each pair comes once, where a mixed row has it twice
            self.tape.add_entry(columns[k], columns[index], (1 + (k < index)) * self.products[k])

    cdef void _pass_adjoints(self, const double* slope, double factor) noexcept nogil:
        """For a first derivative of factor tr(slope dX)."""
        cdef int i, j, m = self.m
        cdef double* adjoints = self.tape.adjoints
        for i in range(m):
            for j in range(m):
                adjoints[self.operands[i * m + j]] += factor * self.scales[i * m + j] * slope[j * m + i]


cdef class Inverting(OfMatrix):
    cdef double* inverse
    cdef int* pivots

    def __init__(self, Tape tape not None, first, count, operands, scales, m):
        OfMatrix.__init__(self, tape, first, count, operands, scales, m)
        self.inverse, self.pivots = tape.arena.doubles(self.size), tape.arena.ints(m)

    cdef bint _is_definite(self, double sign) noexcept nogil:
        """Of the symmetric part, whose Cholesky factor it leaves in `factor`."""
        self._symmetric_part(sign, self.factor)
        return all_finite(self.size, self.factor) and cholesky(self.m, self.factor)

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

    cdef void _pull(self, const double* slope, double factor, double bend) noexcept nogil:
        """For a first derivative of factor tr(slope dX), and a second of 2 bend tr(slope dX Y dX)."""
        cdef int k
        self._pass_adjoints(slope, factor)
        self._rewind()
        for k in range(self.tape.starts[self.first + 1] - self.tape.starts[self.first]):
            self._sandwich(k, slope, self.inverse)
            if self.table and slope != self.inverse:  # add the other order of the two changes
                multiply(b"T", b"N", self.m, self.m, self.m, self.table + <Py_ssize_t> k * self.size,
                         self.inverse, self.half)
                multiply(b"N", b"N", self.m, self.m, self.m, slope, self.half, self.factor)
                axpy(self.size, 1, self.factor, self.slope)
                rescale(self.size, 0.5, self.slope)
            self._add_bends(k, bend)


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
        self.tape.is_outside |= isnan(total)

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
            self._sandwich(index, self.inverse, self.inverse)
            for k in range(self.size):
                self.tape.slopes[self.tape.starts[self.first + k] + index] = -self.slope[k]
        return 0

    cdef void pull_back(self) noexcept nogil:
        """With adjoints G, through Y G' Y."""
        multiply(b"T", b"N", self.m, self.m, self.m, self.tape.adjoints + self.first, self.inverse,
                 self.half)
        multiply(b"N", b"N", self.m, self.m, self.m, self.inverse, self.half, self.pulled)
        self._pull(self.pulled, -1, 1)


cdef class Diagonalising(OfMatrix):
    """A number that depends only on the diagonal matrix left X right, whose slopes it knows."""

    cdef double* left
    cdef double* right
    cdef double* diagonal
    cdef double* slopes

    def __init__(self, Tape tape not None, first, operands, scales, m):
        OfMatrix.__init__(self, tape, first, 1, operands, scales, m)
        self.left, self.right = tape.arena.doubles(self.size), tape.arena.doubles(self.size)
        self.diagonal, self.slopes = tape.arena.doubles(m), tape.arena.doubles(m)

    cdef double coupling(self, int i, int j) noexcept nogil:
        """What `bend` needs to know of two different places on the diagonal."""
        return 0

    cdef void bend(self, const double* couplings, double* change) noexcept nogil:
        """Replace left dX right by N, for which the second derivative is tr(N left dY right)."""
        pass

    cdef void _turn_back(self) noexcept nogil:
        """slope = right slope left."""
        multiply(b"N", b"N", self.m, self.m, self.m, self.slope, self.right, self.half)
        multiply(b"N", b"N", self.m, self.m, self.m, self.left, self.half, self.slope)

    cdef void _first_derivative(self) noexcept nogil:
        cdef int k
        fill(self.size, 0, self.slope)
        for k in range(self.m):
            self.slope[k * self.m + k] = self.slopes[k]
        self._turn_back()

    cdef int differentiate(self) except -1 nogil:
        self._first_derivative()
        self._mix_transposed(self.slope, 1)
        self.tape.store(self.first, 2)
        self.tape.clear_row()
        return 0

    cdef void pull_back(self) noexcept nogil:
        cdef int i, j, k, m = self.m
        cdef double weight = self.tape.adjoints[self.first]
        if not weight:
            return
        self._first_derivative()
        self._pass_adjoints(self.slope, weight)
        for i in range(m):
            for j in range(i):
                self.factor[i * m + j] = self.factor[j * m + i] = self.coupling(i, j)
        self._rewind()
        for k in range(self.tape.starts[self.first + 1] - self.tape.starts[self.first]):
            self._sandwich(k, self.left, self.right)
            self.bend(self.factor, self.slope)
            self._turn_back()
            self._add_bends(k, weight / 2)


cdef class EigenvalueSum(Diagonalising):
    """The weighted sum of the symmetric part's eigenvalues, from the largest to the least.

    Its kinks, where eigenvalues meet, are handled as in `piecewise`.
    """

    cdef Spectral spectral
    cdef double* weights  # in LAPACK's order, which ascends
    cdef double tie

    def __init__(self, Tape tape not None, first, operands, scales, weights):
        Diagonalising.__init__(self, tape, first, operands, scales, len(weights))
        self.spectral, self.weights = Spectral(self.m), tape.arena.copy_doubles(weights[::-1])

    cdef void evaluate(self) noexcept nogil:
        cdef int i, j, m = self.m
        self._symmetric_part(1, self.spectral.vectors)
        if not self.spectral.decompose(m):
            self.tape.values[self.first] = NAN
            return
        copy(m, self.spectral.values, self.diagonal)
        for i in range(m):
            for j in range(m):
                self.left[i * m + j] = self.right[j * m + i] = self.spectral.vectors[i * m + j]
        self.tie = 10 * m * DBL_EPSILON * max_abs(m, self.diagonal)
        share_ties(m, self.diagonal, self.tie, self.weights, self.slopes)
        self.tape.values[self.first] = dot(m, self.weights, self.diagonal)

    cdef double coupling(self, int i, int j) noexcept nogil:
        cdef double gap = self.diagonal[i] - self.diagonal[j]
        return (self.slopes[i] - self.slopes[j]) / gap if gap > self.tie else 0

    cdef void bend(self, const double* couplings, double* change) noexcept nogil:
        cdef int i, j, m = self.m
        for i in range(m):
            change[i * m + i] = 0
            for j in range(i):
                change[i * m + j] = change[j * m + i] = (
                    couplings[i * m + j] * (change[i * m + j] + change[j * m + i]) / 2)


cdef class Determinant(Diagonalising):
    """By elimination with complete pivoting, which unlike the inverse also suits a singular X."""

    cdef double sign

    cdef void evaluate(self) noexcept nogil:
        cdef int i, k, m = self.m
        for k in range(self.size):
            self.half[k] = self.operand(k)
            self.left[k] = self.right[k] = k % (m + 1) == 0
        self.sign = 1 if all_finite(self.size, self.half) else NAN
        for k in range(m):
            self._pivot(self.half, k)
            self.diagonal[k] = self.half[k * m + k]
            for i in range(k + 1, m if self.diagonal[k] else 0):
                self._eliminate(self.half, k, i)
        for k in range(m):
            self.slopes[k] = self.coupling(k, k)
        self.tape.values[self.first] = self.coupling(-1, -1)

    cdef void _pivot(self, double* a, int k) noexcept nogil:
        """Bring the largest entry that is left to (k, k)."""
        cdef int i, j, row = k, column = k, m = self.m, one = 1
        for i in range(k, m):
            for j in range(k, m):
                if abs(a[i * m + j]) > abs(a[row * m + column]):
                    row, column = i, j
        dswap(&m, a + k * m, &one, a + row * m, &one)
        dswap(&m, self.left + k * m, &one, self.left + row * m, &one)
        dswap(&m, a + k, &m, a + column, &m)
        dswap(&m, self.right + k, &m, self.right + column, &m)
        if (row != k) != (column != k):
            self.sign = -self.sign

    cdef void _eliminate(self, double* a, int k, int i) noexcept nogil:
        """Clear (i, k) by rows and (k, i) by columns. Only what later pivots read is updated."""
        cdef int j, m = self.m
        cdef double below = a[i * m + k] / a[k * m + k], beside = a[k * m + i] / a[k * m + k]
        for j in range(m):
            a[i * m + j] -= below * a[k * m + j]
            self.left[i * m + j] -= below * self.left[k * m + j]
            self.right[j * m + i] -= beside * self.right[j * m + k]

    cdef double coupling(self, int i, int j) noexcept nogil:
        """The determinant without these two pivots."""
        cdef int k
        cdef double product = self.sign
        for k in range(self.m):
            if k != i and k != j:
                product *= self.diagonal[k]
        return product

    cdef void bend(self, const double* couplings, double* change) noexcept nogil:
        cdef int i, j, m = self.m
        for i in range(m):
            self.half[i], change[i * m + i] = change[i * m + i], 0
        for i in range(m):
            for j in range(m):
                if j != i:
                    change[i * m + i] += couplings[i * m + j] * self.half[j]
                    change[i * m + j] *= -couplings[i * m + j]
