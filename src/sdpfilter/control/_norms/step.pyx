"""Overshoot, settling time and the integral of the absolute error, from a `Trajectory`.

A place in a panel is a number from 0 to `STEPS`. Between the samples the response is the panel's
polynomial; in discrete time, the straight line between that polynomial's values at whole times.
"""

cimport cython
from libc.math cimport INFINITY, copysign, exp, fabs, floor, log

from sdpfilter._core.linalg.vectors cimport axpy, dot, max_abs
from sdpfilter.control._norms.terms cimport IAE, OVERSHOOT, Case, Measure, Term
from sdpfilter.control._norms.trajectory cimport STEPS, Trajectory

FLOOR = 0.01  # added before a logarithm, to an overshoot or to an excursion over its band
cdef double _FLOOR = FLOOR
cdef double ZERO = 1e-8  # of the largest deviation: a final value that is rounding
cdef double STEEPNESS = 100  # with which a later peak near the band raises the settling time
cdef double GOLDEN = 0.3819660112501051
cdef double WIDTH = 1e-3  # of a difference on a polynomial
cdef double TINY = 1e-150
cdef double[9] LAGRANGE = [1 / 40320.0, -1 / 5040.0, 1 / 1440.0, -1 / 720.0, 1 / 576.0, -1 / 720.0,
                           1 / 1440.0, -1 / 5040.0, 1 / 40320.0]
cdef double[5] GAUSS_NODES = [0.046910077030668, 0.230765344947158, 0.5, 0.769234655052842,
                              0.953089922969332]
cdef double[5] GAUSS_WEIGHTS = [0.118463442528095, 0.239314335249683, 0.284444444444444,
                                0.239314335249683, 0.118463442528095]

cdef enum:
    SCANS = 4  # per step, for peaks and zeros between the samples
    SUMMED = 16  # whole times per step, beyond which a sum over them takes only so many
    SECTIONS = 24  # of a golden search, or a bisection


cdef struct Place:
    int panel
    double at, value


cdef inline void _add_lagrange(double at, double weight, double* out) noexcept nogil:
    cdef int k
    cdef double[9] before
    cdef double after = weight
    before[0] = 1
    for k in range(STEPS):
        before[k + 1] = before[k] * (at - k)
    for k in range(STEPS, -1, -1):
        out[k] += LAGRANGE[k] * before[k] * after
        after *= at - k


