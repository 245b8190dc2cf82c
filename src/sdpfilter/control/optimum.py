"""The best that a controller of any order can do on one channel, and controllers that come close.

A singular plant is given small further disturbances and outputs, ever smaller while that pays.
"""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Callable

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._norms.terms import Measure, norm_of
from sdpfilter.control.conditioning import rebuilt, transposed
from sdpfilter.control.plant import Plant, through_d22
from sdpfilter.control.riccati import Central, discrete_h2_gain

REGULARISATIONS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
SETTLED = 5e-4  # relative gain, below which less regularisation is not worth its larger gains
ABOVE = (1.0005, 1.002, 1.01, 1.05)  # times the least level, in turn while rounding spoils it
RANK = 1e-8
FLOPS_PER_CUBE = 2e4  # of the states, for all the levels that one plant takes


def _cayley(system: Floats, n: int, sign: int) -> Floats:
    """``[[A, B], [C, D]]`` under s = (z - 1) / (z + 1), or for `sign` -1 its inverse."""
    a, b, c, d = system[:n, :n], system[:n, n:], system[n:, :n], system[n:, n:]
    inverse = np.linalg.inv(np.eye(n) + sign * a)
    return np.block(
        [
            [inverse @ (a - sign * np.eye(n)), 2**0.5 * inverse @ b],
            [2**0.5 * c @ inverse, d - sign * c @ inverse @ b],
        ]
    )


def _prefed(p: Plant, k: Floats) -> Plant:
    a, b1, c1, d11 = p.closed_loop(k)
    return rebuilt(p, A=a, B1=b1, C1=c1, D11=d11)


def _regularised(p: Plant, share: float, rate: float, with_states: bool) -> Plant:
    for _ in range(2):  # z, and then by the transposed plant w
        reach = np.linalg.norm(p.C1) or 1.0
        sizes = np.linalg.norm(p.D12, axis=0)
        sizes = np.where(sizes > 0, sizes, reach * np.linalg.norm(p.B, axis=0) / rate)
        rows = np.diag(share * np.append(np.full(p.nx, reach), np.where(sizes > 0, sizes, 1)))
        rows = rows[np.repeat([with_states, not _has_full_rank(p.D12)], [p.nx, p.nu])]
        c1, d12 = np.vstack([p.C1, rows[:, : p.nx]]), np.vstack([p.D12, rows[:, p.nx :]])
        d11 = np.pad(p.D11, ((0, len(rows)), (0, 0)))
        p = transposed(rebuilt(p, C1=c1, D11=d11, D12=d12))
    return p


def _has_full_rank(d: Floats) -> bool:
    values = np.linalg.svd(d / np.maximum(np.linalg.norm(d, axis=0), 1e-300), compute_uv=False)
    return bool(len(values) == d.shape[1] and values[-1] > RANK)


