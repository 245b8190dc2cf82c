"""A `Block` as a search space: its parameters, their starts, and the gain that they give."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from sdpfilter._arrays import finite_array, real_array
from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti.conditioning import rebuilt
from sdpfilter.control._lti.plant import Plant
from sdpfilter.control._lti.speeds import TimeScales
from sdpfilter.control._parametrisation.blocks import Block
from sdpfilter.control._parametrisation.parameters import TunableParameters
from sdpfilter.control._parametrisation.shaping import Shaping, variables_in
from sdpfilter.control._parametrisation.space import GainSpace
from sdpfilter.control._parametrisation.starts import SPREADS
from sdpfilter.control._parametrisation.ties import Ties
from sdpfilter.expressions import Expression, Variable
from sdpfilter.expressions.expression import as_expression

SCALE_SAMPLES = 8
FINE = 1e-2  # of an objective's typical size, down to which the search sees its logarithm


class Row(NamedTuple):
    """One of `Shaping`'s rows after the gain, as an `ExpressionTerm` takes it."""

    limit: float | None
    number: int
    origin: float
    scale: float


def _mapping(given: Any, what: str) -> dict[Any, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise TypeError(f"with a controller, {what} must be a dict by the parameters' names")
    return dict(given or {})


def _range(limits: Any, start: Any, name: str, default: tuple[float, float]) -> tuple[float, float]:
    """Of a positive parameter: the default with room for the start, within the user's limits."""
    low, high = default
    if start is not None:
        if not (start := float(finite_array(start, f"initial[{name!r}]").reshape(()))) > 0:
            raise ValueError(f"initial[{name!r}] must be positive, got {start}")
        low, high = min(low, start), max(high, start)
    least, most = (float(side) for side in _limits(limits, name, ()))
    if not most > 0:
        raise ValueError(f"{name} is positive, so bounds[{name!r}] must allow that")
    low = least if least > 0 else min(low, most / 10)
    return low, most if most < math.inf else max(high, 10 * low)


def _limits(limits: Any, name: str, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    try:
        low, high = (
            np.broadcast_to(default if side is None else real_array(side, "bounds"), shape)
            for side, default in zip(limits or (None, None), (-np.inf, np.inf), strict=True)
        )
    except (TypeError, ValueError):
        raise ValueError(f"bounds[{name!r}] must be a pair (lower, upper)") from None
    if not (low <= high).all():
        raise ValueError(f"bounds[{name!r}] must have lower <= upper")
    return low, high


class Tuning:
    """`bounds` and `initial` are by name, or by `Variable` for the user's own.

    `expressions` of those variables are the objective, if it is one, and then constraints.
    """

    def __init__(
        self,
        block: Any,
        plant: Plant,
        times: TimeScales,
        bounds: Any,
        initial: Any,
        expressions: Mapping[str, Expression],
    ) -> None:
        if not isinstance(block, Block):
            raise TypeError(f"controller must be a block such as pid(), got {type(block).__name__}")
        self._bounds, self._initial = _mapping(bounds, "bounds"), _mapping(initial, "initial")
        self.has_bounds = bool(self._bounds)
        if block.has_reference:  # the blocks see the errors, which are the first half
            rows = slice(plant.ny // 2)
            plant = rebuilt(plant, C=plant.C[rows], D21=plant.D21[rows], D22=plant.D22[rows])
        self._parameters = TunableParameters(plant, times, {})
        system = block.realise(self._parameters, 0, True)
        if self._bounds or self._initial:  # the names are known only now
            ranges = {
                key: partial(_range, self._bounds.get(name), self._initial.get(name), name)
                for key, name in self._parameters.names().items()
            }
            self._parameters = TunableParameters(plant, times, ranges)
            system = block.realise(self._parameters, 0, True)
        d = system.d
        if d.shape != (plant.nu, plant.ny):
            raise ValueError(
                f"controller has {d.shape[1]} inputs and {d.shape[0]} outputs, but the plant has "
                f"{plant.ny} measurements and {plant.nu} controls; control.diagonal joins loops, "
                "and control.mimo_pid couples them"
            )
        self.order, gain = system.a.shape[0], system.gain
        self._expressions, variables = list(expressions.values()), variables_in([gain])
        for name, expression in expressions.items():
            for variable in variables_in([expression]):
                if not any(variable is item for item in variables):
                    raise ValueError(
                        f"{name} holds {variable!r}, which is no variable of controller"
                    )
        if not variables:
            gain = gain + 0 * (spare := Variable(name=""))
            self._bounds[spare] = 0, 0
        self._walls = list(self._walls_of_ties())
        self.shaping = Shaping(gain, self._expressions + self._walls)
        self._name_parameters()
        self._ties = {
            k: tie for k, tie in self._parameters.tied.items() if variables_in([tie.expression])
        }
        self._fit = Ties([tie.expression for tie in self._ties.values()]) if self._ties else None

    def _walls_of_ties(self) -> Iterator[Expression]:
        """What must not be positive, for the parameters that are expressions to be in range."""
        names = self._parameters.names()
        for key, (_, expression, least) in self._parameters.tied.items():
            # A variable that goes by its parameter's name has ordinary bounds.
            is_own = isinstance(expression, Variable) and expression.name == names[key]
            given = None if is_own else self._bounds.get(names[key])
            low, high = (side.ravel() for side in _limits(given, names[key], expression.shape))
            low = low if least is None else np.maximum(low, least)
            for sign, side in ((-1, low), (1, high)):
                if len(places := np.flatnonzero(np.isfinite(side))):
                    yield sign * (expression.reshape(-1)[places] - side[places])

    def _name_parameters(self) -> None:
        names, statement = self._parameters.names(), self.shaping.statement
        self._own = {
            id(parameter.variable): (names[k], parameter)
            for k, parameter in self._parameters.made.items()
        }
        pairs = [
            (names[key], as_expression(value)) for key, value in self._parameters.values.items()
        ]
        self._others = [item for item in statement.variables if id(item) not in self._own]
        self._names = {key: name for key, (name, _) in self._own.items()}
        for number, variable in enumerate(self._others):
            if variable.name != "":
                self._names[id(variable)] = variable.name or f"x{number}"
                if not any(name == variable.name and item is variable for name, item in pairs):
                    pairs.append((self._names[id(variable)], variable))
        self._values = dict(pairs)
        if len(self._values) < len(pairs):
            raise ValueError(f"the controller's parameters repeat a name: {[n for n, _ in pairs]}")
        for what, given in (("bounds", self._bounds), ("initial", self._initial)):
            for key in given:
                if key not in self._values and not any(key is item for item in self._others):
                    raise ValueError(
                        f"{what} names {key!r}, but the parameters are {[*self._values]}"
                    )
        for key, value in self._parameters.values.items():
            if not isinstance(value, Expression):
                low, high = _limits(self._bounds.get(names[key]), names[key], np.shape(value))
                if not np.all((low <= value) & (value <= high)):
                    raise ValueError(
                        f"{names[key]} is fixed at {value}, outside bounds[{names[key]!r}], "
                        f"which is ({low}, {high})"
                    )

    @cached_property
    def fixed_entries(self) -> Floats:
        """Of the gain: NaN where an entry depends on a parameter."""
        entries = np.random.default_rng(0).uniform(0.5, 1.5, self.shaping.statement.n)
        gain, slopes = self.shaping.at(entries)
        return np.where(slopes.any(axis=1).reshape(gain.shape), np.nan, gain)

    def _given(self, table: dict[Any, Any], variable: Variable) -> Any:
        return table.get(variable, table.get(self._names.get(id(variable))))

    def _evaluated(self, expression: Expression, entries: Floats) -> Any:
        """By NumPy, and so apart from the search's compiled rows."""
        return self.shaping.statement.symbols.evaluate(expression, entries, self.shaping.parameters)

    def parameters(self, entries: Floats) -> dict[str, Any]:
        return {name: self._evaluated(item, entries) for name, item in self._values.items()}

    def computed(self, entries: Floats) -> tuple[float, ...]:
        """The largest entry of each of `expressions`."""
        return tuple(float(np.max(self._evaluated(item, entries))) for item in self._expressions)

    def is_within_walls(self, entries: Floats) -> bool:
        """Whether the parameters that are expressions keep to their bounds and ranges."""
        return all(np.max(self._evaluated(wall, entries)) <= 0 for wall in self._walls)

    def admits(self, entries: Floats) -> bool:
        """After `space`: whether all parameters do."""
        return self.is_within_walls(entries) and self._space.admits(entries)

    def rows(self, has_objective: bool) -> list[Row]:
        """After `space`. Each is scaled by its spread over some starts, whatever its units."""
        if not (self._expressions or self._walls):
            return []
        first, found = self.shaping.size, []
        origins = np.nan_to_num(
            self.shaping.rows_at(0 * self._samples[0])[0][first:], False, 0, 0, 0
        )
        spreads = abs(
            np.array([self.shaping.rows_at(x)[0][first:] for x in self._samples]) - origins
        )
        for k, (origin, own) in enumerate(zip(origins, spreads.T)):
            own = own[(own > 0) & (own < np.inf)]
            scale = float(np.quantile(own, 0.25)) if len(own) else 1.0
            is_objective = has_objective and not k
            found.append(
                Row(None, first, origin, FINE * scale)
                if is_objective
                else Row(0, first + k, 0, scale)
            )
        return found

    def space(self, gain_scales: Floats) -> GainSpace:
        """`gain_scales` are natural sizes of the gain's entries."""
        statement, random = self.shaping.statement, np.random.default_rng(0)
        self._scales = np.ones(statement.n)
        if self._others:
            slopes = abs(self.shaping.at(random.uniform(0.5, 1.5, statement.n))[1])
            slopes = np.nan_to_num(slopes / gain_scales.reshape(-1, 1))
            # A parameter that sets a pole is a speed, whatever gain comes with it.
            in_poles = slopes.reshape(*gain_scales.shape, -1)[-self.order :, -self.order :]
            in_poles = np.diagonal(in_poles).max(axis=1) * bool(self.order)
            largest = np.where(in_poles > 0, in_poles, slopes.max(axis=0))
            self._scales /= np.where(largest > 0, largest, 1)
        self._samples = np.array([self._draw(random, 1) for _ in range(SCALE_SAMPLES)])
        sizes = np.quantile(abs(self._samples), 0.25, axis=0)
        for variable in self._fit.statement.variables if self._fit else ():
            span = statement.symbols.span(variable)
            self._scales[span] = np.where(sizes[span] > 0, sizes[span], self._scales[span])
        limits = np.repeat([[-np.inf], [np.inf]], statement.n, axis=1)
        for variable in statement.variables:
            span = statement.symbols.span(variable)
            name, parameter = self._own.get(id(variable), (self._names.get(id(variable)), None))
            if parameter is not None:
                self._scales[span] = 1 if parameter.radius else sizes[span]
            if parameter is None or not parameter.radius:
                given = self._given(self._bounds, variable)
                given = parameter.limits if given is None and parameter else given
                sides = _limits(given, str(name), variable.shape)
                limits[:, span] = [side.ravel()[variable._sources.entries] for side in sides]
        free = np.full((1, statement.n), np.nan)
        self._space = GainSpace(free, (limits[0], limits[1]), self._scales, [])
        return self._space

    def _draw(self, random: np.random.Generator, spread: float, given: Any = None) -> Floats:
        """`given` has values for some of the parameters that are expressions, by name."""
        statement, guess = self.shaping.statement, self._parameters.guess(random)
        entries = spread * self._scales * random.standard_normal(statement.n)
        for _, parameter in self._own.values():
            entries[statement.symbols.span(parameter.variable)] = parameter.setting(
                parameter.draw(guess)
            )
        if self._fit is not None:
            names, targets = self._parameters.names(), []
            for key, tie in self._ties.items():
                value = finite_array(
                    (given or {}).get(names[key], tie.draw(guess)), f"initial[{names[key]!r}]"
                )
                targets.append(np.broadcast_to(value, tie.expression.shape).ravel())
            fitted, own = self._fit.fit(np.concatenate(targets)), self._fit.statement
            for variable in own.variables:
                entries[statement.symbols.span(variable)] = fitted[own.symbols.span(variable)]
        return entries

    @cached_property
    def _is_gain(self) -> Any:
        """Per entry: whether it is the gain of a standard block."""
        statement = self.shaping.statement
        found = np.zeros(statement.n, bool)
        for _, parameter in self._own.values():
            found[statement.symbols.span(parameter.variable)] = not parameter.radius
        return found

    def starts(self, random: np.random.Generator) -> Iterator[Floats]:
        return (self._draw(random, spread) for spread in itertools.cycle(SPREADS))

    def switched_off(self) -> Floats:
        """Every gain at zero, and the frequencies at a guess."""
        return np.where(self._is_gain, 0, self._draw(np.random.default_rng(0), 0))

    def initial(self) -> Floats | None:
        """The user's start, completed by a guess."""
        if not self._initial:
            return None
        statement, entries = (
            self.shaping.statement,
            self._draw(np.random.default_rng(0), 0.1, self._initial),
        )
        for variable in statement.variables:
            if (value := self._given(self._initial, variable)) is not None:
                flat = variable._flatten(value, f"initial[{self._names[id(variable)]!r}]")
                parameter = self._own.get(id(variable), (None, None))[1]
                entries[statement.symbols.span(variable)] = (
                    parameter.setting(flat) if parameter else flat
                )
        return entries
