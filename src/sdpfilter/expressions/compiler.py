"""Turns an objective and constraints into a model for the core."""

from __future__ import annotations

import secrets
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sdpfilter._core.graph.graph_model import GraphModel
from sdpfilter._core.problem.structure import (
    Floats,
    HessianShape,
    Structure,
    linear_variables,
    packed_entries,
    packed_position,
)
from sdpfilter._statement import Solve, Statement, start_vector
from sdpfilter.expressions.domains import Domains
from sdpfilter.expressions.expression import Constraint, Expression, as_expression
from sdpfilter.expressions.graph import in_order, leaves_in
from sdpfilter.expressions.leaves import Parameter, Variable
from sdpfilter.expressions.lowering import Lowering
from sdpfilter.expressions.polarity import Polarity
from sdpfilter.expressions.program import Program
from sdpfilter.expressions.rewriting import smoothed
from sdpfilter.expressions.rows import BLOCK, EQUALITY, INEQUALITY, Rows, multiplier, real_parts
from sdpfilter.expressions.survey import CoefficientSurvey
from sdpfilter.expressions.symbols import SymbolTable
from sdpfilter.expressions.terms import Terms


def _checked(objective: Any, constraints: Sequence[Any]) -> Expression:
    expression = as_expression(0 if objective is None else objective)
    if expression.size != 1:
        raise ValueError(f"the objective must be a scalar, got shape {expression.shape}")
    for index, constraint in enumerate(constraints):
        if isinstance(constraint, np.ndarray) and constraint.dtype == object:
            raise TypeError(
                f"constraints[{index}] is an array, which NumPy compared entry by entry; build "
                "its matrix with sdpfilter.bmat or numpy.block, not numpy.array"
            )
        if not isinstance(constraint, Constraint):
            raise TypeError(
                f"constraints[{index}] is a {type(constraint).__name__}; with an expression "
                "as the objective, each must compare expressions with <<, >>, ==, <= or >="
            )
    return expression._as_real("the objective")


def _nodes(objective: Expression, constraints: Sequence[Constraint]) -> list[Any]:
    return in_order([objective, *(constraint.expression for constraint in constraints)])


