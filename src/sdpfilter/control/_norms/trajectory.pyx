"""A closed loop's step response at exact samples, and the gradient of any weighted sum of them.

The samples come in panels of `STEPS` equal steps, each short enough for one polynomial to follow
the response. A step's length is a power of two, so its exponential is the square of a shorter
one's, and a stiff loop costs only a few more squarings. No eigenvector is used: an optimum often
has multiple poles. The gradient runs the same steps backward.
"""

from libc.math cimport exp2, fabs, floor, hypot, ldexp, log2

from sdpfilter._core.linalg.vectors cimport axpy, clear, copy, dot, max_abs
from sdpfilter.control._norms.loop cimport gemm, resolve

cdef double SERIES = 1e-3  # |A| h, up to which three terms give the exponential
cdef double RESOLVED = 0.1  # the fastest pole times a step that is always short enough
cdef double ROUGH = 2e-5  # seventh difference over the response's size; the error is a hundredth
cdef double NOISE = 1e-9  # of the terms in a sample: the least size
cdef double HORIZON = 14  # time constants of the slowest pole
cdef double SETTLED = 1e-7  # of the response's size
cdef int RESERVE = 120  # panels
cdef double[8] SEVENTH = [-1, 7, -21, 35, -35, 21, -7, 1]


cdef class Trajectory:
    """After `simulate`, the response is `final` plus `samples`, of which `largest` is the greatest.

    Panel k begins at the time `starts[k]`, in samples if the loop is discrete. Set `weights` and
    `final_weight` for a gradient. `changes` holds exp(A h) - I per level, where I would cost digits.
    """

    def __cinit__(self, ClosedLoop loop not None):
        cdef Arena arena = Arena()
        cdef Py_ssize_t n = loop.n, count = STEPS * MOST_PANELS + 1
        self.arena, self.loop, self.n = arena, loop, n
        self.levels, self.starts = arena.ints(MOST_PANELS), arena.doubles(MOST_PANELS + 1)
        self.samples, self.weights = arena.doubles(count), arena.doubles(count)
        self.states, self.row = arena.doubles(count * n), arena.doubles(n)
        self.changes = arena.doubles(MOST_LEVELS * n * n)
        self.change_adjoints = arena.doubles(MOST_LEVELS * n * n)
        self.by_a, self.scratch = arena.doubles(n * n), arena.doubles(n * (n + loop.ny + 2))
        self.vectors = arena.doubles((STEPS + 2) * n)

    cdef void begin(self) noexcept nogil:
        """Once the loop is closed."""
        cdef int i, n = self.n
        cdef double fastest = 0, h
        cdef double* a = self.loop.schur
        self.known, self.first_level, self.shortest = 1, 0, 1
        copy(n * n, a, self.changes)
        if self.loop.is_discrete:
            for i in range(n):
                self.changes[i * n + i] -= 1
            return
        for i in range(n):
            fastest = max(fastest, hypot(self.loop.real[i], self.loop.imaginary[i]))
        h = self.shortest = exp2(floor(log2(SERIES / max(max_abs(n * n, a), fastest))))
        self.first_level = <int> min(log2(RESOLVED / (fastest * h)), MOST_LEVELS // 2)
        copy(n * n, a, self.scratch)
        gemm(b"N", b"N", n, n, n, h * h / 6, a, n, a, n, h / 2, self.scratch, n)
        gemm(b"N", b"N", n, n, n, h, a, n, self.scratch, n, h, self.changes, n)

    cdef double* _change(self, int level) noexcept nogil:
        cdef Py_ssize_t n = self.n
        cdef double* last
        while self.known <= level:
            last = self.changes + (self.known - 1) * n * n
            copy(n * n, last, last + n * n)
            gemm(b"N", b"N", n, n, n, 1, last, n, last, n, 2, last + n * n, n)
            self.known += 1
        return self.changes + level * n * n

    cdef double length(self, int panel) noexcept nogil:
        """Of one of its steps."""
        return ldexp(self.shortest, self.levels[panel])

    cdef void _solve(self, bint transposed, double* x) noexcept nogil:
        """By A, or in discrete time by A - I."""
        cdef int i
        for i in range(self.n):
            self.scratch[2 * i], self.scratch[2 * i + 1] = -x[i], 0
        resolve(self.n, self.loop.schur, self.loop.is_discrete, 0, transposed, 1, self.scratch)
        for i in range(self.n):
            x[i] = self.scratch[2 * i]

    cdef bint simulate(self, int input, int output) noexcept nogil:
        """False if it is not finite. The last panels step over any ringing, to reach the end."""
        cdef int i, n = self.n, level = self.first_level
        cdef bint is_hurried
        cdef double rough, size, peak, time = 0, area = 0, noise = 0
        self.input, self.output, self.panels = input, output, 0
        copy(n, self.loop.rotated_b + input * n, self.states)
        self._solve(False, self.states)
        for i in range(n):
            self.row[i] = self.loop.rotated_c[i * self.loop.outputs + output]
            noise += NOISE * fabs(self.row[i] * self.states[i])
        self.samples[0] = dot(n, self.row, self.states)
        self.final = self.loop.closed_d[input * self.loop.outputs + output] - self.samples[0]
        self.largest = 0
        while self.panels < MOST_PANELS:
            self.levels[self.panels], self.starts[self.panels] = level, time
            rough = self._advance(level)
            peak = max_abs(STEPS + 1, self.samples + STEPS * self.panels)
            # The mean so far, since a faint but slow tail may hold much of an integral.
            size = max((area + peak * self.length(self.panels)) / (time + self.length(self.panels)),
                       noise)
            is_hurried = self.panels > MOST_PANELS - RESERVE
            if rough > ROUGH * size and level > self.first_level and not is_hurried:
                level -= 1
                continue
            time += STEPS * self.length(self.panels)
            area += STEPS * self.length(self.panels) * peak
            self.largest, self.panels = max(self.largest, peak), self.panels + 1
            if not (-self.loop.abscissa * time < HORIZON or peak > SETTLED * size):
                break
            if 150 * rough <= ROUGH * size or (is_hurried and self.panels % 4 == 0):
                level = min(level + 1, MOST_LEVELS - 1)
        self.starts[self.panels] = time
        clear(STEPS * self.panels + 1, self.weights)
        self.final_weight = 0
        return area + fabs(self.final) < 1e300

    cdef double _advance(self, int level) noexcept nogil:
        """Fill the next panel, and return its seventh difference."""
        cdef int j, k, n = self.n
        cdef double* change = self._change(level)
        cdef double* x = self.states + <Py_ssize_t> STEPS * self.panels * n
        cdef double* y = self.samples + STEPS * self.panels
        for k in range(STEPS):
            copy(n, x, x + n)
            for j in range(n):  # it is quasi-triangular, as A is
                axpy(min(j + 2, n), x[j], change + j * n, x + n)
            x += n
            for j in range(n):
                if fabs(x[j]) < 1e-150:  # subnormal numbers are slow
                    x[j] = 0
            y[k + 1] = dot(n, self.row, x)
        return max(fabs(dot(8, SEVENTH, y)), fabs(dot(8, SEVENTH, y + 1)))

    cdef void begin_gradient(self) noexcept nogil:
        clear(<Py_ssize_t> self.known * self.n * self.n, self.change_adjoints)
        clear(self.n * self.n, self.by_a)

    cdef void pull_back(self, double weight, double* gradient) noexcept nogil:
        """Of the last simulation. The part that goes through A waits for `end_gradient`."""
        cdef int i, j, k, panel, n = self.n, outputs = self.loop.outputs, panels = self.panels
        cdef Py_ssize_t sample
        cdef double into, out_of, direct
        cdef double* adjoint = self.vectors
        cdef double* by_c = self.vectors + (STEPS + 1) * n
        cdef double* change
        while panels and not max_abs(STEPS, self.weights + STEPS * panels - STEPS + 1):
            panels -= 1
        clear((STEPS + 2) * n, self.vectors)
        for panel in range(panels - 1, -1, -1):
            change = self._change(self.levels[panel])
            copy(n, adjoint, adjoint + STEPS * n)
            for k in range(STEPS, 0, -1):
                sample = STEPS * panel + k
                axpy(n, self.weights[sample], self.row, adjoint + k * n)
                axpy(n, self.weights[sample], self.states + sample * n, by_c)
                for j in range(n):
                    adjoint[(k - 1) * n + j] = adjoint[k * n + j] + dot(
                        min(j + 2, n), change + j * n, adjoint + k * n)
            gemm(b"N", b"T", n, n, STEPS, 1, adjoint + n, n,
                 self.states + <Py_ssize_t> STEPS * panel * n, n, 1,
                 self.change_adjoints + (change - self.changes), n)
        axpy(n, self.weights[0] - self.final_weight, self.row, adjoint)
        axpy(n, self.weights[0] - self.final_weight, self.states, by_c)
        self._solve(True, adjoint)  # which makes it the gradient by B
        gemm(b"N", b"T", n, n, 1, -1, adjoint, n, self.states, n, 1, self.by_a, n)
        for j in range(self.loop.ny):
            out_of = 0
            for k in range(n):
                out_of += self.loop.rotated_c[k * outputs + self.loop.nz + j] * by_c[k]
            direct = self.loop.closed_d[self.input * outputs + self.loop.nz + j]
            for i in range(self.loop.nu):
                into = dot(n, self.loop.rotated_b + (self.loop.nw + i) * n, adjoint)
                gradient[j * self.loop.nu + i] += weight * (
                    into * direct + self.loop.closed_d[(self.loop.nw + i) * outputs + self.output]
                    * (out_of + self.final_weight * direct))

    cdef void end_gradient(self, double weight, double* gradient) noexcept nogil:
        cdef int level
        cdef Py_ssize_t n = self.n
        cdef double h = self.shortest
        cdef double* below = self.change_adjoints
        cdef double* change
        for level in range(self.known - 2, -1, -1):
            below, change = self.change_adjoints + level * n * n, self.changes + level * n * n
            axpy(n * n, 2, below + n * n, below)
            gemm(b"N", b"T", n, n, n, 1, below + n * n, n, change, n, 1, below, n)
            gemm(b"T", b"N", n, n, n, 1, change, n, below + n * n, n, 1, below, n)
        axpy(n * n, h, below, self.by_a)
        if not self.loop.is_discrete:
            gemm(b"N", b"T", n, n, n, h * h / 2, below, n, self.loop.schur, n, 1, self.by_a, n)
            gemm(b"T", b"N", n, n, n, h * h / 2, self.loop.schur, n, below, n, 1, self.by_a, n)
        gemm(b"N", b"T", n, self.loop.ny, n, 1, self.by_a, n, self.loop.rotated_c + self.loop.nz,
             self.loop.outputs, 0, self.scratch, n)
        gemm(b"T", b"N", self.loop.nu, self.loop.ny, n, weight, self.loop.rotated_b + self.loop.nw * n,
             n, self.scratch, n, 1, gradient, self.loop.nu)
