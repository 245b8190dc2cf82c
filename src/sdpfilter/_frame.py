"""Between the user's units and the natural ones in which the core works."""

from __future__ import annotations

from typing import Any

import numpy as np

from sdpfilter._core.method.snapshot import Snapshot
from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.problem.units import Units
from sdpfilter._core.strategy.start import improve
from sdpfilter._core.tables.gathers import are_within
from sdpfilter._statement import Statement

OUTGROWN = 10  # change in a parameter's size, after which a warm start needs new units


def _are_alike(then: tuple[int, list[float]], now: tuple[int, list[float]]) -> bool:
    """Of two signatures. Another problem's units may not even be a congruence of this one's."""
    return then[0] == now[0] and are_within(then[1], now[1], OUTGROWN)


class Frame:
    """One solver's units. Without any, as for callbacks, it changes nothing.

    A result's `state` is in the user's units. It also holds the natural ones, as a plain tuple
    that ends with the problem's signature, so that a warm start need not find them again.
    """

    def __init__(self, statement: Any, model: Any, is_enabled: bool) -> None:
        self.statement, self.model = statement, model
        self.is_enabled = is_enabled and isinstance(statement, Statement)
        self.sizes = np.ones(model.layout.structure.n)
        self._units: Units | None = None
        self._stored: tuple[Any, ...] | None = None

    def choose(
        self, x: Floats, is_open: Any, memory: Any, context: dict[str, Any]
    ) -> tuple[Floats, Any]:
        """Set a solve's units. Returns x with its open entries chosen, and the core's memory.

        `is_open` marks those entries, and is None if there are none.
        """
        stored = memory and memory.get("units")
        if not self.is_enabled:
            return x, memory and (memory | {"hessian": None} if stored else memory)
        signature = self.statement.signature(context)
        if stored and _are_alike(stored[-1], signature):
            self._use(stored)
        else:
            survey = self.statement.survey(self.model.layout.structure, context)
            if survey is None:
                return x, memory
            self._use((*survey.units, signature))
            x = survey.start(x, is_open) if is_open is not None else x
            # The scales and the Hessian of other units would only mislead.
            memory = memory and memory | {"floors": self.sizes, "hessian": None}
        assert self._units is not None
        return x, memory and memory | {
            "z": memory["z"] * self._units.rows,
            "floors": memory["floors"] / self.sizes,
        }

    def _use(self, stored: tuple[Any, ...]) -> None:
        if stored is not self._stored:
            self._stored, self._units = stored, Units(*stored[:-1])
            self.sizes = self._units.variables
            self.model.set_units(self._units)

    def enter(self, x: Floats, is_open: Any) -> Floats:
        """The core's start."""
        x = self.model.enter(x)
        return improve(self.model, x, is_open) if self._units and is_open is not None else x

    def shown(self, point: Snapshot) -> tuple[Floats, Floats, Floats]:
        """x, the gradient and the multipliers, in the user's units."""
        if not self._units:
            return np.array(self.model.users_x(point.x)), point.gradient.copy(), point.z.copy()
        return self.model.users_x(point.x), point.gradient / self.sizes, point.z / self._units.rows

    def stored(self, memory: dict[str, Any]) -> dict[str, Any]:
        """The core's memory, as a result's `state` holds it."""
        if self._units:
            memory["x"], memory["units"] = self.model.users_x(memory["x"]), self._stored
            memory["z"] /= self._units.rows
            memory["floors"] *= self.sizes
        return memory
