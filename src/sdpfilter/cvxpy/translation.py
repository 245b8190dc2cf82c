"""A CVXPY problem as a `Problem`, and the way back for its answers."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from sdpfilter.cvxpy.atoms import NotPolynomial, held, spread, translate_atom
from sdpfilter.cvxpy.cones import CONES, conic_form, real_form, simpler_constraints
from sdpfilter.expressions import Constraint, Expression, Parameter, Variable, diag
from sdpfilter.expressions.expression import as_expression
from sdpfilter.expressions.operations import Bound, dense
from sdpfilter.problem import Problem

_SIGNS = {"nonneg": 1, "pos": 1, "PSD": 1, "nonpos": -1, "neg": -1, "NSD": -1}
_SUPPORTED = {*_SIGNS, "symmetric", "hermitian", "complex", "imag", "diag", "sparsity", "bounds"}
_ENDING_AT_ZERO = ("xexp", "rel_entr", "kl_div")  # with a finite slope, so they need a wall
_PLAIN = ("Equality", "Zero", "Inequality", "NonPos", "NonNeg", "PSD")


def _attributes(source: Any) -> set[str]:
    given = {
        name
        for name, value in source.attributes.items()
        if value is not None and value is not False and not (isinstance(value, list) and not value)
    }
    if unknown := sorted(given - _SUPPORTED):
        raise NotPolynomial(
            f"sdpfilter does not support the variable {source.name()}, "
            f"which is {', '.join(unknown)}"
        )
    return given


class Translation:
    """Made once. A part that depends on parameters alone, however it does, becomes a parameter."""

    def __init__(self, source: Any) -> None:
        self._done: dict[int, tuple[Any, Expression]] = {}
        self._leaves: dict[int, Variable] = {}
        self._parameters: list[tuple[Any, Parameter]] = []
        self._implied: list[Constraint] = []
        self._is_convex = source.is_dcp()
        self.variables = [(variable, self._expression(variable)) for variable in source.variables()]
        self.sign = -1 if isinstance(source.objective, cp.Maximize) else 1
        objective = self.sign * self._expression(source.objective.expr)
        self._sources = list(source.constraints)
        stated = [item for constraint in self._sources for item in self._stated(constraint)]
        for _, ours in self.variables:  # so that one in an empty slice still gets a value
            objective = objective + 0 * ours.real.sum()
        self.problem = Problem(objective, stated + self._implied)
        self._done.clear()

    def _variable(self, source: Any) -> Expression:
        given, shape = _attributes(source), held(source.shape)
        if "sparsity" in given:
            shape = (len(source.sparse_idx[0]),)
        if not np.prod(shape):
            return as_expression(np.zeros(held(source.shape)))
        is_complex, is_hermitian = "complex" in given, "hermitian" in given
        is_definite = bool(given & {"PSD", "NSD"})
        ours: Expression
        ours = self._leaves[source.id] = leaf = Variable(
            shape[0] if "diag" in given else shape,
            "symmetric" in given or (is_definite and not (is_complex or is_hermitian)),
            source.name(),
            complex=is_complex,
            hermitian=is_hermitian or (is_definite and is_complex),
        )
        if "sparsity" in given:
            places = np.ravel_multi_index(source.sparse_idx, source.shape), np.arange(leaf.size)
            placing = sparse.coo_array((np.ones(leaf.size), places), (source.size, leaf.size))
            ours = (placing @ leaf).reshape(held(source.shape))
        ours = diag(leaf) if "diag" in given else 1j * ours if "imag" in given else ours
        for name in sorted(given & set(_SIGNS)):
            self._implied.append(
                _SIGNS[name] * leaf >> 0 if name.isupper() else _SIGNS[name] * leaf >= 0
            )
        for bound, sign in zip(source.bounds if "bounds" in given else (), (1, -1)):
            if isinstance(bound, cp.Expression):
                self._implied.append(sign * (ours - self._expression(bound)) >= 0)
            elif bound is not None:
                limits = np.broadcast_to(dense(bound), source.shape).reshape(ours.shape)
                self._implied.append(sign * ours >= sign * limits)
        return ours

    def _expression(self, root: Any) -> Expression:
        pending = [root]  # a stack, since sums built in a loop nest deeply
        while pending:
            node = pending[-1]
            if id(node) in self._done:
                pending.pop()
            elif isinstance(node, cp.Variable):
                self._done[id(node)] = node, self._variable(node)
            elif not (node.size and node.variables()):
                self._done[id(node)] = node, self._data(node)
            elif missing := [arg for arg in _arguments(node) if id(arg) not in self._done]:
                pending += missing
            else:
                self._done[id(node)] = node, self._atom(node)
        return self._done[id(root)][1]

    def _atom(self, node: Any) -> Expression:
        args = [self._done[id(arg)][1] for arg in _arguments(node)]
        name = type(node).__name__
        if name == "DivExpression" and not node.args[1].variables():
            reciprocal = spread(self._data(1 / node.args[1]), node.args[1].shape, node.shape)
            return spread(args[0], node.args[0].shape, node.shape) * reciprocal
        if name in ("PartialProblem", "indicator"):
            self._impose(node.args if name == "indicator" else node.args[0].constraints)
            return self._bounding(node, args[0] if args else as_expression(0))
        if name.lower().startswith("power") and isinstance(node.p, cp.Parameter):
            return args[0] ** self._data(node.p)
        if (result := translate_atom(node, args, self._is_convex)) is None:
            return self._by_cones(node, args)
        if self._is_convex and (name.lower().startswith("power") or name in _ENDING_AT_ZERO):
            self._impose(node._domain())
        return result

    def _stand_in(self, source: Any, ours: Expression) -> Any:
        if not source.variables() and not source.is_complex():
            return source
        variable = cp.Variable(source.shape)
        self._done[id(variable)] = variable, ours
        return variable

    def _by_cones(self, node: Any, args: list[Expression]) -> Expression:
        if any(arg.is_complex() for arg in node.args):
            pairs = list(zip(node.args, args))
            real = [self._stand_in(own, ours.real) for own, ours in pairs]
            imaginary = [
                self._stand_in(own, ours.imag) if own.is_complex() else None for own, ours in pairs
            ]
            return self._expression(real_form(node, real, imaginary)).reshape(held(node.shape))
        if not self._is_convex and node.is_dcp():  # CVXPY vouches for the atoms inside
            args = [Expression(arg.shape, Bound(0, False, ""), [arg]) for arg in args]
        is_own = type(node).__name__ == "perspective"  # it reads its arguments as variables
        bound, constraints = conic_form(
            node, node.args if is_own else [self._stand_in(*pair) for pair in zip(node.args, args)]
        )
        self._impose(constraints)
        return self._bounding(node, self._expression(bound).reshape(held(node.shape)))

    def _bounding(self, node: Any, bound: Expression) -> Expression:
        """Outside a convex problem, the compiler must check which way the bound is pushed."""
        if self._is_convex:
            return bound
        is_convex = node.is_atom_convex() if hasattr(node, "is_atom_convex") else node.is_convex()
        operation = Bound(1 if is_convex else -1, node.is_nonneg(), type(node).__name__)
        return Expression(bound.shape, operation, [bound])

    def _data(self, node: Any) -> Expression:
        shape = held(node.shape)
        if not node.size:
            return as_expression(np.zeros(shape))
        if not node.parameters():
            return as_expression(node.value if node.ndim <= 2 else np.ravel(node.value)).reshape(
                shape
            )
        self._parameters.append(
            (node, Parameter(shape, name=str(node)[:80], complex=node.is_complex()))
        )
        return self._parameters[-1][1]

    def _impose(self, sources: Any) -> None:
        for source in sources:
            kind = type(source).__name__
            if kind in _PLAIN:
                constraint = self._plain(source)
                self._implied.append(constraint)
            elif kind in CONES:
                constraints = CONES[kind](source, *map(self._expression, source.args))
                self._implied += constraints
            else:
                self._impose(simpler_constraints(source))

    def _stated(self, source: Any) -> list[Constraint]:
        """Those that carry the user's duals. A cone gets copies of its arguments for that."""
        kind = type(source).__name__
        if kind in _PLAIN:
            return [self._plain(source)]
        if kind not in CONES:
            self._impose([source])
            return []
        args = [self._expression(arg) for arg in source.args]
        copies = [Variable(arg.shape) for arg in args]
        self._implied += CONES[kind](source, *copies)
        return [copy == arg for copy, arg in zip(copies, args)]

    def _plain(self, source: Any) -> Constraint:
        kind = type(source).__name__
        if kind == "Inequality":
            smaller, larger = (self._side(arg, source.shape) for arg in source.args)
            return smaller <= larger  # type: ignore[no-any-return]
        ours = self._expression(source.expr)
        if kind == "PSD":  # CVXPY constrains the symmetric part
            if source.expr.ndim <= 2:
                return Constraint(-(ours + ours.H).reshape(source.shape or (1, 1)) / 2, "<<")
            return Constraint(-ours.reshape(-1, source.shape[-1] ** 2), "<<", is_stack=True)
        return (
            ours == 0
            if kind in ("Equality", "Zero")
            else ours >= 0
            if kind == "NonNeg"
            else ours <= 0
        )

    def _side(self, node: Any, shape: tuple[int, ...]) -> Any:
        """An infinite limit stays an array, which is how a constraint takes it."""
        if not (node.variables() or node.parameters()) and np.isinf(dense(node.value)).any():
            return np.broadcast_to(dense(node.value), shape).reshape(held(shape))
        return spread(self._expression(node), node.shape, shape)

    def start(self) -> dict[Variable, Any]:
        start = {}
        for source, _ in self.variables:
            leaf, is_sparse = self._leaves.get(source.id), source.sparse_idx is not None
            value = source._value if is_sparse else dense(source.value)
            if leaf is not None and value is not None:
                value = np.diagonal(value) if source.attributes["diag"] else value
                start[leaf] = np.reshape(np.imag(value) if source.is_imag() else value, leaf.shape)
        return start

    def parameter_values(self) -> dict[Parameter, Any]:
        for node, _ in self._parameters:
            for parameter in node.parameters():
                if parameter.value is None:
                    raise cp.error.ParameterError(f"the parameter {parameter.name()} has no value")
        used = {id(parameter) for parameter in self.problem.parameters}
        return {
            ours: np.reshape(dense(node.value), ours.shape)
            for node, ours in self._parameters
            if id(ours) in used
        }

    def values(self, result: Any) -> dict[int, Any]:
        """In CVXPY's form, in which a variable's attributes hold exactly."""
        values = {}
        for source, ours in self.variables:
            value = np.reshape(result.value(ours), source.shape)
            if source.attributes["diag"]:
                value = sparse.diags_array(np.diagonal(value)).tocsc()
            elif source.sparse_idx is None and source.size:
                value = source.project(value)
            values[source.id] = value
        return values

    def save_duals(self, multipliers: list[Any]) -> None:
        remaining = iter(multipliers)
        for source in self._sources:
            if type(source).__name__ in (*_PLAIN, *CONES):
                for dual in source.dual_variables:
                    dual.save_value(np.reshape(next(remaining), dual.shape)[()])


def _arguments(node: Any) -> list[Any]:
    name = type(node).__name__
    return (
        [node.args[0].objective.expr]
        if name == "PartialProblem"
        else []
        if name == "indicator"
        else node.args
    )
