"""A sparse linear system, for weighted least squares that are solved again and again."""

from libc.math cimport fabs
from scipy.linalg.cython_lapack cimport dposv

from sdpfilter._core.linalg.vectors cimport axpy, clear, copy, dot
from sdpfilter._core.runtime.memory cimport (
    Arena, Index, data_of, indices_of, new_reals, reals_of, to_array)

cdef double RIDGE = 1e-11  # picks zeros among the unknowns that fit equally well
cdef double ACCURACY = 1e-5  # of the conjugate gradients

cdef enum:
    LARGEST_DENSE = 600  # unknowns, up to which a factor is faster than conjugate gradients
    MOST_ITERATIONS = 100


cdef class Equations:
    """Each reads ``offset + sum(power * (u[pairs[s, 0]] + u[pairs[s, 1]])) = 0``, with u[0] = 0.

    The sum is over a row of symbols s. A group holds such rows, and the power of each column.
    """

    cdef Arena arena
    cdef int n
    cdef Py_ssize_t count
    cdef int* starts
    cdef int* columns
    cdef double* entries
    cdef double* offsets
    cdef double* unknowns
    cdef double* right
    cdef double* diagonal
    cdef double* work

    def __cinit__(self, int n, pairs, groups, offsets):
        cdef Py_ssize_t size = 0
        cdef Index* pair
        _held = indices_of(pairs, 2 * len(pairs), &pair)
        self.arena, self.n = Arena(), n
        for symbols, _ in groups:
            size += 2 * symbols.size
        if size >= 2**31 or sum([len(symbols) for symbols, _ in groups]) != len(offsets):
            raise ValueError("the equations are too many, or do not match their offsets")
        self.starts, self.offsets = self.arena.ints(len(offsets) + 1), self.arena.copy_doubles(offsets)
        self.columns, self.entries = self.arena.ints(size), self.arena.doubles(size)
        self.unknowns, self.right = self.arena.doubles(n), self.arena.doubles(n)
        self.diagonal = self.arena.doubles(n)
        self.work = self.arena.doubles(n * n if n <= LARGEST_DENSE else 3 * <Py_ssize_t> n)
        for symbols, powers in groups:
            self._append(pair, len(pairs), symbols, powers)

    cdef int _append(self, const Index* pairs, Py_ssize_t known, symbols, powers) except -1:
        cdef Py_ssize_t row, k, at, column, end, rows = len(symbols), width = len(powers)
        cdef Index* symbol
        cdef double* power
        _held = indices_of(symbols, rows * width, &symbol), reals_of(powers, width, &power)
        for row in range(rows):
            end = self.starts[self.count]
            for k in range(2 * width):
                at = symbol[row * width + k // 2]
                if not (0 <= at < known and 0 <= pairs[2 * at + k % 2] < self.n):
                    raise IndexError(f"symbol {at} has no unknowns")
                column, at = pairs[2 * at + k % 2], self.starts[self.count]
                while at < end and self.columns[at] != column:
                    at += 1
                if column:
                    self.columns[at], end = column, max(end, at + 1)
                    self.entries[at] += power[k // 2]
            self.count += 1
            self.starts[self.count] = end
        return 0

    cdef inline double _row_times(self, Py_ssize_t row, const double* vector) noexcept nogil:
        cdef int k
        cdef double total = 0
        for k in range(self.starts[row], self.starts[row + 1]):
            total += self.entries[k] * vector[self.columns[k]]
        return total

    cdef inline void _add_row(self, Py_ssize_t row, double factor, double* out) noexcept nogil:
        cdef int k
        for k in range(self.starts[row], self.starts[row + 1]):
            out[self.columns[k]] += factor * self.entries[k]

    def solution(self):
        return to_array(self.unknowns, self.n)

    def residuals(self, unknowns=None):
        """By default at the last solution."""
        cdef double* point = self.unknowns if unknowns is None else data_of(unknowns, self.n)
        cdef double* out
        cdef Py_ssize_t row
        residuals = new_reals(self.count, &out)
        for row in range(self.count):
            out[row] = self.offsets[row] + self._row_times(row, point)
        return residuals

    def solve(self, weights):
        """Minimise the weighted sum of the residuals' squares."""
        cdef double* weight = data_of(weights, self.count)
        cdef Py_ssize_t row
        cdef int k
        clear(self.n, self.right)
        clear(self.n, self.diagonal)
        for row in range(self.count):
            self._add_row(row, -weight[row] * self.offsets[row], self.right)
            for k in range(self.starts[row], self.starts[row + 1]):
                self.diagonal[self.columns[k]] += weight[row] * self.entries[k] * self.entries[k]
        for k in range(self.n):
            self.diagonal[k] = self.diagonal[k] * (1 + RIDGE) + RIDGE
        if self.n <= LARGEST_DENSE:
            self._factor(weight)
        else:
            self._iterate(weight)

    cdef void _factor(self, const double* weights) noexcept nogil:
        cdef Py_ssize_t row
        cdef int k, one = 1, info = 0, n = self.n
        clear(n * n, self.work)
        for row in range(self.count):
            for k in range(self.starts[row], self.starts[row + 1]):
                self._add_row(row, weights[row] * self.entries[k], self.work + self.columns[k] * n)
        for k in range(n):
            self.work[k * n + k] = self.diagonal[k]
        dposv(b"L", &n, &one, self.work, &n, self.right, &n, &info)
        if info == 0:
            copy(n, self.right, self.unknowns)

    cdef void _iterate(self, const double* weights) noexcept nogil:
        """Conjugate gradients from the last solution, scaled by the diagonal."""
        cdef Py_ssize_t row
        cdef int k, n = self.n
        cdef double* residual = self.right
        cdef double* scaled = self.work
        cdef double* direction = self.work + n
        cdef double* image = self.work + 2 * <Py_ssize_t> n
        cdef double length, product, previous = 0, goal = ACCURACY**2 * dot(n, residual, residual)
        for row in range(self.count):
            self._add_row(row, -weights[row] * self._row_times(row, self.unknowns), residual)
        for _ in range(MOST_ITERATIONS):
            if not dot(n, residual, residual) > goal:
                return
            for k in range(n):
                scaled[k] = residual[k] / self.diagonal[k]
            product = dot(n, residual, scaled)
            for k in range(n):
                direction[k] = scaled[k] + (product / previous * direction[k] if previous else 0)
            clear(n, image)
            for row in range(self.count):
                self._add_row(row, weights[row] * self._row_times(row, direction), image)
            length, previous = product / max(fabs(dot(n, direction, image)), 1e-300), product
            axpy(n, length, direction, self.unknowns)
            axpy(n, -length, image, residual)
