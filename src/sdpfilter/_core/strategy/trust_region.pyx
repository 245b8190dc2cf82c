"""The trust-region subproblem of variable projection, in the eigenvectors of its Hessian."""

from libc.math cimport fabs, sqrt

from sdpfilter._core.linalg.dense cimport Spectral, multiply
from sdpfilter._core.linalg.vectors cimport all_finite, dot
from sdpfilter._core.runtime.memory cimport Arena, from_array, new_reals, reals_of


cdef class QuadraticModel:
    """Of a value along `count` moves, each a vector of n variables.

    Negative curvature is turned positive. Beside a curved valley it comes from the offset from the
    floor, and steps along it predict ten times what they gain.
    """

    cdef Arena arena
    cdef Spectral spectral
    cdef int most, count, n
    cdef object held
    cdef double* moves
    cdef double* slopes
    cdef double* weights
    cdef double* combination

    def __cinit__(self, int most):
        self.arena, self.spectral = Arena(), Spectral(most)
        self.slopes, self.weights = self.arena.doubles(most), self.arena.doubles(most)
        self.combination, self.most = self.arena.doubles(most), most

    def fit(self, moves, hessian, slopes):
        """False if they are not finite."""
        cdef int k, count = len(slopes)
        if not 0 < count <= self.most:
            return False
        self.count, self.n = count, moves.shape[1]
        self.held = reals_of(moves, count * self.n, &self.moves)
        from_array(hessian, self.spectral.vectors, count * count)
        from_array(slopes, self.weights, count)
        if not (all_finite(count * self.n, self.moves) and all_finite(count, self.weights)
                and self.spectral.decompose(count)):
            return False
        multiply(b"T", b"N", count, 1, count, self.spectral.vectors, self.weights, self.slopes)
        for k in range(count):
            self.spectral.values[k] = fabs(self.spectral.values[k])
        return True

    def step(self, double radius):
        """The best move within the radius, the decrease that it predicts, and its length."""
        cdef int k, count = self.count
        cdef double* curvatures = self.spectral.values
        cdef double* step = self.weights
        cdef double* out
        cdef double length = 0, slope, predicted = 0, shift = 1e-100
        for k in range(count):
            shift = max(shift, fabs(self.slopes[k]) / radius - curvatures[k])
        for _ in range(60):  # Newton's method on the secular equation
            slope = 0
            for k in range(count):
                step[k] = -self.slopes[k] / (curvatures[k] + shift)
                slope += step[k] * step[k] / (curvatures[k] + shift)
            length = sqrt(dot(count, step, step))
            if length <= 1.05 * radius:
                break
            shift += (length / radius - 1) * length * length / slope
        for k in range(count):
            predicted -= step[k] * (self.slopes[k] + curvatures[k] * step[k] / 2)
        move = new_reals(self.n, &out)
        multiply(b"N", b"N", count, 1, count, self.spectral.vectors, step, self.combination)
        multiply(b"N", b"N", self.n, 1, count, self.moves, self.combination, out)
        return move, predicted, length
