"""A state-space plant under a controller, with copies whose data are changed by their rounding."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti import extended
from sdpfilter.control._lti.extended import Complexes
from sdpfilter.control._lti.state_space import balanced, responses
from sdpfilter.control._lti.transfer import ROUNDING
from sdpfilter.control._verification.spectrum import Spectrum

LARGEST_EXTENDED = 80  # states, beyond which extended precision would take seconds
# A pole's movement over its real part, above which double precision is not trusted with its sign,
# or with its value where a requirement needs that.
SURE_SIGN, SURE_VALUE = 1e-3, 1e-9
NOISE = 0.5  # relative error at which an entry of a response is a zero and its rounding


def perturbed(matrix: Floats, random: np.random.Generator) -> Floats:
    """As other rounding might have left it. Zeros stay zero."""
    return matrix * (1 + ROUNDING * random.standard_normal(matrix.shape))


def _closed(system: Any, gain: Any, states: int, ny: int, nu: int, shift: int) -> Any:
    """``[[A, B], [C, D]]`` of the loop, in doubles or in `Decimal` as the arguments are.

    The plant's last inputs are u and its last outputs y. The controller's states follow the
    plant's. The loop keeps all inputs and outputs, and gains one of each per controller state.
    """
    order, is_extended = len(gain) - nu, gain.dtype == object
    n, (rows, columns) = states + order, np.add(system.shape, 2 * order)
    whole: Any = np.zeros((rows, columns))
    around: Any = np.eye(nu + order)
    whole[states:n, columns - order :] = whole[rows - order :, states:n] = np.eye(order)
    whole[states:n, states:n] = -int(shift) * np.eye(order)
    if is_extended:
        whole, around = extended.lifted(whole), extended.lifted(around)
    places = (np.r_[:states, n : size - order] for size in (rows, columns))
    whole[np.ix_(*places)] = system
    y, u = slice(rows - order - ny, rows), slice(columns - order - nu, columns)
    if whole[y, u].any():
        solve = extended.solve if is_extended else np.linalg.solve
        gain = solve(around - gain @ whole[y, u], gain)
    return whole + whole[:, u] @ gain @ whole[y]


class Feedback:
    """Each of `systems` is the plant's ``[[A, B], [C, D]]``, with A less I in discrete time.

    The first is as given and the others are perturbed. They may hold doubles or `Decimal`.
    """

    def __init__(
        self, systems: Sequence[Any], states: int, gain: Floats, sizes: tuple[int, int], shift: int
    ) -> None:
        random, (ny, nu) = np.random.default_rng(1), sizes
        gains = [gain, *(perturbed(gain, random) for _ in systems[1:])]
        self._pairs, self._layout = list(zip(systems, gains)), (states, ny, nu, shift)
        self.n, self.is_discrete = states + len(gain) - nu, bool(shift)
        self.inner: tuple[Any, Any] = slice(-gain.shape[1], None), slice(-len(gain), None)
        self._loops = [
            self._balanced(_closed(system.astype(float), own, *self._layout))
            for system, own in self._pairs
        ]

    def watch_only(self, states: range) -> None:
        """Of the controller's states, keep only these among the `inner` inputs and outputs."""
        _, ny, nu, _ = self._layout
        order = self.n - self._layout[0]
        own = [k - order for k in states]
        self.inner = [*range(-order - ny, -order), *own], [*range(-order - nu, -order), *own]

    def _balanced(self, whole: Floats) -> tuple[Floats, ...]:
        n = self.n
        if not np.isfinite(whole).all():
            raise np.linalg.LinAlgError("the closed loop overflows")
        return balanced(whole[:n, :n], whole[:n, n:], whole[n:, :n], whole[n:, n:])

    def part(self, outputs: Any, inputs: Any, copy: int = 0) -> tuple[Floats, ...]:
        """A, B, C and D between some of the loop's inputs and outputs."""
        a, b, c, d = self._loops[copy]
        return a, b[:, inputs], c[outputs], d[outputs][:, inputs]

    @extended.precise
    def _exact_poles(self, system: Any, gain: Floats) -> Complexes:
        system = system if system.dtype == object else extended.lifted(system)
        whole = _closed(system, extended.lifted(gain), *self._layout)
        return extended.roots(extended.characteristic(whole[: self.n, : self.n]))

    def spectrum(self, needs_values: bool) -> Spectrum:
        """In double precision where that is clearly enough, and else in extended precision."""
        found = Spectrum.of([np.linalg.eigvals(a) for a, *_ in self._loops], self.is_discrete)
        sure = SURE_VALUE if needs_values else SURE_SIGN
        if self.n > LARGEST_EXTENDED or (found.spreads < sure * abs(found.rates.real)).all():
            return found
        return Spectrum.of([self._exact_poles(*pair) for pair in self._pairs], self.is_discrete)

    def response(
        self, outputs: Any, inputs: Any, points: Complexes
    ) -> tuple[Complexes, Floats, Floats]:
        """A `spectrum.Response`, whose errors are the differences between the copies."""
        values, *others = (
            responses(self.part(outputs, inputs, copy), points) for copy in range(len(self._loops))
        )
        errors = abs(np.array(others) - values).max(axis=0)
        shares = errors.max(axis=0) / np.maximum(abs(values).max(axis=0), 1e-300)
        # If no entry is accurate, the rounding hides a true response and not a zero.
        if (shares[values.any(axis=0)] < SURE_SIGN).any():
            values[:, shares > NOISE] = 0
        return values, errors, abs(values)
