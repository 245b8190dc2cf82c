"""A problem as polynomial matrix inequalities in scalar variables, scaled to their bounds."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sdpfilter._core.problem.structure import Floats, Ints
from sdpfilter.branch_and_bound._atoms import Epigraph, Replacement, refusal
from sdpfilter.branch_and_bound._constants import ROUNDING
from sdpfilter.branch_and_bound._units import origin_and_units
from sdpfilter.expressions.compiler import CompiledProblem
from sdpfilter.expressions.expression import Constraint, Expression, as_expression
from sdpfilter.expressions.graph import in_order, leaves_in
from sdpfilter.expressions.lowering import Lowering
from sdpfilter.expressions.rows import real_parts
from sdpfilter.expressions.symbols import SymbolTable
from sdpfilter.expressions.terms import Terms


class Cone(NamedTuple):
    """A symmetric matrix of polynomials, by rows, that must be negative semidefinite."""

    terms: Terms
    order: int = 1

    @property
    def degree(self) -> int:
        return int(np.count_nonzero(self.terms.factors, axis=1).max(initial=0))

    def part(self, rows: Any) -> Cone:
        """A principal submatrix."""
        return Cone(
            self.terms.take(np.add.outer(np.multiply(rows, self.order), rows).ravel()), len(rows)
        )


class SmoothAtom(NamedTuple):
    """``side * (operation(argument) - value) <= 0``. Both are symbols, in their arrays' shapes."""

    operation: Any
    side: int
    value: Ints
    argument: Ints


@dataclass(frozen=True)
class Program:
    """Minimise `objective` subject to `cones` and `atoms`.

    Symbol 0 is the number 1. Symbol k stands for ``origin[k] + units[k] * y[k]``: first the entries
    of the user's x, which have `names`, and then the variables that bound atoms. The `positive`
    polynomials must prove to be so, or the atoms that they are named for are not convex. The first
    `assumed` cones come from the atoms, and so cannot show that.
    """

    objective: Terms
    cones: list[Cone]
    atoms: list[SmoothAtom]
    origin: Floats
    units: Floats
    names: list[str]
    objective_unit: float
    positive: list[tuple[str, Terms]]
    assumed: int


def _cones(constraint: Constraint, part: Expression, terms: Terms) -> Iterator[Cone]:
    order = 1
    if constraint.relation == "<<" and part.size > 1:
        order = math.isqrt(part.shape[1]) if constraint.is_stack else part.shape[0]
    ends = terms.entries.searchsorted(np.arange(0, part.size + 1, order**2))
    for first, last in itertools.pairwise(ends):
        own = terms.only(np.arange(first, last))
        own = own.moved(own.entries % order**2)
        if order > 1:
            own = Terms.total([own, own.transposed((order, order))]).scaled(0.5)
        if len(own.entries):
            yield from (
                Cone(own.scaled(sign), order)
                for sign in (1, -1)[: 1 + (constraint.relation == "==")]
            )


def _require_side(item: Epigraph, symbols: Ints, users: list[Cone]) -> None:
    """Else the variable could leave the atom's value, and no branching would close the gap."""
    for terms, order in users:
        own = terms.only(np.isin(terms.factors, symbols).any(axis=1))
        if own.factors[:, :-1].any():
            raise refusal(item.name, "it is multiplied by a variable")
        for symbol in np.unique(own.factors[:, -1]):
            matrix = item.side * own.only(own.factors[:, -1] == symbol).array((order, order))
            if np.linalg.eigvalsh(matrix)[0] < -ROUNDING * abs(matrix).max():
                curvature, goal = ("convex", "large") if item.side > 0 else ("concave", "small")
                raise refusal(item.name, f"it is {curvature}, and the problem may want it {goal}")


def _added_units(cones: list[Cone], is_open: Any) -> Floats:
    """For the symbols that are open: as large as the other terms of their first cone.

    Those in the same entry say most, since a block's rows may have units of their own.
    """
    units = np.where(is_open, np.nan, 1.0)
    while True:
        before = np.isnan(units).sum()
        for terms, order in cones:
            sizes = abs(terms.coefficients) * units[terms.factors].prod(axis=1)
            last, beside = terms.factors[:, -1], np.zeros(order**2)
            if np.isnan(sizes).any() and not np.isnan(sizes).all():
                np.fmax.at(beside, terms.entries, sizes)
                is_new, beside = np.isnan(units[last]), beside[terms.entries]
                for others in (np.full(len(sizes), np.nanmax(sizes)), beside):
                    is_set = is_new & (others > 0)
                    units[last[is_set]] = others[is_set] / abs(terms.coefficients[is_set])
        if np.isnan(units).sum() == before:
            return np.nan_to_num(units, nan=1.0)


