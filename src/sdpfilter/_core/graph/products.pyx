"""The steps that multiply: sums of monomials, and dense matrix products."""

cimport cython

from sdpfilter._core.graph.tape cimport Step, Tape
from sdpfilter._core.linalg.dense cimport multiply


cdef inline double _product(const double* values, const int* symbols, int width, int without,
                            int nor) noexcept nogil:
    """Of the symbols' values, but for two places. Most terms are this narrow, and need no loop."""
    cdef int place
    cdef double product = 1 if without == 0 or nor == 0 else values[symbols[0]]
    if width > 1 and without != 1 and nor != 1:
        product *= values[symbols[1]]
    if width > 2 and without != 2 and nor != 2:
        product *= values[symbols[2]]
    for place in range(3, width):
        if place != without and place != nor:
            product *= values[symbols[place]]
    return product


@cython.final
cdef class Polynomials(Step):
    """Output k is the sum of its terms, each a scale times `width` operands."""

    cdef int* term_starts
    cdef int width

    def __init__(self, Tape tape not None, int first, term_starts, factors, coefficients):
        Step.__init__(self, tape, first, len(term_starts) - 1, factors, coefficients)
        self.term_starts, self.width = tape.arena.copy_ints(term_starts), factors.shape[1]

    cdef inline double _term(self, Py_ssize_t term, int without, int nor) noexcept nogil:
        return self.scales[term] * _product(
            self.tape.values, self.operands + term * self.width, self.width, without, nor)

    cdef void evaluate(self) noexcept nogil:
        cdef int k, term
        cdef double total
        for k in range(self.count):
            total = 0
            for term in range(self.term_starts[k], self.term_starts[k + 1]):
                total += self._term(term, -1, -1)
            self.tape.values[self.first + k] = total

    cdef int differentiate(self) except -1 nogil:
        """Once the gradients' patterns are known, nothing needs to note what it touches."""
        cdef int k, at, place, symbol, n = self.tape.n, width = self.width
        cdef Py_ssize_t term
        cdef double weight
        cdef double* row = self.tape.row
        cdef double* slopes = self.tape.slopes
        cdef int* starts = self.tape.starts
        cdef int* columns = self.tape.columns
        if self.tape.is_tracing:
            return self._trace()
        for k in range(self.count):
            for term in range(self.term_starts[k], self.term_starts[k + 1]):
                for place in range(width):
                    symbol = self.operands[term * width + place]
                    if symbol == 0:
                        continue
                    if symbol <= n:
                        row[symbol - 1] += self._term(term, place, -1)
                    elif starts[symbol] < starts[symbol + 1]:
                        weight = self._term(term, place, -1)
                        for at in range(starts[symbol], starts[symbol + 1]):
                            row[columns[at]] += weight * slopes[at]
            for at in range(starts[self.first + k], starts[self.first + k + 1]):
                slopes[at], row[columns[at]] = row[columns[at]], 0
        return 0

    cdef int _trace(self) except -1 nogil:
        cdef int k, place, symbol, degree, total
        cdef Py_ssize_t term
        for k in range(self.count):
            degree = 0
            for term in range(self.term_starts[k], self.term_starts[k + 1]):
                total = 0
                for place in range(self.width):
                    symbol = self.operands[term * self.width + place]
                    if symbol:
                        self.tape.mix(symbol, 1)
                        total += self.tape.degrees[symbol]
                degree = max(degree, total)
            self.tape.store(self.first + k, degree)
            self.tape.clear_row()
        return 0

    cdef void pull_back(self) noexcept nogil:
        cdef int k, place, other, n = self.tape.n
        cdef Py_ssize_t term
        cdef int* symbols
        cdef double weight
        cdef double* adjoints = self.tape.adjoints
        for k in range(self.count - 1, -1, -1):  # an output may use those before it
            weight = adjoints[self.first + k]
            for term in range(self.term_starts[k], self.term_starts[k + 1] if weight else 0):
                symbols = self.operands + term * self.width
                for place in range(self.width):
                    if self.tape.starts[symbols[place]] == self.tape.starts[symbols[place] + 1]:
                        continue  # a constant or a parameter
                    if symbols[place] > n:
                        adjoints[symbols[place]] += weight * self._term(term, place, -1)
                    for other in range(place + 1, self.width):
                        if max(symbols[place], symbols[other]) <= n and symbols[other]:
                            self.tape.add_entry(symbols[place] - 1, symbols[other] - 1,
                                                weight * self._term(term, place, other))
                        else:
                            self.tape.mix(symbols[other], weight * self._term(term, place, other))
                    if self.tape.touched_count:
                        self.tape.add_outer(symbols[place])


cdef class MatrixProduct(Step):
    """L R, with the operands L and then R by rows."""

    cdef int rows, inner, columns, split
    cdef double* entries
    cdef double* pulled

    def __init__(self, Tape tape not None, int first, operands, scales, int rows, int inner):
        self.rows, self.inner, self.split = rows, inner, rows * inner
        self.columns = len(operands) // inner - rows
        Step.__init__(self, tape, first, rows * self.columns, operands, scales)
        self.entries, self.pulled = tape.arena.doubles(len(operands)), tape.arena.doubles(len(operands))

    cdef void evaluate(self) noexcept nogil:
        cdef int k
        for k in range(self.split + self.inner * self.columns):
            self.entries[k] = self.operand(k)
        multiply(b"N", b"N", self.columns, self.rows, self.inner, self.entries + self.split,
                 self.entries, self.tape.values + self.first)

    cdef int differentiate(self) except -1 nogil:
        cdef int i, j, k, left, right, degree
        for i in range(self.rows):
            for j in range(self.columns):
                degree = 0
                for k in range(self.inner):
                    left, right = i * self.inner + k, self.split + k * self.columns + j
                    if self.scales[left] and self.scales[right]:
                        self.tape.mix(self.operands[left], self.scales[left] * self.entries[right])
                        self.tape.mix(self.operands[right], self.scales[right] * self.entries[left])
                        degree = max(degree, self.tape.degrees[self.operands[left]]
                                     + self.tape.degrees[self.operands[right]])
                self.tape.store(self.first + i * self.columns + j, degree)
                self.tape.clear_row()
        return 0

    cdef void pull_back(self) noexcept nogil:
        cdef int i, j, k, left, right
        cdef double* adjoints = self.tape.adjoints
        cdef double* own = adjoints + self.first
        multiply(b"T", b"N", self.inner, self.rows, self.columns, self.entries + self.split, own,
                 self.pulled)
        multiply(b"N", b"T", self.columns, self.inner, self.rows, own, self.entries,
                 self.pulled + self.split)
        for k in range(self.split + self.inner * self.columns):
            adjoints[self.operands[k]] += self.scales[k] * self.pulled[k]
        for left in range(self.split):
            if not self.operands[left]:
                continue
            i, k = left // self.inner, left % self.inner
            for j in range(self.columns):
                right = self.split + k * self.columns + j
                self.tape.mix(self.operands[right],
                              own[i * self.columns + j] * self.scales[left] * self.scales[right])
            if self.tape.touched_count:
                self.tape.add_outer(self.operands[left])
