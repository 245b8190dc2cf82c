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
from sdpfilter.control._full_order.lower_bound import feedthrough_bound, lower_bound
from sdpfilter.control._full_order.relaxation import product
from sdpfilter.control._full_order.riccati import Central, discrete_h2_gain
from sdpfilter.control._lti.conditioning import (
    normalised,
    rebuilt,
    signal_scales,
    transposed,
)
from sdpfilter.control._lti.equilibration import powers_of_two
from sdpfilter.control._lti.plant import Plant, through_d22
from sdpfilter.control._lti.speeds import TimeScales
from sdpfilter.control._norms.terms import Measure, norm_of

REGULARISATIONS = 10.0 ** -np.arange(2, 13)
SETTLED = 5e-4  # relative gain, below which less regularisation is not worth its larger gains
MOST_IDLE = 2  # regularisations in a row without that gain
ABOVE = (1.0008, 1.002, 1.01, 1.05)  # times the least level, in turn while rounding spoils it
CLOSE = 1.0015  # times the lower bound, where no search can gain enough to matter
RANK = 1e-8
FLOPS_PER_CUBE = 2e4  # of the states, for all the levels that one plant takes


def _cayley(system: Floats, n: int, sign: int) -> Floats:
    """``[[A, B], [C, D]]`` under s = (z - 1) / (z + 1), or for `sign` -1 its inverse."""
    a, b, c, d = system[:n, :n], system[:n, n:], system[n:, :n], system[n:, n:]
    inverse = np.linalg.inv(np.eye(n) + sign * a)
    # A zero at z = -1 must leave an exact zero in D, and not rounding that passes for a gain.
    d = product(np.hstack([d, -sign * c]), np.vstack([np.eye(d.shape[1]), inverse @ b]))
    return np.block(
        [
            [inverse @ (a - sign * np.eye(n)), 2**0.5 * inverse @ b],
            [2**0.5 * c @ inverse, d],
        ]
    )


def _prefed(p: Plant, k: Floats) -> Plant:
    a, b1, c1, d11 = p.closed_loop(k)
    return rebuilt(p, A=a, B1=b1, C1=c1, D11=d11)


def _regularised(p: Plant, share: float) -> Plant:
    """With u and y as further outputs, and noise on them as further inputs, at this weight.

    That leaves neither a free input nor a zero on the imaginary axis, in any coordinates.
    """
    for _ in range(2):  # z, and then by the transposed plant w
        c1 = np.vstack([p.C1, np.zeros((p.nu, p.nx)), share * p.C])
        d12 = np.vstack([p.D12, share * np.eye(p.nu), np.zeros((p.ny, p.nu))])
        p = transposed(rebuilt(p, C1=c1, D11=np.pad(p.D11, ((0, p.nu + p.ny), (0, 0))), D12=d12))
    return p


def _has_full_rank(d: Floats) -> bool:
    values = np.linalg.svd(d / np.maximum(np.linalg.norm(d, axis=0), 1e-300), compute_uv=False)
    return bool(len(values) == d.shape[1] and values[-1] > RANK)


def _continuous(p: Plant) -> Plant:
    """The plant under `_cayley`, which keeps the H-infinity norm."""
    whole = np.block([[p.A, p.B1, p.B], [p.C1, p.D11, p.D12], [p.C, p.D21, p.D22]])
    (a, b1, b), (c1, d11, d12), (c, d21, d22) = (
        np.split(rows, [p.nx, p.nx + p.nw], axis=1)
        for rows in np.split(_cayley(whole, p.nx, 1), [p.nx, p.nx + p.nz])
    )
    return Plant(a, b1, b, c1, c, d11, d12, d21, d22)


def _filtered(p: Plant) -> Plant:
    """With w behind sqrt(2) / (s + 1), which gives a `_continuous` plant its discrete H2 norm."""
    if p.nw > p.nz:
        return transposed(_filtered(transposed(p)))
    a = np.block([[p.A, p.B1], [np.zeros((p.nw, p.nx)), -np.eye(p.nw)]])
    b1, b = 2**0.5 * np.eye(len(a), p.nw, -p.nx), np.pad(p.B, ((0, p.nw), (0, 0)))
    return Plant(a, b1, b, np.hstack([p.C1, p.D11]), np.hstack([p.C, p.D21]), D12=p.D12)


