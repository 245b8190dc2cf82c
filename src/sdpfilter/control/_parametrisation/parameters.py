"""The parameters of standard blocks, with ranges and starts that suit the plant."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from sdpfilter.control._lti.equilibration import equilibrated
from sdpfilter.control._lti.plant import Plant
from sdpfilter.control._lti.speeds import TimeScales, rates
from sdpfilter.control._lti.state_space import responses
from sdpfilter.expressions import Expression, Variable, exp

REACH = 1e4  # how far beyond the plant's own speeds a frequency may go
WEAK = 1e-3  # a loop's own response, against those of the other paths
RESONANT = 0.3  # damping ratio
SINGULAR = 1e-3  # of the largest singular value: a direction that a guess does not invert
SCATTER = 0.03  # of a matrix of gains around its guess, so that no entry has the size zero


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

    draw: Callable[[Guess], Any]
    variable: Variable
    centre: float = 0
    radius: float = 0
    limits: tuple[float, float] | None = None  # the default bounds of one that is not positive

    @property
    def value(self) -> Any:
        if not self.radius:
            return self.variable
        return exp(self.centre + self.radius * np.sin(self.variable / self.radius))

    def setting(self, value: Any) -> Any:
        """The variable, for a value or the nearest in range."""
        if not self.radius:
            return np.ravel(value)
        share = (math.log(max(np.ravel(value)[0], 1e-300)) - self.centre) / self.radius
        return self.radius * math.asin(min(max(share, -1), 1))


class Tie(NamedTuple):
    """A parameter that the user gave as an expression. A positive one must stay above `least`."""

    draw: Callable[[Guess], Any]
    expression: Expression
    least: float | None


class Owner(Protocol):
    """A block that asks for parameters."""

    family: str
    name: str | None
    fixed: dict[str, Any]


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
        self.tied: dict[tuple[Owner, str], Tie] = {}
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
        self,
        block: Owner,
        key: str,
        draw: Callable[[Guess], Any],
        span: Any = None,
        shape: tuple[int, ...] = (),
    ) -> Any:
        if (block, key) not in self.values:
            value = block.fixed[key]
            span = span and self.ranges.get((block, key), lambda own: own)(span)
            if value is None:
                parameter = self.made[block, key] = TunableParameter(
                    draw, Variable(shape, name=key)
                )
                if span is not None:
                    low, high = np.log(span)
                    parameter.centre = (high + low) / 2
                    parameter.radius = max((high - low) / 2, 1e-15)
                value = parameter.value
            elif isinstance(value, Expression):
                self.tied[block, key] = Tie(draw, value, span and span[0])
            self.values[block, key] = value
        return self.values[block, key]

    def share(self, block: Owner, key: str) -> Any:
        """A set-point weight."""
        value = self._parameter(block, key, lambda guess: guess.random.uniform(0.2, 0.9))
        if (block, key) in self.made:
            self.made[block, key].limits = 0, 1
        return value

    def gains(self, block: Owner, key: str, power: int) -> Any:
        """As `gain`, but a matrix for all loops. It starts near the plant's inverse."""
        p, given = self.plant, block.fixed[key]
        if given is not None and given.shape != (p.nu, p.ny):
            if isinstance(given, Expression) or given.ndim or given:
                raise ValueError(
                    f"{key} has shape {given.shape}, but the plant has {p.nu} controls and {p.ny} "
                    "measurements"
                )
            return np.zeros((p.nu, p.ny))

        def draw(guess: Guess) -> Any:
            point = np.exp(guess.crossover * p.dt) if p.dt else guess.crossover  # where G is real
            response = responses((p.A, p.B, p.C, p.D22), np.array([point]))[0]
            rows, columns = equilibrated(abs(response))
            inverse = np.linalg.pinv(rows[:, None] * response * columns, SINGULAR)
            inverse += SCATTER * abs(inverse).max() * guess.random.standard_normal(inverse.shape)
            size = guess.crossover**power * guess.decades(*((-1.5, -0.3) if power else (-1, 0)))
            return -size * columns[:, None] * inverse * rows

        return self._parameter(block, key, draw, shape=(p.nu, p.ny))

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
