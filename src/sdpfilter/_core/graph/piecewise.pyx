"""Steps with kinks, on each row of a matrix. Away from its kinks each is smooth.

At a kink the slope is a subgradient in general position. An extreme or a symmetric one can cancel
the other slopes exactly, and then a point from which one side descends would pass as stationary.
"""

from libc.math cimport NAN, hypot, isfinite, sin, sqrt
from libc.stdlib cimport qsort

from sdpfilter._core.graph.tape cimport Step, Tape
from sdpfilter._core.linalg.vectors cimport copy

cdef double LEANING = 0.6180339887  # from the middle of the subgradients toward an extreme one

cdef struct Ranking:
    double value
    int index


cdef int _descending(const void* first, const void* second) noexcept nogil:
    cdef Ranking* a = <Ranking*> first
    cdef Ranking* b = <Ranking*> second
    return (a.value < b.value) - (a.value > b.value) or a.index - b.index


cdef void share_ties(int count, const double* values, double tolerance, const double* weights,
                     double* out) noexcept nogil:
    """The weights of sorted values, blended within each run of values that count as equal."""
    cdef int k, first = 0, end
    cdef double total
    copy(count, weights, out)
    while first < count:
        end, total = first + 1, weights[first]
        while end < count and abs(values[end] - values[first]) <= tolerance:
            total += weights[end]
            end += 1
        for k in range(first, end if end - first > 1 else 0):
            out[k] = LEANING * weights[k] + (1 - LEANING) * total / (end - first)
        first = end


cdef class Rowwise(Step):
    """Subclasses give each row's value and its `slopes`."""

    cdef int width
    cdef double* slopes

    def __init__(self, Tape tape not None, int first, operands, scales, int width):
        Step.__init__(self, tape, first, len(operands) // width, operands, scales)
        self.width, self.slopes = width, tape.arena.doubles(len(operands))

    cdef int differentiate(self) except -1 nogil:
        cdef int row, k
        for row in range(self.count):
            for k in range(row * self.width, (row + 1) * self.width):
                self.tape.mix(self.operands[k], self.scales[k] * self.slopes[k])
            self.tape.store(self.first + row, 2)
            self.tape.clear_row()
        return 0

    cdef void pull_back(self) noexcept nogil:
        cdef int k
        cdef double* adjoints = self.tape.adjoints
        for k in range(self.count * self.width):
            adjoints[self.operands[k]] += (
                adjoints[self.first + k // self.width] * self.scales[k] * self.slopes[k])


cdef class RankedSums(Rowwise):
    """The weighted sum of a row's entries, from the largest to the least."""

    cdef double* weights
    cdef double* shared
    cdef double* sorted
    cdef Ranking* ranking

    def __init__(self, Tape tape not None, first, operands, scales, weights):
        Rowwise.__init__(self, tape, first, operands, scales, len(weights))
        self.weights = tape.arena.copy_doubles(weights)
        self.shared, self.sorted = tape.arena.doubles(self.width), tape.arena.doubles(self.width)
        self.ranking = <Ranking*> tape.arena._allocate(self.width, sizeof(Ranking))

    cdef void evaluate(self) noexcept nogil:
        cdef int row
        for row in range(self.count):
            self.tape.values[self.first + row] = self._rank(row * self.width)

    cdef double _rank(self, int start) noexcept nogil:
        cdef int k
        cdef double total = 0
        for k in range(self.width):
            self.ranking[k].value, self.ranking[k].index = self.operand(start + k), start + k
            if not isfinite(self.ranking[k].value):
                return NAN
        qsort(self.ranking, self.width, sizeof(Ranking), _descending)
        for k in range(self.width):
            self.sorted[k] = self.ranking[k].value
            total += self.weights[k] * self.sorted[k]
        share_ties(self.width, self.sorted, 0, self.weights, self.shared)
        for k in range(self.width):
            self.slopes[self.ranking[k].index] = self.shared[k]
        return total


cdef class Lengths(Rowwise):
    """The 2-norm of a row."""

    cdef void evaluate(self) noexcept nogil:
        cdef int row, k
        cdef double length
        for row in range(self.count):
            length = 0
            for k in range(row * self.width, (row + 1) * self.width):
                length = hypot(length, self.operand(k))
            for k in range(row * self.width, (row + 1) * self.width):
                self.slopes[k] = (self.operand(k) / length if length
                                  else sin((k + 1.0) * (k + 1.0)) / sqrt(self.width))
            self.tape.values[self.first + row] = length

    cdef void pull_back(self) noexcept nogil:
        """The Hessian is (J'J - g g') / length, for the operands' slopes J and the output's g."""
        cdef int row, k
        cdef double weight, length
        Rowwise.pull_back(self)
        for row in range(self.count):
            weight, length = self.tape.adjoints[self.first + row], self.tape.values[self.first + row]
            if not (weight and length):
                continue
            for k in range(row * self.width, (row + 1) * self.width):
                self.tape.mix(self.operands[k], weight * self.scales[k] ** 2 / (2 * length))
                self.tape.add_outer(self.operands[k])
            self.tape.mix(self.first + row, -weight / (2 * length))
            self.tape.add_outer(self.first + row)
