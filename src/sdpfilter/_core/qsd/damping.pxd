# The shift added to an exact Hessian. It acts as a trust region: it fades after full steps and
# grows after short or very long ones. Inline, so this file has no module.

from libc.math cimport fabs, sqrt

from sdpfilter._core.problem.layout cimport Layout
from sdpfilter._core.qsd.quadratic cimport Step
from sdpfilter._core.linalg.vectors cimport clip

cdef extern from *:
    """
    #define SMALLEST_SHIFT 1e-12
    #define LARGEST_SHIFT 1e8
    #define AFFINE_SHIFT 1e-6
    #define CURVED_SHIFT 0.3
    #define SHIFT_FADING 8.0
    #define TRUSTED_LENGTH 0.5
    """
    const double SMALLEST_SHIFT, LARGEST_SHIFT, AFFINE_SHIFT, CURVED_SHIFT
    const double SHIFT_FADING, TRUSTED_LENGTH


cdef inline double bounded_shift(double shift) noexcept nogil:
    return clip(shift, SMALLEST_SHIFT, LARGEST_SHIFT)


cdef inline double first_shift(Layout layout) noexcept nogil:
    """Affine constraints are modelled exactly, so their steps need next to no restraint."""
    return SMALLEST_SHIFT if layout.linear else AFFINE_SHIFT if layout.affine else CURVED_SHIFT


cdef inline double next_shift(double shift, Layout layout, Step step, double t,
                              bint was_corrected) noexcept nogil:
    cdef int j
    cdef double squares = 0, length = 0
    for j in range(layout.n):
        squares += layout.damping[j] * step.d[j] * step.d[j]
        length = max(length, sqrt(layout.damping[j]) * fabs(step.d[j]))
    if t < 1:  # about what would have given the shorter step
        return bounded_shift(max(2 * shift, (1 / t - 1) * fabs(step.slope) / squares / 2))
    if length > TRUSTED_LENGTH and not layout.affine:
        return bounded_shift(shift * length / TRUSTED_LENGTH)
    return bounded_shift(shift / (2 if was_corrected else SHIFT_FADING))
