"""A closed loop by its frequency response, along any path."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti.extended import Complexes
from sdpfilter.control._lti.norms import grid_around
from sdpfilter.control._lti.path import Path
from sdpfilter.control._lti.state_space import responses
from sdpfilter.control._verification.loops import LOWEST, ClosedLoop
from sdpfilter.control._verification.spectrum import Spectrum

PER_DECADE = 24
OFFSETS = (-8, -4, -2, -1.2, -0.6, -0.1, 0.1, 0.6, 1.2, 2, 4, 8)  # from a resonance, in half widths
LEAST_DAMPING = 1e-6  # with which a pole counts, so that no frequency is an undamped pole itself


def as_stable_rates(poles: Complexes, is_discrete: bool) -> Complexes:
    """Poles in s or z - 1, but for integrators, as stable ones in s that need the same grid."""
    poles = np.asarray(poles, complex)
    rates = Spectrum(poles, np.zeros(len(poles)), is_discrete).rates[poles != 0]
    return -np.maximum(abs(rates.real), LEAST_DAMPING * abs(rates)) + 1j * rates.imag


class LoopResponses:
    """Of a generalised plant. Frequencies are per sample if it is discrete.

    `loop` has the poles. Where the plant has a `delay`, those are of a rational stand-in. A
    weight's integrator must be cancelled on all of `paths`.
    """

    delay = 0.0  # the longest in continuous time
    fastest_ringing = 0.0  # with a delay: the highest frequency of a resonance of the open loop

    def __init__(self, loop: ClosedLoop, paths: Sequence[Path] = ()) -> None:
        self.loop, self.is_discrete = loop, loop.spectrum.is_discrete
        self.rates, self._paths = loop.stable_rates, paths

    def require_stable(self) -> None:
        """Raises `Rejected` if it is not."""
        self.loop.require_stable([path.ports for path in self._paths if not path.opening])

    def points(self, frequencies: Floats) -> Complexes:
        return np.expm1(1j * frequencies) if self.is_discrete else 1j * frequencies

    def at(self, path: Path, frequencies: Floats, is_exact: bool = True) -> Complexes:
        """A matrix per frequency, without the path's weight; or that of the rational stand-in."""
        loop, points = self.loop, self.points(frequencies)
        if not path.opening:
            return loop.response(path.ports, points)[0]
        # From a signal added to u or the controller's states, to y and those states.
        inner, k = responses(loop.feedback.part(*loop.feedback.inner), points), path.inputs[0]
        if path.opening == "input":
            return (inner[:, :, k] @ loop.gain[k])[:, None, None]
        return (inner[:, k] @ loop.gain[:, k])[:, None, None]

    def grid_around(self, rates: Complexes) -> Floats:
        """Without the frequency 0, where an open loop may have a pole."""
        return grid_around(rates, self.is_discrete, PER_DECADE, OFFSETS, (1 / LOWEST, 1e3))[1:]

    @cached_property
    def grid(self) -> Floats:
        """Fine enough to show every peak and every crossover."""
        return self.grid_around(self.rates)

    def filled(self, grid: Floats, frequency: float) -> Floats:
        """More frequencies near this one, if the grid skips some of a delay's ripples there."""
        return np.zeros(0)

    def confirmed_abscissa(self, abscissa: float) -> float:
        """A bound on the real parts of the poles, given that of the poles of `loop`."""
        return abscissa
