"""Replaces each convex or concave atom by a variable that bounds it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sdpfilter.expressions import smooth
from sdpfilter.expressions.epigraphs import Nonsmooth
from sdpfilter.expressions.expression import Constraint, Expression
from sdpfilter.expressions.graph import in_order, leaves_in
from sdpfilter.expressions.leaves import Variable
from sdpfilter.expressions.operations import Bound
from sdpfilter.expressions.rewriting import rebuilt

# By name: 1 if convex and -1 if concave, and 1 if increasing.
_SHAPES = dict.fromkeys(("exp", "expm1", "logistic"), (1, 1)) | {"entr": (1, 0)}
_SHAPES |= dict.fromkeys(("log", "log1p", "log_det"), (-1, 1))


class Epigraph(NamedTuple):
    """`value` is at least a convex atom, or with `side` -1 at most a concave one.

    `cones` say so for a nonsmooth atom. A smooth one keeps its `operation`, on a new variable
    `argument` that `cones` tie to the one it had.
    """

    name: str
    side: int
    value: Variable
    cones: list[Constraint]
    operation: Any = None
    argument: Variable | None = None


def refusal(name: str, reason: str) -> ValueError:
    return ValueError(
        f"solve_globally cannot relax {name}: {reason}. It takes polynomials, and convex atoms "
        "where the problem wants them small or concave ones where it wants them large"
    )


def _shape(operation: Any) -> tuple[int, int]:
    """Its side, and 1 if it increases, -1 if it decreases, or 0."""
    if isinstance(operation, smooth.RealPower):
        power = operation.exponent
        return (1, -1) if power < 0 else (1, 1) if power > 1 else (-1, 1)
    if operation.name not in _SHAPES:
        raise refusal(operation.name, "it is neither convex nor concave")
    return _SHAPES[operation.name]


def _smooth_epigraph(node: Any, given: Expression) -> Epigraph:
    operation, (side, slope) = node._operation, _shape(node._operation)
    value, is_matrix = Variable(node.shape), operation.domain == smooth.DEFINITE
    argument = Variable(given.shape, symmetric=is_matrix)
    if is_matrix:
        cones = [Constraint(argument - given, "<<"), Constraint(-argument, "<<")]
    else:
        cones = [side * slope * (given - argument) <= 0 if slope else given == argument]
        cones += [argument >= operation.edge, given >= operation.edge] * bool(operation.domain)
        cones = cones[:2] if side * slope <= 0 else cones
    return Epigraph(operation.name, side, value, cones, operation, argument)


@dataclass
class Replacement:
    """Makes `epigraphs`, inner atoms first. `positive` are bases whose power is convex only so."""

    value_of: Any
    epigraphs: list[Epigraph] = field(default_factory=list)
    positive: list[tuple[str, Expression]] = field(default_factory=list)

    def roots(self, roots: list[Expression]) -> list[Expression]:
        copies = rebuilt(in_order(roots), self._replace)
        return [copies.get(id(root), root) for root in roots]

    def _replace(self, _: int, node: Any, args: list[Any]) -> Any:
        operation = node._operation
        if isinstance(operation, Bound):  # the problem has its cones already
            return args[0]
        if operation is None or operation.is_polynomial:
            return None
        if not any(leaf._is_unknown for leaf in leaves_in(in_order(args))):
            return self.value_of(node)
        if isinstance(operation, Nonsmooth):
            value = Variable(node.size if node.shape else ())
            cones = operation.cones(value, operation.by_rows(args[0]))
            self.epigraphs.append(Epigraph(operation.name, operation.side, value, cones))
        else:
            self.epigraphs.append(_smooth_epigraph(node, args[0]))
            if operation.domain == smooth.NONZERO:
                self.positive.append((operation.name, args[0]))
        return self.epigraphs[-1].value.reshape(node.shape)
