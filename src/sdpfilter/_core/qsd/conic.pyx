"""Packs the QSD into SCS's CSC arrays and solves it.

Where SCS works alone, each block is scaled by congruence with about |A(x)|^(-1/2), which cuts its
iterations several times over. That fills the block's columns, so large sparse blocks go unscaled,
and so does a subproblem that gets only a few iterations before the polish.
"""

from libc.math cimport fabs, isfinite, sqrt

from sdpfilter._core.runtime.memory cimport data_of, from_array, to_array
from sdpfilter._core.qsd.quadratic cimport ACCURATE, FAILED, INCONSISTENT, ROUGH
from sdpfilter._core.linalg.vectors cimport all_finite, clear, copy, max_abs, rescale

import numpy as np
import scs

from sdpfilter._core.qsd import scs_session
from sdpfilter._core.problem.structure import Pattern, packed_size
from sdpfilter._core.qsd.scs_costs import ScsCosts

cdef double SPECTRAL_FLOOR = 0.01  # share of a block's norm added to each |eigenvalue|
cdef double LARGEST_ENTRY = 1e100
COLUMNS_PER_ORDER = 16  # beyond this a filled block costs more than its eigenvalues
FILL_BUDGET = 1_000_000
PIECE_COST = 3e10  # about a second
START = ("x", "y", "s")
# A few iterations cannot repay SCS's own scaling, which ours has made needless, nor adapt to it.
FEW_ITERATIONS = 24
FOR_FEW = {"normalize": False, "acceleration_lookback": 0, "scale": 1.0, "alpha": 1.0}
PESSIMISM = 2  # of the estimated costs, at most

# A guess at the iteration limit is no certificate: Newton's method or the line search checks it.
QUALITY = {
    scs.SOLVED: ACCURATE,
    scs.SOLVED_INACCURATE: ROUGH,
    scs.INFEASIBLE: INCONSISTENT,
    scs.INFEASIBLE_INACCURATE: FAILED,
    scs.UNBOUNDED: FAILED,  # M is positive definite, so this is numerical trouble
    scs.UNBOUNDED_INACCURATE: FAILED,
    scs.INDETERMINATE: FAILED,
    scs.FAILED: FAILED,
    scs.UNFINISHED: FAILED,
}


cdef class ScsMeter:
    """Counts the work that SCS does."""


cdef class ScsRun:
    """One workspace. It iterates in pieces, between which the clock is read."""

    def __cinit__(self, dict data, dict cone, costs, double eps, int iterations,
                  Clock clock not None, ScsMeter meter not None):
        solver, cost = costs.choose(iterations)
        self.clock, self.meter, self.iterations = clock, meter, iterations
        self.piece = min(iterations, max(int(PIECE_COST / cost), 2))
        self.piece_cost = self.piece * cost
        if clock.allows(self.piece_cost / PESSIMISM):
            self.workspace = scs_session.set_up(
                data, cone, eps_abs=eps, eps_rel=eps, max_iters=self.piece,
                time_limit_secs=min(max(clock.remaining(), 1e-6), 1e9),
                linear_solver=solver, **(FOR_FEW if iterations <= FEW_ITERATIONS else {}))

    cdef int update(self, object b) except -1:
        if self.workspace is not None:
            self.workspace.update(b=b)
        return 0

    cdef dict solve(self, dict start):
        """SCS's answer with a `quality` added, which is all it holds after a failed set-up."""
        cdef int done = 0
        answer = {"quality": FAILED}
        self.meter.calls += self.workspace is not None
        while self.workspace is not None:
            answer = scs_session.solve(self.workspace, **start)
            done += self.piece
            self.meter.iterations += answer["info"]["iter"]
            answer["quality"] = QUALITY.get(answer["info"]["status_val"], FAILED)
            if (answer["quality"] != ROUGH or done >= self.iterations
                    or not self.clock.allows(self.piece_cost / PESSIMISM)):
                break
            start = {name: answer[name] for name in START}
        return answer


