"""Algorithm 3.2: trust-region steps that reduce the violation alone.

Each minimises the linearised h over the ball |s| <= 2 radius, a cone program in (s, t, u):

    minimise t + u   subject to   c + J s <= t on inequalities and blocks,  |g + J s| <= u,  t >= 0
"""

from sdpfilter._core.qsd.conic cimport ScsRun
from sdpfilter._core.runtime.memory cimport data_of, from_array, to_array
from sdpfilter._core.qsd.quadratic cimport ACCURATE, ROUGH

import numpy as np

from sdpfilter._core.problem.structure import Pattern
from sdpfilter._core.qsd.scs_costs import ScsCosts

cdef double SMALLEST_RADIUS = 1e-10
cdef double NO_DECREASE = 1e-4  # share of h per unit step, below which h is stationary
cdef double SCS_TOLERANCE = 1e-6


class ConeProgram:
    """The rows in SCS's order: inequalities, t >= 0, bounds, the two balls, blocks."""

    def __init__(self, structure):
        n, p, scalars = structure.n, structure.equalities, structure.scalars
        self.lower = np.flatnonzero(np.isfinite(structure.lower))
        self.upper = np.flatnonzero(np.isfinite(structure.upper))
        self.first_bound = structure.inequalities + 1
        self.linear = self.first_bound + len(self.lower) + len(self.upper)
        self.ball = self.linear + 1 + p
        height = self.ball + 1 + n + structure.rows - scalars
        self.row_map = np.concatenate([
            self.linear + 1 + np.arange(p), np.arange(structure.inequalities),
            np.arange(self.ball + 1 + n, height)])
        relaxed = self.row_map[structure.identity > 0]
        fixed = [  # rows, columns, value
            (np.append(relaxed, structure.inequalities), n, -1.0),
            (self.first_bound + np.arange(len(self.lower)), self.lower, -1.0),
            (self.linear - len(self.upper) + np.arange(len(self.upper)), self.upper, 1.0),
            (np.array([self.linear]), n + 1, -1.0),
            (self.ball + 1 + np.arange(n), np.arange(n), 1.0),
        ]
        rows, columns, values = (
            np.concatenate(part) for part in zip(*(np.broadcast_arrays(*item) for item in fixed)))
        jacobian = self.row_map[structure.jacobian.rows], structure.jacobian.columns
        pattern = Pattern.of(height, n + 2, np.append(rows, jacobian[0]),
                             np.append(columns, jacobian[1]))
        self.targets = pattern.positions(*jacobian)
        self.data = {"A": pattern.matrix(), "b": np.zeros(height),
                     "c": np.append(np.zeros(n), [1.0, 1.0])}
        self.data["A"].data[pattern.positions(rows, columns)] = values
        self.cone = {"l": self.linear, "q": [1 + p, 1 + n],
                     "s": [int(order) for order in structure.orders]}
        self.costs = ScsCosts(self.data, self.cone["s"])


cdef class Recovery:
    def __cinit__(self, Model model not None, ScaledFilter filter not None, Clock clock not None,
                  ScsMeter meter not None):
        self.model = model
        self.layout = model.layout
        self.filter = filter
        self.clock = clock
        self.meter = meter

    cdef int step(self, Point current, double eta, int iterations, Point trial) except -1 nogil:
        """Steps R.1 to R.3: fill `trial` with a point of lower h. Returns a `Move`."""
        with gil:
            return self._step(current, eta, iterations, trial)

    cdef int _step(self, Point current, double eta, int iterations, Point trial) except -1:
        cdef int n = self.layout.n
        cdef double h = self.filter.h(current), predicted
        cdef double unit = min(h, 1)  # the program is posed in multiples of a small h
        if not h > 0:
            return STUCK
        structure = self.layout.structure
        if self.program is None:
            self.program = ConeProgram(structure)
        program = self.program
        x, sizes = to_array(current.x, n), to_array(self.filter.scaling.variables, n)
        scales = 1 / to_array(self.filter.row_factors, self.layout.rows)
        c = to_array(current.c, self.layout.rows) / scales
        jacobian = (to_array(current.jacobian, self.layout.jacobian_size)
                    * sizes[structure.jacobian.columns] / scales[structure.jacobian.rows])
        program.data["A"].data[program.targets] = jacobian
        b = program.data["b"]
        b[program.row_map] = -c / unit
        room = np.concatenate([((x - structure.lower) / sizes)[program.lower],
                               ((structure.upper - x) / sizes)[program.upper]])
        b[program.first_bound:program.linear] = np.minimum(room, 4 * self.radius) / unit
        cdef ScsRun workspace = None
        while self.radius > SMALLEST_RADIUS and not self.clock.expired():
            b[program.ball] = 2 * self.radius / unit
            if workspace is None:
                workspace = ScsRun(program.data, program.cone, program.costs, SCS_TOLERANCE,
                                   iterations, self.clock, self.meter)
            else:
                workspace.update(b)
            answer = workspace.solve({})
            if answer["quality"] not in (ACCURATE, ROUGH) or not np.isfinite(answer["x"]).all():
                return STUCK
            s = answer["x"][:n] * unit
            self.length = np.linalg.norm(s)
            # SCS's own objective value may be a guess, so the prediction is computed afresh.
            linear = c + structure.jacobian.matrix(jacobian) @ s
            self.layout.measure_excess(data_of(linear, self.layout.rows), trial.excess)
            predicted = h - self.layout.violation(trial.excess, NULL)
            if predicted <= NO_DECREASE * h * min(1, self.radius):
                return STATIONARY if answer["quality"] == ACCURATE else STUCK
            from_array(x + sizes * s, trial.x, n)
            self.layout.clip_to_bounds(trial.x)
            if (self.model.evaluate(trial) and h - self.filter.h(trial) > eta * predicted
                    and self.model.differentiate(trial)):
                self.radius *= 2
                return MOVED
            self.radius = min(self.radius, self.length) / 2
        return STUCK
