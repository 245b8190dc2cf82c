"""A `Block` as a search space: its parameters, their starts, and the gain that they give."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from sdpfilter._arrays import finite_array, real_array
from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti.plant import Plant
from sdpfilter.control._lti.speeds import TimeScales
from sdpfilter.control._parametrisation.blocks import Block
from sdpfilter.control._parametrisation.parameters import TunableParameters
from sdpfilter.control._parametrisation.space import GainSpace
from sdpfilter.control._parametrisation.starts import SPREADS
from sdpfilter.expressions import Constraint, Variable
from sdpfilter.expressions.compiler import CompiledProblem
from sdpfilter.expressions.expression import as_expression
from sdpfilter.expressions.graph import in_order, leaves_in

SCALE_SAMPLES = 8


class Shaping:
    """The gain as a compiled function of the parameters. Each thread needs its own `model`."""

    def __init__(self, gain: Any) -> None:
        self.shape = gain.shape
        self.statement = CompiledProblem(None, [Constraint(gain, "<=")]).variant(None, None)
        if self.statement.has_kinks:
            raise ValueError("controller holds an atom that is not smooth, such as abs or max")
        self.parameters = self.statement._parameter_values(None)

    def model(self) -> Any:
        model = self.statement.model(False)
        model.set_parameters(self.parameters)
        return model

    def at(self, entries: Floats) -> tuple[Floats, Floats]:
        """The gain, and its derivative by rows."""
        model, size = self.model(), math.prod(self.shape)
        _, rows, _, slopes = model.inspect(np.ascontiguousarray(entries, float).ravel())
        jacobian = model.layout.structure.jacobian.matrix(slopes).toarray()
        return rows[:size].reshape(self.shape), jacobian[:size]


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
    """`bounds` and `initial` are by name, or by `Variable` for those of a `Tunable`."""

    def __init__(
        self, block: Any, plant: Plant, times: TimeScales, bounds: Any, initial: Any
    ) -> None:
        if not isinstance(block, Block):
            raise TypeError(f"controller must be a block such as pid(), got {type(block).__name__}")
        self._bounds, self._initial = _mapping(bounds, "bounds"), _mapping(initial, "initial")
        self._parameters = TunableParameters(plant, times, {})
        system = block.realise(self._parameters, 0, True)
        if self._bounds or self._initial:  # the names are known only now
            ranges = {
                key: partial(_range, self._bounds.get(name), self._initial.get(name), name)
                for key, name in self._parameters.names().items()
            }
            self._parameters = TunableParameters(plant, times, ranges)
            system = block.realise(self._parameters, 0, True)
        a, b, c, d = system
        if d.shape != (plant.nu, plant.ny):
            raise ValueError(
                f"controller has {d.shape[1]} inputs and {d.shape[0]} outputs, but the plant has "
                f"{plant.ny} measurements and {plant.nu} controls; control.diagonal joins loops"
            )
        self.order, gain = a.shape[0], as_expression(np.block([[d, c], [b, a]]))
        if not any(isinstance(leaf, Variable) for leaf in leaves_in(in_order([gain]))):
            gain = gain + 0 * (spare := Variable(name=""))
            self._bounds[spare] = 0, 0
        self.shaping = Shaping(gain)
        self._name_parameters()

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
            if key not in self._parameters.made:
                low, high = _limits(self._bounds.get(names[key]), names[key], ())
                if not low <= value <= high:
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

    def parameters(self, entries: Floats) -> dict[str, Any]:
        table, data = self.shaping.statement.symbols, self.shaping.parameters
        return {name: table.evaluate(item, entries, data) for name, item in self._values.items()}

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
        samples = abs(np.array([self._draw(random, 1) for _ in range(SCALE_SAMPLES)]))
        limits = np.repeat([[-np.inf], [np.inf]], statement.n, axis=1)
        for variable in statement.variables:
            span = statement.symbols.span(variable)
            name, parameter = self._own.get(id(variable), (self._names.get(id(variable)), None))
            if parameter is not None:
                self._scales[span] = 1 if parameter.radius else np.quantile(samples[:, span], 0.25)
            if parameter is None or not parameter.radius:
                sides = _limits(self._given(self._bounds, variable), str(name), variable.shape)
                limits[:, span] = [side.ravel()[variable._sources.entries] for side in sides]
        return GainSpace(
            np.full((1, statement.n), np.nan), (limits[0], limits[1]), self._scales, []
        )

    def _draw(self, random: np.random.Generator, spread: float) -> Floats:
        statement, guess = self.shaping.statement, self._parameters.guess(random)
        entries = spread * self._scales * random.standard_normal(statement.n)
        for _, parameter in self._own.values():
            entries[statement.symbols.span(parameter.variable)] = parameter.setting(
                parameter.draw(guess)
            )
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
        statement, entries = self.shaping.statement, self._draw(np.random.default_rng(0), 0.1)
        for variable in statement.variables:
            if (value := self._given(self._initial, variable)) is not None:
                flat = variable._flatten(value, f"initial[{self._names[id(variable)]!r}]")
                parameter = self._own.get(id(variable), (None, None))[1]
                entries[statement.symbols.span(variable)] = (
                    parameter.setting(flat[0]) if parameter else flat
                )
        return entries