def _filled_pattern(structure, congruence):
    """Which blocks to rotate, and the pattern of A once they are."""
    starts, columns = structure.slices[:2]
    orders = np.asarray(structure.orders, np.int64)
    widths = np.diff(starts[structure.scalars:])
    rotated = (widths <= COLUMNS_PER_ORDER * orders) & (orders > 1) & bool(congruence)
    if not rotated.any() or (widths * packed_size(orders))[rotated].sum() > FILL_BUDGET:
        return np.zeros(len(orders), bool), structure.jacobian
    all_rows, all_columns = [structure.jacobian.rows], [structure.jacobian.columns]
    for block in np.flatnonzero(rotated):
        rows = np.arange(*structure.block_starts[block:block + 2])
        touched = columns[slice(*starts[structure.scalars + block:][:2])]
        all_rows.append(np.tile(rows, len(touched)))
        all_columns.append(np.repeat(touched, len(rows)))
    return rotated, Pattern.of(
        structure.rows, structure.n, np.concatenate(all_rows), np.concatenate(all_columns))


cdef class ConicSolver:
    def __cinit__(self, Layout layout not None, Clock clock not None, ScsMeter meter not None,
                  bint congruence):
        structure = layout.structure
        rotated, pattern = _filled_pattern(structure, congruence and not layout.linear)
        self.arena = Arena()
        self.layout = layout
        self.clock = clock
        self.meter = meter
        self.is_rotated = self.arena.copy_ints(rotated)
        if pattern is not structure.jacobian:
            self.targets = self.arena.copy_ints(
                pattern.positions(structure.jacobian.rows, structure.jacobian.columns))
        self.bases = self.arena.doubles(layout.basis_starts[layout.blocks])
        self.inverse_bases = self.arena.doubles(layout.basis_starts[layout.blocks])
        self.cone = {"z": layout.equalities, "l": structure.inequalities,
                     "s": [int(order) for order in structure.orders]}
        self.data = {"A": pattern.matrix(), "P": structure.hessian.pattern.matrix(),
                     "b": np.zeros(layout.rows), "c": np.zeros(layout.n)}
        self.a = data_of(self.data["A"].data, pattern.size)
        self.p = data_of(self.data["P"].data, layout.hessian_size)
        self.b = data_of(self.data["b"], layout.rows)
        self.c = data_of(self.data["c"], layout.n)
        self.x = self.arena.doubles(layout.n)
        self.y = self.arena.doubles(layout.rows)
        self.s = self.arena.doubles(layout.rows)
        self.costs = costs = ScsCosts(self.data, self.cone["s"])
        self.factoring, self.direct, self.indirect = costs.factoring, costs.direct, costs.indirect

    cdef double iterations_for(self, double budget) noexcept nogil:
        return max((budget - self.factoring) / self.direct, budget / self.indirect)

    cdef void _choose_bases(self, Quadratic qsd) noexcept nogil:
        cdef int block, m, i, j
        cdef double floor, weight
        cdef double* values = self.layout.spectral.values
        cdef double* vectors = self.layout.spectral.vectors
        cdef Py_ssize_t at
        for block in range(self.layout.blocks):
            m = self.layout.orders[block]
            if not self.is_rotated[block] or not self.layout.spectral.decompose_packed(
                    m, qsd.c + self.layout.cone_starts[self.layout.scalars + block]):
                continue
            floor = SPECTRAL_FLOOR * max(max_abs(m, values), 1)
            at = self.layout.basis_starts[block]
            for j in range(m):
                weight = sqrt(fabs(values[j]) + floor)
                for i in range(m):
                    self.bases[at + i * m + j] = vectors[j * m + i] / weight
                    self.inverse_bases[at + i * m + j] = vectors[j * m + i] * weight

    cdef void _rotate(self, const double* bases, bint back, const double* rows,
                      double* out) noexcept nogil:
        cdef int block, start
        copy(self.layout.rows, rows, out)
        for block in range(self.layout.blocks):
            if self.is_rotated[block]:
                start = self.layout.cone_starts[self.layout.scalars + block]
                self.layout.spectral.congruence(
                    self.layout.orders[block], bases + self.layout.basis_starts[block], not back,
                    rows + start, out + start)

    cdef void _pack(self, Quadratic qsd) noexcept nogil:
        cdef int block, cone, index, k, first
        for k in range(self.layout.jacobian_size):
            self.a[self.targets[k] if self.targets else k] = qsd.jacobian[k]
        for block in range(self.layout.blocks):
            if not self.is_rotated[block]:
                continue
            cone = self.layout.scalars + block
            for index in range(self.layout.slice_starts[cone], self.layout.slice_starts[cone + 1]):
                k = self.layout.slice_firsts[index]
                first = self.targets[k] - self.layout.jacobian_rows[k] + self.layout.cone_starts[cone]
                self.layout.rotate_slice(block, index, qsd.jacobian,
                                         self.bases + self.layout.basis_starts[block], self.a + first)
        copy(self.layout.hessian_size, qsd.convex, self.p)
        for k in range(self.layout.n):
            self.p[self.layout.hessian_starts[k + 1] - 1] += qsd.shift * self.layout.damping[k]
        copy(self.layout.n, qsd.gradient, self.c)

    cdef void _pack_constants(self, Quadratic qsd) noexcept nogil:
        self._rotate(self.bases, False, qsd.c, self.b)
        rescale(self.layout.rows, -1, self.b)

    cdef int solve(self, Quadratic qsd, double eps, int iterations, Step step) except -1 nogil:
        """Solve from d = 0 and the last multipliers. Returns a `Quality`."""
        self._choose_bases(qsd)
        self._pack(qsd)
        self._pack_constants(qsd)
        clear(self.layout.n, self.x)
        copy(self.layout.rows, self.b, self.s)
        clear(self.layout.equalities, self.s)
        self._rotate(self.inverse_bases, False, qsd.z, self.y)
        if not (all_finite(self.layout.hessian_size, self.p) and all_finite(self.layout.rows, self.y)
                and max_abs(self.layout.hessian_size, self.p) < LARGEST_ENTRY):
            return FAILED
        return self._read(qsd, self._call(qsd, eps, iterations, step), step)

    cdef int solve_again(self, Quadratic qsd, Step step) except -1 nogil:
        """Solve after a change of the constant terms only, with no new factorisation."""
        self._pack_constants(qsd)
        return self._read(qsd, self._call(qsd, 0, 0, step), step)

    cdef int _call(self, Quadratic qsd, double eps, int iterations, Step step) except -1 nogil:
        cdef int n = self.layout.n, rows = self.layout.rows
        with gil:
            if iterations:
                data, cone = self.data, self.cone
                if qsd.has_low_rank:
                    data, cone = qsd.low_rank.extend(data, cone)
                self.extra = len(data["c"]) - n
                self.workspace = None  # freed first, so that two never share the memory
                self.workspace = ScsRun(data, cone, self.costs, eps, iterations, self.clock, self.meter)
            elif self.workspace is None:
                return FAILED
            else:
                self.workspace.update(np.concatenate([np.zeros(self.extra), self.data["b"]]))
            x, y, s = to_array(self.x, n), to_array(self.y, rows), to_array(self.s, rows)
            if self.extra:
                pad = np.zeros(self.extra)
                x, y, s = np.concatenate([x, pad]), np.concatenate([pad, y]), np.concatenate([pad, s])
            answer = self.workspace.solve({"x": x, "y": y, "s": s})
            if answer["quality"] in (ACCURATE, ROUGH):
                from_array(answer["x"][:n], self.x, n)
                from_array(answer["y"][self.extra:], self.y, rows)
                from_array(answer["s"][self.extra:], self.s, rows)
                info = answer["info"]
                step.residual = max(info["res_pri"], info["res_dual"], info["gap"])
            return answer["quality"]

    cdef int _read(self, Quadratic qsd, int quality, Step step) except -1 nogil:
        if quality != ACCURATE and quality != ROUGH:
            return quality
        copy(self.layout.n, self.x, step.d)
        self._rotate(self.bases, True, self.y, step.z)
        self._rotate(self.inverse_bases, True, self.s, step.s)
        qsd.measure(step, qsd.convex, qsd.shift)
        if qsd.has_low_rank:
            step.curvature += _extra_curvature(qsd, step)
        step.is_exact = step.is_polished = False
        if isfinite(step.curvature) and all_finite(self.layout.rows, step.z):
            return quality
        return FAILED


cdef double _extra_curvature(Quadratic qsd, Step step) except? -1 with gil:
    return qsd.low_rank.extra_curvature(to_array(step.d, qsd.layout.n))
