"""A norm that no controller of any order gets below.

A Riccati equation that cannot be solved proves nothing, since rounding does that too. A level is
ruled out only by something that was computed: a gain that no controller changes, or Riccati
solutions that break a necessary condition. The same must come out for a copy of the plant whose
data are changed by their rounding.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._full_order.relaxation import Relaxation, product
from sdpfilter.control._full_order.riccati import LEVEL_GAP, FullInformation, bisected, coupling
from sdpfilter.control._lti import norms
from sdpfilter.control._lti.conditioning import rebuilt, transposed
from sdpfilter.control._lti.plant import SIGNALS, Plant
from sdpfilter.control._lti.speeds import poles_of
from sdpfilter.control._lti.state_space import responses
from sdpfilter.control._lti.transfer import ROUNDING

# Moving all poles left can only lower a norm. It takes zeros off the imaginary axis, where they
# leave no stabilising solution. These shifts are tried in turn, in typical rates.
SHIFTS = (0, 1e-9, 1e-7, 1e-5, 1e-3)
AGREEMENT = 0.1  # between the two copies, as a share of the evidence
RETREATS = (0, 1e-4, 1e-3, 1e-2, 0.1)  # below a level, in turn while the evidence is too thin
ON_AXIS = 1e-13  # a zero's real part, relative to the matrix's entries
NEGLIGIBLE = 1e-9  # of the terms of a gain or a cost


def unreached(d11: Floats, d12: Floats) -> Floats:
    """The part of D11 in the outputs that D12 does not reach."""
    columns = d12 / np.maximum(np.linalg.norm(d12, axis=0), 1e-300)
    axes, sizes, _ = np.linalg.svd(columns)
    return axes[:, np.count_nonzero(sizes > 1e-14) :].T @ d11


def feedthrough_bound(p: Plant, kind: str) -> float:
    """What no gain takes out of D11 + D12 F D21 (Parrott's theorem)."""
    if kind == "h2" and not p.dt:
        return 0.0
    parts = unreached(p.D11, p.D12), unreached(p.D11.T, p.D21.T)
    size = max(
        np.linalg.norm(part, "fro" if kind == "h2" else 2) if part.size else 0 for part in parts
    )
    return float(size) if size > NEGLIGIBLE * abs(p.D11).max() else 0.0


def _pointwise_bound(equation: FullInformation) -> float:
    """The highest gain that the best input leaves at any one frequency."""
    e, nw = equation, equation.b1.shape[1]
    poles = poles_of(e.a, False)
    if not (e.free and e.c.any()):
        return e.least_level
    system = e.a, np.hstack([e.b1, e.b2]), e.c, np.pad(e.d, ((0, 0), (0, e.b2.shape[1])))

    def gain_at(frequencies: Floats) -> Floats:
        # The points lie just inside the right half-plane, where no gain exceeds the norm either.
        values = responses(system, (1j + 1e-8) * frequencies)
        direct, steered = values[..., :nw], values[..., nw:]
        eye = np.broadcast_to(np.eye(e.b2.shape[1]), (len(values), *[e.b2.shape[1]] * 2))
        others = np.linalg.qr(np.concatenate([steered, eye], 1), "complete")[0]
        left = others[:, : e.free, e.b2.shape[1] :].conj().mT @ direct
        return np.linalg.norm(left, 2, (1, 2)) - NEGLIGIBLE * np.linalg.norm(direct, axis=(1, 2))

    closed = np.append(poles, np.linalg.eigvals(e.base))
    closed = -abs(closed.real) + 1j * closed.imag
    grid = norms.grid_around(closed[closed != 0], False, 4, (0,), (1e4, 10))[1:]
    return norms.highest(gain_at, grid, e.least_level)


def _bound_at_zeros(e: FullInformation) -> float:
    """The highest gain that the best input leaves at a zero on the imaginary axis.

    There the inputs reach less of z than at any frequency nearby, so no sweep would find it.
    """
    best, n, poles = 0.0, len(e.a), poles_of(e.a, False)
    on_axis = poles[(abs(poles.real) <= ON_AXIS * poles.imag) & (poles.imag >= 0)]
    for frequency in np.unique(on_axis.imag):
        pencil = np.vstack([e.a - 1j * frequency * np.eye(n), e.c])
        scales = np.maximum(abs(np.vstack([e.a, e.c])).max(axis=0), frequency)
        axes, sizes, _ = np.linalg.svd(pencil / np.where(scales > 0, scales, 1))
        # Each of these rows combines the equations of a steady state into one for z alone.
        rows = axes[:, np.count_nonzero(sizes > ON_AXIS) :].conj().T
        inputs = np.vstack([np.hstack([e.b1, e.b2]), np.pad(e.d, ((0, 0), (0, e.b2.shape[1])))])
        from_w, from_u = np.hsplit(product(rows, inputs), [e.b1.shape[1]])
        left, weights, _ = np.linalg.svd(np.hstack([rows[:, n:], from_u]), full_matrices=False)
        if (is_clear := weights > 1e-6 * weights.max(initial=0)).any():
            gains = (left[:, is_clear] / weights[is_clear]).conj().T @ from_w
            best = max(best, float(np.linalg.norm(gains, 2)))
    return best


class _Conditions:
    """Those that any controller needs, from the relaxations for the regulator and the estimator."""

    def __init__(self, p: Plant) -> None:
        self.p, self.sides = p, (Relaxation(p), Relaxation(transposed(p)))

    def solutions(self, level: float) -> list[Floats] | None:
        found = [side.equation.stabilising(level) for side in self.sides]
        return None if any(x is None for x in found) else found  # type: ignore[return-value]

    def _whole(self, found: list[Floats]) -> list[Floats]:
        return [side.projection.T @ x @ side.projection for side, x in zip(self.sides, found)]

    def evidence(self, level: float) -> float:
        """Positive if the level is out of reach, 0 if nothing says so, and NaN if unknown."""
        if (found := self.solutions(level)) is None:
            return math.nan
        for side, x in zip(self.sides, found):
            # X is semidefinite if and only if its feedback is stable without the worst w.
            if len(x):
                closed = side.equation.a - side.equation.b2 @ (side.equation.b2.T @ x)
                poles = np.linalg.eigvals(closed)
                if (growth := poles.real.max()) > 1e-13 * abs(poles).max():
                    return float(growth)
        return max(coupling(*self._whole(found)) / level**2 - 1, 0)

    def h2_cost(self) -> float:
        """The least squared norm: that of full information, plus that of estimating its input."""
        if (found := self.solutions(math.inf)) is None:
            return math.nan
        p, side, (x, y) = self.p, self.sides[0], self._whole(found)
        gain = side.reached.T @ p.C1 + side.equation.b2.T @ found[0] @ side.projection
        cost = np.trace(p.B1.T @ x @ p.B1) + np.trace(gain @ y @ gain.T)
        terms = np.trace(abs(p.B1.T) @ abs(x) @ abs(p.B1)) + np.trace(
            abs(gain) @ abs(y) @ abs(gain.T)
        )
        return float(cost - 1e-14 * terms)


def _rounded_otherwise(p: Plant) -> Plant:
    random, matrices = np.random.default_rng(0), {name: getattr(p, name) for name in SIGNALS}
    return rebuilt(
        p, **{k: m * (1 + ROUNDING * random.standard_normal(m.shape)) for k, m in matrices.items()}
    )


def _h2_bound(given: _Conditions, copy: _Conditions) -> float | None:
    cost, other = given.h2_cost(), copy.h2_cost()
    if not abs(cost - other) <= 1e-4 * abs(cost):
        return None
    return math.sqrt(_confirmed(cost, other))


def _confirmed(value: float, other: float) -> float:
    """What is left of a bound that two copies gave, after allowing for their difference."""
    return max(min(value, other) - abs(value - other) / AGREEMENT, 0)


def _hinf_bound(
    given: _Conditions, copy: _Conditions, known: float, goes_on: Callable[[], bool]
) -> float | None:
    if given.evidence(math.inf) != 0 or copy.evidence(math.inf) != 0:
        return None
    floor = max(known, *(side.equation.least_level for side in given.sides))
    low, _ = bisected(lambda level: given.evidence(level) == 0, floor, 1, goes_on)
    for level in (low * (1 - retreat) for retreat in RETREATS):
        if level <= floor:
            break
        if abs((evidence := given.evidence(level)) - copy.evidence(level)) < AGREEMENT * evidence:
            if level >= (1 - LEVEL_GAP) * low:
                return level
            known = level
            break
    # The equations have no solution at all below the gain that is left at some frequency.
    gains = (max(_pointwise_bound(side.equation) for side in item.sides) for item in (given, copy))
    return max(known, _confirmed(*gains))


def lower_bound(p: Plant, kind: str, rate: float, goes_on: Callable[[], bool]) -> float:
    """For a continuous plant, whose D22 is ignored. For H2 its D11 must be zero."""
    known = 0.0 if kind == "h2" else feedthrough_bound(p, kind)
    for shift in SHIFTS:
        if not goes_on():
            break
        moved = rebuilt(p, A=p.A - shift * rate * np.eye(p.nx))
        with contextlib.suppress(np.linalg.LinAlgError):
            pair = _Conditions(moved), _Conditions(_rounded_otherwise(moved))
            if kind == "hinf" and not shift:
                at_zeros = (max(_bound_at_zeros(s.whole) for s in item.sides) for item in pair)
                known = max(known, _confirmed(*at_zeros))
            bound = _h2_bound(*pair) if kind == "h2" else _hinf_bound(*pair, known, goes_on)
            if bound is not None:
                return bound
    return known
