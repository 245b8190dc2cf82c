"""The parts of a CVXPY problem that hold no variable."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import cvxpy as cp
import numpy as np

from sdpfilter.cvxpy.shapes import held
from sdpfilter.expressions import Expression, Parameter
from sdpfilter.expressions.expression import as_expression
from sdpfilter.expressions.graph import Shape
from sdpfilter.expressions.operations import dense

Reading = Callable[[Any], Any]


def require_value(parameter: Any) -> None:
    if parameter.value is None:
        raise cp.error.ParameterError(f"the parameter {parameter.name()} has no value")


def _value(node: Any) -> Any:
    return np.asarray(dense(node.value))


class Data:
    """A part that depends on parameters, however it does, becomes a parameter of ours.

    What shapes the translation itself, such as an exponent, is frozen, and a change in it calls for
    a new one. `with_signs` freezes every sign too, so that no parameter of ours is negative.
    """

    def __init__(self, with_signs: bool) -> None:
        self._with_signs = with_signs
        self._live: list[tuple[Any, Reading, Parameter]] = []
        self._frozen: list[tuple[Any, Reading, Any]] = []

    def expression(self, node: Any, reading: Reading | None = None) -> Expression:
        """Of the node's value, or of a `reading` of it by entry."""
        shape, read = held(node.shape), reading or np.asarray
        if not node.size:
            return as_expression(np.zeros(shape))
        if not node.parameters():
            if reading is None and node.ndim <= 2:  # it may be sparse
                return as_expression(node.value).reshape(shape)
            return as_expression(read(_value(node)).reshape(shape))
        ours = Parameter(shape, name=str(node)[:80], complex=node.is_complex())
        if not self._with_signs or node.is_complex():
            self._live.append((node, read, ours))
            return ours
        is_negative = self.frozen(node, lambda value: read(value) < 0)
        self._live.append((node, lambda value: abs(read(value)), ours))
        return ours * np.where(is_negative, -1, 1).reshape(shape)  # type: ignore[no-any-return]

    def frozen(self, node: Any, reading: Reading = np.array) -> Any:
        value = reading(_value(node))
        if node.parameters():
            self._frozen.append((node, reading, value))
        return value

    def pattern(self, node: Any, shape: Shape, test: Reading) -> Any:
        """Per entry of a broadcast: the test's frozen result, or False if the node is no data."""
        found = self.frozen(node, test) if node.size and not node.variables() else False
        return np.broadcast_to(found, shape or np.shape(found)).reshape(held(shape))

    def freeze(self, items: Iterable[Any]) -> None:
        """The parameters in those of the items that are expressions."""
        for item in items:
            for parameter in item.parameters() if isinstance(item, cp.Expression) else ():
                require_value(parameter)  # CVXPY does not list all of these as the problem's
                self.frozen(parameter)

    def is_current(self) -> bool:
        return all(np.array_equal(read(_value(node)), then) for node, read, then in self._frozen)

    def values(self, used: Iterable[Parameter]) -> dict[Parameter, Any]:
        ids = set(map(id, used))
        return {
            ours: read(_value(node)).reshape(ours.shape)
            for node, read, ours in self._live
            if id(ours) in ids
        }
