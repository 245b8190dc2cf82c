"""Finds a start inside the atoms' domains, by solving smaller problems of the same kind."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.expressions import operations
from sdpfilter.expressions.atoms import sum_squares
from sdpfilter.expressions.expression import Constraint, Expression
from sdpfilter.expressions.leaves import Variable
from sdpfilter.expressions.smooth import DEFINITE, EXP, NONSINGULAR, NONZERO, POSITIVE, SOFTPLUS

PROXIMITY = 1e-3  # weight of the distance from the start, beside a margin of up to 1
LEAST_MARGIN, NEARLY = 1e-7, 1e-5  # of an argument's size, and of a constraint's

_KEEP_SIGNS = (operations.Add, operations.Multiply, operations.MatMul, operations._Moving)

# From an objective, constraints, one more variable and x: the solution, with that variable last,
# and whether it is feasible.
Solve = Callable[[Expression, list[Constraint], Variable, Floats], tuple[Floats, bool]]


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
        sizes: Floats,
        variables: Sequence[Variable],
        value: Callable[[Any, Floats], Any],
        solve: Solve,
    ) -> Floats:
        """x itself if it will do. Else a point near it, which meets the constraints if it can.

        `sizes` are the variables' units. Distances and margins are measured in them.
        """

        @np.errstate(all="ignore")
        def size_of(item: Expression) -> Any:
            """Per entry: its value, or its change when x moves by about a unit."""
            now = value(item, x)
            change = value(item, x + sizes * np.linspace(0.5, 1, len(x))) - now
            return np.nan_to_num(np.fmax(abs(now), abs(change)), posinf=0)

        def holds(item: Constraint) -> bool:
            return (
                _excess(item, value(item.expression, x)) <= NEARLY * size_of(item.expression).max()
            )

        for depth, atoms in enumerate(self.levels):
            known = [item for level, item in self.constraints if level <= depth]
            outside = [atom for atom in atoms if not _is_inside(atom, value(atom._args[0], x))]
            # The constraints say on which side of a pole to be, and no step crosses one.
            has_pole = any(map(_has_pole, atoms))
            if not outside and (not has_pole or all(map(holds, known))):
                continue
            margin = Variable()
            moves = sum(sum_squares((v - value(v, x)) / abs(value(v, sizes))) for v in variables)
            objective = PROXIMITY / max(1.0, float(np.sum((x / sizes) ** 2))) * moves - margin
            every = [
                (atom, atom._args[0] / _entry_units(atom, size_of(atom._args[0])))
                for level in self.levels[: depth + 1]
                for atom in level
            ]
            for sign, given in ((0, known), (1, known), (-1, known), (0, []))[
                :: 1 if has_pole else 3
            ]:
                margins = [_with_margin(a, arg, value(arg, x), sign, margin) for a, arg in every]
                found, is_feasible = solve(objective, [*given, *margins, margin <= 1], margin, x)
                if (is_feasible or not given) and all(
                    _is_inside(atom, value(arg, found[:-1]), LEAST_MARGIN) for atom, arg in every
                ):
                    x = found[:-1]
                    break
            else:
                if outside:
                    name = outside[0]._operation.name  # type: ignore[union-attr]
                    raise ValueError(
                        f"no start was found inside the domain of {name}; give x0, or raise "
                        "time_limit or maxiter if you set them"
                    )
        return x


def _entry_units(atom: Expression, sizes: Any) -> Any:
    """Positive divisors for an atom's argument, which keep it in or out of the domain."""
    if _domain(atom) in (POSITIVE, NONZERO):
        return np.where(sizes > 0, sizes, 1)
    roots = np.sqrt(np.where(sizes.diagonal() > 0, sizes.diagonal(), sizes.max() or 1))
    return np.outer(roots, roots)


def _has_pole(atom: Expression) -> bool:
    return _domain(atom) == NONSINGULAR or (_domain(atom) == NONZERO and _sign(atom._args[0]) < 1)


def _sign(node: Any, depth: int = 20) -> int:
    """1 if every entry is plainly positive, as in exp(x) + 1; 0 if none is negative; else -1."""
    operation = node._operation
    if node._is_complex or operation is None or not depth:
        return -1
    if isinstance(operation, operations.Constant):
        return int(np.sign(operation.array.min()))
    if operation is EXP or operation is SOFTPLUS:
        return 1
    if isinstance(operation, operations.WholePower) and operation.exponent % 2 == 0:
        return 0
    if not isinstance(operation, _KEEP_SIGNS):
        return -1
    signs = [_sign(arg, depth - 1) for arg in node._args]
    return max(signs) if isinstance(operation, operations.Add) and min(signs) >= 0 else min(signs)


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


def _excess(constraint: Constraint, value: Any) -> float:
    if constraint.relation == "<<":
        order = int(np.sqrt(value.shape[1])) if constraint.is_stack else len(value)
        value = np.linalg.eigvalsh(value.reshape(-1, order, order))
    return float(np.max(np.abs(value) if constraint.relation == "==" else value))


def _with_margin(
    atom: Expression, argument: Expression, now: Any, sign: int, margin: Variable
) -> Constraint:
    """A `sign` of 0 keeps to the side of a pole that the argument is on now."""
    if _domain(atom) in (POSITIVE, NONZERO):
        side = 1 if _domain(atom) == POSITIVE else sign or np.where(now < 0, -1, 1)
        return margin - argument * side <= 0
    side = 1 if _domain(atom) == DEFINITE else sign or (-1 if np.trace(now) < 0 else 1)
    return Constraint(margin * np.eye(len(now)) - side * (argument + argument.T) / 2, "<<")
