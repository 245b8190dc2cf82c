"""Measures that are read off a sweep over frequency: a norm within a band, and the margins.

The frequencies are those of the loop's continuous form. Each step is a share of the distance to
the nearest pole, so no resonance falls between two of them.
"""

cimport cython
from libc.math cimport INFINITY, atan2, copysign, fabs, hypot, log, sqrt

from sdpfilter._core.runtime.memory cimport Arena
from sdpfilter.control._norms.loop cimport ClosedLoop
from sdpfilter.control._norms.response cimport Response
from sdpfilter.control._norms.terms cimport GAIN_MARGIN, Case, Measure, Term

cdef double STEP = 0.25  # of the distance to the nearest pole
cdef double REACH = 100  # times the fastest pole, beyond which the response is its asymptote
cdef double HIGH = 0.8  # share of the highest gain, above which a peak is refined
cdef double NEAR = 0.7  # distance in the Nichols chart, within which a close pass is refined
cdef double FAR = 30  # a distance there that stands for no approach at all
cdef double TOUCHING = 1e-11
cdef double TINY = 1e-150

cdef enum:
    MOST_ITERATIONS = 40


cdef class SweptTerm(Term):
    cdef Arena arena
    cdef ClosedLoop loop
    cdef Response response
    cdef int capacity
    cdef double* grid
    cdef double* poles

    def __cinit__(self, Case case not None, *others):
        self.arena, self.loop, self.response = Arena(), case.loop, Response(case.loop)
        self.capacity = 150 * case.loop.n + 600
        self.grid, self.poles = self.arena.doubles(self.capacity), self.arena.doubles(2 * case.loop.n)

    cdef int _fill_grid(self, double low, double high) noexcept nogil:
        """From `low` to `high`, which may be infinite. Returns the number of points."""
        cdef int i, count = 0
        cdef double at = low, fastest = 0, nearest
        cdef double complex* poles = <double complex*> self.poles
        for i in range(self.loop.n):
            poles[i].real, poles[i].imag = self.loop.real[i], self.loop.imaginary[i]
            if self.loop.is_discrete:
                poles[i] = (poles[i] - 1) / (poles[i] + 1)
            fastest = max(fastest, hypot(poles[i].real, poles[i].imag))
        while at < high and count < self.capacity - 1 and not (count and at > REACH * fastest):
            self.grid[count], count, nearest = at, count + 1, INFINITY
            for i in range(self.loop.n):
                nearest = min(nearest, poles[i].real * poles[i].real
                              + (poles[i].imag - at) * (poles[i].imag - at))
            at += max(STEP * sqrt(nearest), 1e-13 * at)
        self.grid[count] = high
        return count + 1

    cdef double _function(self, double frequency, int which) noexcept nogil:
        return 0

    cdef double _root(self, int which, double a, double at_a, double b, double at_b) noexcept nogil:
        """Of a `_function` that changes its sign, by the Illinois rule. It is evaluated there last."""
        cdef int _
        cdef double c = b, at_c, small = 1e-11 * max(fabs(at_a), fabs(at_b))
        for _ in range(MOST_ITERATIONS):
            c = b - at_b * (b - a) / (at_b - at_a)
            at_c = self._function(c, which)
            if not fabs(at_c) > small or fabs(c - b) <= 1e-14 * c:
                break
            if (at_c > 0) == (at_b > 0):
                at_a /= 2
            else:
                a, at_a = b, at_b
            b, at_b = c, at_c
        return c


@cython.final
cdef class BandTerm(SweptTerm):
    """The largest singular value between two frequencies."""

    cdef double low, high, frequency

    def __cinit__(self, Case case not None, Measure measure, limit, double low, double high):
        self.low, self.high = low, high

    cdef double _function(self, double frequency, int which) noexcept nogil:
        if self.response.measure(frequency) > self.value:
            self.value, self.frequency = self.response.gain, frequency
        return self.response.slope

    cdef double evaluate(self, double cutoff) noexcept nogil:
        cdef int k
        cdef double slope, gain, last_slope = 0, last_gain = 0
        self.value, self.frequency = 0, self.low
        for k in range(self._fill_grid(self.low, self.high)):
            slope = self._function(self.grid[k], 0)
            gain = self.response.gain
            if last_slope > 0 > slope and max(gain, last_gain) > HIGH * self.value:
                self._root(0, self.grid[k - 1], last_slope, self.grid[k], slope)
            last_slope, last_gain = slope, gain
            if self.grid[k] == 0:  # the slope is zero there, and a peak may lie just beside it
                last_slope = self._function(1e-3 * self.grid[1], 0)
        self.level = self.excess = log(self.value / self.limit + TINY)
        return self.level if self.level == self.level else INFINITY

    cdef void add_gradient(self, double weight, double* by_rows) noexcept nogil:
        self.response.measure(self.frequency)
        self.response.add_gradient(weight / (self.value + TINY), self.case.part)


cdef enum:
    SIDE = 0  # changes its sign at a crossover
    APPROACH = 1  # the slope of the squared distance


