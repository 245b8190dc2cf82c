"""Poles with the distance that rounding can move them, and whether a response really has one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti.extended import Complexes

# At some points: the values, their errors from rounding, and the size of the terms in them.
Response = Callable[[Complexes], tuple[Complexes, Floats, Floats]]

SAFETY = 3  # times the largest movement seen, by which a stable pole must clear the boundary
CIRCLE_POINTS = 32
CLEARANCE = 4  # ratio between a circle's radius and the poles inside it and outside it
MOST_CIRCLES = 8
VISIBLE = 0.03  # share of a response's terms above which a pole is real, whatever the rounding
SAME_POLE = 1e-8  # relative distance


@dataclass(frozen=True, eq=False)
class Spectrum:
    """`spreads` say how far each pole moved when the data were changed by their rounding."""

    poles: Complexes
    spreads: Floats
    is_discrete: bool

    @classmethod
    def of(cls, copies: Sequence[Complexes], is_discrete: bool) -> Spectrum:
        """From the poles of the data as given, and then those of perturbed copies."""
        poles = np.asarray(copies[0], complex)
        moves = [abs(poles[:, None] - other).min(axis=1, initial=np.inf) for other in copies[1:]]
        return cls(poles, np.max(moves, axis=0), is_discrete)

    def __add__(self, other: Spectrum) -> Spectrum:
        poles, spreads = np.append(self.poles, other.poles), np.append(self.spreads, other.spreads)
        return Spectrum(poles, spreads, self.is_discrete)

    @cached_property
    def rates(self) -> Complexes:
        """The poles in the s-plane; in discrete time, per sample."""
        if not self.is_discrete:
            return self.poles
        x, y = self.poles.real, self.poles.imag
        far = np.log(np.maximum(np.hypot(1 + x, y), 1e-150))
        near = np.log1p(np.maximum(2 * x + x * x + y * y, -0.9)) / 2
        return np.where(abs(self.poles) < 0.5, near, far) + 1j * np.arctan2(y, 1 + x)

    @cached_property
    def is_stable(self) -> np.ndarray:
        """Per pole, by more than rounding."""
        inside = -np.expm1(self.rates.real) if self.is_discrete else -self.poles.real
        return inside > SAFETY * self.spreads

    def is_integrator(self, index: int) -> bool:
        """To within rounding."""
        return bool(abs(self.poles[index]) <= 10 * SAFETY * self.spreads[index])

    def _circles(self, index: int) -> tuple[complex, Floats, Any]:
        """A centre and radii, largest first, around this pole and those too near to tell from it.

        The last item is their indices.
        """
        order = np.argsort(abs(self.poles - self.poles[index]))
        for count in range(1, len(order) + 1):
            inside, outside = order[:count], order[count:]
            centre = complex(self.poles[inside].mean())
            # There rounding changes the term of a true pole by a few percent at most.
            least = self.spreads[inside].max() * max(30 ** (1 / count), CLEARANCE)
            least = max(least, SAME_POLE * abs(centre))
            least = max(least, CLEARANCE * abs(self.poles[inside] - centre).max())
            gaps = abs(self.poles[outside] - centre) - 2 * CLEARANCE * self.spreads[outside]
            most = gaps.min(initial=np.inf) / CLEARANCE
            if most > least:
                break
        most = most if most < np.inf else max(least, abs(centre)) or 1.0
        radii = most / CLEARANCE ** np.arange(MOST_CIRCLES if count > 1 else 1)
        return centre, radii[radii >= least], inside

    def is_hidden(
        self, index: int, response: Response, allowance: float, excuses_stable: bool = False
    ) -> bool:
        """Whether the response, which has no poles but these, lacks this one.

        Its Fourier coefficients on a circle around the pole are those of its Laurent series, and
        the negative powers must be lost in rounding. On the largest circle they may also be
        `allowance` times the response's terms. With `excuses_stable`, stable poles that lie too
        near to one that is not are first multiplied out of the response.
        """
        centre, radii, inside = self._circles(index)
        excused: list[complex] = []
        for k in inside if excuses_stable and not self.is_stable[index] else ():
            if self.is_stable[k] and not np.isclose(excused, self.poles[k], SAME_POLE, 0).any():
                excused.append(self.poles[k])
        size = max(CIRCLE_POINTS, 4 * len(inside))
        turns = np.exp(2j * np.pi * (np.arange(size) + 0.37) / size)
        powers = turns ** np.arange(1, len(inside) + 1)[:, None] / size
        for radius in radii:
            points = centre + radius * turns
            values, errors, terms = response(points)
            factors = ((points[:, None] - excused) / radius).prod(axis=1)
            principal = abs(np.tensordot(powers * factors, values, 1)).max(axis=0)
            errors, terms = errors.max(axis=0), terms.max(axis=0)
            if (principal <= np.minimum(30 * errors + allowance * terms, VISIBLE * terms)).all():
                return True
            allowance = 1e-15
        return False