class Optimum:
    """`gain` reaches `value`, and `bound` is what no controller beats; None if nothing was found.

    For a singular plant the bound is extrapolated. `goes_on` says whether there is time left.
    """

    def __init__(self, plant: Plant, kind: str, rate: float, goes_on: Callable[[], bool]) -> None:
        self.plant, self.goes_on = plant, goes_on
        self.measure = Measure.H2 if kind == "h2" else Measure.HINF
        self.gain: Floats | None = None
        self.value, self.bound = math.inf, 0.0
        self._central: Central | None = None
        self._level = 0.0
        self._is_mapped = bool(plant.dt) and kind == "hinf"
        self._loop = plant.augmented(plant.nx)
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self._solve(self._prepared(), rate)

    def _prepared(self) -> Plant:
        """Without D22, continuous for H-infinity, and for H2 without what Dk can cancel of D11."""
        p = rebuilt(self.plant, D22=None) if self.plant.D22.any() else self.plant
        self._before, self._d22 = np.zeros((p.nu, p.ny)), p.D22
        if self.measure == Measure.H2 and not p.dt and p.D11.any():
            self._before = -np.linalg.pinv(p.D12) @ p.D11 @ np.linalg.pinv(p.D21)
            return rebuilt(_prefed(p, self._before), D11=None)
        if not self._is_mapped:
            return p
        if abs(np.linalg.eigvals(p.A) + 1).min() < 1e-3:  # the map has its pole there
            noise = np.random.default_rng(0).normal(size=self._before.shape)
            self._before = 0.1 * noise / (np.linalg.norm(p.B) * np.linalg.norm(p.C) or 1)
            p = _prefed(p, self._before)
        whole = np.block([[p.A, p.B1, p.B], [p.C1, p.D11, p.D12], [p.C, p.D21, p.D22]])
        (a, b1, b), (c1, d11, d12), (c, d21, self._d22) = (
            np.split(rows, [p.nx, p.nx + p.nw], axis=1)
            for rows in np.split(_cayley(whole, p.nx, 1), [p.nx, p.nx + p.nz])
        )
        return Plant(a, b1, b, c1, c, d11, d12, d21)

    def _restored(self, gain: Floats) -> Floats:
        """For the plant itself, from a gain for the prepared one."""
        nu, ny, n = self.plant.nu, self.plant.ny, self.plant.nx
        if self._is_mapped:
            system = np.roll(through_d22(gain, self._d22, 1), (n, n), (0, 1))
            gain = np.roll(_cayley(system, n, -1), (-n, -n), (0, 1))
        gain[:nu, :ny] += self._before
        return through_d22(gain, self.plant.D22, 1)

    def _solve(self, p: Plant, rate: float) -> None:
        is_regular = bool(p.dt) or (_has_full_rank(p.D12) and _has_full_rank(p.D21.T))
        if is_regular and (bound := self._attempt(p)) is not None:
            self.bound = min(bound, self.value)
            if self.value <= 1.002 * bound:
                return
        for with_states in (False, True)[is_regular:]:
            levels: list[float] = []
            for share in REGULARISATIONS:
                before = self.value
                if (level := self._attempt(_regularised(p, share, rate, with_states))) is None:
                    break
                if levels and level > (1 + SETTLED) * levels[-1]:  # rounding has taken over
                    break
                levels.append(level)
                if len(levels) > 1 and levels[-2] - level <= SETTLED * min(level, before):
                    break
            if len(levels) > 1:
                self.bound = min(_limit(levels), self.value)
                return

    def _attempt(self, p: Plant) -> float | None:
        """Keep this plant's optimal gain if it is the best so far. Returns its own optimum."""
        with contextlib.suppress(np.linalg.LinAlgError, ValueError):
            if not self.goes_on():
                return None
            if p.dt:
                return self._attempt_h2(p, discrete_h2_gain(p))
            central = Central(p)
            if (gain := central.gain(math.inf)) is None:
                return None
            if self.measure == Measure.H2:
                return self._attempt_h2(p, gain)
            guess = self._level or norm_of(p.augmented(p.nx), gain, Measure.HINF) / 1.3
            low, high = central.least_level(guess if 0 < guess < math.inf else 1, self.goes_on)
            for factor in ABOVE if high < math.inf else ():
                if (gain := self._causal_gain(central, factor * high)) is not None:
                    if (value := self._offer(gain)) <= self.value:
                        self._central, self._level = central, high
                    if value <= 1.0001 * factor * high:
                        return low
        return None

    def _causal_gain(self, central: Central, level: float) -> Floats | None:
        """The central Dk can be just the one that makes the mapped plant's loop ill-posed."""
        gain, (ny, nu) = central.gain(level), self._d22.shape
        if gain is None or not self._is_mapped:
            return gain
        least = abs(np.linalg.eigvals(np.eye(nu) + gain[:nu, :ny] @ self._d22)).min()
        return gain if least > 1e-6 else central.gain(level, 0.5)

    def _attempt_h2(self, p: Plant, gain: Floats) -> float | None:
        own = norm_of(p.augmented(p.nx), gain, Measure.H2)
        return own if max(own, self._offer(gain)) < math.inf else None

    def _offer(self, gain: Floats) -> float:
        gain = self._restored(gain.copy())
        if (value := norm_of(self._loop, gain, self.measure)) < self.value:
            self.gain, self.value = gain, value
        return value

    def gain_at(self, level: float) -> Floats | None:
        """The central controller for an H-infinity level. Above the least, it has milder gains."""
        with contextlib.suppress(np.linalg.LinAlgError):
            if (
                self._central
                and (gain := self._causal_gain(self._central, max(level, self._level))) is not None
            ):
                return self._restored(gain)
        return None


def _limit(levels: list[float]) -> float:
    """Somewhat below where falling levels tend, if their falls shrink geometrically."""
    falls = -np.diff(levels)
    ratio = falls[-1] / falls[-2] if len(falls) > 1 and falls[-2] > 0 else 0
    ratio = min(max(ratio, 0.5), 0.95)
    return max(levels[-1] - max(falls[-1], 0) * 1.5 * ratio / (1 - ratio), 0)
