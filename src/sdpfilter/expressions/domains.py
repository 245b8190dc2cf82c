"""The domains of a problem's atoms."""

from __future__ import annotations

from collections.abc import Container, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdpfilter.expressions.expression import Constraint, Expression
from sdpfilter.expressions.signs import sign_of
from sdpfilter.expressions.smooth import (
    DEFINITE,
    NONSINGULAR,
    NONZERO,
    POSITIVE,
    eigenvalues,
    singular_values,
)

LARGEST_EXPONENT = 300.0  # beyond which the square of an exponential nearly overflows


@dataclass(eq=False)
class Domain:
    """`atom` has a value where `argument` is of this `kind`, one of those in `smooth`."""

    atom: Any
    kind: int
    argument: Expression

    @classmethod
    def of(cls, atom: Any) -> Domain:
        operation, argument = atom._operation, atom._args[0]
        if not operation.domain:
            return cls(atom, POSITIVE, LARGEST_EXPONENT - argument)
        edge = operation.edge
        return cls(atom, operation.domain, argument - edge if edge else argument)

    @property
    def name(self) -> str:
        return f"the domain of {self.atom._operation.name}"

    @property
    def has_pole(self) -> bool:
        return self.kind == NONSINGULAR or (self.kind == NONZERO and sign_of(self.argument) < 1)

    def contains(self, value: Any, margin: float = 0) -> bool:
        if not np.isfinite(value).all():
            return False
        if self.kind == NONSINGULAR:
            values = singular_values(value)
            return bool(values[-1] > max(1e-14 * values[0], margin))
        if self.kind == DEFINITE:
            return bool(eigenvalues(value)[0] > margin)
        return bool(np.all((value if self.kind == POSITIVE else np.abs(value)) > margin))

    def wall(self) -> Constraint | None:
        """The domain with its edge, unless it is all but a pole, or plainly holds."""
        if self.kind == DEFINITE:
            return Constraint(-self.argument, "<<")
        is_needed = self.kind == POSITIVE and sign_of(self.argument) < 0
        return Constraint(-self.argument, "<=") if is_needed else None


class Domains:
    """Those of the atoms among `nodes` that are not defined everywhere, the innermost first.

    `overflowing` holds the ids of exponentials, which count as defined only where they are finite.
    Each constraint stands with the number of levels that must hold before it has a value.
    """

    def __init__(
        self,
        nodes: Sequence[Any],
        constraints: Sequence[Constraint] = (),
        overflowing: Container[int] = (),
    ) -> None:
        self.levels: list[list[Domain]] = []
        depths: dict[int, int] = {}
        limited = {
            id(node)
            for node in nodes
            if getattr(node._operation, "domain", 0) or id(node) in overflowing
        }
        for node in nodes if limited else ():
            depth = max((depths[id(arg)] for arg in node._args), default=0)
            if id(node) in limited and node.size:
                self.levels += [[]] * (depth == len(self.levels))
                self.levels[depth].append(Domain.of(node))
                depth += 1
            depths[id(node)] = depth
        self.every = [domain for level in self.levels for domain in level]
        self.constraints = [(depths[id(item.expression)], item) for item in constraints if depths]