class Optimum:
    """`bound` is proved for every controller. `gain` reaches `value`, or is None if none was found.

    `goes_on` says whether there is time left. `accepts` is asked about each better gain and its
    value, and may turn it down.
    """

    def __init__(
        self,
        plant: Plant,
        kind: str,
        rate: float,
        goes_on: Callable[[], bool],
        scales: tuple[Floats, Floats] | None = None,
        accepts: Callable[[Floats, float], bool] = lambda gain, value: True,
    ) -> None:
        self.plant, self.goes_on, self._accepts = plant, goes_on, accepts
        self.measure = Measure.H2 if kind == "h2" else Measure.HINF
        self.gain: Floats | None = None
        self.value, self.bound = math.inf, feedthrough_bound(plant, kind)
        self._central: Central | None = None
        self._level = 0.0
        self._is_mapped = bool(plant.dt) and kind == "hinf"
        self._loop, self._rate = plant.augmented(plant.nx), rate
        self._scales = [powers_of_two(s) for s in scales or signal_scales(plant, TimeScales(plant))]
        with warnings.catch_warnings(), contextlib.suppress(np.linalg.LinAlgError, ValueError):
            warnings.simplefilter("ignore")
            p = self._prepared(rate)
            self.bound = max(self.bound, self._proved(p, kind, rate) / self._growth)
            self._solve(p)

    def _prepared(self, rate: float) -> Plant:
        """In good units and without D22; for H2 without what Dk can cancel of D11."""
        p, self._growth = normalised(
            rebuilt(self.plant, D22=None), self._scales[0], self._scales[1], rate
        )
        self._before, self._d22 = np.zeros((p.nu, p.ny)), p.D22
        if self.measure == Measure.H2 and not p.dt and p.D11.any():
            self._before = -np.linalg.pinv(p.D12) @ p.D11 @ np.linalg.pinv(p.D21)
            return rebuilt(_prefed(p, self._before), D11=None)
        if p.dt and abs(np.linalg.eigvals(p.A) + 1).min() < 1e-3:  # the map has its pole there
            noise = np.random.default_rng(0).normal(size=self._before.shape)
            self._before = 0.1 * noise / (np.linalg.norm(p.B) * np.linalg.norm(p.C) or 1)
            p = _prefed(p, self._before)
        if self._is_mapped:
            p = _continuous(p)
            self._d22 = p.D22
        return rebuilt(p, D22=None)

    def _proved(self, p: Plant, kind: str, rate: float) -> float:
        return lower_bound(_filtered(_continuous(p)) if p.dt else p, kind, rate, self.goes_on)

    def _restored(self, gain: Floats) -> Floats:
        """For the plant itself, from a gain for the prepared one."""
        nu, ny, n = self.plant.nu, self.plant.ny, self.plant.nx
        if self._is_mapped:
            system = np.roll(through_d22(gain, self._d22, 1), (n, n), (0, 1))
            gain = np.roll(_cayley(system, n, -1), (-n, -n), (0, 1))
        gain[:nu, :ny] += self._before
        gain[:nu] *= self._scales[0][:, None]
        gain[:, :ny] *= self._scales[1]
        return through_d22(gain, self.plant.D22, 1)

    @property
    def is_reached(self) -> bool:
        """Whether the bound is known to be the optimum."""
        return self.value <= CLOSE * self.bound

    def _solve(self, p: Plant) -> None:
        """The plant itself if it is regular, and then with ever less regularisation."""
        if p.dt or (_has_full_rank(p.D12) and _has_full_rank(p.D21.T)):
            self._attempt(p, 0)
        # A smaller weight matters less, but the controller gets larger gains and thinner margins.
        for share in REGULARISATIONS if self.bound and self.measure == Measure.HINF else ():
            if not self.is_reached:
                self._attempt(_regularised(p, share), ABOVE[0] * self.bound * self._growth)
        idle = 0
        for share in REGULARISATIONS:
            if self.is_reached or idle >= MOST_IDLE:
                break
            before = self.value
            self._attempt(_regularised(p, share), 0)
            idle = 0 if self.value < (1 - SETTLED) * before or before == math.inf else idle + 1

    def _attempt(self, p: Plant, level: float) -> None:
        """Offer this plant's controller for an H-infinity level, or with 0 its optimal one."""
        with contextlib.suppress(np.linalg.LinAlgError, ValueError):
            if not self.goes_on():
                return
            if p.dt:
                self._offer(discrete_h2_gain(p))
                return
            central = Central(p)
            if self.measure == Measure.H2:
                self._offer(central.gain(math.inf))
            elif level:
                self._offer_central(central, level)
            elif central.solutions(math.inf) is not None:
                low = self.bound * self._growth
                if self._offer_central(central, ABOVE[0] * low):
                    return
                least = central.least_level(low, self._level or 1, self.goes_on)
                any(self._offer_central(central, factor * least) for factor in ABOVE)

    def _offer_central(self, central: Central, level: float) -> bool:
        """Whether the controller keeps the level's promise, which rounding may spoil."""
        if not max(central.control.least_level, central.filter.least_level) < level < math.inf:
            return False
        value = self._offer(self._causal_gain(central, level))
        if value <= self.value < math.inf:
            self._central, self._level = central, level
        return value * self._growth <= 1.0001 * level

    def _causal_gain(self, central: Central, level: float) -> Floats | None:
        """The central Dk can be just the one that makes the mapped plant's loop ill-posed."""
        gain, (ny, nu) = central.gain(level), self._d22.shape
        if gain is None or not self._is_mapped:
            return gain
        least = abs(np.linalg.eigvals(np.eye(nu) + gain[:nu, :ny] @ self._d22)).min()
        return gain if least > 1e-6 else central.gain(level, 0.5)

    def _offer(self, gain: Floats | None) -> float:
        if gain is None:
            return math.inf
        gain = self._restored(gain.copy())
        if (value := norm_of(self._loop, gain, self.measure, self._rate)) < self.value:
            if not self._accepts(gain, value):
                return math.inf
            self.gain, self.value = gain, value
        return value

    def gain_at(self, level: float) -> Floats | None:
        """The central controller for an H-infinity level. Above the least, it has milder gains."""
        if self._central is None:
            return None
        with contextlib.suppress(np.linalg.LinAlgError):
            gain = self._causal_gain(self._central, max(level * self._growth, self._level))
            return None if gain is None else self._restored(gain)
        return None
