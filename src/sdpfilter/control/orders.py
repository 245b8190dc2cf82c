"""Which starts a controller of each order gets: Riccati's, their reductions, and lower orders."""

from __future__ import annotations

import itertools
import math
import time
from functools import cached_property
from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control import conditioning, reduction
from sdpfilter.control.designer import Candidate, Designer
from sdpfilter.control.optimum import FLOPS_PER_CUBE, Optimum
from sdpfilter.control.space import NoController
from sdpfilter.control.specification import Channel, Specification
from sdpfilter.result import Status

AT_THE_BOUND = 1.0015  # times the lower bound, where no search can gain enough to matter
MILDER = (1.02, 1.2, 2.0)  # times the least level: these controllers reduce better than the best
LARGEST_RICCATI = 150  # states, beyond which only a full-order design waits for it
FIRST_SHARE = 3  # default starts per one of the first round; hops make up the rest
FIRST_COUPLING = 1e-3  # of a new state to u, since unconnected it is on a saddle


class Ladder:
    """Gathers `candidates` for a gain that is free, or has a structure or bounds."""

    def __init__(self, wanted: Specification, deadline: float, needs_riccati: bool) -> None:
        self.wanted, self.deadline, self._needs_riccati = wanted, deadline, needs_riccati
        self.designers: list[Designer] = []
        self.candidates: list[Candidate] = []
        self._optima: dict[tuple[Channel, str], Optimum | None] = {}

    def _optimum(self, channel: Channel, kind: str) -> Optimum | None:
        if (channel, kind) not in self._optima:
            plant, now = channel.of(self.wanted.balanced), time.time()
            share = now + (self.deadline - now) / (1 if self._needs_riccati else 3)
            is_due = self._needs_riccati or plant.nx <= LARGEST_RICCATI
            self._optima[channel, kind] = None
            if is_due and conditioning.has_time(share, FLOPS_PER_CUBE * plant.nx**3):
                rate = self.wanted.rates[channel.plant]
                self._optima[channel, kind] = Optimum(
                    plant, kind, rate, lambda: time.time() < share
                )
        return self._optima[channel, kind]

    @cached_property
    def _objective_optima(self) -> list[Optimum]:
        norms = [(one, item.quantity.kind) for item, one in self.wanted.norms() if not item.sense]
        return [found for norm in norms if (found := self._optimum(*norm)) is not None]

    @property
    def lower_bound(self) -> float:
        bounds = [item.bound for item in self._objective_optima if item.gain is not None]
        return max(bounds, default=0.0)

    def _is_optimal(self, value: float | None) -> bool:
        return value is not None and value <= AT_THE_BOUND * self.lower_bound

    def solve_full_order(self, order: int) -> bool:
        """True if the Riccati equations leave nothing to search for."""
        wanted = self.wanted
        if len(wanted.demands) > 1 or len(wanted.plants) > 1 or not self._objective_optima:
            return False
        best, plant = self._objective_optima[0], wanted.plants[0]
        if best.gain is None:
            return False
        gain = reduction.padded(plant, best.gain, order, wanted.rates[0])
        is_optimal = self._is_optimal(best.value)
        self.candidates.append(Candidate(gain, best.value, is_optimal, status=Status.OPTIMAL))
        return is_optimal and not wanted.verdict(gain, best.value)[1]

    @cached_property
    def _full_gains(self) -> list[Floats]:
        """Stabilising controllers of the plant's order, each with its states ranked."""
        wanted, found = self.wanted, []
        first = wanted.plants[0]
        whole = Channel(0, tuple(range(first.nw)), tuple(range(first.nz)))
        norms = [(one, item.quantity.kind, item.limit) for item, one in wanted.norms()]
        if first.nw and first.nz and all(one != whole for one, *_ in norms):
            norms.append((whole, "hinf", math.inf))
        for channel, kind, limit in norms[:4]:
            if (best := self._optimum(channel, kind)) is None or best.gain is None:
                continue
            levels = [*(best.value * factor for factor in MILDER), math.inf] * (kind == "hinf")
            levels[:1] = levels[:1] if limit == math.inf else [0.999 * limit]
            gains = [*map(best.gain_at, levels), best.gain]
            found += [
                reduction.balanced_gain(best.plant, gain) for gain in gains if gain is not None
            ]
        return found

    def _informed(self, order: int) -> list[Floats]:
        plant, rate, starts = self.wanted.plants[0], self.wanted.rates[0], []
        for gain in self._full_gains if order else ():
            if len(gain) - plant.nu <= order:
                starts.append(reduction.padded(plant, gain, order, rate))
            else:
                starts += reduction.reductions(plant, gain, order)
        return starts

    def search(
        self, designer: Designer, first: list[Floats], count: int | None, seed: int, *how: Any
    ) -> list[Candidate]:
        """`first` are starts that go before all others."""
        self.designers.append(designer)
        informed = [] if designer.tuning else self._informed(designer.order)
        default = max(designer.default_count() // (1 if designer.tuning else FIRST_SHARE), 3)
        if informed and designer.space.size == designer.scales.size:
            default = len(informed) + default // 2
        problem = designer.problem
        problem.enough = max(problem.zero_norm, AT_THE_BOUND * self.lower_bound)
        starts = itertools.chain(first, informed, designer.random_starts(seed))
        return designer.search(starts, count or default + len(first), None if count else seed, *how)

    def climb(self, top: Designer, first: list[Floats], seed: int, *how: Any) -> None:
        """Every order up to the top's, so that more states are never worse."""
        own = {top.order: (top, self.search(top, first, None, seed, *how))}
        self.candidates += own[top.order][1]
        for order in reversed(range(top.order)):
            if self._is_done(own[order + 1][1]):
                break
            try:
                designer = Designer(self.wanted, order, None, None, self.deadline)
            except NoController:
                break
            own[order] = designer, self.search(designer, [], None, seed, *how)
        best = None
        for order in sorted(own):
            designer, found = own[order]
            if best is not None:
                found.append(self._padded(best, order))
                if not self._is_done(found):
                    found += designer.search(self._grown(designer, best, seed), 3, None, *how)
            best = min(found, key=lambda item: item.rank, default=None)
        self.candidates = [*self.candidates, *own[top.order][1]]

    def _is_done(self, found: list[Candidate]) -> bool:
        return time.time() > self.deadline or any(self._is_optimal(item.value) for item in found)

    def _padded(self, candidate: Candidate, order: int) -> Candidate:
        speed = max(self.wanted.rates[0], 10 * self.wanted.decay)
        gain = reduction.padded(self.wanted.plants[0], candidate.gain, order, speed)
        return Candidate(gain, candidate.value, False, candidate.diverges, candidate.status)

    def _grown(self, designer: Designer, lower: Candidate, seed: int) -> list[Floats]:
        """With one more state, slow, middling or fast, that sees y and hardly acts yet."""
        plant, random, starts = self.wanted.plants[0], np.random.default_rng(seed), []
        speeds = conditioning.speeds(plant, np.linalg.eigvals(plant.closed_loop(lower.gain)[0]))
        for speed in np.exp(np.quantile(np.log(speeds), [0.1, 0.5, 0.9])):
            speed = 2 * max(speed, self.wanted.decay)
            gain = reduction.padded(plant, lower.gain, designer.order, speed)
            noise = designer.scales * random.standard_normal(gain.shape)
            noise *= math.sqrt(speed / designer.rate)
            gain[-1, : plant.ny] = noise[-1, : plant.ny]
            gain[: plant.nu, -1] = FIRST_COUPLING * noise[: plant.nu, -1]
            starts.append(gain)
        return starts

    def interrupted(self, order: int) -> list[Candidate]:
        found = [item for designer in self.designers for item in designer.so_far()]
        return self.candidates + [
            self._padded(item, order) if len(item.gain) < self.wanted.plants[0].nu + order else item
            for item in found
        ]
