"""The values, sparse gradients and adjoints of a graph's symbols, and the step that makes some.

Symbols are the constant 1, the variables, the parameters, and then each step's outputs in turn.
Gradients are carried forward. Adjoints are carried back, and each step adds its own second
derivatives, between its operands' gradients, to the Hessian.
"""

cimport cython
from libc.stdlib cimport free, qsort, realloc
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dsyr2k

from sdpfilter._core.linalg.vectors cimport clear

import numpy as np

from sdpfilter._core.runtime.capacity import require_memory

cdef enum:
    BATCH = 64  # outer products that go to BLAS together
    DENSE_SHARE = 50  # one that fills more than this fraction of the Hessian is batched
    LEAST_BATCHED = 30  # variables
    LARGEST_CACHED = 1000  # variables, up to which the smaller products go to the same square


cdef int _ascending(const void* a, const void* b) noexcept nogil:
    return (<int*> a)[0] - (<int*> b)[0]


@cython.final
cdef class Tape:
    """Without a `pattern` of gradients it is tracing: `store` then finds that pattern."""

    def __cinit__(self, int n, int inputs, int size, pattern=None):
        cdef int k
        cdef Arena arena = Arena()
        self.arena, self.n, self.is_tracing = arena, n, pattern is None
        self.values, self.adjoints = arena.doubles(size), arena.doubles(size)
        self.values[0] = 1
        self.row, self.touched, self.is_touched = arena.doubles(n), arena.ints(n), arena.ints(n)
        self.degrees = arena.ints(size)
        if pattern is not None:
            self.starts, self.columns = arena.copy_ints(pattern[0]), arena.copy_ints(pattern[1])
            self.slopes = arena.doubles(len(pattern[1]))
            for k in range(n):
                self.slopes[k] = 1
            return
        self.starts = arena.ints(size + 1)
        for k in range(1, inputs):
            self.touched[0], self.touched_count = k - 1, k <= n
            self.store(k, k <= n)
        self.touched_count = 0

    def __dealloc__(self):
        if self.is_tracing:
            free(self.columns)

    def traced(self, int size):
        """The gradients' starts and columns, and each symbol's degree in x: 0, 1 or 2 for more."""
        cdef int* sources[3]
        sources[0], sources[1], sources[2] = self.starts, self.columns, self.degrees
        # Through bytes, since a typed memoryview would triple this module's C code.
        arrays = [np.frombuffer((<char*> sources[k])[:count * sizeof(int)] if count else b"", np.intc)
                  for k, count in enumerate((size + 1, self.starts[size], size))]
        return [array.copy() for array in arrays]

    cdef void clear_row(self) noexcept nogil:
        cdef int k
        for k in range(self.touched_count):
            self.row[self.touched[k]], self.is_touched[self.touched[k]] = 0, False
        self.touched_count = 0

    cdef int store(self, int symbol, int degree) except -1 nogil:
        """Make `row` the symbol's gradient."""
        cdef int k
        if self.is_tracing:
            self.degrees[symbol] = min(degree, 2) if self.touched_count else 0
            return self._extend(symbol)
        for k in range(self.starts[symbol], self.starts[symbol + 1]):
            self.slopes[k] = self.row[self.columns[k]]
        return 0

    cdef int _extend(self, int symbol) except -1 nogil:
        cdef Py_ssize_t end = <Py_ssize_t> self.starts[symbol] + self.touched_count
        cdef int* grown
        if end >= self.capacity:
            with gil:
                require_memory(end, "the problem's derivatives", 100)
                self.capacity = end + end // 2 + 64
                grown = <int*> realloc(self.columns, self.capacity * sizeof(int))
                if grown == NULL:
                    raise MemoryError(f"cannot hold {end} derivatives")
                self.columns = grown
        if end > 2147483647:
            raise MemoryError("the problem has more derivatives than can be indexed")
        qsort(self.touched, self.touched_count, sizeof(int), _ascending)
        memcpy(self.columns + self.starts[symbol], self.touched, self.touched_count * sizeof(int))
        self.starts[symbol + 1] = end
        return 0

    def prepare_hessian(self, pattern, bint may_batch):
        self.hessian_starts = self.arena.copy_ints(pattern.starts)
        self.hessian_rows = self.arena.copy_ints(pattern.rows)
        if may_batch and self.n >= LEAST_BATCHED and DENSE_SHARE * pattern.size >= float(self.n) ** 2:
            self.square = self.arena.doubles(<Py_ssize_t> self.n * self.n)
            self.lefts = self.arena.doubles(BATCH * self.n)
            self.rights = self.arena.doubles(BATCH * self.n)

    cdef void begin_hessian(self, double* out) noexcept nogil:
        self.hessian, self.batched = out, -1
        clear(self.hessian_starts[self.n], out)

    cdef void add_entry(self, int i, int j, double value) noexcept nogil:
        cdef int top = min(i, j), column = max(i, j), middle
        cdef int low = self.hessian_starts[column], high = self.hessian_starts[column + 1] - 1
        if high - low == column - self.hessian_rows[low]:  # no gaps
            low = high - (column - top)
        else:
            while low < high:
                middle = (low + high) // 2
                if self.hessian_rows[middle] < top:
                    low = middle + 1
                else:
                    high = middle
        self.hessian[low] += 2 * value if i == j else value

    cdef void add_outer(self, int symbol) noexcept nogil:
        """hessian += g row' + row g' for the symbol's gradient g, and clear the row."""
        cdef int a, b, first = self.starts[symbol], last = self.starts[symbol + 1]
        cdef double* left
        cdef bint is_small = (
            <double> DENSE_SHARE * (last - first) * self.touched_count < <double> self.n * self.n)
        if self.square == NULL or (is_small and self.n > LARGEST_CACHED):
            for a in range(first, last):
                for b in range(self.touched_count):
                    self.add_entry(self.columns[a], self.touched[b],
                                   self.slopes[a] * self.row[self.touched[b]])
            self.clear_row()
            return
        if self.batched < 0:
            clear(<Py_ssize_t> self.n * self.n, self.square)
            self.batched = 0
        if is_small:
            self._add_to_square(first, last)
            return
        left = self.lefts + self.batched * self.n
        clear(self.n, left)
        for a in range(first, last):
            left[self.columns[a]] = self.slopes[a]
        memcpy(self.rights + self.batched * self.n, self.row, self.n * sizeof(double))
        self.clear_row()
        self.batched += 1
        if self.batched == BATCH:
            self._flush()

    cdef void _add_to_square(self, int first, int last) noexcept nogil:
        """In either triangle."""
        cdef int a, b
        cdef double* target
        cdef double slope
        for a in range(first, last):
            target, slope = self.square + self.columns[a] * self.n, self.slopes[a]
            for b in range(self.touched_count):
                target[self.touched[b]] += slope * self.row[self.touched[b]]
            target[self.columns[a]] += slope * self.row[self.columns[a]]
        self.clear_row()

    cdef void _flush(self) noexcept nogil:
        cdef double one = 1
        dsyr2k(b"U", b"N", &self.n, &self.batched, &one, self.lefts, &self.n, self.rights, &self.n,
               &one, self.square, &self.n)
        self.batched = 0

    cdef void end_hessian(self) noexcept nogil:
        cdef Py_ssize_t i, j, k
        if self.batched >= 0:
            self._flush()
            for j in range(self.n):
                for k in range(self.hessian_starts[j], self.hessian_starts[j + 1]):
                    i = self.hessian_rows[k]
                    self.hessian[k] += self.square[j * self.n + i]
                    if i != j and self.n <= LARGEST_CACHED:
                        self.hessian[k] += self.square[i * self.n + j]


cdef class Step:
    """Makes `count` symbols from `first` on. Operand k is ``scales[k]`` times symbol ``operands[k]``.

    Outside its domain a step's values are NaN.
    """

    def __init__(self, Tape tape not None, int first, int count, operands, scales):
        self.tape, self.first, self.count = tape, first, count
        self.operands, self.scales = tape.arena.copy_ints(operands), tape.arena.copy_doubles(scales)

    cdef double operand(self, Py_ssize_t index) noexcept nogil:
        return self.scales[index] * self.tape.values[self.operands[index]]

    cdef void evaluate(self) noexcept nogil:
        pass

    cdef int differentiate(self) except -1 nogil:
        """`store` each output's gradient."""
        raise NotImplementedError

    cdef void pull_back(self) noexcept nogil:
        """Pass the outputs' adjoints to the operands, and add this step's part of the Hessian."""
        pass
