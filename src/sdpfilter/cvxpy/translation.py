"""A CVXPY problem as a `Problem`."""

from __future__ import annotations

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.wraps import skew_symmetric_wrap

from sdpfilter.cvxpy import kinks
from sdpfilter.cvxpy.atoms import INTERIOR_RULES, RULES, linear, sum_of_squares, typed
from sdpfilter.cvxpy.cones import PERSPECTIVE_CONES, conic_form, is_bounded_above, real_form
from sdpfilter.cvxpy.constraints import Constraints
from sdpfilter.cvxpy.data import Data
from sdpfilter.cvxpy.means import BOUNDS
from sdpfilter.cvxpy.shapes import fitted, matrices, rule_for, spread
from sdpfilter.cvxpy.unknowns import Unknown
from sdpfilter.expressions import Expression, Variable
from sdpfilter.expressions.elementary import relative_entropy
from sdpfilter.expressions.expression import as_expression
from sdpfilter.expressions.operations import Bound
from sdpfilter.expressions.symmetry import ROUNDING, probed_skew
from sdpfilter.problem import Problem

# Their formulas have values beyond CVXPY's domains.
_WIDER = "xexp tan quad_over_lin MatrixFrac tr_inv Pnorm condition_number lambda_max"
_SPECTRAL = "lambda_max von_neumann_entr quantum_rel_entr"
_FORMULAS = RULES | INTERIOR_RULES | kinks.KINKS


class Manner(NamedTuple):
    """How to translate a problem."""

    is_convex: bool = False  # CVXPY vouches for its conic forms
    is_disciplined: bool = False  # a cube has CVXPY's domain
    with_signs: bool = False  # see `Data`
    by_formulas: bool = False  # p-norms too, which cones suit better on their convex side


