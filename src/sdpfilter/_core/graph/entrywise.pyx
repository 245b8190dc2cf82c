"""Smooth functions of each entry. A new one is a class with `at`."""

from libc.math cimport NAN, cos, exp, floor, log, log1p, pow, sin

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
        for k in range(self.count):
            self.tape.values[self.first + k] = (NAN if is_walled and self.sides[k] * self.operand(k) < 0
                                                else self.at(self.operand(k), 0))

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