@cython.final
cdef class MarginTerm(SweptTerm):
    """A gain margin, as a logarithm, or a phase margin in radians. The loop's channel is -T.

    In the Nichols chart, log(-L), a limit forbids a segment through the origin: `along` one axis,
    with `across` zero. A margin jumps where a new crossover appears. So the level is minus the
    curve's distance from that segment, and only for a curve that crosses it the margin's shortfall.
    """

    cdef bint is_gain
    cdef double along, across, side, beyond, distance  # at the frequency visited last
    cdef double complex channel, slope  # the slope is that of along + i across
    cdef double frequency, by_along, by_across  # where the level is decided, and its derivatives
    cdef double outside  # the side from which the curve approaches, or 0 if it crosses
    cdef double* distances
    cdef double* sides

    def __cinit__(self, Case case not None, Measure measure, limit):
        if case.loop.nw != 1 or case.loop.nz != 1:
            raise ValueError("a margin needs a channel with one input and one output")
        self.is_gain = measure == GAIN_MARGIN
        self.distances = self.arena.doubles(self.capacity)
        self.sides = self.arena.doubles(self.capacity)

    cdef void _visit(self, double frequency) noexcept nogil:
        self.response._form(frequency)
        self._locate()

    cdef void _locate(self) noexcept nogil:
        cdef double x = self.response.matrix[0], y = self.response.matrix[1]
        cdef double gain = log((x * x + y * y + TINY) / ((1 + x) * (1 + x) + y * y + TINY)) / 2
        cdef double phase = atan2(y, x * (1 + x) + y * y)
        self.channel.real, self.channel.imag = x, y
        self.along, self.across = (gain, phase) if self.is_gain else (phase, gain)
        self.side = y if self.is_gain else gain
        self.beyond = copysign(max(fabs(self.along) - self.limit, 0), self.along)
        self.distance = sqrt(self.across * self.across + self.beyond * self.beyond)

    cdef double complex _in_chart(self, double complex change) noexcept nogil:
        """The change of along + i across, for this one of the channel."""
        change = change / (self.channel * (1 + self.channel))
        return change if self.is_gain else 1j * change.conjugate()

    cdef void _visit_with_slope(self, double frequency) noexcept nogil:
        cdef int i
        cdef double complex total = 0
        self.response.measure(frequency)
        self._locate()
        for i in range(self.loop.n):
            total = total + ((<double complex*> self.response.left)[i]
                             * (<double complex*> self.response.right)[i])
        self.slope = self._in_chart(-1j * total / (<double complex*> self.response.output)[0])

    cdef double _function(self, double frequency, int which) noexcept nogil:
        if which == SIDE:
            self._visit(frequency)
            return self.side
        self._visit_with_slope(frequency)
        self._note_distance(frequency)
        return self.beyond * self.slope.real + self.across * self.slope.imag

    cdef void _note_distance(self, double frequency) noexcept nogil:
        cdef double level = -self.distance
        if self.outside and not self.beyond and self.outside * self.across < TOUCHING:
            level = max(self.distance, TOUCHING)  # two crossovers between neighbours on the grid
        if level > self.level and self.distance < FAR:
            self.level, self.frequency = level, frequency
            self.by_along = 0 if level > 0 else -self.beyond / (self.distance + TINY)
            self.by_across = -self.outside if level > 0 else -self.across / (self.distance + TINY)

    cdef void _note_crossover(self, double frequency, bint may_move) noexcept nogil:
        if not (fabs(self.across) < 1 and fabs(self.along) < self.value):
            return
        self.value, self.frequency = fabs(self.along), frequency
        self.by_along, self.by_across = -copysign(1, self.along), 0
        if may_move:
            self._visit_with_slope(frequency)
            if self.slope.imag:
                self.by_across = -self.by_along * self.slope.real / self.slope.imag

    cdef double evaluate(self, double cutoff) noexcept nogil:
        cdef int k, last = self._fill_grid(0, INFINITY) - 1
        self.value, self.by_along, self.by_across, self.frequency = FAR + self.limit, 0, 0, 0
        for k in range(last + 1):
            self._visit(self.grid[k])
            self.distances[k], self.sides[k] = self.distance, self.side
            if self.is_gain and (k == 0 or k == last):  # there L is real
                self._note_crossover(self.grid[k], False)
            elif self.is_gain < k < last and (self.sides[k - 1] > 0) != (self.side > 0):
                self._note_crossover(self._root(SIDE, self.grid[k - 1], self.sides[k - 1],
                                                self.grid[k], self.side), True)
        self.level = self.excess = self.limit - self.value
        for k in range(last + 1 if self.level < 0 else 0):
            if (self.distances[k] < min(NEAR - self.level, FAR)
                    and self.distances[k] <= self.distances[max(k - 1, 0)]
                    and self.distances[k] <= self.distances[min(k + 1, last)]):
                self._approach(k, last)
        return self.level if self.level == self.level else INFINITY

    cdef void _approach(self, int k, int last) noexcept nogil:
        """Find the closest pass beside this point of the grid."""
        cdef int other
        cdef double here, there
        self.outside = 0
        here = self._function(self.grid[k], APPROACH)
        other = k + 1 if here < 0 else k - 1
        if not (0 < k < last and 0 < other < last):
            return
        if (self.sides[k] > 0) == (self.sides[other] > 0) and fabs(self.across) < 1:
            self.outside = copysign(1, self.across)
        there = self._function(self.grid[other], APPROACH)
        if here * there < 0:
            self._root(APPROACH, self.grid[k], here, self.grid[other], there)

    cdef void add_gradient(self, double weight, double* by_rows) noexcept nogil:
        """The level changes by Re(factor dM), and the response's own gradient is Re(output dM)."""
        cdef int i
        cdef double complex factor, by_real, by_imaginary
        cdef double complex* output = <double complex*> self.response.output
        cdef double complex* left = <double complex*> self.response.left
        if not (self.by_along or self.by_across):
            return
        self._visit_with_slope(self.frequency)
        by_real, by_imaginary = self._in_chart(1), self._in_chart(1j)
        factor.real = self.by_along * by_real.real + self.by_across * by_real.imag
        factor.imag = -self.by_along * by_imaginary.real - self.by_across * by_imaginary.imag
        for i in range(self.loop.n):
            left[i] = left[i] * factor / output[0]
        output[0] = factor
        self.response.add_gradient(weight, self.case.part)
