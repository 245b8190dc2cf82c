"""Rewrites a problem's graph into one that the core can evaluate."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sdpfilter.expressions import operations
from sdpfilter.expressions.atoms import squared_moduli
from sdpfilter.expressions.epigraphs import Abs, Nonsmooth, RowNorms
from sdpfilter.expressions.expression import Constraint, Expression, rearranged
from sdpfilter.expressions.graph import in_order
from sdpfilter.expressions.leaves import Variable
from sdpfilter.expressions.smooth import ParameterPower

Use = tuple[int, int]  # of a nonsmooth atom: its group of roots, and its place among their nodes


def rebuilt(
    nodes: Sequence[Any], replacement: Callable[[int, Any, list[Any]], Expression | None]
) -> dict[int, Expression]:
    """By id, a copy of each node that `replacement` changes, or that depends on such a node.

    `replacement` gets a node's place, the node, and its arguments as they are by then.
    """
    copies: dict[int, Expression] = {}
    for place, node in enumerate(nodes):
        args = [copies.get(id(arg), arg) for arg in node._args] if copies else node._args
        if (new := replacement(place, node, args)) is not None:
            copies[id(node)] = new
        elif copies and any(id(arg) in copies for arg in node._args):
            copies[id(node)] = Expression(node.shape, node._operation, args, node._is_complex)
    return copies


def simplified(nodes: Sequence[Any], exponents: Iterable[Any]) -> dict[int, Expression]:
    """With each exponent that is a parameter at its value, and even powers of norms smooth."""
    remaining = iter(exponents)

    def replacement(_: int, node: Any, args: list[Any]) -> Expression | None:
        if isinstance(node._operation, ParameterPower):
            new = args[0] ** np.reshape(next(remaining), args[1].shape)
            smooth = _smooth_power(new._operation, new._args)
            return new if smooth is None else smooth
        return _smooth_power(node._operation, args)

    return rebuilt(nodes, replacement)


def _smooth_power(operation: Any, args: Sequence[Any]) -> Any:
    if not isinstance(operation, operations.WholePower) or operation.exponent % 2:
        return None
    base = args[0]._args[0] if isinstance(args[0]._operation, operations.Reshape) else args[0]
    if not isinstance(base._operation, (Abs, RowNorms)):
        return None
    squares = squared_moduli(base._operation.by_rows(base._args[0])).sum(1)
    return squares.reshape(args[0].shape) ** (operation.exponent // 2)


class Plan(NamedTuple):
    """Which entries of the nonsmooth atoms the core evaluates. A variable bounds each other one.

    An atom may be wanted small in one constraint and large in another. So the roots can fall into
    `groups`, each with copies of its own. It is plain data, which a result's state can hold.
    """

    groups: tuple[int, ...] = ()
    exact: tuple[tuple[Use, tuple[int, ...]], ...] = ()

    def with_exact(self, more: dict[Use, Any]) -> Plan:
        exact = dict(self.exact)
        for use, entries in more.items():
            exact[use] = tuple(sorted({*exact.get(use, ()), *entries.tolist()}))
        return Plan(self.groups, tuple(sorted(exact.items())))


class StandIn(NamedTuple):
    """`variable` bounds these `entries` of `atom`."""

    use: Use
    atom: Any
    entries: Any
    variable: Variable
    bound: operations.Bound


@dataclass
class Smoothed:
    """`cones` pairs each added constraint with a name for messages."""

    roots: list[Expression]
    cones: list[tuple[str, Constraint]] = field(default_factory=list)
    stand_ins: list[StandIn] = field(default_factory=list)

    def _replacement(self, use: Use, node: Any, argument: Expression, exact: Any) -> Expression:
        atom, count = node._operation, node.size
        rows = atom.by_rows(argument)
        if len(exact) == count:
            return atom.exact(rows).reshape(node.shape)  # type: ignore[no-any-return]
        entries = np.setdiff1d(np.arange(count), exact) if exact else np.arange(count)
        variable = Variable(len(entries) if exact or node.shape else ())
        cones = atom.cones(variable, rows[entries] if exact else rows)
        if atom.side < 0 and atom.is_nonnegative:  # or else its square could grow as it falls
            cones.append(variable >= 0)
        self.cones += [(f"the argument of {atom.name}", cone) for cone in cones]
        bound = operations.Bound(atom.side, atom.is_nonnegative, atom.name)
        self.stand_ins.append(StandIn(use, node, entries, variable, bound))
        value = Expression(variable.shape, bound, [variable])
        if exact:
            order = np.argsort(np.append(entries, exact))
            value = rearranged(
                lambda n: np.hstack(n)[order], [value, atom.exact(rows[list(exact)])]
            )
        return value.reshape(node.shape)


def smoothed(roots: Sequence[Expression], plan: Plan) -> Smoothed:
    """With each nonsmooth atom in the form that the plan gives it."""
    result, exact = Smoothed(list(roots)), dict(plan.exact)
    groups = plan.groups or (0,) * len(roots)
    for group in sorted(set(groups)):

        def replacement(place: int, node: Any, args: list[Any], group: int = group) -> Any:
            if not isinstance(node._operation, Nonsmooth):
                return None
            return result._replacement((group, place), node, args[0], exact.get((group, place), ()))

        members = [index for index, own in enumerate(groups) if own == group]
        copies = rebuilt(in_order(roots[index] for index in members), replacement)
        for index in members:
            result.roots[index] = copies.get(id(roots[index]), roots[index])
    return result
