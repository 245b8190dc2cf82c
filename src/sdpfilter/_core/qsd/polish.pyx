"""Newton's method on the QSD, from SCS's answer.

The answer is moved just inside the cones, and predictor-corrector Newton steps follow the
central path back. This needs neither strict
complementarity nor unique multipliers, and it accepts an indefinite Hessian wherever the
cones' curvature makes up for it. Elsewhere it fails, and the convex QSD's step stands.
"""

from libc.math cimport INFINITY, fabs, isfinite, sqrt

from sdpfilter._core.linalg.vectors cimport axpy, clear, clip, max_abs
from sdpfilter._core.qsd.interior cimport MULTIPLIERS, SLACKS
from sdpfilter._core.qsd.quadratic cimport ACCURATE, FAILED, INCONSISTENT, ROUGH

cdef enum:
    MOST_STEPS = 80
    MOST_CENTRINGS = 8
    PATIENCE = 8  # steps without progress

# The error allowed, as a share of what the step achieves. Long steps are rough guesses anyway.
cdef double LEAST_FORCING = 1e-3, MOST_FORCING = 0.1
cdef double BEYOND_BOUND = 1e-3  # of that, while the step crosses an affine bound
cdef double OVERSHOOT = 1.1
cdef double SQUEEZED = 10  # scaled multiplier; between equal limits an overshoot only inflates it
cdef double FIRST_MU = 0.03  # times the margin to the power 1.5
cdef double ROUNDING_GAP = 1e-9  # below this, trouble comes from rounding
cdef double REFINEMENT_GAP = 1e-5  # below this, a linear solve is refined once
cdef double INFLATION = 30, NONCONVEX_INFLATION = 3  # of the gap, to get the steps out of a jam
cdef double HOPELESS = 1e6  # growth of the gap, at which linearised constraints count as inconsistent
cdef double JAMMED = 0.5, TO_BOUNDARY = 0.9
cdef double NO_VIOLATION = 1e-12
cdef double USABLE_VIOLATION = 1e-7, USABLE_ERROR = 1e-5, USABLE_SHARE = 0.1  # of a rough answer
cdef double LARGEST_DAMPING = 1e6
cdef double SLIGHT_CURVATURE = 1e-2  # a shift beyond this gives shorter steps than the convex QSD


