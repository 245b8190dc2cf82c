"""One plant as the search sees it."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti import conditioning, modes
from sdpfilter.control._lti.plant import Plant
from sdpfilter.control._lti.speeds import TimeScales
from sdpfilter.control._lti.transfer import ROUNDING

SHIFT = 3e-7  # of the bandwidth: it changes a norm about as much as rounding over it does
LEAST_DISCRETE_SHIFT = 1e-13  # a smaller one would be lost beside the 1 in A


class Conditioned:
    """`plant` is in good states. Its signals, and so its gains, are the user's.

    With `has_weights` it may have an `integrator` outside the feedback loop, which the loop must
    cancel. The search then sees all poles, the controller's too, further left by a tiny `shift`.
    That keeps the cancellation, and makes the loop stable so that its norms can be computed.

    Where w and z hold signals in unrelated units, `factors` for both make them comparable.
    `natural` is the plant with those applied. `times` replaces the plant's own speeds.
    """

    def __init__(
        self,
        given: Plant,
        has_weights: bool,
        factors: tuple[Floats, Floats] | None = None,
        times: TimeScales | None = None,
    ) -> None:
        if factors:
            given = conditioning.scaled(given, w=factors[0], z=factors[1])
        self.times = times or TimeScales(given)
        # Modes are judged in the user's own states, scaled without any rounding.
        self._scaled = conditioning.balanced(given, self.times.bandwidth)
        self.integrator = modes.weight_integrator(self._scaled) if has_weights else None
        self.shift = 0.0
        if self.integrator:
            self.shift = max(SHIFT * self.times.bandwidth, LEAST_DISCRETE_SHIFT * bool(given.dt))
            a = self._scaled.A - self.shift * np.eye(given.nx)
            self._scaled = conditioning.rebuilt(self._scaled, A=a)
        self.plant = self.natural = conditioning.rotated(self._scaled, self.times)
        self.has_integrators = self.times.has_integrators
        self.error = 0.0  # relative: what the rotation's rounding may have done to the response
        if self.plant is not self._scaled:
            self.error = min(
                ROUNDING * conditioning.sensitivity(self._scaled, self.times.bandwidth), 1
            )
            a = self.plant.A + self.shift * np.eye(given.nx)
            self.times = times or TimeScales(conditioning.rebuilt(self.plant, A=a))
        if factors:
            self.plant = conditioning.scaled(self.natural, w=1 / factors[0], z=1 / factors[1])

    @cached_property
    def signal_scales(self) -> tuple[Floats, Floats]:
        """Of u and y, for the plant without its D22."""
        return conditioning.signal_scales(conditioning.rebuilt(self.natural, D22=None), self.times)

    @cached_property
    def fixed_poles(self) -> Any:
        """Those that no controller moves, such as the weights' own."""
        return modes.fixed_poles(self._scaled)

    def unstable_fixed_mode(self, tolerance: float = modes.CUT_OFF) -> modes.FixedMode | None:
        return modes.unstable_fixed_mode(self._scaled, self.fixed_poles, tolerance)
