"""Smooth functions of each entry. A new one is a class with `at`."""

from libc.math cimport (
    M_PI, M_SQRT1_2, NAN, asinh, atan, cos, cosh, erfc, exp, expm1, floor, hypot, isnan, log, log1p,
    pow, sin, sqrt, tanh,
)

from sdpfilter._core.graph.tape cimport Step, Tape


cdef class Entrywise(Step):
    cdef double parameter
    cdef double* sides

    def __init__(self, Tape tape not None, int first, operands, scales, double parameter):
        Step.__init__(self, tape, first, len(operands), operands, scales)
        self.parameter, self.sides = parameter, tape.arena.doubles(self.count)

    cdef double at(self, double u, int order) noexcept nogil:
        """The value or a derivative."""
        return NAN

    cdef bint has_pole(self) noexcept nogil:
        """At zero. A step may then not cross from one side to the other."""
        return False

    cdef void evaluate(self) noexcept nogil:
        cdef int k
        cdef bint is_walled = self.tape.has_sides and self.has_pole()
        cdef double value
        for k in range(self.count):
            value = self.at(self.operand(k), 0)
            self.tape.is_outside |= isnan(value) and not isnan(self.operand(k))
            self.tape.values[self.first + k] = (
                NAN if is_walled and self.sides[k] * self.operand(k) < 0 else value)

    cdef int differentiate(self) except -1 nogil:
        cdef int k
        for k in range(self.count):
            if not self.tape.has_sides:
                self.sides[k] = self.operand(k)
            self.tape.mix(self.operands[k], self.scales[k] * self.at(self.operand(k), 1))
            self.tape.store(self.first + k, 2)
            self.tape.clear_row()
        return 0

    cdef void pull_back(self) noexcept nogil:
        cdef int k
        cdef double weight
        cdef double* adjoints = self.tape.adjoints
        for k in range(self.count):
            weight = adjoints[self.first + k] * self.scales[k]
            if weight:
                adjoints[self.operands[k]] += weight * self.at(self.operand(k), 1)
                self.tape.mix(self.operands[k],
                              weight * self.scales[k] * self.at(self.operand(k), 2) / 2)
                self.tape.add_outer(self.operands[k])


cdef class Exp(Entrywise):
    cdef double at(self, double u, int order) noexcept nogil:
        return exp(u)


cdef class Log(Entrywise):
    cdef double at(self, double u, int order) noexcept nogil:
        return NAN if not u > 0 else log(u) if order == 0 else 1 / u if order == 1 else -1 / (u * u)


cdef class Power(Entrywise):
    cdef double at(self, double u, int order) noexcept nogil:
        cdef double p = self.parameter
        if u <= 0 and p > 1 and p != floor(p):  # a constraint holds u at 0, but only to rounding
            return 0
        if p == -1:  # a quotient, for which pow is many times slower
            return 1 / u if order == 0 else -1 / u / u if order == 1 else 2 / u / u / u
        return (1 if order == 0 else p if order == 1 else p * (p - 1)) * pow(u, p - order)

    cdef bint has_pole(self) noexcept nogil:
        return self.parameter < 0 and self.parameter == floor(self.parameter)


cdef class Softplus(Entrywise):
    cdef double at(self, double u, int order) noexcept nogil:
        cdef double small = exp(-abs(u))
        if order == 0:
            return max(u, 0) + log1p(small)
        return (1 if u > 0 else small) / (1 + small) if order == 1 else small / (1 + small) ** 2


cdef class Sine(Entrywise):
    cdef double at(self, double u, int order) noexcept nogil:
        return sin(u) if order == 0 else cos(u) if order == 1 else -sin(u)


cdef class Log1p(Entrywise):
    cdef double at(self, double u, int order) noexcept nogil:
        if not u > -1:
            return NAN
        return log1p(u) if order == 0 else 1 / (1 + u) if order == 1 else -1 / (1 + u) ** 2


cdef class Expm1(Entrywise):
    cdef double at(self, double u, int order) noexcept nogil:
        return exp(u) if order else expm1(u)


cdef class XLogX(Entrywise):
    cdef double at(self, double u, int order) noexcept nogil:
        return (u and u * log(u)) if order == 0 else log(u) + 1 if order == 1 else 1 / u


cdef class Tanh(Entrywise):
    cdef double at(self, double u, int order) noexcept nogil:
        return tanh(u) if order == 0 else (1 if order == 1 else -2 * tanh(u)) / cosh(u) ** 2


cdef class Arctan(Entrywise):
    cdef double at(self, double u, int order) noexcept nogil:
        cdef double slope = 1 / (1 + u * u)
        return atan(u) if order == 0 else slope if order == 1 else -2 * u * slope * slope


cdef class Arcsinh(Entrywise):
    cdef double at(self, double u, int order) noexcept nogil:
        cdef double slope = 1 / hypot(1, u)
        return asinh(u) if order == 0 else slope if order == 1 else -u * slope ** 3


cdef class NormalCdf(Entrywise):
    cdef double at(self, double u, int order) noexcept nogil:
        if order == 0:
            return erfc(-u * M_SQRT1_2) / 2
        return (1 if order == 1 else -u) * exp(-u * u / 2) / sqrt(2 * M_PI)
