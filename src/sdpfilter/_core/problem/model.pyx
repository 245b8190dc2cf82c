"""What the method asks of a problem, and what it knows at one point."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, isfinite

from sdpfilter._core.runtime.memory cimport data_of, from_array, to_array
from sdpfilter._core.linalg.vectors cimport all_finite, axpy, clear, copy, fill

import numpy as np


cdef class Point:
    """An x with its values, first derivatives and multipliers z.

    Where rounding could hide a violation, `margins` holds by how much each row must hold.
    """

    def __cinit__(self, Layout layout not None):
        self.arena = Arena()
        self.layout = layout
        self.x = self.arena.doubles(layout.n)
        self.gradient = self.arena.doubles(layout.n)
        self.c = self.arena.doubles(layout.rows)
        self.z = self.arena.doubles(layout.rows)
        self.margins = self.arena.doubles(layout.rows)
        self.excess = self.arena.doubles(layout.cones)
        self.jacobian = self.arena.doubles(layout.jacobian_size)

    cdef void assign(self, Point other) noexcept nogil:
        self.f, self.has_margins = other.f, other.has_margins
        if self.has_margins:
            copy(self.layout.rows, other.margins, self.margins)
        copy(self.layout.n, other.x, self.x)
        copy(self.layout.n, other.gradient, self.gradient)
        copy(self.layout.rows, other.c, self.c)
        copy(self.layout.rows, other.z, self.z)
        copy(self.layout.cones, other.excess, self.excess)
        copy(self.layout.jacobian_size, other.jacobian, self.jacobian)

    cdef void lagrangian_gradient(self, double weight, const double* z, double* out) noexcept nogil:
        clear(self.layout.n, out)
        axpy(self.layout.n, weight, self.gradient, out)
        self.layout.add_adjoint(self.jacobian, z, out)


cdef class Model:
    """Base of all problems. Subclasses give `values`, `derivatives` and perhaps `hessian`.

    `hessian` gives the part of the Lagrangian's Hessian that the model knows.
    `rows_without_hessian` is 1 on the rows that it leaves out, and `derivative_error` is the
    relative error of first derivatives that come from differences. An objective above `cutoff`
    will be rejected anyway, so any value above it may stand in for it.
    A model `has_cheap_gradient` if one more at each iterate costs the user nothing to speak of.
    """

    def __init__(self, structure):
        self.arena = Arena()
        self.layout = Layout(structure)
        self.cutoff = INFINITY
        self.objective_precision = self.row_precision = DBL_EPSILON
        self.knows_objective_hessian = self.knows_hessian = True
        self.rows_without_hessian = self.arena.doubles(structure.rows)
        self.units = self.arena.doubles(structure.n)
        fill(structure.n, 1, self.units)

    @property
    def typical_sizes(self):
        """Of the variables. They scale the steps and the seeded starts, and no status reads them."""
        return to_array(self.units, self.layout.n)

    @typical_sizes.setter
    def typical_sizes(self, sizes):
        from_array(sizes, self.units, self.layout.n)

    cdef int values(self, const double* x, double* f, double* c) except -1 nogil:
        raise NotImplementedError

    cdef int derivatives(self, const double* x, double* gradient, double* jacobian) except -1 nogil:
        raise NotImplementedError

    cdef int hessian(self, const double* x, double weight, const double* z,
                     double* out) except -1 nogil:
        clear(self.layout.hessian_size, out)
        return 0

    cpdef void release(self):
        """Allow a jump. Until then, a model may refuse points beyond a pole such as 1/x has."""

    cdef bint evaluate(self, Point point) except -1 nogil:
        """Fill in the values at `point.x`; false if any is not finite."""
        self.evaluations += 1
        point.has_margins = False
        if not all_finite(self.layout.n, point.x):
            return False
        self.values(point.x, &point.f, point.c)
        if not (isfinite(point.f) and all_finite(self.layout.rows, point.c)):
            return False
        self.layout.loosen_constants(point.c)
        self.layout.measure_excess(point.c, point.excess)
        return all_finite(self.layout.cones, point.excess)

    cdef bint differentiate(self, Point point) except -1 nogil:
        """Fill in the derivatives at `point.x`; false if any is not finite."""
        self.differentiations += 1
        self.derivatives(point.x, point.gradient, point.jacobian)
        return (all_finite(self.layout.n, point.gradient)
                and all_finite(self.layout.jacobian_size, point.jacobian))

    def inspect(self, x):
        """The objective, constraint rows, gradient and stored Jacobian entries at x."""
        cdef Point point = Point(self.layout)
        self.release()
        copy(self.layout.n, data_of(x, self.layout.n), point.x)
        self.values(point.x, &point.f, point.c)
        self.derivatives(point.x, point.gradient, point.jacobian)
        return (point.f, to_array(point.c, self.layout.rows),
                to_array(point.gradient, self.layout.n),
                to_array(point.jacobian, self.layout.jacobian_size))

    def inspect_hessian(self, x, z):
        """The stored entries of the known part of the Lagrangian's Hessian."""
        out = np.zeros(self.layout.hessian_size)
        self.hessian(data_of(x, self.layout.n), 1, data_of(z, self.layout.rows),
                     data_of(out, self.layout.hessian_size))
        return out
