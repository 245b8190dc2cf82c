"""Turns an objective and constraints into a model for the core."""

from __future__ import annotations

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sdpfilter._core.graph.graph_model import GraphModel
from sdpfilter._core.problem.structure import Floats, Structure
from sdpfilter._core.tables.gathers import gathered
from sdpfilter._statement import Binding, Form, Solve, Statement, start_vector
from sdpfilter.expressions import stand_ins
from sdpfilter.expressions.assembly import Assembly, outermost
from sdpfilter.expressions.domain_search import DomainSearch, Found
from sdpfilter.expressions.domains import LARGEST_EXPONENT, Domains
from sdpfilter.expressions.epigraphs import Nonsmooth
from sdpfilter.expressions.expression import Constraint, Expression, as_expression
from sdpfilter.expressions.extensions import Composite, Expansion, Outer
from sdpfilter.expressions.graph import evaluate, in_order, leaves_in
from sdpfilter.expressions.leaves import Parameter, Variable
from sdpfilter.expressions.lifting import lifted
from sdpfilter.expressions.operations import Bound
from sdpfilter.expressions.rewriting import Plan, simplified
from sdpfilter.expressions.rows import multiplier
from sdpfilter.expressions.smooth import ParameterPower
from sdpfilter.expressions.symbols import SymbolTable

KEPT_VARIANTS = 8


class NegativeWeight(ValueError):
    """A parameter that multiplies a nonsmooth atom would turn it to its other side."""


class WrongSide(ValueError):
    """An atom that has only a bound, and no exact form, stands where that is not enough."""

    def __init__(self, bound: Bound) -> None:
        curvature, goal = ("convex", "small") if bound.side > 0 else ("concave", "large")
        super().__init__(
            f"{bound.name} is {curvature} but not smooth, and may stand only where the problem "
            f"wants it {goal}: in the objective, an inequality or the diagonal of a matrix "
            "inequality, with that sign, and times nothing of unknown sign"
        )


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
        if not isinstance(constraint, (Constraint, Composite)):
            raise TypeError(
                f"constraints[{index}] is a {type(constraint).__name__}; with an expression "
                "as the objective, each must compare expressions with <<, >>, ==, <= or >="
            )
    return expression._as_real("the objective")


def _nodes(objective: Expression, constraints: Sequence[Constraint]) -> list[Any]:
    return in_order([objective, *(constraint.expression for constraint in constraints)])


def _plain(objective: Expression, constraints: Sequence[Any]) -> tuple[Any, list[Any], Expansion]:
    """Constraints that compare expressions, all nodes, and the way back to the user's."""
    composite = next((item for item in constraints if isinstance(item, Composite)), None)
    if composite is None:
        nodes = _nodes(objective, constraints)
        composite = next((node for node in nodes if isinstance(node, Composite)), None)
        if composite is None:
            return constraints, nodes, Expansion()
    constraints, expansion = composite._expanded(objective, constraints)
    return constraints, _nodes(objective, constraints), expansion


def _by_variable(x0: Mapping[Any, Any]) -> dict[Any, Any]:
    return dict(
        key._as_start(value) if isinstance(key, Outer) else (key, value)
        for key, value in x0.items()
    )


