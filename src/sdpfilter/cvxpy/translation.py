"""A CVXPY problem as a `Problem`, and the way back for its answers."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from sdpfilter.cvxpy.atoms import NotPolynomial, translate_atom
from sdpfilter.expressions import Constraint, Expression, Parameter, Variable, diag
from sdpfilter.expressions.expression import as_expression
from sdpfilter.problem import Problem

_SYMMETRIC = ("symmetric", "PSD", "NSD")
_SUPPORTED = (*_SYMMETRIC, "diag", "nonneg", "nonpos", "pos", "neg", "bounds")


def _dense(value: Any) -> Any:
    return value.toarray() if sparse.issparse(value) else value


class Translation:
    """Made once. A part that depends on parameters alone, however it does, becomes a parameter."""

    def __init__(self, source: Any) -> None:
        self._done: dict[int, tuple[Any, Expression]] = {}
        self._leaves: list[tuple[Any, Variable]] = []
        self._parameters: list[tuple[Any, Parameter]] = []
        self._implied: list[Constraint] = []
        self.variables = [(variable, self._variable(variable)) for variable in source.variables()]
        self._ours = {source.id: ours for source, ours in self.variables}
        self._is_convex = source.is_dcp()
        self.sign = -1 if isinstance(source.objective, cp.Maximize) else 1
        objective = self.sign * self._expression(source.objective.expr)
        self._sources = list(source.constraints)
        stated = [self._constraint(constraint) for constraint in self._sources]
        for _, variable in self._leaves:  # so that one whose terms cancel still gets a value
            objective = objective + 0 * variable.sum()
        self.problem = Problem(objective, stated + self._implied)
        self._done.clear()

    def _variable(self, source: Any) -> Expression:
        given = {
            name
            for name, value in source.attributes.items()
            if value is not None and value is not False
        }
        if given - set(_SUPPORTED) or source.ndim > 2:
            raise NotPolynomial(
                f"sdpfilter does not support the variable {source.name()}, which is "
                + (", ".join(sorted(given - set(_SUPPORTED))) or "not a matrix")
            )
        leaf = Variable(
            source.shape[0] if "diag" in given else source.shape,
            bool(given & set(_SYMMETRIC)),
            source.name(),
        )
        ours = diag(leaf) if "diag" in given else leaf
        self._leaves.append((source, leaf))
        self._done[id(source)] = source, ours
        for names, sign in ((("nonneg", "pos", "PSD"), 1), (("nonpos", "neg", "NSD"), -1)):
            self._implied += [
                sign * leaf >> 0 if name.isupper() else sign * leaf >= 0
                for name in names
                if name in given
            ]
        for bound, sign in zip(source.bounds if "bounds" in given else (), (1, -1)):
            if isinstance(bound, cp.Expression):
                self._implied.append(sign * (ours - self._expression(bound)) >= 0)
            elif bound is not None:
                limits = np.broadcast_to(_dense(bound), source.shape).ravel()
                finite = np.isfinite(limits)
                self._implied.append(sign * (ours.reshape(-1)[finite] - limits[finite]) >= 0)
        return ours

    def _expression(self, root: Any) -> Expression:
        pending = [root]  # a stack, since sums built in a loop nest deeply
        while pending:
            node = pending[-1]
            if id(node) in self._done:
                pending.pop()
            elif not node.variables():
                self._done[id(node)] = node, self._data(node)
            elif missing := [arg for arg in node.args if id(arg) not in self._done]:
                pending += missing
            else:
                self._done[id(node)] = node, self._atom(node)
        return self._done[id(root)][1]

    def _atom(self, node: Any) -> Expression:
        args = [self._done[id(arg)][1] for arg in node.args]
        if self._is_convex and type(node).__name__.lower().startswith("power"):
            self._implied += [args[0] >= 0] * bool(node._domain())
        if type(node).__name__ == "DivExpression" and not node.args[1].variables():
            return (
                args[0] * self._data(1 / node.args[1]) + np.zeros(node.shape)
                if node.args[1].parameters()
                else translate_atom(node, args)
            )
        return translate_atom(node, args)

    def _data(self, node: Any) -> Expression:
        if node.is_complex():
            raise NotPolynomial(
                f"sdpfilter supports only real data, but {str(node)[:80]} is complex"
            )
        if not node.parameters():
            return as_expression(node.value).reshape(node.shape)
        self._parameters.append((node, Parameter(node.shape, name=str(node)[:80])))
        return self._parameters[-1][1]

    def _constraint(self, source: Any) -> Constraint:
        kind = type(source).__name__
        if kind not in ("Equality", "Zero", "Inequality", "NonPos", "NonNeg", "PSD"):
            raise NotPolynomial(f"sdpfilter does not support the constraint type {kind}")
        ours = self._expression(source.expr)
        if kind == "PSD":  # CVXPY constrains the symmetric part
            return (ours + ours.T) / 2 >> 0
        return (
            ours == 0
            if kind in ("Equality", "Zero")
            else (ours >= 0 if kind == "NonNeg" else ours <= 0)
        )

    def start(self) -> dict[Variable, Any]:
        values = {
            leaf: _dense(source.value) for source, leaf in self._leaves if source.value is not None
        }
        return {
            leaf: np.diagonal(value) if np.ndim(value) > leaf.ndim else value
            for leaf, value in values.items()
        }

    def parameter_values(self) -> dict[Parameter, Any]:
        for node, _ in self._parameters:
            for parameter in node.parameters():
                if parameter.value is None:
                    raise cp.error.ParameterError(f"the parameter {parameter.name()} has no value")
        used = {id(parameter) for parameter in self.problem.parameters}
        return {ours: _dense(node.value) for node, ours in self._parameters if id(ours) in used}

    def value(self, source: Any, result: Any) -> Any:
        """A variable's value in CVXPY's form, which its attributes must hold exactly."""
        value = np.asarray(result.value(self._ours[source.id]))
        if source.attributes["diag"]:
            return sparse.diags_array(np.diagonal(value)).tocsc()
        return source.project(value)

    def duals(self, multipliers: list[Any]) -> dict[int, Any]:
        return {
            source.id: np.reshape(multiplier, source.shape)[()]
            for source, multiplier in zip(self._sources, multipliers)
        }
