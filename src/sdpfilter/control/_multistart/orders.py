"""Which starts a controller of each order gets: Riccati's, their reductions, and lower orders."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._full_order import reduction
from sdpfilter.control._full_order.lower_bound import feedthrough_bound
from sdpfilter.control._full_order.optimum import CLOSE, FLOPS_PER_CUBE, Optimum
from sdpfilter.control._lti import conditioning
from sdpfilter.control._lti.speeds import speeds_of
from sdpfilter.control._multistart.designer import Designer
from sdpfilter.control._multistart.scaled import Candidate, ScaledProblem
from sdpfilter.control._parametrisation.space import NoController
from sdpfilter.control._requirements.quantities import Limit
from sdpfilter.control._requirements.specification import Channel, Specification
from sdpfilter.result import Status

MILDER = (1.02, 1.2, 2.0)  # times the least level: these controllers reduce better than the best
LARGEST_RICCATI = 150  # states, beyond which only a full-order design waits for it
FIRST_SHARE = 3  # default starts per one of the first round; hops make up the rest
SLOWEST_STATE = 1e-4  # in typical rates: a weight's pole may be far slower
FIRST_COUPLING = 1e-3  # of a new state to u, since unconnected it is on a saddle


class OrderSearch:
    """Gathers `candidates` for a gain that is free, or has a structure or bounds."""

    def __init__(
        self,
        wanted: Specification,
        deadline: float,
        full_order: int | None,
        executor: Any,
        progress: bool,
    ) -> None:
        """`full_order` is the controller's order, if a Riccati controller can serve as it is."""
        self.wanted, self.deadline, self._full_order = wanted, deadline, full_order
        self._executor, self._progress = executor, progress
        self.designers: list[Designer] = []
        self.candidates: list[Candidate] = []
        self.faults: list[str] = []  # of the Riccati controllers that verification turned down
        self._optima: dict[tuple[Channel, str], Optimum | None] = {}
        self._riccati: list[Candidate] = []  # ever better ones, for the only norm asked for

    def _optimum(self, channel: Channel, kind: str) -> Optimum | None:
        if (channel, kind) not in self._optima:
            wanted, k, now = self.wanted, channel.plant, time.time()
            is_asked = any(one == channel for _, one in wanted.norms())
            plants = wanted.balanced if is_asked else [item.natural for item in wanted.conditioned]
            plant, is_needed = channel.of(plants), self._full_order is not None
            share = now + (self.deadline - now) / (1 if is_needed else 3)
            self._optima[channel, kind] = None
            is_due = is_needed or plant.nx <= LARGEST_RICCATI
            only = [(item.quantity.kind, one) for item, one in wanted.norms()] == [(kind, channel)]
            is_design = is_needed and only and len(wanted.demands) == len(wanted.plants) == 1
            if is_due and conditioning.has_time(share, FLOPS_PER_CUBE * plant.nx**3):
                self._optima[channel, kind] = Optimum(
                    plant,
                    kind,
                    wanted.conditioned[k].times.bandwidth,
                    lambda: time.time() < share,
                    wanted.conditioned[k].signal_scales,
                    self._accepts if is_design else lambda gain, value: True,
                )
        return self._optima[channel, kind]

    def _accepts(self, gain: Floats, value: float) -> bool:
        """A Riccati controller that could be the design is verified at once, and then kept."""
        wanted, plant, gain = self.wanted, self.wanted.plants[0], gain.copy()
        gain[plant.nu :, plant.ny :] += wanted.conditioned[0].shift * np.eye(plant.nx)
        gain = reduction.padded(plant, gain, self._full_order or 0, wanted.rates[0])
        if fault := wanted.verdict(gain, value)[1]:
            self.faults.append(fault)
        else:
            self._riccati.append(Candidate(gain, value, status=Status.OPTIMAL))
        return not fault

    def bound(self, demands: Sequence[Limit], is_quick: bool = False) -> tuple[float, bool]:
        """What no controller beats in the worst of these norms, and whether some one reaches it.

        With `is_quick`, only from what has been computed already. An inexact plant allows none.
        """
        found = [(0.0, False)]
        for demand, channel in () if self.wanted.is_approximate else self.wanted.norms():
            if any(demand is item for item in demands):
                key = channel, demand.quantity.kind
                best = self._optima.get(key) if is_quick else self._optimum(*key)
                bound = feedthrough_bound(channel.of(self.wanted.plants), key[1])
                if best is not None:
                    error = self.wanted.conditioned[channel.plant].error
                    bound = max(bound, best.bound * (1 - error))
                found.append((bound, best is not None and best.value <= CLOSE * bound))
        # The best controller for one norm need not be the best for the worst of several.
        return max(found)[0], len(found) == 2 and found[1][1]

    @property
    def lower_bound(self) -> float:
        return self.bound(self.wanted.objectives)[0]

    @property
    def feedthrough_bound(self) -> float:
        """The part of `lower_bound` that needs no Riccati equation."""
        wanted = self.wanted
        return max(
            (
                feedthrough_bound(channel.of(wanted.plants), demand.quantity.kind)
                for demand, channel in wanted.norms()
                if not demand.sense
            ),
            default=0.0,
        )

    def _is_optimal(self, value: float | None) -> bool:
        return value is not None and value <= CLOSE * self.lower_bound

    def solve_full_order(self) -> bool:
        """True if the Riccati equations leave nothing to search for."""
        bound = self.lower_bound  # which solves them
        for candidate in self._riccati:
            candidate.converged = candidate.rank <= CLOSE * bound
        self.candidates += self._riccati
        return any(candidate.converged for candidate in self._riccati)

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

    def designer(self, scaled: ScaledProblem) -> Designer:
        self.designers.append(Designer(scaled, self._executor, self._progress))
        return self.designers[-1]

    def search(
        self, designer: Designer, first: list[Floats], count: int | None, seed: int
    ) -> list[Candidate]:
        """`first` are starts that go before all others."""
        informed = [] if designer.scaled.tuning else self._informed(designer.scaled.order)
        informed = [designer.scaled.in_own_units(gain) for gain in informed]
        default = max(designer.default_count // (1 if designer.scaled.tuning else FIRST_SHARE), 3)
        if informed and designer.scaled.space.size == designer.scaled.scales.size:
            default = len(informed) + default // 2
        problem = designer.problem
        problem.enough = max(problem.zero_norm, CLOSE * self.lower_bound)
        starts = itertools.chain(first, informed, designer.scaled.random_starts(seed))
        return designer.search(starts, count or default + len(first), None if count else seed)

    def climb(self, top: Designer, first: list[Floats], seed: int) -> None:
        """Every order up to the top's, so that more states are never worse."""
        own = {top.scaled.order: (top, self.search(top, first, None, seed))}
        self.candidates += own[top.scaled.order][1]
        for order in reversed(range(top.scaled.order)):
            if self._is_done(own[order + 1][1]):
                break
            try:
                designer = self.designer(
                    ScaledProblem(self.wanted, order, None, None, self.deadline)
                )
            except NoController:
                break
            own[order] = designer, self.search(designer, [], None, seed)
        best = None
        for order in sorted(own):
            designer, found = own[order]
            if best is not None:
                found.append(self._padded(best, order))
                if not self._is_done(found):
                    found += designer.search(self._grown(designer, best, seed), 3, None)
            best = min(found, key=lambda item: item.rank, default=None)
        self.candidates = [*self.candidates, *own[top.scaled.order][1]]

    def _is_done(self, found: list[Candidate]) -> bool:
        is_met = bool(found) and not self.wanted.objectives
        is_optimal = any(self._is_optimal(item.value) for item in found)
        return time.time() > self.deadline or is_met or is_optimal

    def _padded(self, candidate: Candidate, order: int) -> Candidate:
        speed = max(self.wanted.rates[0], 10 * self.wanted.decay)
        gain = reduction.padded(self.wanted.plants[0], candidate.gain, order, speed)
        return Candidate(gain, candidate.value, False, candidate.diverges, candidate.status)

    def _grown(self, designer: Designer, lower: Candidate, seed: int) -> list[Floats]:
        """With one more state, slow, middling or fast, that sees y and hardly acts yet."""
        plant, random, starts = self.wanted.plants[0], np.random.default_rng(seed), []
        speeds = speeds_of(plant.closed_loop(lower.gain)[0], bool(plant.dt))
        speeds = np.append(
            np.maximum(speeds, SLOWEST_STATE * designer.scaled.rate), designer.scaled.rate
        )
        for speed in np.exp(np.quantile(np.log(speeds), [0.1, 0.5, 0.9])):
            speed = 2 * max(speed, self.wanted.decay)
            gain = reduction.padded(plant, lower.gain, designer.scaled.order, speed)
            noise = designer.scaled.scales * random.standard_normal(gain.shape)
            noise *= math.sqrt(speed / designer.scaled.rate)
            gain[-1, : plant.ny] = noise[-1, : plant.ny]
            gain[: plant.nu, -1] = FIRST_COUPLING * noise[: plant.nu, -1]
            starts.append(gain)
        return starts

    @property
    def best(self) -> Candidate | None:
        """By the search's own measures."""
        return min(self.candidates, key=lambda item: item.rank, default=None)

    def so_far(self, order: int) -> list[Candidate]:
        """All that any search has reached, as controllers of this order."""
        found = [item for designer in self.designers for item in designer.so_far()]
        rows = self.wanted.plants[0].nu + order
        found = [self._padded(item, order) if len(item.gain) < rows else item for item in found]
        return self.candidates + self._riccati + found
