"""Finds a start inside the atoms' domains, by solving smaller problems of the same kind."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.expressions.atoms import sum_squares
from sdpfilter.expressions.expression import Constraint, Expression
from sdpfilter.expressions.leaves import Variable
from sdpfilter.expressions.smooth import DEFINITE, NONSINGULAR, NONZERO, POSITIVE

PROXIMITY = 1e-3  # weight of the distance from the start, beside a margin of up to 1

# From an objective, constraints, one more variable and x: the solution, with that variable last.
Solve = Callable[[Expression, list[Constraint], Variable, Floats], Floats]


class Domains:
    """The atoms of a problem that are not defined everywhere, from the innermost outward."""

    def __init__(self, nodes: Sequence[Any], constraints: Sequence[Constraint]) -> None:
        depths: dict[int, int] = {}
        self.levels: list[list[Expression]] = []
        for node in nodes if any(getattr(n._operation, "domain", 0) for n in nodes) else ():
            depth = max((depths[id(arg)] for arg in node._args), default=0)
            if getattr(node._operation, "domain", 0):
                self.levels += [[]] * (depth == len(self.levels))
                self.levels[depth].append(node)
                depth += 1
            depths[id(node)] = depth
        self.constraints = [(depths[id(item.expression)], item) for item in constraints if depths]

    def walls(self) -> list[Constraint]:
        atoms: list[Any] = [atom for level in self.levels for atom in level]
        return [atom._args[0] >= 0 for atom in atoms if atom._operation.needs_wall]

    def enter(
        self,
        x: Floats,
        variables: Sequence[Variable],
        value: Callable[[Any, Floats], Any],
        solve: Solve,
    ) -> Floats:
        """x itself if it will do. Else a point near it, which meets the constraints if it can."""
        for depth, atoms in enumerate(self.levels):
            known = [item for level, item in self.constraints if level <= depth]
            outside = [atom for atom in atoms if not _is_inside(atom, value(atom._args[0], x))]
            # The constraints say on which side of a pole to be, and no step crosses one.
            has_pole = any(_domain(atom) in (NONZERO, NONSINGULAR) for atom in atoms)
            if not outside and (
                not has_pole or all(_holds(c, value(c.expression, x)) for c in known)
            ):
                continue
            margin = Variable()
            moves = sum(sum_squares(item - value(item, x)) for item in variables)
            objective = PROXIMITY / max(1.0, float(x @ x)) * moves - margin
            every = [atom for level in self.levels[: depth + 1] for atom in level]
            for sign, given in ((0, known), (1, known), (-1, known), (0, []))[
                :: 1 if has_pole else 3
            ]:
                margins = [_with_margin(a, value(a._args[0], x), sign, margin) for a in every]
                found = solve(objective, [*given, *margins, margin <= 1], margin, x)[:-1]
                if all(
                    _is_inside(atom, value(atom._args[0], found), 1e-7) for atom in every
                ) and all(_holds(item, value(item.expression, found)) for item in given):
                    x = found
                    break
            else:
                if outside:
                    name = outside[0]._operation.name  # type: ignore[union-attr]
                    raise ValueError(f"no start was found inside the domain of {name}; give x0")
        return x


def _domain(atom: Any) -> int:
    return int(atom._operation.domain)


def _is_inside(atom: Expression, argument: Any, margin: float = 0) -> bool:
    if not np.isfinite(argument).all():
        return False
    if _domain(atom) == NONSINGULAR:
        values = np.linalg.svd(argument, compute_uv=False)
        return bool(values[-1] > max(1e-14 * values[0], margin))
    if _domain(atom) == DEFINITE:
        return bool(np.linalg.eigvalsh(argument)[0] > margin)
    return bool(np.all((argument if _domain(atom) == POSITIVE else np.abs(argument)) > margin))


def _holds(constraint: Constraint, value: Any) -> bool:
    if constraint.relation == "<<":
        order = int(np.sqrt(value.shape[1])) if constraint.is_stack else len(value)
        value = np.linalg.eigvalsh(value.reshape(-1, order, order))
    return bool(np.all((np.abs(value) if constraint.relation == "==" else value) <= 1e-5))


def _with_margin(atom: Expression, now: Any, sign: int, margin: Variable) -> Constraint:
    """A `sign` of 0 keeps to the side of a pole that the argument is on now."""
    argument = atom._args[0]
    if _domain(atom) in (POSITIVE, NONZERO):
        side = 1 if _domain(atom) == POSITIVE else sign or np.where(now < 0, -1, 1)
        return margin - argument * side <= 0
    side = 1 if _domain(atom) == DEFINITE else sign or (-1 if np.trace(now) < 0 else 1)
    return Constraint(margin * np.eye(len(now)) - side * (argument + argument.T) / 2, "<<")
