"""Turns an objective and constraints into rows for the core."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdpfilter._core.problem.polynomial import PolynomialModel
from sdpfilter._core.problem.structure import (
    Floats,
    HessianShape,
    Ints,
    Structure,
    followers,
    packed_entries,
    packed_position,
    packed_size,
    require_block,
)
from sdpfilter._statement import Statement, start_vector
from sdpfilter.expressions.expression import Constraint, Expression, as_expression, leaves_of
from sdpfilter.expressions.leaves import Leaf, Parameter, Variable
from sdpfilter.expressions.program import Program
from sdpfilter.expressions.symbols import SymbolTable
from sdpfilter.expressions.terms import Terms

EQUALITY, INEQUALITY, BLOCK = range(3)


@dataclass
class _Rows:
    """One constraint's rows, and how to read its multiplier from theirs."""

    cone: int
    count: int
    terms: Terms
    sources: Ints
    weights: Any

    @classmethod
    def of(cls, constraint: Constraint, name: str) -> _Rows:
        expression, relation = constraint.expression, constraint.relation
        shape, terms = expression.shape, expression._terms
        is_square = len(shape) == 2 and shape[0] == shape[1] > 1
        # A symmetric equation would state each off-diagonal row twice.
        if (
            not is_square
            or relation == "<="
            or (relation == "==" and expression._asymmetric_entry(1e-13) is not None)
        ):
            cone = EQUALITY if relation == "==" else INEQUALITY
            return cls(cone, expression.size, terms, np.arange(expression.size).reshape(shape), 1.0)
        order = shape[0]
        require_block(order, name)
        i, j = np.indices(shape)
        sources = packed_position(order, np.maximum(i, j), np.minimum(i, j))
        weights = np.where(i == j, 1, np.sqrt(0.5))
        terms = terms.scaled(weights.ravel()[terms.entries]).moved(sources.ravel()[terms.entries])
        return cls(
            BLOCK if relation == "<<" else EQUALITY, packed_size(order), terms, sources, weights
        )


def _checked_objective(objective: Any) -> Expression:
    expression = as_expression(0 if objective is None else objective)
    if expression.size != 1:
        raise ValueError(f"the objective must be a scalar, got shape {expression.shape}")
    return expression


class CompiledProblem(Statement):
    """A polynomial problem."""

    def __init__(self, objective: Any, constraints: Sequence[Any]) -> None:
        objective = _checked_objective(objective)
        for index, constraint in enumerate(constraints):
            if not isinstance(constraint, Constraint):
                raise TypeError(
                    f"constraints[{index}] is a {type(constraint).__name__}; with an expression "
                    "as the objective, each must compare expressions with <<, >>, ==, <= or >="
                )
        leaves = leaves_of([objective, *(constraint.expression for constraint in constraints)])
        ordered = [leaves[serial] for serial in sorted(leaves)]
        self.variables = [leaf for leaf in ordered if isinstance(leaf, Variable)]
        self.parameters = [leaf for leaf in ordered if isinstance(leaf, Parameter)]
        if not self.variables:
            raise ValueError("the problem has no Variable")
        self.symbols = SymbolTable([*self.variables, *self.parameters])
        self.n = sum(variable._count for variable in self.variables)

        rows = [_Rows.of(item, f"constraints[{k}]") for k, item in enumerate(constraints)]
        parts, start = [], 0
        for item in sorted(rows, key=lambda item: item.cone):
            parts.append(item.terms.moved(item.terms.entries + start))
            item.sources = item.sources + start
            start += item.count
        terms = Terms.total([*parts, objective._terms.moved(objective._terms.entries + start)])
        terms = Terms(terms.entries, self.symbols.number(terms.factors), terms.coefficients)
        self._readers = [(item.sources, item.weights) for item in rows]
        self._counts = [
            sum(item.count for item in rows if item.cone == cone) for cone in (EQUALITY, INEQUALITY)
        ]
        self._orders = [len(item.sources) for item in rows if item.cone == BLOCK]
        self._program = Program(terms, start, self.n, sum(p._count for p in self.parameters))
        self._structures: dict[bool, Structure] = {}

    def _span(self, leaf: Leaf) -> slice:
        start = self.symbols.starts[leaf._token] - 1
        return slice(start, start + leaf._count)

    def model(self, dense_hessian: bool) -> PolynomialModel:
        if dense_hessian not in self._structures:
            self._structures[dense_hessian] = self._structure(dense_hessian)
        return PolynomialModel(self._program, self._structures[dense_hessian])

    def _structure(self, dense_hessian: bool) -> Structure:
        n, program = self.n, self._program
        families = np.arange(n)
        diagonals = np.column_stack([families, families])
        is_symmetric = np.zeros(n, bool)
        for variable in self.variables:
            span = self._span(variable)
            if variable.ndim == 2:
                families[span] = span.start
            if variable.symmetric:
                is_symmetric[span] = True
                ends = np.column_stack(packed_entries(variable.shape[0])[:2])
                diagonals[span] = span.start + packed_position(variable.shape[0], ends, ends)
        hessian = (
            HessianShape.dense(n) if dense_hessian else HessianShape.of(n, *program.hessian_entries)
        )
        is_follower = followers(is_symmetric, *program.hessian_entries)
        return Structure(
            n,
            self._counts[EQUALITY],
            self._counts[INEQUALITY],
            self._orders,
            program.jacobian_pattern,
            hessian,
            ~program.is_curved[:-1],
            np.full(n, -np.inf),
            np.full(n, np.inf),
            not program.is_curved[-1],
            is_follower,
            families,
            diagonals,
            bool(program.has_powers[sum(self._counts) : -1].any()),
            bool(is_follower[program.gradient.targets].any()),
        )

    def start(self, x0: Any) -> Floats:
        """The vector for a start given as None, a vector, or values by variable."""
        if x0 is not None and not isinstance(x0, Mapping):
            return start_vector(x0, self.n)
        x = np.zeros(self.n)
        for variable in self.variables:
            if variable.symmetric:
                x[self._span(variable)] = np.eye(variable.shape[0]).ravel()[variable._sources]
        for key, value in (x0 or {}).items():
            if not isinstance(key, Variable) or key._token not in self.symbols.starts:
                raise ValueError(f"x0 has the key {key!r}, which is no variable of this problem")
            x[self._span(key)] = key._flatten(value, f"x0[{key.name or repr(key)}]")
        return x

    def bind(self, model: Any, parameters: Mapping[Any, Any] | None) -> dict[str, Any]:
        values = self._parameter_values(parameters)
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

    def multipliers(self, z: Floats) -> dict[str, Any]:
        return {"multipliers": [z[sources] * weights for sources, weights in self._readers]}

    def variable_name(self, index: int) -> str:
        variable = next(item for item in self.variables if index < self._span(item).stop)
        return variable.name or repr(variable)

    def constraint_name(self, row: int) -> str:
        return next(f"constraints[{k}]" for k, (rows, _) in enumerate(self._readers) if np.any(rows == row))