@cython.final
cdef class StepTerm(Term):
    """The IAE is summed over all inputs and outputs; the others have one of each.

    `band` is a settling time's. Times are in samples if the loop is discrete. An objective's `value`
    is the exponential of its level, as a norm's is.
    """

    cdef Trajectory path
    cdef double band

    def __cinit__(self, Case case not None, Measure measure, limit, double band=0):
        self.path, self.band = Trajectory(case.loop), band

    cdef void _add(self, int panel, double at, double weight, double* out) noexcept nogil:
        """To the weights of a panel's samples, those that give the response at this place."""
        cdef double stride, whole
        if not self.case.loop.is_discrete:
            _add_lagrange(at, weight, out)
            return
        stride = self.path.length(panel)
        whole = floor(at * stride)
        _add_lagrange(whole / stride, weight * (1 + whole - at * stride), out)
        if at * stride > whole:
            _add_lagrange((whole + 1) / stride, weight * (at * stride - whole), out)

    cdef double _at(self, int panel, double at) noexcept nogil:
        cdef double[9] weights = [0, 0, 0, 0, 0, 0, 0, 0, 0]
        self._add(panel, at, 1, weights)
        return dot(STEPS + 1, weights, self.path.samples + STEPS * panel)

    cdef void _weigh(self, int panel, double at, double weight) noexcept nogil:
        self._add(panel, at, weight, self.path.weights + STEPS * panel)

    cdef double _time(self, Place place) noexcept nogil:
        return self.path.starts[place.panel] + place.at * self.path.length(place.panel)

    cdef double _ceiling(self, int panel, double sign) noexcept nogil:
        """What the response, times this sign, does not exceed in the panel."""
        cdef int k
        cdef double* y = self.path.samples + STEPS * panel
        cdef double top = max(sign * y[0], sign * y[STEPS]), bend = 0
        for k in range(1, STEPS):
            top, bend = max(top, sign * y[k]), max(bend, fabs(y[k - 1] - 2 * y[k] + y[k + 1]))
        return top + bend / 4

    cdef Place _top(self, int panel, double sign, double first) noexcept nogil:
        """Of the response times this sign, in one panel from the place `first` on."""
        cdef int k, _
        cdef Place top = Place(panel, first, sign * self._at(panel, first))
        cdef double at, value, low, high
        for k in range(<int> (first * SCANS) + 1, STEPS * SCANS + 1):
            value = sign * self._at(panel, k / <double> SCANS)
            if value > top.value:
                top.at, top.value = k / <double> SCANS, value
        low, high = max(top.at - 1.0 / SCANS, first), min(top.at + 1.0 / SCANS, <double> STEPS)
        for _ in range(SECTIONS):
            at = top.at + GOLDEN * ((high if high - top.at > top.at - low else low) - top.at)
            value = sign * self._at(panel, at)
            if value > top.value:
                at, top.at, top.value = top.at, at, value
            low, high = (low, at) if at > top.at else (at, high)
        return top

    cdef Place _highest(self, double sign, double time) noexcept nogil:
        """Of the response times this sign, from this time on. It is at least zero, as at the end."""
        cdef int panel
        cdef Place top, best = Place(0, 0, 0)
        for panel in range(self.path.panels):
            if self.path.starts[panel + 1] > time and self._ceiling(panel, sign) > best.value:
                top = self._top(panel, sign, max(time - self.path.starts[panel], 0)
                                / self.path.length(panel))
                if top.value > best.value:
                    best = top
        return best

    cdef Place _farthest(self, double time) noexcept nogil:
        """From the final value, with the deviation's sign."""
        cdef Place above = self._highest(1, time), below = self._highest(-1, time)
        below.value = -below.value
        return above if above.value >= -below.value else below

    cdef double _reference(self, double weight) noexcept nogil:
        """What the band is a share of. `weight` is that of its logarithm, in the gradient."""
        cdef Place peak
        if fabs(self.path.final) > ZERO * self.path.largest:
            self.path.final_weight += weight / self.path.final
            return fabs(self.path.final)
        peak = self._farthest(0)
        self._weigh(peak.panel, peak.at, weight / (peak.value + TINY))
        return fabs(peak.value) + TINY

    cdef double _overshoot(self) noexcept nogil:
        cdef double final = self.path.final, share
        if not fabs(final) > ZERO * self.path.largest:
            return INFINITY
        cdef Place peak = self._highest(copysign(1, final), 0)
        share = peak.value / fabs(final)
        if share > 0:
            self._weigh(peak.panel, peak.at, 1 / (final * (share + _FLOOR)))
            self.path.final_weight = -share / (final * (share + _FLOOR))
        return log((share + _FLOOR) / (1 if self.is_objective else self.limit + _FLOOR))

    cdef double _excursion(self) noexcept nogil:
        """After the limit, over the band. Unlike the settling time, it is continuous."""
        cdef Place peak = self._farthest(self.limit)
        cdef double share = fabs(peak.value) / (self.band * self._reference(0))
        if share > 0:
            self._weigh(peak.panel, peak.at, share / (peak.value * (share + _FLOOR)))
            self._reference(-share / (share + _FLOOR))
        return log((share + _FLOOR) / (1 + _FLOOR))

    cdef Place _last_exit(self, double band) noexcept nogil:
        """Where the response enters the band for good. The panel is -1 if it never was outside."""
        cdef int panel, side, _
        cdef double sign, inside, middle
        cdef Place top, last = Place(-1, 0, 0)
        for panel in range(self.path.panels - 1, -1, -1):
            for side in range(2):
                sign = 1 - 2 * side
                if self._ceiling(panel, sign) > band:
                    top = self._top(panel, sign, last.at)
                    if top.value > band:
                        last = Place(panel, top.at, sign * band)
            if last.panel < 0:
                continue
            inside = STEPS
            while (inside - 1.0 / SCANS > last.at
                   and fabs(self._at(panel, inside - 1.0 / SCANS)) <= band):
                inside -= 1.0 / SCANS
            last.at = max(last.at, inside - 1.0 / SCANS)
            for _ in range(2 * SECTIONS):
                middle = (last.at + inside) / 2
                last.at, inside = ((middle, inside) if fabs(self._at(panel, middle)) > band
                                   else (last.at, middle))
            last.value = self._at(panel, last.at)
            break
        return last

    cdef double _settling(self) noexcept nogil:
        """The time's logarithm. It rises before a later peak leaves the band, so as not to jump."""
        cdef int panel, side
        cdef double band = self.band * self._reference(0), level, own, slope, bend, per_place
        cdef Place top, best = self._last_exit(band)
        cdef int first = best.panel
        if first < 0:
            return log(self.path.shortest)
        level = log(self._time(best) + TINY)
        for panel in range(first, self.path.panels):
            for side in range(2):
                own = self._ceiling(panel, 1 - 2 * side)
                if own > 0 and log(self.path.starts[panel + 1]) + STEEPNESS * log(own / band) > level:
                    top = self._top(panel, 1 - 2 * side, best.at if panel == best.panel else 0)
                    own = log(self._time(top) + TINY) + STEEPNESS * log(max(top.value, TINY) / band)
                    if own > level + 1e-9:
                        level, best, first = own, Place(panel, top.at, (1 - 2 * side) * top.value), -1
        panel, per_place = best.panel, self.path.length(best.panel) / (self._time(best) + TINY)
        if first >= 0:
            slope = (self._at(panel, best.at + 1e-6) - self._at(panel, best.at - 1e-6)) / 2e-6 + TINY
            self._weigh(panel, best.at, -per_place / slope)
            self._reference(per_place * best.value / slope)
            return level
        self._weigh(panel, best.at, STEEPNESS / best.value)
        self._reference(-STEEPNESS)
        if WIDTH < best.at < STEPS - WIDTH and not self.case.loop.is_discrete:  # the peak moves too
            bend = self._at(panel, best.at + WIDTH) + self._at(panel, best.at - WIDTH) - 2 * best.value
            self._weigh(panel, best.at + WIDTH, -per_place * WIDTH / (2 * bend + TINY))
            self._weigh(panel, best.at - WIDTH, per_place * WIDTH / (2 * bend + TINY))
        return level

    cdef void _weigh_integral(self, int panel, double end, double sign) noexcept nogil:
        cdef int k
        for k in range(5):
            self._weigh(panel, end * GAUSS_NODES[k],
                        sign * end * GAUSS_WEIGHTS[k] * self.path.length(panel))

    cdef void _weigh_area(self, int panel) noexcept nogil:
        """The area is stationary in the places of the zeros, so two secant steps will do."""
        cdef int k
        cdef double now, zero, miss, before = self.path.samples[STEPS * panel]
        if self._ceiling(panel, 1) > 0 and self._ceiling(panel, -1) > 0:
            for k in range(1, STEPS * SCANS + 1):
                now = self._at(panel, k / <double> SCANS)
                if (now > 0) != (before > 0):
                    zero = (k - now / (now - before)) / SCANS
                    miss = self._at(panel, zero) / (now - before)
                    zero -= miss / SCANS if fabs(miss) < 0.1 else 0
                    self._weigh_integral(panel, zero, 2 if before > 0 else -2)
                before = now
        self._weigh_integral(panel, STEPS, 1 if before > 0 else -1)

    cdef void _weigh_sum(self, int panel) noexcept nogil:
        cdef int k
        cdef double[9] weights
        cdef double stride = self.path.length(panel), group = max(stride / SUMMED, 1)
        for k in range(<int> (STEPS * stride / group)):
            weights[:] = [0, 0, 0, 0, 0, 0, 0, 0, 0]
            _add_lagrange((k * group + (group - 1) / 2) / stride, group, weights)
            axpy(STEPS + 1, copysign(1, dot(STEPS + 1, weights, self.path.samples + STEPS * panel)),
                 weights, self.path.weights + STEPS * panel)

    cdef double _area(self, int pair) noexcept nogil:
        """Of one input and one output."""
        cdef int panel, nz = self.case.loop.nz
        if not self.path.simulate(pair // nz, pair % nz):
            return INFINITY
        # An output that the input hardly reaches has only rounding, in its final value too.
        if fabs(self.path.final) > ZERO * max(self.path.largest, 1e-3 * max_abs(
                self.path.n, self.path.row) * max_abs(self.path.n, self.path.states)):
            return INFINITY
        for panel in range(self.path.panels):
            if self.case.loop.is_discrete:
                self._weigh_sum(panel)
            else:
                self._weigh_area(panel)
        return dot(STEPS * self.path.panels + 1, self.path.weights, self.path.samples)

    cdef double evaluate(self, double cutoff) noexcept nogil:
        cdef int pair
        self.path.begin()
        if self.measure == IAE:
            self.value = 0
            for pair in range(self.case.loop.nw * self.case.loop.nz):
                self.value += self._area(pair)
            self.level = log(self.value / self.limit + TINY)
        elif not self.path.simulate(0, 0):
            self.value = self.level = INFINITY
        else:
            self.level = (self._overshoot() if self.measure == OVERSHOOT
                          else self._settling() if self.is_objective else self._excursion())
            self.value = exp(self.level)
        self.excess = self.level
        return self.level if self.level == self.level else INFINITY

    cdef void add_gradient(self, double weight, double* by_rows) noexcept nogil:
        cdef int pair, pairs = self.case.loop.nw * self.case.loop.nz if self.measure == IAE else 1
        if self.measure == IAE:
            weight /= self.value + TINY
        self.path.begin_gradient()
        for pair in range(pairs):
            if pairs > 1:
                self._area(pair)
            self.path.pull_back(weight, self.case.part)
        self.path.end_gradient(weight, self.case.part)
