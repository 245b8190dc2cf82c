"""Replaces each nonsmooth atom by a variable of its own, and cones that tie it to the atom."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from sdpfilter.expressions.expression import Constraint, Expression
from sdpfilter.expressions.leaves import Variable
from sdpfilter.expressions.nonsmooth import Nonsmooth


@dataclass
class Smoothed:
    """`cones` pairs each added constraint with its atom's name, and `bounds` each added variable
    with the atom that it bounds."""

    objective: Expression
    constraints: list[Constraint]
    cones: list[tuple[str, Constraint]] = field(default_factory=list)
    bounds: list[tuple[Variable, Expression]] = field(default_factory=list)


def smoothed(
    objective: Expression, constraints: Sequence[Constraint], nodes: list[Any]
) -> Smoothed:
    """`nodes` are those of the problem, in order."""
    result = Smoothed(objective, list(constraints))
    copies: dict[int, Any] = {}
    for node in nodes:
        operation = node._operation
        if isinstance(operation, Nonsmooth):
            bound, argument = Variable(node.shape), copies.get(id(node._args[0]), node._args[0])
            cones = operation.cones(bound, argument)
            result.cones += [(f"the argument of {operation.name}", cone) for cone in cones]
            result.bounds.append((bound, node))
            copies[id(node)] = operation.stand_in(bound)
        elif copies and any(id(arg) in copies for arg in node._args):
            args = [copies.get(id(arg), arg) for arg in node._args]
            copies[id(node)] = Expression(node.shape, operation, args, node._is_complex)
    result.objective = copies.get(id(objective), objective)
    result.constraints = [
        replace(item, expression=copies[id(item.expression)])
        if id(item.expression) in copies
        else item
        for item in constraints
    ]
    return result