def _names(variables: list[Any]) -> list[str]:
    return [
        f"{item.name or repr(item)}{[int(i) for i in np.unravel_index(entry, item.shape)] or ''}"
        for item in variables
        for entry in item._sources.entries
    ]


def _objective_unit(cost: Terms) -> float:
    """The least of its terms, but for those below a thousandth of the largest."""
    sizes = abs(cost.only(cost.factors.any(axis=1)).coefficients)
    return float(sizes[sizes > 1e-3 * sizes.max()].min()) if sizes.any() else 1.0


def program_of(statement: CompiledProblem, parameters: Any) -> Program:
    """With the parameters' values in its coefficients."""
    statement = statement.variant(parameters, None)
    values, n = statement._parameter_values(parameters), statement.n

    def value_of(item: Expression) -> Expression:
        return as_expression(statement.symbols.evaluate(item, np.zeros(n), values))

    objective, given = statement._simplified
    atoms = Replacement(value_of)
    objective, *roots = atoms.roots([objective, *(item.expression for item in given)])
    owned: list[tuple[Any, Constraint]] = [(e, c) for e in atoms.epigraphs for c in e.cones]
    owned += [(None, Constraint(root, c.relation, c.is_stack)) for root, c in zip(roots, given)]
    parts = [(owner, item, part) for owner, item in owned for part in real_parts(item)]
    roots = [objective, *(base for _, base in atoms.positive), *(part for _, _, part in parts)]
    nodes = in_order(roots)
    added = [e.value for e in atoms.epigraphs] + nodes
    added = [leaf for leaf in leaves_in(added) if leaf._token not in statement.symbols.starts]
    table = SymbolTable([*statement.variables, *added])
    origin, units = np.zeros(table.size), np.ones(table.size)
    is_open = np.arange(table.size) > 0
    origin[1 : 1 + n], units[1 : 1 + n], is_open[1 : 1 + n] = origin_and_units(statement, values)

    def terms_of(leaf: Any) -> Terms:
        """About the origin, so that far data cancel before they are multiplied."""
        if not leaf._is_unknown:
            return Terms.of_array(statement.symbols.evaluate(leaf, np.zeros(n), values))
        own = table.terms(leaf)
        symbols = own.factors[:, 0]
        offsets = Terms(own.entries, 0 * own.factors, own.coefficients * origin[symbols])
        return Terms.total([own.scaled(units[symbols]), offsets])

    def symbols_of(leaf: Any) -> Ints:
        return table.terms(leaf).factors.reshape(leaf.shape)

    cost, *lowered = (t.part(np.real) for t in Lowering(terms_of, 0, False).lower(nodes, roots))
    bases, lowered = lowered[: len(atoms.positive)], lowered[len(atoms.positive) :]
    cones = [
        (owner, cone)
        for (owner, item, part), terms in zip(parts, lowered)
        for cone in _cones(item, part, terms)
    ]
    for item in atoms.epigraphs:
        users = [Cone(cost), *(cone for owner, cone in cones if owner is not item)]
        _require_side(item, symbols_of(item.value), users)
    factors = _added_units([*(cone for _, cone in cones), Cone(cost)], is_open)

    def scaled(terms: Terms) -> Terms:
        return terms.scaled(factors[terms.factors].prod(axis=1))

    return Program(
        scaled(cost),
        [Cone(scaled(terms), order) for _, (terms, order) in cones],
        [
            SmoothAtom(e.operation, e.side, symbols_of(e.value), symbols_of(e.argument))
            for e in atoms.epigraphs
            if e.operation
        ],
        origin,
        units * factors,
        ["1", *_names(statement.variables)],
        _objective_unit(scaled(cost)),
        [
            (name, scaled(terms.take(np.array([entry]))))
            for (name, base), terms in zip(atoms.positive, bases)
            for entry in range(base.size)
        ],
        sum(owner is not None for owner, _ in cones),
    )