class Translation:
    """It serves for every solve, while its `data` are current.

    Attributes
    ----------
    unknowns
        For the source's own variables.
    copies
        By a variable's id, all the objects that stand for it.
    limited
        The user's atoms that have a domain, each with the value that we take for it.
    """

    def __init__(self, source: Any, manner: Manner) -> None:
        self.manner, self.data = manner, Data(manner.with_signs)
        self.limited: list[tuple[Any, Expression]] = []
        self.copies: dict[int, dict[int, Any]] = {}
        self._done: dict[Any, tuple[Any, Expression]] = {}
        self.constraints = Constraints(self._expression, self.data)
        self._own = {variable.id for variable in source.variables()}
        self.unknowns = [self._variable(variable) for variable in source.variables()]
        self.sign = -1 if isinstance(source.objective, cp.Maximize) else 1
        goal = source.objective.expr  # a constant one may be infinite
        objective = self.sign * (self._expression(goal) if goal.variables() else as_expression(0))
        stated = [
            item
            for constraint in source.constraints
            for item in self.constraints.stated(constraint)
        ]
        used = [unknown.expression for unknown in self.unknowns if unknown.leaves]
        for ours in used or [Variable()]:  # so that one in an empty slice still gets a value
            objective = objective + 0 * ours.real.sum()
        self.problem = Problem(objective, stated + self.constraints.implied)
        self._done.clear()

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy of the source translates anew."""
        return type(None), ()

    def start(self) -> dict[Variable, Any]:
        return {leaf: value for item in self.unknowns for leaf, value in item.start().items()}

    def _key(self, node: Any) -> Any:
        """CVXPY knows a variable by its own id, which its copies share."""
        if not isinstance(node, cp.Variable):
            return id(node)
        self.copies.setdefault(node.id, {})[id(node)] = node
        return "variable", node.id

    def _variable(self, source: Any) -> Unknown:
        unknown = Unknown(source)
        self._done[self._key(source)] = source, unknown.expression
        self.constraints.implied += unknown.signs
        if "bounds" in unknown.attributes and source.size:
            low, high = map(cp.Expression.cast_to_const, source.bounds)
            self.constraints.implied += [
                self.constraints.at_most(*sides, source.shape)
                for sides in ((low, source), (source, high))
            ]
        return unknown

    def _expression(self, root: Any) -> Expression:
        pending = [root]  # a stack, since sums built in a loop nest deeply
        while pending:
            node = pending[-1]
            if self._key(node) in self._done:
                pending.pop()
            elif isinstance(node, cp.Variable):
                self._variable(node)
            elif not (node.size and node.variables()):
                self._done[self._key(node)] = node, self.data.expression(node)
            elif missing := [arg for arg in _arguments(node) if self._key(arg) not in self._done]:
                pending += missing
            else:
                args = [self._done[self._key(arg)][1] for arg in _arguments(node)]
                ours = fitted(self._atom(node, args), node.shape)
                self._done[self._key(node)] = node, ours
                if _has_walls(node) and all(item.id in self._own for item in node.variables()):
                    self.limited.append((node, ours))
        return self._done[self._key(root)][1]

    def _atom(self, node: Any, args: list[Expression]) -> Expression:
        name = type(node).__name__
        if name in ("PartialProblem", "indicator"):
            self.constraints.impose(node.args if name == "indicator" else node.args[0].constraints)
            return self._bounding(node, args[0] if args else as_expression(0))
        if name == "DivExpression" and not node.args[1].variables():
            return RULES["multiply"](node, args[0], self._reciprocal(node))
        if name == "quad_over_lin" and not node.args[1].variables():
            return sum_of_squares(node, args[0]) * self._reciprocal(node).reshape(())
        if name in ("kl_div", "rel_entr"):
            return self._divergence(node, args)
        if name == "gmatmul":
            self.data.freeze([node.A])
        if name.lower().startswith("power"):
            return self._power(node, args[0])
        needs_cones = self._needs_cones(node)
        if name == "gen_lambda_max" or (_is_any(node, _WIDER) and not needs_cones):
            self._impose_domain(node)
        if needs_cones:
            return self._by_cones(node, args)
        if name == "dotsort":
            return kinks.sorted_product(args[0], self.data.frozen(node.args[1]))
        return (rule_for(node, _FORMULAS) or linear)(node, *args)

    def _reciprocal(self, quotient: Any) -> Expression:
        """Of a divisor that holds no variable."""

        def reading(value: Any) -> Any:
            if not value.all():
                raise ZeroDivisionError(f"{str(quotient)[:80]} divides by zero")
            return 1 / value

        return self.data.expression(quotient.args[1], reading)

    def _needs_cones(self, node: Any) -> bool:
        name = type(node).__name__
        if isinstance(node, AffAtom) or rule_for(node, RULES):
            return False
        if self.manner.is_convex:
            return True
        if name.startswith("Pnorm"):
            return node.p != 2 and not self.manner.by_formulas
        return name != "dotsort" and not rule_for(node, _FORMULAS)

    def _power(self, node: Any, base: Expression) -> Expression:
        exponent = float(self.data.frozen(cp.Expression.cast_to_const(node.p)))
        if self.manner.is_convex and 0 < exponent < 1:
            return self._by_cones(node, [base])
        if exponent % 1 == 0 and (exponent < 0 or self.manner.is_disciplined):
            self._impose_domain(node)
        return base**exponent

    def _divergence(self, node: Any, args: list[Expression]) -> Expression:
        """Where data have a zero, the other argument may be zero, or must be."""
        u, v = (spread(arg, own.shape, node.shape) for arg, own in zip(args, node.args))
        u_is_zero, v_is_zero = (
            self.data.pattern(arg, node.shape, np.logical_not) for arg in node.args
        )
        u, v, is_kept = fitted(u, node.shape), fitted(v, node.shape), ~(u_is_zero | v_is_zero)
        if is_kept.all():
            entropy = relative_entropy(u, v)
        else:
            entropy = relative_entropy(u * is_kept + ~is_kept, v * is_kept + ~is_kept)
            self.constraints.implied += [v[u_is_zero] >= 0, u[v_is_zero] == 0]
        return entropy - u + v if type(node).__name__ == "kl_div" else entropy

    def _impose_domain(self, node: Any) -> None:
        for item in node._domain():
            is_symmetry = type(item).__name__ == "Equality"
            if item.variables() and not (is_symmetry and self._is_symmetric(item.args[1])):
                self.constraints.impose([item])

    def _is_symmetric(self, node: Any) -> bool:
        """Often it is although CVXPY cannot tell, and an equation would hold rounding errors."""
        if node.ndim < 2 or node.shape[-1] != node.shape[-2]:
            return False
        parts = matrices(self._expression(node), node.shape)
        return node.is_hermitian() or all(probed_skew(part).max() <= ROUNDING for part in parts)

    def _stand_in(self, source: Any, ours: Expression, mirror: int = 0) -> Any:
        """A variable in the argument's place. `mirror` is 1 if it is symmetric, and -1 if skew."""
        if not source.variables() and not source.is_complex():
            return source
        variable = cp.Variable(source.shape, symmetric=mirror > 0)
        self._done[self._key(variable)] = variable, ours
        return skew_symmetric_wrap(variable) if mirror < 0 and variable.ndim == 2 else variable

    def _by_cones(self, node: Any, args: list[Expression]) -> Expression:
        if rule := rule_for(node, BOUNDS):  # only in a convex problem
            bound, cones = rule(node, *args)
            self.constraints.implied += cones
            return bound  # type: ignore[no-any-return]
        is_spectral = _is_any(node, _SPECTRAL)
        parts = [
            (own, ours, int(is_spectral and self._is_symmetric(own)))
            for own, ours in zip(node.args, args)
        ]
        if any(arg.is_complex() for arg in node.args):
            real = [self._stand_in(own, ours.real, mirror) for own, ours, mirror in parts]
            imaginary = [
                self._stand_in(own, ours.imag, -mirror) if own.is_complex() else None
                for own, ours, mirror in parts
            ]
            return self._expression(real_form(node, real, imaginary))
        if type(node).__name__ == "perspective":  # it reads its arguments as variables
            self.data.freeze([node.f])
            bound, constraints = conic_form(node, node.args)
            self.constraints.impose(constraints, PERSPECTIVE_CONES)
        else:
            bound, constraints = conic_form(node, [self._stand_in(*part) for part in parts])
            self.constraints.impose(constraints)
        return self._bounding(node, self._expression(bound))

    def _bounding(self, node: Any, bound: Expression) -> Expression:
        """Outside a convex problem, the compiler must check which way the bound is pushed."""
        if self.manner.is_convex:
            return bound
        side, is_nonnegative = 1 if is_bounded_above(node) else -1, node.is_nonneg()
        if side < 0 and is_nonnegative:  # or else its square could grow as it falls
            self.constraints.implied.append(bound >= 0)
        return Expression(bound.shape, Bound(side, is_nonnegative, typed(node)), [bound])


def _is_any(node: Any, names: str) -> bool:
    return any(kind.__name__ in names.split() for kind in type(node).__mro__)


def _arguments(node: Any) -> list[Any]:
    if type(node).__name__ == "huber":
        return [*node.args, node.M]
    if type(node).__name__ == "PartialProblem":
        return [node.args[0].objective.expr]
    return [] if type(node).__name__ == "indicator" else node.args  # type: ignore[no-any-return]


def _has_walls(node: Any) -> bool:
    domain: Any = () if isinstance(node, AffAtom) else getattr(node, "_domain", list)()
    return any(type(item).__name__ != "Equality" and item.variables() for item in domain)
