"""Finds a start inside the atoms' domains, by solving smaller problems of the same kind."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter._statement import OutsideDomain
from sdpfilter.expressions.atoms import sum_squares
from sdpfilter.expressions.domains import LARGEST_EXPONENT, Domain, Domains
from sdpfilter.expressions.expression import Constraint, Expression
from sdpfilter.expressions.graph import degree_of, in_order, leaves_in
from sdpfilter.expressions.leaves import Variable
from sdpfilter.expressions.smooth import DEFINITE, NONZERO, POSITIVE, eigenvalues

PROXIMITY = 1e-3  # weight of the distance from the start, beside a margin of up to 1
LEAST_MARGIN, NEARLY = 1e-7, 1e-5  # of an argument's size, and of a constraint's
HAIR = 1e-12  # units from an edge, within which a start is on it
GENERIC_STARTS = 3


class Found(NamedTuple):
    x: Floats
    margin: float
    is_feasible: bool
    is_solved: bool
    is_linear: bool


@dataclass
class DomainSearch:
    """Distances and margins are measured in `sizes`, the units of the `variables`.

    `value` evaluates an expression at an x. `solve` takes an objective, constraints, the margin's
    variable and a start.
    """

    variables: Sequence[Variable]
    sizes: Floats
    value: Callable[[Any, Floats], Any]
    solve: Callable[[Expression, list[Constraint], Variable, Floats], Found]

    def enter(self, domains: Domains, x: Floats) -> Floats:
        """x itself if it will do. Else a point near it, which meets the constraints if it can."""
        for depth, level in enumerate(domains.levels):
            known = [item for needs, item in domains.constraints if needs <= depth]
            outside = [domain for domain in level if not self.is_inside(domain, x)]
            stuck = outside or [domain for domain in level if self._is_on_edge(domain, x)]
            # The constraints say on which side of a pole to be, and no step crosses one.
            has_pole = any(domain.has_pole for domain in level)
            if not stuck and (not has_pole or all(self._holds(item, x) for item in known)):
                continue
            every = [domain for inner in domains.levels[: depth + 1] for domain in inner]
            failures = []
            for start in self._starts(stuck, x):
                try:
                    x = self._search(every, known, has_pole, start)
                    break
                except OutsideDomain as failure:
                    if failure.is_empty:
                        raise
                    failures.append(failure)
            else:
                if outside:
                    is_final = any(failure.is_final for failure in failures)
                    raise OutsideDomain(outside[0].name, x, is_final, is_empty=False)
        return x

    def is_inside(self, domain: Domain, x: Floats) -> bool:
        if domain.contains(self.value(domain.argument, x)):
            return True
        return domain.contains(self.value(self._scaled(domain, x), x))

    def _is_on_edge(self, domain: Domain, x: Floats) -> bool:
        """As after a solve that ended there. Steps from it would be too short to count."""
        if domain.kind != POSITIVE or not domain.atom._operation.domain:
            return False
        now = self.value(domain.argument, x)
        return bool(np.any(abs(self._beside(domain.argument, x, HAIR) - now) > now))

    def _beside(self, item: Expression, x: Floats, units: float) -> Any:
        """The value after each variable has moved by about so many of its units."""
        return self.value(item, x + units * self.sizes * np.linspace(0.5, 1, len(x)))

    @np.errstate(all="ignore")
    def _size_of(self, item: Expression, x: Floats) -> Any:
        """Per entry: its value, or its change when x moves by about a unit."""
        now = self.value(item, x)
        change = self._beside(item, x, 1) - now
        return np.nan_to_num(np.fmax(abs(now), abs(change)), posinf=0)

    def _holds(self, item: Constraint, x: Floats) -> bool:
        if not item.expression.size:
            return True
        excess = _excess(item, self.value(item.expression, x))
        return bool(excess <= NEARLY * self._size_of(item.expression, x).max())

    def _scaled(self, domain: Domain, x: Floats) -> Expression:
        """The argument at a size of about one, and in the domain just where it was."""
        operation, argument = domain.atom._operation, domain.argument
        if not operation.domain:
            return argument / LARGEST_EXPONENT
        sizes = self._size_of(argument, x)
        if domain.kind in (POSITIVE, NONZERO):
            # An entry that is always zero is no obstacle to an atom that has a value there.
            return argument / np.where(sizes > 0, sizes, 1) + operation.is_closed * (sizes == 0)
        roots = np.sqrt(np.where(sizes.diagonal() > 0, sizes.diagonal(), sizes.max() or 1))
        return argument / np.outer(roots, roots)

    def _starts(self, outside: list[Domain], x: Floats) -> Iterator[Floats]:
        """Of the search. At zero a product has no slope, so there it starts in general position."""
        nodes = in_order([domain.argument for domain in outside])
        tokens = {leaf._token for leaf in leaves_in(nodes)}
        flags = [(item._token in tokens, item._is_self_adjoint) for item in self.variables]
        is_involved, is_definite = np.repeat(flags, [v._count for v in self.variables], axis=0).T
        random, is_zero = np.random.default_rng(0), is_involved & ~is_definite & (x == 0)
        is_curved = degree_of(nodes, lambda leaf: leaf._is_unknown) > 1
        yield x + is_curved * is_zero * self.sizes * random.uniform(0.5, 1, len(x))
        for _ in range(GENERIC_STARTS * bool(is_involved.any())):
            yield x + is_involved * self.sizes * random.uniform(-1, 1, len(x))

    def _search(
        self, domains: list[Domain], known: list[Constraint], has_pole: bool, x: Floats
    ) -> Floats:
        """The widest margin near x: with the constraints, then without, then anywhere."""
        margin, value = Variable(), self.value
        moves = sum(
            sum_squares((v - value(v, x)) / abs(value(v, self.sizes))) for v in self.variables
        )
        near = PROXIMITY / max(1.0, float(np.sum((x / self.sizes) ** 2))) * moves - margin
        scaled = [(domain, self._scaled(domain, x)) for domain in domains]
        attempts = [(side, known, near) for side in ((0, 1, -1) if has_pole else (0,))]
        attempts += [(0, [], near)] * bool(known) + [(0, [], -margin)]
        for side, given, objective in attempts:
            margins = [_with_margin(d.kind, arg, value(arg, x), side, margin) for d, arg in scaled]
            found = self.solve(objective, [*given, *margins, margin <= 1], margin, x)
            if (found.is_feasible or not given) and all(
                domain.contains(value(arg, found.x), LEAST_MARGIN) for domain, arg in scaled
            ):
                return found.x
        if all(self.is_inside(domain, x) for domain in domains):
            return x
        edges = [domain for domain in domains if domain.kind in (POSITIVE, DEFINITE)]
        is_closed = any(domain.atom._operation.is_closed for domain in edges)
        is_short = found.margin < (-LEAST_MARGIN if is_closed else LEAST_MARGIN)
        is_final = found.is_solved and is_short and len(edges) == len(domains)
        culprits = [d for d, arg in scaled if not d.contains(value(arg, found.x), NEARLY)]
        name = (culprits or domains)[0].name
        raise OutsideDomain(name, found.x, is_final, is_empty=is_final and found.is_linear)


def _excess(constraint: Constraint, value: Any) -> float:
    if constraint.relation == "<<":
        order = int(np.sqrt(value.shape[1])) if constraint.is_stack else len(value)
        value = [eigenvalues(matrix) for matrix in value.reshape(-1, order, order)]
    return float(np.max(np.abs(value) if constraint.relation == "==" else value))


def _with_margin(
    kind: int, argument: Expression, now: Any, side: int, margin: Variable
) -> Constraint:
    """A `side` of 0 keeps to the side of a pole that the argument is on now."""
    if kind in (POSITIVE, NONZERO):
        signs = 1 if kind == POSITIVE else side or np.where(now < 0, -1, 1)
        return margin - argument * signs <= 0
    sign = 1 if kind == DEFINITE else side or (-1 if np.trace(now) < 0 else 1)
    return Constraint(margin * np.eye(len(now)) - sign * (argument + argument.T) / 2, "<<")