class CompiledProblem(Statement):
    """A problem in expressions. The core's x is the user's `variables`, then those that we add.

    `given` makes it a part of another problem, with these variables and no check of its atoms.
    """

    def __init__(
        self, objective: Any, constraints: Sequence[Any], given: Sequence[Variable] = ()
    ) -> None:
        self._objective, self._constraints = _checked(objective, constraints), constraints
        nodes = _nodes(self._objective, constraints)
        leaves = leaves_in(nodes)
        self.variables = list(given) or [leaf for leaf in leaves if isinstance(leaf, Variable)]
        self.parameters = [leaf for leaf in leaves if isinstance(leaf, Parameter)]
        if not self.variables:
            raise ValueError("the problem has no Variable")
        self.n = sum(variable._count for variable in self.variables)
        self.symbols = SymbolTable([*self.variables, *self.parameters])

        smooth = smoothed(self._objective, constraints, nodes)
        named = [(f"constraints[{k}]", item) for k, item in enumerate(smooth.constraints)]
        named += smooth.cones
        every, self._bounds = [item for _, item in named], smooth.bounds
        nodes = _nodes(smooth.objective, every) if smooth.cones else nodes
        added = [leaf for leaf in leaves_in(nodes) if leaf._token not in self.symbols.starts]
        self._unknowns = [*self.variables, *added]
        self._table = SymbolTable([*self._unknowns, *self.parameters])
        self._domains = Domains(nodes, every)
        checked = 0 if given else len(named)
        named += [("the domain of a power", wall) for wall in self._domains.walls()]
        self._lower(smooth.objective, named, checked, is_part=bool(given))
        self._structures: dict[bool, Structure] = {}

    def _lower(
        self,
        objective: Expression,
        named: list[tuple[str, Constraint]],
        checked: int,
        is_part: bool,
    ) -> None:
        parts = [(k, part) for k, (_, item) in enumerate(named) for part in real_parts(item)]
        roots, inputs = [*(part for _, part in parts), objective], self._table.size
        lowering = Lowering(self._table.terms, inputs)
        *lowered, cost = lowering.lower(in_order(roots), roots)
        made = [
            (k, *Rows.of(named[k][1], part, terms, inputs, named[k][0]))
            for (k, part), terms in zip(parts, lowered)
        ]
        placed, count = [], 0
        for _, rows, terms in sorted(made, key=lambda item: item[1].cone):
            placed.append(terms.moved(terms.entries + count))
            rows.start, count = count, count + len(rows.kept)
        self._rows = [(k, named[k][0], rows) for k, rows, _ in made]
        first = lowering.define(
            Terms.joined([*placed, cost.moved(cost.entries + count)]), count + 1
        )
        n = sum(variable._count for variable in self._unknowns)
        self._nonnegative = np.zeros(0, int)
        if lowering.bounds and not is_part:
            polarity = Polarity(lowering, slice(1 + n, inputs))
            self._nonnegative = polarity.assumed - 1 - n
            polarity.require(np.array([first + count]), True, "the objective")
            for _, name, rows in (item for item in self._rows if item[0] < checked):
                may_exceed = rows.is_diagonal() if rows.cone == BLOCK else rows.cone == INEQUALITY
                polarity.require(
                    first + np.arange(rows.span.start, rows.span.stop), may_exceed, name
                )
        scalars = self._count(EQUALITY) + self._count(INEQUALITY)
        self._program = Program(lowering.recipes(), n, inputs, lowering.size, count, scalars)

    def _count(self, cone: int) -> int:
        return sum(len(rows.kept) for _, _, rows in self._rows if rows.cone == cone)

    def model(self, dense_hessian: bool) -> GraphModel:
        if dense_hessian not in self._structures:
            self._structures[dense_hessian] = self._structure(dense_hessian)
        return GraphModel(self._program, self._structures[dense_hessian])

    def _structure(self, dense_hessian: bool) -> Structure:
        n, program = self._program.n, self._program
        families = np.arange(n)
        diagonals = np.column_stack([families, families])
        is_symmetric = np.zeros(n, bool)
        for variable in self._unknowns:
            span = self._table.span(variable)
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
        return Structure(
            n,
            self._count(EQUALITY),
            self._count(INEQUALITY),
            [order for _, _, rows in self._rows for order in rows.orders],
            program.jacobian_pattern,
            hessian,
            ~program.is_curved[:-1],
            np.full(n, -np.inf),
            np.full(n, np.inf),
            not program.is_curved[-1],
            is_linear,
            families,
            diagonals,
            program.has_matrix_powers,
            bool(is_linear[program.objective_columns].any()),
        )

    def start(self, x0: Any) -> Floats:
        """The vector for a start given as None, a vector, or values by variable."""
        if x0 is not None and not isinstance(x0, Mapping):
            return start_vector(x0, self.n)
        x = np.concatenate([variable._default() for variable in self.variables])
        for key, value in (x0 or {}).items():
            if not isinstance(key, Variable) or key._token not in self.symbols.starts:
                raise ValueError(f"x0 has the key {key!r}, which is no variable of this problem")
            x[self.symbols.span(key)] = key._flatten(value, f"x0[{key.name or repr(key)}]")
        return x

    def open_entries(self, x0: Any) -> Any:
        is_open = np.full(self.n, x0 is None or isinstance(x0, Mapping))
        for key in x0 if isinstance(x0, Mapping) else ():
            is_open[self.symbols.span(key)] = False
        return is_open

    def survey(self, structure: Structure, context: dict[str, Any]) -> CoefficientSurvey:
        return CoefficientSurvey(self._program, structure, self._unknowns, context["parameters"])

    def signature(self, context: dict[str, Any]) -> tuple[int, list[float]]:
        values = abs(context["parameters"])
        sizes = np.maximum.reduceat(values, self._parameter_starts) if len(values) else values
        return self._token, sizes.tolist()

    @cached_property
    def _token(self) -> int:
        return secrets.randbits(64)

    @cached_property
    def _parameter_starts(self) -> Any:
        return np.array([self.symbols.span(item).start - self.n for item in self.parameters])

    def complete(self, x: Floats, sizes: Floats, context: dict[str, Any], solve: Solve) -> Floats:
        values = context["parameters"]
        if len(x) == self.n and self._bounds:
            own, added = x, self._unknowns[len(self.variables) :]
            x = np.concatenate([x, *(variable._default() for variable in added)])
            x[self.n :] *= sizes[self.n :]
            for variable, atom in self._bounds:  # with room, so that it starts inside its cones
                value = np.ravel(self.symbols.evaluate(atom, own, values))
                side, span = atom._operation.side, self._table.span(variable)  # type: ignore[union-attr]
                x[span] = np.where(np.isfinite(value), value, 0) + side * sizes[span]
        if not self._domains.levels:
            return x

        def solve_part(objective: Any, constraints: Any, more: Variable, start: Floats) -> Any:
            part = CompiledProblem(objective, constraints, [*self._unknowns, more])
            part._domains.levels = []
            data = {item: self._table.evaluate(item, start, values) for item in part.parameters}
            return solve(part, np.append(start, 0), data)

        return self._domains.enter(
            x,
            sizes,
            self._unknowns,
            lambda item, at: self._table.evaluate(item, at, values),
            solve_part,
        )

    def objective_at(self, x: Floats, fun: float, context: dict[str, Any]) -> float:
        if not self._bounds:
            return fun
        return float(np.ravel(self.symbols.evaluate(self._objective, x, context["parameters"]))[0])

    def bind(self, model: Any, parameters: Mapping[Any, Any] | None) -> dict[str, Any]:
        values = self._parameter_values(parameters)
        if len(self._nonnegative) and values[self._nonnegative].min() < 0:
            place = self.n + self._nonnegative[values[self._nonnegative].argmin()]
            culprit = next(item for item in self.parameters if place < self.symbols.span(item).stop)
            raise ValueError(f"{culprit!r} multiplies a nonsmooth atom, so it must not be negative")
        model.set_parameters(values)
        return {"symbols": self.symbols, "parameters": values}

    def _parameter_values(self, overrides: Mapping[Any, Any] | None) -> Floats:
        given = {}
        for key, value in (overrides or {}).items():
            if not isinstance(key, Parameter) or key._token not in self.symbols.starts:
                raise ValueError(
                    f"parameters has the key {key!r}, which is no parameter of this problem"
                )
            given[key._token] = key._flatten(value, f"parameters[{key.name or repr(key)}]")
        parts = [np.zeros(0)]
        for parameter in self.parameters:
            flat = given.get(parameter._token, parameter._flat)
            if flat is None:
                raise ValueError(f"{parameter!r} has no value; assign to its .value")
            parts.append(flat)
        return np.concatenate(parts)

    @cached_property
    def _readers(self) -> list[list[tuple[Any, Any]]]:
        readers: list[list[tuple[Any, Any]]] = [[] for _ in self._constraints]
        for index, _, rows in self._rows:
            if index < len(readers):
                readers[index].append(rows.reader())
        return readers

    def multipliers(self, z: Floats) -> dict[str, Any]:
        padded = np.zeros(len(z) + 1)  # entries without a row read the last
        padded[:-1] = z
        return {
            "multipliers": [
                multiplier(constraint, [padded[sources] * weights for sources, weights in parts])
                for constraint, parts in zip(self._constraints, self._readers)
            ]
        }

    def variable_name(self, index: int) -> str:
        variable = next(item for item in self._unknowns if index < self._table.span(item).stop)
        return (variable.name or repr(variable)) if index < self.n else "A nonsmooth atom's value"

    def constraint_name(self, row: int) -> str:
        return next(name for _, name, rows in self._rows if rows.span.start <= row < rows.span.stop)
