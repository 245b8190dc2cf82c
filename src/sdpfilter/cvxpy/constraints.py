"""CVXPY's constraints as ours."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from sdpfilter.cvxpy.cones import CONES, simpler_constraints
from sdpfilter.cvxpy.data import Data
from sdpfilter.cvxpy.shapes import held, matrices, spread
from sdpfilter.expressions import Constraint, Expression, Variable
from sdpfilter.expressions.graph import Shape

_PLAIN = ("Equality", "Zero", "Inequality", "NonPos", "NonNeg", "PSD")


class Constraints:
    """`expression` translates their sides.

    Attributes
    ----------
    implied
        Those that the user did not state, and that have no dual in CVXPY.
    duals
        Each of CVXPY's dual variables, with the number of our constraints that it stands for.
    """

    def __init__(self, expression: Callable[[Any], Expression], data: Data) -> None:
        self._expression, self._data = expression, data
        self.implied: list[Constraint] = []
        self.duals: list[tuple[Any, int]] = []

    def impose(self, sources: Any, cones: dict[str, Any] = CONES) -> None:
        for source in sources:
            kind = type(source).__name__
            if kind in _PLAIN:
                constraints = self._plain(source)
                self.implied += constraints
            elif kind in cones:
                constraints = self._cone(
                    source, [self._expression(arg) for arg in source.args], cones
                )
                self.implied += constraints
            else:
                self.impose(simpler_constraints(source))

    def _cone(self, source: Any, args: list[Expression], cones: dict[str, Any]) -> list[Constraint]:
        self._data.freeze(source.get_data())
        return list(cones[type(source).__name__](source, *args))

    def stated(self, source: Any) -> list[Constraint]:
        """Those that carry the user's duals. A cone gets copies of its arguments for that."""
        kind = type(source).__name__
        if kind in _PLAIN:
            constraints = self._plain(source)
            self.duals.append((source.dual_variables[0], len(constraints)))
            return constraints
        if kind not in CONES:
            self.impose(simpler_constraints(source))
            return []
        args = [self._expression(arg) for arg in source.args]
        copies: list[Expression] = [Variable(arg.shape, complex=arg._is_complex) for arg in args]
        self.implied += self._cone(source, copies, CONES)
        self.duals += [(dual, 1) for dual in source.dual_variables]
        return [copy == arg for copy, arg in zip(copies, args)]

    def _plain(self, source: Any) -> list[Constraint]:
        kind = type(source).__name__
        if kind == "Inequality":
            return [self.at_most(source.args[0], source.args[1], source.shape)]
        ours = self._expression(source.expr)
        if kind != "PSD":
            return [{"NonNeg": ours.__ge__, "NonPos": ours.__le__}.get(kind, ours.__eq__)(0)]
        if len(source.shape) > 2 and not ours._is_complex:
            return [Constraint(-ours.reshape(-1, source.shape[-1] ** 2), "<<", is_stack=True)]
        # CVXPY constrains the symmetric part.
        return [Constraint(-(part + part.H) / 2, "<<") for part in matrices(ours, source.shape)]

    def at_most(self, smaller: Any, larger: Any, shape: Shape) -> Constraint:
        """An entry with an infinite limit reads -1 <= 0, or 1 <= 0 if nothing meets it."""
        sides, fixed = [], np.zeros(held(shape))
        for node, sign in ((smaller, 1), (larger, -1)):
            infinities = self._data.pattern(node, shape, _infinities)
            is_finite = not infinities.any()
            ours = self._expression(node) if is_finite else self._data.expression(node, _finite)
            sides.append(spread(ours, node.shape, shape))
            fixed = fixed + sign * infinities
        if not fixed.any():
            return sides[0] <= sides[1]
        return (sides[0] - sides[1]) * (fixed == 0) + np.sign(fixed) <= 0  # type: ignore[no-any-return]


def _infinities(value: Any) -> Any:
    return np.isinf(value) * np.sign(value.real)


def _finite(value: Any) -> Any:
    return np.where(np.isinf(value), 0, value)
