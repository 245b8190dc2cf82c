"""Lowers an objective and constraints into one program, with the rows in the core's order."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import (
    HessianShape,
    Structure,
    linear_variables,
    packed_entries,
    packed_position,
)
from sdpfilter.expressions.domains import Domains
from sdpfilter.expressions.epigraphs import Nonsmooth
from sdpfilter.expressions.expression import Constraint, Expression
from sdpfilter.expressions.graph import in_order, leaves_in
from sdpfilter.expressions.leaves import Parameter, Variable
from sdpfilter.expressions.lowering import Lowering
from sdpfilter.expressions.polarity import Polarity
from sdpfilter.expressions.powers import may_split
from sdpfilter.expressions.program import Program
from sdpfilter.expressions.rewriting import Plan, Smoothed, StandIn, Use, smoothed
from sdpfilter.expressions.rows import (
    BLOCK,
    EQUALITY,
    INEQUALITY,
    Rows,
    real_parts,
    without_rounding,
)
from sdpfilter.expressions.symbols import SymbolTable
from sdpfilter.expressions.terms import Terms
from sdpfilter.expressions.walls import Walls


class Assembly:
    """The core's x is the user's `variables`, and then those that we add.

    Attributes
    ----------
    plan
        The one given, but with every entry exact that the problem pushes away from its bound.
    walls
        Each domain with an edge and its constraint, by their place after the user's constraints.
    wall_entries
        By the same places: the entries that have rows, for a domain that holds entry by entry.
    unsure
        The stand-ins that may end away from their atoms' values, each with a mask of its entries.
    assumed
        The places, among the parameters' values, of weights that must not be negative.
    refused
        The bounds with no exact form that the problem may push the wrong way.
    """

    def __init__(
        self,
        objective: Expression,
        constraints: Sequence[Constraint],
        nodes: list[Any],
        variables: Sequence[Variable],
        parameters: Sequence[Parameter],
        plan: Plan,
        with_walls: bool = True,
    ) -> None:
        self.domains, self.plan = Domains(nodes, constraints), plan
        walls = [
            (d, wall) for d in self.domains.every if with_walls and (wall := d.wall()) is not None
        ]
        self._stated = [(f"constraints[{k}]", item) for k, item in enumerate(constraints)]
        self.walls = {len(constraints) + k: pair for k, pair in enumerate(walls)}
        self.wall_entries: dict[int, Any] = {}
        self._edges: dict[int, Any] = {}  # per inequality: the entries at which a domain ends
        self._stated += [(domain.name, wall) for domain, wall in walls]
        roots = [*(item.expression for _, item in self._stated), objective]
        self.has_kinks = any(isinstance(node._operation, Nonsmooth) for node in nodes)
        self.unsure: list[tuple[StandIn, Any]] = []
        self.assumed, self.refused = np.zeros(0, int), list[Any]()
        while True:
            smooth = smoothed(roots, self.plan) if self.has_kinks else Smoothed(roots)
            lowering = self._lower(smooth, variables, parameters)
            if not lowering.bounds or not self._revise_plan(lowering):
                break
        self.has_walls = any(k in self.walls for k, _, _ in self.rows)
        rows, inputs = sum(len(item.kept) for _, _, item in self.rows), self.table.size
        self.program = Program(lowering.recipes(), self.n, inputs, lowering.size, rows)

    def _lower(
        self, smooth: Smoothed, variables: Sequence[Variable], parameters: Sequence[Parameter]
    ) -> Lowering:
        named = [
            (name, item if item.expression is root else replace(item, expression=root))
            for (name, item), root in zip(self._stated, smooth.roots)
        ] + smooth.cones
        parts = [(k, part) for k, (_, item) in enumerate(named) for part in real_parts(item)]
        roots = [*(part for _, part in parts), smooth.roots[-1]]
        nodes, self.stand_ins = in_order(roots), smooth.stand_ins
        known = {leaf._token for leaf in (*variables, *parameters)}
        added = [leaf for leaf in leaves_in(nodes) if leaf._token not in known]
        self.unknowns = [*variables, *added]
        self.n = sum(variable._count for variable in self.unknowns)
        self.table = SymbolTable([*self.unknowns, *parameters])
        self.smooth_domains = Domains(nodes if self.stand_ins else ())

        lowering = Lowering(self.table.terms, self.table.size)
        *lowered, cost = lowering.lower(nodes, roots)
        pieces = [(k, part, terms) for (k, part), terms in zip(parts, lowered)]
        self._drop_rounding(pieces, parameters, lowering.size)
        if self.walls:
            pieces = self._without_idle_walls(pieces, named, cost, lowering)
        made = [
            (k, *Rows.of(named[k][1], part, terms, self.table.size, named[k][0]))
            for k, part, terms in pieces
        ]
        placed, count = [], 0
        for _, rows, terms in sorted(made, key=lambda item: item[1].cone):
            placed.append(terms.moved(terms.entries + count))
            rows.start, count = count, count + len(rows.kept)
        self.rows = [(k, named[k][0], rows) for k, rows, _ in made]
        self._first_row = lowering.define(
            Terms.joined([*placed, cost.moved(cost.entries + count)]), count + 1
        )
        return lowering

    def _drop_rounding(self, pieces: list[Any], parameters: Sequence[Any], size: int) -> None:
        """From the complex equations, which have two pieces each."""
        seconds = [i for i in range(1, len(pieces)) if pieces[i][0] == pieces[i - 1][0]]
        families = np.arange(size if seconds else 0)
        for leaf in (*self.unknowns, *parameters) if seconds else ():
            span = self.table.span(leaf)
            families[1:][span] = 1 + span.start
        for i in seconds:
            parts = without_rounding(pieces[i - 1][2], pieces[i][2], families)
            pieces[i - 1 : i + 1] = [
                (*old[:2], new) for old, new in zip(pieces[i - 1 : i + 1], parts)
            ]

    def _without_idle_walls(
        self, pieces: list[Any], named: list[Any], cost: Terms, lowering: Lowering
    ) -> list[Any]:
        stated = [t for k, _, t in pieces if k not in self.walls and named[k][1].relation == "<="]
        walls, kept = Walls(cost, stated, self.n, lowering.size), []
        for k, part, terms in pieces:
            first = lowering.barriers.get(id(self.walls[k][0].atom)) if k in self.walls else None
            if k in self.walls and named[k][1].relation == "<=":
                if len(entries := walls.needed(terms, first, part.size)):
                    self.wall_entries[k] = entries
                    kept.append((k, part.reshape(-1)[entries], terms.take(entries)))
            elif k not in self.walls or (
                terms.factors.any() and not walls.is_held_off(first, 1).all()
            ):
                kept.append((k, part, terms))
        self._edges = {
            k: np.arange(part.size) if k in self.walls else walls.stated_edges(terms)
            for k, part, terms in kept
            if named[k][1].relation == "<="
        }
        return kept

    def _revise_plan(self, lowering: Lowering) -> bool:
        """Returns whether it changed."""
        owners = np.full(lowering.size - self._first_row, len(self._stated))  # the objective's
        is_capped = np.ones(len(owners), bool)
        for k, _, rows in self.rows:
            owners[rows.span] = k if k < len(self._stated) else len(self._stated) + 1
            is_capped[rows.span] = (
                rows.is_diagonal() if rows.cone == BLOCK else rows.cone == INEQUALITY
            )
        parameters = slice(1 + self.n, self.table.size)
        symbols = np.arange(self._first_row, lowering.size)
        polarity = Polarity(lowering, parameters, symbols, is_capped)
        is_doubtful = polarity.is_wrong | polarity.is_unsure
        if is_doubtful.any() and not self.plan.groups:
            groups = np.zeros(len(self._stated) + 2, int)
            np.bitwise_or.at(groups, owners, polarity.pushes())
            self.plan = Plan(tuple(np.maximum(groups[:-1], 1).tolist()))
            return True
        spans = {id(bound): span for span, bound in lowering.bounds}
        used = [(item, spans.pop(id(item.bound), None)) for item in self.stand_ins]
        used = [(item, span) for item, span in used if span is not None]
        wrong = [(item, polarity.is_wrong[span]) for item, span in used]
        if exact := outermost([pair for pair in wrong if pair[1].any()]):
            self.plan = self.plan.with_exact(exact)
            return True
        unsure = [(item, polarity.is_unsure[span]) for item, span in used]
        self.unsure = [pair for pair in unsure if pair[1].any()]
        self.assumed = polarity.assumed - parameters.start
        self.refused = [
            b for span, b in lowering.bounds if id(b) in spans and is_doubtful[span].any()
        ]
        return False

    def _count(self, cone: int) -> int:
        return sum(len(rows.kept) for _, _, rows in self.rows if rows.cone == cone)

    def structure(self, dense_hessian: bool) -> Structure:
        n, program = self.n, self.program
        families = np.arange(n)
        diagonals = np.column_stack([families, families])
        is_symmetric = np.zeros(n, bool)
        for variable in self.unknowns:
            span = self.table.span(variable)
            if variable.ndim == 2:
                families[span] = span.start
            if variable._is_self_adjoint:
                is_symmetric[span] = True
                ends = np.column_stack(packed_entries(variable.shape[0])[:2])
                real = slice(span.start, span.start + len(ends))
                diagonals[real] = span.start + packed_position(variable.shape[0], ends, ends)
                families[real.stop : span.stop] = real.stop  # the imaginary part is skew
        hessian = (
            HessianShape.dense(n) if dense_hessian else HessianShape.of(n, *program.hessian_entries)
        )
        is_linear = linear_variables(is_symmetric, *program.hessian_entries)
        equalities, inequalities = self._count(EQUALITY), self._count(INEQUALITY)
        # Beside a symmetric unknown in a product, powers are the convex terms of a cost or a form.
        first, second = program.hessian_entries
        has_certificate = (is_symmetric[first] != is_symmetric[second]).any()
        return Structure(
            n,
            equalities,
            inequalities,
            [order for _, _, rows in self.rows for order in rows.orders],
            program.jacobian_pattern,
            hessian,
            ~program.is_curved[:-1],
            np.full(n, -np.inf),
            np.full(n, np.inf),
            not program.is_curved[-1],
            is_linear,
            families,
            diagonals,
            not has_certificate
            and may_split(program, range(equalities, equalities + inequalities)),
            bool(is_linear[program.objective_columns].any()),
            edge_rows=[
                rows.start + entry for k, _, rows in self.rows for entry in self._edges.get(k, ())
            ],
        )


def outermost(chosen: Sequence[tuple[StandIn, Any]]) -> dict[Use, Any]:
    """The masked entries of those atoms that stand inside no other one of them.

    Once an atom is exact, the problem may push those inside it the other way.
    """
    inner = set()
    for group in {item.use[0] for item, _ in chosen}:
        arguments = [item.atom._args[0] for item, _ in chosen if item.use[0] == group]
        inner |= {(group, id(node)) for node in in_order(arguments)}
    return {
        item.use: item.entries[mask]
        for item, mask in chosen
        if (item.use[0], id(item.atom)) not in inner
    }
