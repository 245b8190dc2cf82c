"""What the steps take from a point's measurement: their goal, their margins and their scales.

All of it may be wrong at the cost of steps alone, since no status depends on it. Each function reads
the sizes that the `Verdict` measured last, and so must follow that measurement of the same point.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, exp2, fabs, floor, log2

from sdpfilter._core.linalg.vectors cimport clear, clip, copy, dot, max_abs, rescale
from sdpfilter._core.qsd.quadratic cimport SAFETY

cdef double ROUNDING = 100 * DBL_EPSILON
cdef double STRICTNESS = 1e-3  # what the steps take for 1, in the objective's units
cdef double TERM_SLACK = 10
cdef double MARGIN_SHARE = 0.1  # of the tolerance: what steps may pay to keep clear of rounding
cdef double WIDEST_MARGIN = 1e3  # times the rounding
cdef double MISJUDGED = 100  # ratio of a variable's scale and the distance at which it matters
cdef double DISTANCE_SHARE = 0.1, LARGEST_CORRECTION = 1e3


cdef double progress_error(Verdict verdict, Point point, const Residuals* residuals) noexcept nogil:
    """The KKT error that the steps aim to bring below the tolerance.

    It asks for more than success does: it excuses no noise, and neither a constant in the objective
    nor small units loosen it. So a solve ends well inside the test wherever steps can get there.
    """
    cdef int j, n = verdict.layout.n
    cdef double variation = verdict.sizes.variation, reach = verdict.sizes.reach
    cdef double unit = STRICTNESS * (verdict.sizes.first_slope if verdict.sizes.first_slope else 1)
    cdef double* units = verdict.model.units
    cdef double slope = STRICTNESS
    cdef double value = max(fabs(point.f), STRICTNESS * reach, STRICTNESS)
    cdef double size, entry, allowed, error
    if residuals.error == INFINITY:
        return INFINITY
    error = residuals.gap / min(max(min(fabs(point.f), reach), unit), TERM_SLACK * variation)
    error = max(error, residuals.infeasibility,
                min(max(residuals.error, residuals.drift), 10 * verdict.tol))
    for j in range(n):
        slope = max(slope, fabs(point.gradient[j]) * units[j])
    for j in range(n):
        size = fabs(point.x[j])
        entry = fabs(verdict.sizes.residual[j]) - min(
            ROUNDING * verdict.sizes.forces[j],
            STRICTNESS * verdict.tol * variation / max(size, units[j]))
        allowed = max(TERM_SLACK * verdict.sizes.slopes[j], verdict.allowed_slopes[j])
        error = max(error, entry / min(slope / units[j], allowed), entry * size / value)
    return error


cdef void set_margins(Verdict verdict, Point point, const Residuals* residuals, const int* edges,
                      int count) noexcept nogil:
    """Give the point the margins by which steps aim inside its inequalities, where they cost little.

    One kind keeps clear of rounding. The other keeps off the `edges` of domains: in the corner of
    p log(p / q) the gradient depends on p / q, which no subproblem resolves once both are 1e-13.
    """
    cdef int k, row, rows = verdict.layout.rows
    cdef double price, share, budget = MARGIN_SHARE * verdict.tol
    cdef double* sizes = verdict.sizes.unit_terms
    point.has_margins = verdict.feasibility.has_margins
    if point.has_margins:
        copy(rows, verdict.feasibility.margins, point.margins)
        clear(verdict.layout.equalities, point.margins)
        price = dot(rows, point.z, point.margins) / (budget * max(fabs(point.f), 1))
        point.has_margins = price <= 1
        # A subproblem has a few digits less than the constraints, so a wider margin is easier to hit.
        rescale(rows, clip(MARGIN_SHARE / max(price, 1e-300), 1, WIDEST_MARGIN), point.margins)
    if count == 0:
        return
    if not point.has_margins:
        clear(rows, point.margins)
    point.has_margins, price = True, residuals.objective_scale
    for k in range(count):
        price += point.z[edges[k]] * sizes[edges[k]]
    # Rounded, so that it stays put while the multipliers settle.
    share = exp2(2 * floor(log2(budget * residuals.objective_scale / price) / 2))
    for k in range(count):  # a point that is nearer already may stay, for no step goes uphill
        row = edges[k]
        point.margins[row] = max(point.margins[row],
                                 min(share * sizes[row], -point.c[row] / SAFETY))


cdef bint mend_floors(Verdict verdict, Point point, Scaling scaling) noexcept nogil:
    """Mend each variable's scale that is far from the distance at which it matters. True if any."""
    cdef int j
    cdef double slope, held, distance, scale, variation = verdict.sizes.variation
    cdef double steepest = max_abs(verdict.layout.n, point.gradient)
    cdef bint has_changed = False
    for j in range(verdict.layout.n):
        slope = max(fabs(point.gradient[j]), verdict.sizes.curvatures[j])
        if not verdict.sizes.is_unopposed(point, j, steepest):
            held = variation * verdict.sizes.holding[j]
            # The row x >= 0 shows no size, but a multiplier on it does.
            if verdict.sizes.forces[j] > STRICTNESS * steepest:
                held = min(held, TERM_SLACK * verdict.sizes.forces[j])
            slope = max(slope, held)
        if slope == 0:
            continue
        distance, scale = variation / slope, scaling.variables[j]
        if distance > MISJUDGED * scale:
            scaling.floors[j] = min(DISTANCE_SHARE * distance, LARGEST_CORRECTION * scale)
            has_changed = True
        elif MISJUDGED * max(distance, fabs(point.x[j])) < scale:
            scaling.floors[j] = max(distance / DISTANCE_SHARE, scale / LARGEST_CORRECTION)
            has_changed = True
    return has_changed
