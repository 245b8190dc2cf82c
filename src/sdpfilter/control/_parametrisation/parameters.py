"""The parameters of standard blocks, with ranges and starts that suit the plant."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from sdpfilter.control._lti.equilibration import equilibrated
from sdpfilter.control._lti.plant import Plant
from sdpfilter.control._lti.speeds import TimeScales, rates
from sdpfilter.control._lti.state_space import responses
from sdpfilter.expressions import Variable, exp

REACH = 1e4  # how far beyond the plant's own speeds a frequency may go
WEAK = 1e-3  # a loop's own response, against those of the other paths
RESONANT = 0.3  # damping ratio


@dataclass
class Guess:
    """What the parameters of one start share: a crossover, and the gain there per channel."""

    random: np.random.Generator
    crossover: float
    gains: Any

    def decades(self, low: float, high: float) -> float:
        return float(10 ** self.random.uniform(low, high))


@dataclass
class TunableParameter:
    """A positive one is exp(centre + radius sin(variable / radius)), which stays in its range."""

    draw: Callable[[Guess], float]
    variable: Variable
    centre: float = 0
    radius: float = 0

    @property
    def value(self) -> Any:
        if not self.radius:
            return self.variable
        return exp(self.centre + self.radius * np.sin(self.variable / self.radius))

    def setting(self, value: float) -> float:
        """The variable, for a value or the nearest in range."""
        if not self.radius:
            return value
        share = (math.log(max(value, 1e-300)) - self.centre) / self.radius
        return self.radius * math.asin(min(max(share, -1), 1))


class Owner(Protocol):
    """A block that asks for parameters."""

    family: str
    name: str | None
    fixed: dict[str, float | None]


class TunableParameters:
    """Made as blocks ask for them. `ranges` replaces the default range of a positive one."""

    def __init__(
        self, plant: Plant, times: TimeScales, ranges: dict[tuple[Owner, str], Any]
    ) -> None:
        self.plant, self.ranges, self.period = plant, ranges, float(plant.dt or 1)
        self.slowest, self.fastest = (
            times.every.min() / self.period,
            times.every.max() / self.period,
        )
        self.speeds = times.speeds / self.period
        poles = rates(np.linalg.eigvals(plant.A), bool(plant.dt)) / self.period
        self.resonances = abs(poles[(poles.imag > 0) & (abs(poles.real) < RESONANT * abs(poles))])
        self.made: dict[tuple[Owner, str], TunableParameter] = {}
        self.values: dict[tuple[Owner, str], Any] = {}

    def guess(self, random: np.random.Generator) -> Guess:
        p, span = self.plant, np.log([self.speeds.min() / 5, 3 * self.speeds.max()])
        crossover = min(math.exp(random.uniform(*span)), 1 / p.dt if p.dt else math.inf)
        point = crossover * (0.1 + 1j)
        point = np.exp(point * p.dt) if p.dt else point
        response = responses((p.A, p.B, p.C, p.D22), np.array([point]))[0]
        own = np.array([response[k, min(k, p.nu - 1)] for k in range(p.ny)])
        is_weak = abs(own) < WEAK * (typical := self._sizes(response))
        # Negative feedback, unless the loop lags by so much that the other sign is as likely.
        is_open = is_weak | (random.random(p.ny) < 0.3)
        signs = np.where(is_open, random.choice([-1, 1], p.ny), -np.sign(own.real - own.imag))
        gains = np.where(signs, signs, 1) / np.where(is_weak, typical, abs(own))
        gains *= 10 ** random.uniform(-1, 0.3)
        return Guess(random, crossover, gains)

    @staticmethod
    def _sizes(response: Any) -> Any:
        """Per measurement: how large its own loop's response would be if all paths were alike."""
        rows, columns = equilibrated(abs(response))
        return 1 / (rows * columns[np.minimum(np.arange(len(rows)), len(columns) - 1)])

    def _parameter(
        self, block: Owner, key: str, draw: Callable[[Guess], float], span: Any = None
    ) -> Any:
        if (block, key) not in self.values:
            if (value := block.fixed[key]) is None:
                parameter = self.made[block, key] = TunableParameter(draw, Variable(name=key))
                if span is not None:
                    low, high = np.log(self.ranges.get((block, key), lambda own: own)(span))
                    parameter.centre, parameter.radius = (
                        (high + low) / 2,
                        max((high - low) / 2, 1e-15),
                    )
                value = parameter.value
            self.values[block, key] = value
        return self.values[block, key]

    def gain(self, block: Owner, key: str, channel: int | None, power: int) -> Any:
        """Of a term in s to minus this power."""

        def draw(guess: Guess) -> float:
            size = 1 if channel is None else guess.gains[min(channel, self.plant.ny - 1)]
            return size * guess.crossover**power * (guess.decades(-1.3, 0.3) if power else 1)

        return self._parameter(block, key, draw)

    def frequency(self, block: Owner, key: str, decades: float) -> Any:
        """That starts about so many decades above the crossover."""
        return self._parameter(
            block,
            key,
            lambda guess: guess.crossover * guess.decades(decades - 1, decades + 1),
            (self.slowest / REACH, self.fastest * REACH),
        )

    def time(self, block: Owner, key: str, decades: float) -> Any:
        return self._parameter(
            block,
            key,
            lambda guess: guess.decades(decades - 0.5, decades + 0.5) / guess.crossover,
            (1 / (self.fastest * REACH), REACH / self.slowest),
        )

    def resonance(self, block: Owner, key: str) -> Any:
        def draw(guess: Guess) -> float:
            if not len(self.resonances):
                return guess.crossover * guess.decades(0, 1.5)
            speed = guess.random.choice(self.resonances) * guess.decades(-0.05, 0.05)
            half = min(speed * self.period / 2, 1.55)  # Tustin's transform warps frequencies
            return float(2 * math.tan(half) / self.period if self.plant.dt else speed)

        return self._parameter(block, key, draw, (self.slowest / REACH, self.fastest * REACH))

    def ratio(self, block: Owner, key: str, low: float, high: float) -> Any:
        return self._parameter(
            block, key, lambda guess: high * guess.decades(-2, -0.5), (low, high)
        )

    def names(self) -> dict[tuple[Owner, str], str]:
        """Plain where that is clear; else after the block's name, or its family and number."""
        blocks = list(dict.fromkeys(block for block, _ in self.values))
        names = {}
        for block, key in self.values:
            kin = [other for other in blocks if other.family == block.family and not other.name]
            prefix = block.name or (f"{block.family}{kin.index(block) + 1}" * (len(kin) > 1))
            names[block, key] = f"{prefix}.{key}" if prefix else key
        return names
