"""Expressions of a controller's variables, compiled."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.expressions import Constraint, Expression, Variable
from sdpfilter.expressions.compiler import CompiledProblem, WrongSide
from sdpfilter.expressions.expression import as_expression
from sdpfilter.expressions.graph import in_order, leaves_in


def variables_in(expressions: Sequence[Expression]) -> list[Variable]:
    return [leaf for leaf in leaves_in(in_order(expressions)) if isinstance(leaf, Variable)]


class Shaping:
    """The gain as a compiled function of the parameters. Each thread needs its own `model`.

    The model's rows are the gain's entries, and then those of each of `others`.
    """

    def __init__(self, gain: Any, others: Sequence[Expression] = ()) -> None:
        self.shape, self.size = gain.shape, gain.size
        rows = (
            as_expression(np.hstack([item.reshape(-1) for item in (gain, *others)]))
            if others
            else gain
        )
        self._count = rows.size
        culprit = "controller, objective or constraints" if others else "controller"
        refusal = ValueError(f"{culprit} holds an atom that is not smooth, such as abs or max")
        try:
            self.statement = CompiledProblem(None, [Constraint(rows, "<=")]).variant(None, None)
        except WrongSide:
            raise refusal from None
        if self.statement.has_kinks:
            raise refusal
        self.parameters = self.statement._parameter_values(None)
        self._own_model = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_own_model": None}

    def model(self) -> Any:
        model = self.statement.model(False)
        model.set_parameters(self.parameters)
        return model

    def rows_at(self, entries: Floats) -> tuple[Floats, Floats]:
        """All rows, and their derivatives."""
        # Nothing below releases the GIL within a call, so threads may share this model.
        model = self._own_model = self._own_model or self.model()
        _, rows, _, slopes = model.inspect(np.ascontiguousarray(entries, float).ravel())
        pattern = model.layout.structure.jacobian
        jacobian = np.zeros((len(rows), self.statement.n))
        jacobian[pattern.rows, pattern.columns] = slopes
        return rows[: self._count], jacobian[: self._count]

    def at(self, entries: Floats) -> tuple[Floats, Floats]:
        """The gain, and its derivative by rows."""
        rows, jacobian = self.rows_at(entries)
        return rows[: self.size].reshape(self.shape), jacobian[: self.size]