class CompiledProblem(Statement):
    """A problem in expressions.

    `given` makes it a part of the search for another problem's start, in these variables. A variant
    has the `exponents` that parameters give it, and its own `plan` for the nonsmooth atoms.
    With an `expansion`, the constraints are already the plain ones that it stands for.
    """

    def __init__(
        self,
        objective: Any,
        constraints: Sequence[Any],
        given: Sequence[Variable] = (),
        exponents: tuple[tuple[float, ...], ...] | None = None,
        plan: Plan = Plan(),  # noqa: B008
        expansion: Expansion | None = None,
    ) -> None:
        self._objective, self._given = _checked(objective, constraints), given
        if expansion is None:
            constraints, nodes, expansion = _plain(self._objective, constraints)
        else:
            nodes = _nodes(self._objective, constraints)
        self._constraints, self.expansion = constraints, expansion
        leaves = leaves_in(nodes)
        self.variables = list(given) or [leaf for leaf in leaves if isinstance(leaf, Variable)]
        self.parameters = [leaf for leaf in leaves if isinstance(leaf, Parameter)]
        if not self.variables:
            raise ValueError("the problem has no Variable")
        self.n = sum(variable._count for variable in self.variables)
        self.symbols = SymbolTable([*self.variables, *self.parameters])

        self._powers = [node for node in nodes if isinstance(node._operation, ParameterPower)]
        # Until a solve binds the parameters, any exponent serves to check the problem.
        self._exponents = exponents or tuple((1.0,) * node._args[1].size for node in self._powers)
        objective, constraints = self._objective, list(constraints)
        if copies := simplified(nodes, self._exponents):
            objective = copies.get(id(objective), objective)
            constraints = [
                replace(item, expression=copies.get(id(item.expression), item.expression))
                for item in constraints
            ]
            nodes = _nodes(objective, constraints)
        constraints, self._lifted = lifted(constraints, self.variables)
        if self._lifted:
            nodes, self.is_lifted = _nodes(objective, constraints), True
        self._assembly = assembly = Assembly(
            objective, constraints, nodes, self.variables, self.parameters, plan
        )
        if assembly.refused and not given:
            raise WrongSide(assembly.refused[0])
        self._program, self.has_kinks = assembly.program, assembly.has_kinks
        self.is_relaxed, self.has_domains = bool(assembly.unsure), bool(assembly.domains.levels)
        self.has_poles = any(domain.has_pole for domain in assembly.domains.every)
        self._simplified = objective, constraints
        self._exponentials = [n for n in nodes if getattr(n._operation, "can_overflow", False)]
        self._structures: dict[bool, Structure] = {}
        self._variants: dict[Any, CompiledProblem] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {
            "_objective": self._objective,
            "_constraints": self._constraints,
            "variant": (self._given, self._exponents, self._assembly.plan, self.expansion),
            "_token": self._token,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Compiled anew, so that a stored problem does not depend on how its release did that."""
        variant = state.get("variant", ())
        CompiledProblem.__init__(self, state["_objective"], state["_constraints"], *variant)
        if "_token" in state:
            self._token = state["_token"]

    @property
    def is_polynomial(self) -> bool:  # type: ignore[override]
        operations = [node._operation for node in _nodes(*self._simplified) if node._args]
        is_plain = all(item.is_polynomial or isinstance(item, Nonsmooth) for item in operations)
        return is_plain and bool(self._program.is_curved[:-1].any())

    def model(self, dense_hessian: bool) -> GraphModel:
        if not self._assembly.has_walls:
            return self.walled_model(dense_hessian)
        return GraphModel(self._unwalled.program, self._unwalled.structure(dense_hessian))

    def walled_model(self, dense_hessian: bool) -> GraphModel:
        if dense_hessian not in self._structures:
            self._structures[dense_hessian] = self._assembly.structure(dense_hessian)
        return GraphModel(self._program, self._structures[dense_hessian])

    @cached_property
    def _unwalled(self) -> Assembly:
        objective, constraints = self._simplified
        nodes = _nodes(objective, constraints)
        return Assembly(
            objective, constraints, nodes, self.variables, self.parameters, Plan(), False
        )

    def variant(self, parameters: Any, form: Form | None) -> CompiledProblem:
        if not (self._powers or form):
            return self
        exponents, plan = self._exponents, self._assembly.plan
        if self._powers:
            values, x = self._parameter_values(parameters), np.zeros(self.n)
            found = [self.symbols.evaluate(node._args[1], x, values) for node in self._powers]
            exponents = tuple(tuple(np.ravel(value).tolist()) for value in found)
            plan = plan if exponents == self._exponents else Plan()
        if form and form.identity == (self._family, exponents):
            plan = Plan(*form.plan)
        return self._variant(exponents, plan)

    def _variant(self, exponents: Any, plan: Plan) -> CompiledProblem:
        if (exponents, plan) == (self._exponents, self._assembly.plan):
            return self
        if (variant := self._variants.get((exponents, plan))) is None:
            variant = CompiledProblem(
                self._objective, self._constraints, self._given, exponents, plan, self.expansion
            )
            if len(self._variants) >= KEPT_VARIANTS:
                self._variants.clear()
            self._variants[exponents, plan] = variant
            variant._variants, variant._family = self._variants, self._family
        return variant

    def tightened(
        self, x: Floats, sizes: Floats, binding: Binding, tol: float, is_last: bool
    ) -> CompiledProblem | None:
        assembly = self._assembly
        slack = stand_ins.slack(assembly, x, sizes, binding.parameters, tol)
        if not slack:
            return None
        if not is_last:
            return self._variant(self._exponents, assembly.plan.with_exact(outermost(slack)))
        variant = self
        while unsure := variant._assembly.unsure:
            plan = variant._assembly.plan.with_exact({s.use: s.entries[m] for s, m in unsure})
            variant = self._variant(self._exponents, plan)
        return variant

    def start(self, x0: Any) -> Floats:
        """The vector for a start given as None, a vector, or values by variable."""
        if x0 is not None and not isinstance(x0, Mapping):
            return start_vector(x0, self.n)
        x = np.concatenate([self.expansion.default(variable) for variable in self.variables])
        for key, value in _by_variable(x0 or {}).items():
            if not isinstance(key, Variable) or key._token not in self.symbols.starts:
                raise ValueError(f"x0 has the key {key!r}, which is no variable of this problem")
            x[self.symbols.span(key)] = key._flatten(value, f"x0[{key.name or repr(key)}]")
        return x

    def open_entries(self, x0: Any) -> Any:
        is_open = np.full(self.n, x0 is None or isinstance(x0, Mapping))
        for key in x0 if isinstance(x0, Mapping) else ():
            variable = key._as_start(0)[0] if isinstance(key, Outer) else key
            is_open[self.symbols.span(variable)] = False
        return is_open

    def known_sizes(self) -> Floats | None:
        return self.expansion.sizes(self.variables)

    @cached_property
    def _token(self) -> int:
        return secrets.randbits(64)

    @cached_property
    def _family(self) -> int:
        """The token that a problem shares with its variants."""
        return self._token

    def complete(
        self, x: Floats, sizes: Floats, is_default: bool, binding: Binding, solve: Solve
    ) -> Floats:
        values, assembly = binding.parameters, self._assembly
        domains = self._with_overflows(x, values) if is_default else assembly.domains
        if domains.levels and not self._given:
            own = self._search(sizes[: self.n], values, solve).enter(domains, x[: self.n])
            x = x if np.array_equal(own, x[: self.n]) else own
        return stand_ins.completed(assembly, x, self.n, sizes, values) if assembly.stand_ins else x

    def _with_overflows(self, x: Floats, values: Floats) -> Domains:
        if self._exponentials:
            numbers, symbols = np.concatenate([x, values]), self.symbols
            roots = [node._args[0] for node in self._exponentials]
            found = evaluate(
                in_order(roots), roots, lambda leaf: leaf._array(numbers[symbols.span(leaf)]), False
            )
            is_large = [np.max(value, initial=0) > LARGEST_EXPONENT for value in found]
            if ids := {id(node) for node, large in zip(self._exponentials, is_large) if large}:
                return Domains(_nodes(*self._simplified), self._simplified[1], ids)
        return self._assembly.domains

    def _search(self, sizes: Floats, values: Floats, solve: Solve) -> DomainSearch:
        def solve_part(objective: Any, constraints: Any, margin: Variable, x: Floats) -> Found:
            part = CompiledProblem(
                objective, constraints, [*self.variables, margin], expansion=Expansion()
            )
            found, is_feasible, is_final = solve(part, np.append(x, 0), self._data(part, x, values))
            is_linear = not part._program.is_curved.any()
            return Found(found[:-1], found[-1], is_feasible, is_final and is_feasible, is_linear)

        def value(item: Expression, x: Floats) -> Any:
            return self.symbols.evaluate(item, x, values)

        return DomainSearch(self.variables, sizes, value, solve_part)

    def _data(self, part: CompiledProblem, x: Floats, values: Floats) -> dict[Parameter, Any]:
        return {item: self.symbols.evaluate(item, x, values) for item in part.parameters}

    def is_walled_off(self, x: Floats, binding: Binding, solve: Solve) -> bool:
        """The recovery phase cannot tell: it may not leave a domain to find the least violation."""
        domains, x, walls = self._assembly.domains, x[: self.n], list[Constraint]()
        for depth, level in enumerate(() if self._given else domains.levels):
            walls += [wall for domain in level if (wall := domain.wall()) is not None]
            known = [item for needs, item in domains.constraints if needs <= depth]
            part = CompiledProblem(None, known + walls, self.variables, expansion=Expansion())
            x, is_feasible, is_final = solve(part, x, self._data(part, x, binding.parameters))
            if not is_feasible:
                return is_final
        return False

    def objective_at(self, x: Floats, fun: float, binding: Binding) -> float:
        if not self._assembly.stand_ins:
            return fun
        return float(np.ravel(self.symbols.evaluate(self._objective, x, binding.parameters))[0])

    def bind(self, model: Any, parameters: Mapping[Any, Any] | None) -> Binding:
        return self.load(model, self._parameter_values(parameters))

    def load(self, model: Any, values: Floats) -> Binding:
        assembly = self._assembly
        if len(assembly.assumed) and values[assembly.assumed].min() < 0:
            place = self.n + assembly.assumed[values[assembly.assumed].argmin()]
            culprit = next(item for item in self.parameters if place < self.symbols.span(item).stop)
            raise NegativeWeight(
                f"{culprit!r} multiplies a nonsmooth atom, so it must not be negative"
            )
        model.set_parameters(values)
        form = None
        if self._powers or assembly.plan.groups:
            form = Form((self._family, self._exponents), tuple(assembly.plan), self.n)
        return Binding(self.symbols, values, form)

    def _parameter_values(self, overrides: Mapping[Any, Any] | None) -> Floats:
        given = {}
        for key, value in (overrides or {}).items():
            if not isinstance(key, Parameter) or key._token not in self.symbols.starts:
                raise ValueError(
                    f"parameters has the key {key!r}, which is no parameter of this problem"
                )
            given[key._token] = key._flatten(value, f"parameters[{key.name or repr(key)}]")
        parts = []
        for parameter in self.parameters:
            flat = given.get(parameter._token, parameter._flat)
            if flat is None:
                raise ValueError(f"{parameter!r} has no value; assign to its .value")
            parts.append(flat)
        return np.concatenate(parts) if parts else np.zeros(0)

    @cached_property
    def _readers(self) -> list[list[tuple[Any, Any]]]:
        """Per constraint, the user's and then the domains': how to read each of its parts."""
        count = len(self._constraints) + len(self._assembly.walls)
        readers: list[list[tuple[Any, Any]]] = [[] for _ in range(count)]
        for index, _, rows in self._assembly.rows:
            if index < count:
                readers[index].append(rows.reader())
        return readers

    def _domain_multipliers(self, z: Floats) -> list[tuple[str, Any]]:
        """Zero where the edge has no row: the user has stated it, or it cannot be reached."""
        found = []
        for place, (domain, wall) in self._assembly.walls.items():
            parts = [gathered(z, *part) for part in self._readers[place]]
            values = np.zeros(wall.expression.shape)
            if parts and place in self._assembly.wall_entries:
                values.flat[self._assembly.wall_entries[place]] = parts[0]
            elif parts:
                values = multiplier(wall, parts)
            found.append((domain.atom._operation.name, values))
        return found

    def _multipliers(self, z: Floats) -> list[Any]:
        """Of the constraints as the core has them."""
        return [
            multiplier(constraint, [gathered(z, *part) for part in parts])
            for constraint, parts in zip(self._simplified[1], self._readers)
        ]

    def multipliers(self, z: Floats) -> dict[str, Any]:
        found = self._multipliers(z)
        for item in self._lifted:
            order = item.typed.shape[0]
            found[item.place] = found[item.place][:order, :order].copy()
        return {
            "multipliers": self.expansion.multipliers(found),
            "domain_multipliers": self._domain_multipliers(z),
        }

    def audit(self, x: Floats, z: Floats, binding: Binding, fields: dict[str, Any]) -> Any:
        def value(item: Expression) -> Any:
            return self.symbols.evaluate(item, x, binding.parameters)

        whole, users = self._multipliers(z), fields["multipliers"]
        return np.max([item.audit(value, whole[item.place], users) for item in self._lifted], 0)

    def variable_name(self, index: int) -> str:
        if index >= self.n:
            return "A nonsmooth atom's value"
        variable = next(item for item in self.variables if index < self.symbols.span(item).stop)
        return variable.name or repr(variable)

    def constraint_name(self, row: int) -> str:
        placed = self._assembly.rows
        place, name, _ = next(p for p in placed if p[2].span.start <= row < p[2].span.stop)
        return self.expansion.name(place) if place < len(self._constraints) else name
