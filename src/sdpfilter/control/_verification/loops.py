"""A closed loop's poles, stability and norms; and the loop of a state-space plant."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti import norms
from sdpfilter.control._lti.extended import Complexes
from sdpfilter.control._lti.plant import Plant
from sdpfilter.control._lti.state_space import responses
from sdpfilter.control._lti.transfer import COPIES
from sdpfilter.control._verification.feedback import Feedback, perturbed
from sdpfilter.control._verification.spectrum import SAFETY, Spectrum

Ports = tuple[Sequence[int], Sequence[int]]  # some of z and some of w

MOST_AMPLIFIED = 1e8  # rounding in D22 and Dk, by the solve for u
ZERO_FEEDTHROUGH = 1e-9  # of its terms
LOWEST = 1e-4  # of the slowest pole: the frequency that stands in for zero beside an integrator
LARGEST_DOUBTED = 100  # states, beyond which the copies' responses cost too much
LARGEST_INTEGRATED = 20  # states
GRAMIAN_ROUNDING = 1e-4  # of the size of the terms in a norm
HAS_FEEDTHROUGH = "the closed-loop feedthrough is not zero, so the H2 norm is infinite"


class Rejected(Exception):
    """The loop has no norms, or they cannot be established. The message says why."""


class Measured(NamedTuple):
    """A norm, and how much of it the rounding of the user's data leaves open."""

    value: float
    doubt: float


class ClosedLoop:
    """What both forms share. `feedback` is the loop in states, whose `inner` part is u to y."""

    allowance: float  # for a hidden pole, as in `Spectrum.is_hidden`
    has_value_at_zero = True  # whether its response can be evaluated at the frequency 0
    feedback: Feedback

    def __init__(self, feedthrough: Floats, gain: Floats, ny: int, nu: int, exact: bool) -> None:
        self.nz, self.nw = len(feedthrough) - ny, feedthrough.shape[1] - nu
        self.gain, self.ny, self.nu, self._needs_values = gain, ny, nu, exact
        (d11, d12), (d21, d22) = (
            np.hsplit(x, [self.nw]) for x in np.vsplit(feedthrough, [self.nz])
        )
        dk = gain[:nu, :ny]
        try:
            inverse = np.linalg.inv(np.eye(nu) - dk @ d22)
            amplified = abs(np.linalg.eigvals(abs(inverse) @ abs(dk) @ abs(d22))).max()
        except np.linalg.LinAlgError:
            amplified = math.inf
        if amplified > MOST_AMPLIFIED:
            raise Rejected("the loop is ill-posed: I - D22 Dk is singular, or nearly so")
        self._feedthrough = d11 + d12 @ inverse @ dk @ d21
        self._terms = abs(d11) + abs(d12) @ abs(inverse @ dk) @ abs(d21)

    @cached_property
    def inner(self) -> Spectrum:
        """Of the loop in states."""
        return self.feedback.spectrum(self._needs_values)

    @cached_property
    def spectrum(self) -> Spectrum:
        """`inner`, and then any other pole that the loop from w to z may have."""
        return self.inner

    def response(self, ports: Ports, points: Complexes) -> tuple[Complexes, Floats, Floats]:
        """From w to z, as a `spectrum.Response`."""
        raise NotImplementedError

    def is_artefact(self, index: int) -> bool:
        """Whether this pole of `spectrum` comes only from the way in which it was computed."""
        return False

    def is_moved(self, index: int) -> bool:
        """Whether it is a pole of the feedback loop itself, and not of a weight, say."""
        inner = partial(self.feedback.response, *self.feedback.inner)
        return index < len(self.inner.poles) and not self.inner.is_hidden(
            index, inner, self.allowance
        )

    def _shows(self, index: int, ports: Ports) -> bool:
        response = partial(self.response, ports)
        return not self.spectrum.is_hidden(index, response, self.allowance, excuses_stable=True)

    def require_stable(self, channels: Sequence[Ports]) -> None:
        """A weight's integrator may stay, if it is cancelled in all these channels."""
        spectrum = self.spectrum
        for index in np.flatnonzero(~spectrum.is_stable & (spectrum.poles.imag >= 0)).tolist():
            if self.is_artefact(index):
                continue
            if spectrum.is_integrator(index) and not self.is_moved(index):
                if channels and not any(self._shows(index, ports) for ports in channels):
                    continue
                raise Rejected("an integrator outside the feedback loop is not cancelled")
            is_clear = spectrum.rates[index].real > spectrum.spreads[index]
            raise Rejected(
                f"the loop is {'unstable' if is_clear else 'not stable beyond rounding'}"
            )

    def poles_by(self, keys: Floats, counts: Any) -> Iterator[complex]:
        """In the s-plane, by ascending key: those for whose index `counts` is true."""
        rates = self.spectrum.rates
        return (rates[k] for k in np.argsort(keys) if rates[k].imag >= 0 and counts(k))

    def is_strictly_proper(self, ports: Ports) -> bool:
        chosen = np.ix_(*ports)
        return abs(self._feedthrough[chosen]).max() <= ZERO_FEEDTHROUGH * self._terms[chosen].max()

    @cached_property
    def stable_rates(self) -> Complexes:
        rates = self.spectrum.rates[self.spectrum.is_stable]
        return rates if len(rates) else np.array([-1 + 0j])

    def _points(self, frequencies: Floats) -> Complexes:
        if not (self.has_value_at_zero and self.spectrum.is_stable.all()):
            frequencies = np.maximum(frequencies, LOWEST * min(abs(self.stable_rates)))
        return np.expm1(1j * frequencies) if self.spectrum.is_discrete else 1j * frequencies

    def _gains(self, ports: Ports, frequencies: Floats, norm: Any) -> Floats:
        """This matrix norm of the response."""
        raise NotImplementedError

    def _doubt(self, ports: Ports) -> float:
        """What rounding leaves open in the response, relative to its peak."""
        raise NotImplementedError

    def _grid(self, per_decade: int) -> Floats:
        rates, is_discrete = self.stable_rates, self.spectrum.is_discrete
        return norms.grid_around(rates, is_discrete, per_decade, reach=(1 / LOWEST, 1e3))

    def norm(self, kind: str, ports: Ports) -> Measured:
        value = self._h2_norm(ports) if kind == "h2" else self._hinf_norm(ports)
        return Measured(value, value * self._doubt(ports) if value else 0.0)

    def _hinf_norm(self, ports: Ports) -> float:
        floor = np.linalg.norm(self._feedthrough[np.ix_(*ports)], 2)  # in discrete time too
        grid = self._grid(norms.POINTS_PER_DECADE)
        return norms.highest(lambda at: self._gains(ports, at, 2), grid, float(floor))

    def _h2_norm(self, ports: Ports) -> float:
        is_discrete = self.spectrum.is_discrete
        edges = norms.panels(self.stable_rates, is_discrete)
        return norms.integrated(lambda at: self._gains(ports, at, "fro"), edges, is_discrete)


