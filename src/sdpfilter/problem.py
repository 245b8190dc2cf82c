"""A problem, stated with expressions or with callbacks."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from sdpfilter._core.problem.structure import Floats
from sdpfilter._statement import Statement
from sdpfilter._types import (
    Derivative,
    ExpressionLike,
    Function,
    FunctionConstraints,
    Start,
    VariableBounds,
)
from sdpfilter.callbacks.statement import CallbackProblem
from sdpfilter.expressions import Constraint, Parameter, Variable
from sdpfilter.expressions.compiler import CompiledProblem
from sdpfilter.expressions.extensions import Composite, Outer


def _as_list(constraints: Any) -> list[Any]:
    if constraints is None:
        return []
    if isinstance(constraints, Iterable) and not isinstance(constraints, Mapping):
        return list(constraints)
    return [constraints]


class Problem:
    """Minimise `objective` subject to `constraints`.

    Parameters
    ----------
    objective
        A scalar expression, None to look for any feasible point, or a function of x.
    constraints
        Comparisons of expressions, and the constraints of `sdpfilter.sos`. With a function as the
        objective: those of `minimize`.
    x0
        The start when a solve is given none.
    jac, hess, bounds, args
        As in `minimize`, for a function as the objective.

    Examples
    --------
    >>> import sdpfilter as sf
    >>> x, y = sf.Variable(), sf.Variable()
    >>> problem = sf.Problem(x + y, [sf.bmat([[x, 1], [1, y]]) >> 0])
    >>> round(sf.solve(problem).fun, 6)
    2.0
    """

    _given: list[Variable] | None = None  # a problem pickled by an earlier release has none

    def __init__(
        self,
        objective: ExpressionLike | Function | Statement | None,
        constraints: Constraint
        | Composite
        | Iterable[Constraint | Composite]
        | FunctionConstraints
        | None = (),
        *,
        x0: Start | None = None,
        jac: Derivative | None = None,
        hess: Derivative | None = None,
        bounds: VariableBounds | None = None,
        args: object = (),
    ) -> None:
        self.objective, self.constraints = objective, tuple(_as_list(constraints))
        self._statement: Statement | CallbackProblem
        if isinstance(objective, Statement):
            self._statement = objective
        elif callable(objective) and not isinstance(objective, Outer):
            self._statement = CallbackProblem(objective, jac, hess, bounds, self.constraints, args)
        elif (
            jac is None and hess is None and bounds is None and isinstance(args, tuple) and not args
        ):
            self._statement = CompiledProblem(objective, self.constraints)
        else:
            raise TypeError(
                "jac, hess, bounds and args need a function as the objective; "
                "with expressions, write bounds as constraints"
            )
        self.x0 = None if x0 is None else self._statement.start(x0)
        self._has_open_start = x0 is None or self._is_open(x0)
        self._given = list(x0) if isinstance(x0, Mapping) else None
        # Says why a KKT point is no solution, where the constraints are the closure of strict ones.
        self._objection: Callable[[Floats], str | None] | None = None

    @property
    def variables(self) -> list[Variable]:
        """In the order that they take in x, which is the order of their creation."""
        return list(getattr(self._statement, "variables", ()))

    @property
    def parameters(self) -> list[Parameter]:
        """Those that the expressions hold."""
        return list(getattr(self._statement, "parameters", ()))

    def vector(self, x0: Start | None = None) -> Floats:
        """The vector x for a start.

        Parameters
        ----------
        x0
            In any form that `solve` takes; by default the problem's own.

        Returns
        -------
        numpy.ndarray
            With a value for every entry: zero, or the identity if symmetric, where the start has
            none. A solve makes its own choice for those.
        """
        return self._statement.start(self.x0 if x0 is None else x0)

    def _is_open(self, x0: Any) -> bool:
        """Whether the start leaves the choice of some variable to us."""
        if x0 is None:
            return self._has_open_start
        return isinstance(x0, Mapping) and len(x0) < len(self.variables)

    def _open_entries(self, x0: Any) -> Any:
        """Per entry of x: whether the start leaves it to us."""
        statement: Any = self._statement
        if x0 is not None or self.x0 is None:
            return statement.open_entries(x0)
        given = self.x0 if self._given is None else dict.fromkeys(self._given)
        return statement.open_entries(given) & (self.x0 == statement.start(None))

    def __repr__(self) -> str:
        size = getattr(self._statement, "n", None)
        unknowns = "callbacks" if size is None else f"{size} variables"
        return f"Problem({unknowns}, {len(self.constraints)} constraints)"