cdef class Polisher(InteriorPoint):
    cdef int polish(self, Quadratic qsd, bint exact, double margin, double accuracy,
                    Step step) except -1 nogil:
        """Improve `step`, starting `margin` inside the cones. Returns a `Quality`.

        `step` is left alone on failure.
        """
        cdef const double* hessian = qsd.exact if exact else qsd.convex
        cdef double shift = qsd.shift, best = INFINITY, marked = INFINITY, least_violation = INFINITY
        cdef double error, size, target, achieved, excused, damping = 0, least_dual = INFINITY
        cdef double first_gap = 1
        cdef int count, centrings = 0, idle = 0, quality = FAILED
        cdef bint factored, nonconvex = exact and not qsd.exact_is_convex
        self.reduced.relax()
        if not (self._enter_interior(qsd, step, margin) if self.layout.linear
                else self._enter_centred(qsd, step, FIRST_MU * margin * sqrt(margin))):
            return FAILED
        for count in range(MOST_STEPS):
            self._measure(qsd, hessian, shift)
            size = max_abs(self.layout.n, self.iterate.d)
            achieved = min(fabs(self.iterate.slope + self.iterate.curvature / 2), size * size, 1)
            excused = 0 if self.layout.linear else achieved * clip(
                sqrt(achieved), LEAST_FORCING, MOST_FORCING)
            target = max(accuracy, excused)
            error = max(self.gap, self.primal, self.dual / 100)
            if not self.layout.linear and self._aim_inside_bounds():
                target = max(accuracy, BEYOND_BOUND * excused)
            if not isfinite(error) or error > 1e30:
                break
            first_gap = first_gap if count else max(self.gap, 1)
            if (self.gap > HOPELESS * first_gap and self.primal > USABLE_VIOLATION
                    and not self.layout.affine and quality == FAILED):
                quality = INCONSISTENT
                break
            if count and (error <= target or (
                    error < best and self.primal < USABLE_VIOLATION + excused
                    and error < USABLE_ERROR + USABLE_SHARE * achieved)):
                self._export(qsd, step)
                step.is_exact = exact
                quality = ACCURATE if error <= target else ROUGH
            idle = 0 if error < 0.9 * marked else idle + 1
            best, marked = min(best, error), min(marked, error)
            if not nonconvex and NO_VIOLATION < least_violation > self.primal / 0.9:
                idle, least_violation, marked = 0, self.primal, error  # the gap may have been widened
            if quality == ACCURATE or idle >= (2 if best < ROUNDING_GAP else PATIENCE):
                break
            if self.dual > max(10 * least_dual, ROUNDING_GAP):  # no step raises it; rounding does
                self.reduced.refine_terms()
            least_dual = min(least_dual, self.dual)
            if not nonconvex and self.dual > max(self.gap, USABLE_VIOLATION) and count > PATIENCE:
                self.reduced.assemble_stably()
            if not self.reduced.assemble(qsd.jacobian, hessian):
                break
            factored = self.reduced.factor(shift)
            if not factored and not nonconvex and self.reduced.assemble_stably():
                factored = self.reduced.assemble(qsd.jacobian, hessian) and self.reduced.factor(shift)
            if self.reduced.clock.expired():
                break
            if (not factored and nonconvex and self.layout.blocks and count
                    and centrings < MOST_CENTRINGS):
                centrings += 1
                if not self._centre_again(qsd, hessian, shift):
                    break
                factored = self.reduced.factor(shift)
            if not factored and nonconvex and self.gap > ROUNDING_GAP:
                shift = self._convexifying_shift(shift)
                if shift == INFINITY:
                    quality = FAILED
                    break
                factored = self.reduced.factor(shift)
                self._measure(qsd, hessian, shift)
                idle, best, marked, quality = 0, INFINITY, INFINITY, FAILED
            if not factored and not nonconvex:
                factored = self._factor_swollen(shift)
            damping = max(shift, 1e-12, damping / 100)
            while not factored and damping < LARGEST_DAMPING:  # rounding: damp this Newton step only
                damping *= 10
                factored = self.reduced.factor(damping)
            if not factored or not self._advance(not nonconvex):
                break
        self.reduced.relax()
        return quality

    cdef bint _centre_again(self, Quadratic qsd, const double* hessian, double shift) except -1 nogil:
        """The barrier has the cones' true curvature only on the central path.

        Beside it, that can fail to make up for the Hessian's negative eigenvalues.
        """
        qsd.set_slacks(self.iterate)
        if not self._enter_centred(qsd, self.iterate, self.gap / self.degree / max(
                1, max_abs(self.layout.rows, self.iterate.z))):
            return False
        self._measure(qsd, hessian, shift)
        return self.reduced.assemble(qsd.jacobian, hessian)

    cdef bint _aim_inside_bounds(self) noexcept nogil:
        """Whether d crosses an affine inequality. A function's domain may end there.

        Residual and slack shrink at one rate, so such a row gets a correction that overshoots.
        """
        cdef int k
        cdef bint crosses = False
        for k in range(self.layout.equalities, self.layout.scalars):
            if (self.layout.is_affine[k] and self.primal_residual[k] > self.iterate.s[k]
                    and self.iterate.z[k] < SQUEEZED):
                self.primal_residual[k] *= OVERSHOOT
                crosses = True
        return crosses

    cdef bint correct(self, Quadratic qsd, Step step) except -1 nogil:
        """Move the last answer's d with the `changes` of the constants, to first order."""
        cdef int k
        if not (self.reduced.assemble(qsd.jacobian, qsd.exact if step.is_exact else qsd.convex)
                and self.reduced.factor(self.reduced.shift)):
            return False
        self.layout.rotate(self.reduced.bases, False, qsd.changes, self.offsets)
        for k in range(self.layout.equalities, self.layout.rows):
            self.offsets[k] *= self.reduced.weights[k]
        clear(self.layout.n, self.dual_residual)
        self.reduced.begin(self.offsets)
        for _ in range(2):
            self.reduced.improve(self.dual_residual, self.offsets)
        axpy(self.layout.n, 1, self.reduced.d, step.d)
        return True

    cdef double _convexifying_shift(self, double shift) except -1 nogil:
        """A shift that covers the slight negative curvature of a flat valley, or else infinity."""
        if not (shift < SLIGHT_CURVATURE and self.reduced.factor(SLIGHT_CURVATURE)):
            return INFINITY
        shift = max(10 * shift, 1e-8)
        while shift < SLIGHT_CURVATURE and not self.reduced.factor(shift):
            shift *= 10
        return 2 * min(shift, SLIGHT_CURVATURE)

    cdef bint _advance(self, bint is_convex) except -1 nogil:
        cdef int rounds = 1 if self.gap > REFINEMENT_GAP and self.layout.equalities == 0 else 2
        if self.dual > self.gap / 1000 and self.gap < 1e3 * REFINEMENT_GAP:  # rounding is catching up
            rounds = 4
        cdef double inflation = INFLATION if is_convex else NONCONVEX_INFLATION
        cdef double length = self._predict_and_correct(
            0, inflation * (self.primal > NO_VIOLATION), rounds)
        if is_convex and self.primal > NO_VIOLATION and length < JAMMED:
            # The side that is not jammed goes ahead alone.
            return self._move(min(1, TO_BOUNDARY * self._longest_step(SLACKS)),
                              min(1, TO_BOUNDARY * self._longest_step(MULTIPLIERS)))
        return self._move(length, length)

    cdef void _export(self, Quadratic qsd, Step step) noexcept nogil:
        step.assign(self.iterate)
        qsd.set_slacks(step)
        step.residual = max(self.gap, self.primal, self.dual)
        step.is_polished = True