class StateSpaceLoop(ClosedLoop):
    """`exact` asks for the poles' values, and not only for their stability."""

    allowance = 1e-11

    def __init__(self, p: Plant, gain: Floats, exact: bool) -> None:
        whole = np.block([[p.A, p.B1, p.B], [p.C1, p.D11, p.D12], [p.C, p.D21, p.D22]])
        super().__init__(whole[p.nx :, p.nx :], gain, p.ny, p.nu, exact)
        random, shift = np.random.default_rng(0), int(bool(p.dt))
        systems = [whole, *(perturbed(whole, random) for _ in range(COPIES))]
        for system in systems:
            system[range(p.nx), range(p.nx)] -= shift
        self.feedback = Feedback(systems, p.nx, gain, (p.ny, p.nu), shift)

    def response(self, ports: Ports, points: Complexes) -> tuple[Complexes, Floats, Floats]:
        return self.feedback.response(list(ports[0]), list(ports[1]), points)

    def _part(self, ports: Ports) -> tuple[Floats, ...]:
        return self.feedback.part(list(ports[0]), list(ports[1]))

    def _gains(self, ports: Ports, frequencies: Floats, norm: Any) -> Floats:
        values = responses(self._part(ports), self._points(frequencies))
        return np.linalg.norm(values, norm, (1, 2))

    def _doubt(self, ports: Ports) -> float:
        if self.feedback.n > LARGEST_DOUBTED:
            return 0.0
        _, errors, sizes = self.response(ports, self._points(self._grid(2)))
        return float(SAFETY * errors.max() / sizes.max()) if sizes.any() else 0.0

    def _h2_norm(self, ports: Ports) -> float:
        """A Gramian is cheaper for a large loop, but squares any cancellation in the response."""
        (a, b, c, d), is_discrete = self._part(ports), self.spectrum.is_discrete
        if len(a) > LARGEST_INTEGRATED and self.spectrum.is_stable.all():
            value = norms.h2_norm((a + is_discrete * np.eye(len(a)), b, c, d), is_discrete)
            if value > GRAMIAN_ROUNDING * abs(b).max() * abs(c).max() / abs(a).max() ** 0.5:
                return value
        return super()._h2_norm(ports)
