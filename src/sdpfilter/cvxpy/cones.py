"""CVXPY's cone constraints as ours, and its own rewriting of nonsmooth atoms into them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.reductions.complex2real.canonicalizers import CANON_METHODS as REAL_FORMS
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS as CONIC_FORMS

from sdpfilter.cvxpy.atoms import NotPolynomial, unsupported
from sdpfilter.cvxpy.means import power_cones, squares_below
from sdpfilter.expressions import Constraint, Expression
from sdpfilter.expressions.elementary import relative_entropy
from sdpfilter.expressions.epigraphs import norm_cones
from sdpfilter.expressions.expression import as_expression
from sdpfilter.expressions.operations import dense


def _generalised_eigenvalue(a: Any, b: Any) -> tuple[Any, list[Any]]:
    bound = cp.Variable()
    return bound, [bound * b - a >> 0]


def _perron_root(matrix: Any) -> tuple[Any, list[Any]]:
    """Collatz and Wielandt's bound, by the logarithms of a positive vector."""
    bound, logs = cp.Variable(), cp.Variable(matrix.shape[0])
    ratios = cp.multiply(matrix @ cp.exp(logs), cp.exp(-logs))
    return bound, [ratios <= bound, cp.sum(logs) == 0, matrix >= 0]


_OWN_FORMS: dict[str, Callable[..., tuple[Any, list[Any]]]] = {
    "gen_lambda_max": _generalised_eigenvalue,
    "pf_eigenvalue": _perron_root,
}


def is_bounded_above(node: Any) -> bool:
    """By its conic form."""
    if type(node).__name__ in _OWN_FORMS:
        return True
    return bool(node.is_atom_convex() if hasattr(node, "is_atom_convex") else node.is_convex())


def conic_form(node: Any, args: Sequence[Any]) -> tuple[Any, list[Any]]:
    """A CVXPY expression in new variables that bounds the atom, and the constraints on them."""
    if type(node).__name__ == "perspective":
        return _perspective(node.f, args[0])
    if (form := _OWN_FORMS.get(type(node).__name__)) is not None:
        return form(*args)
    if (form := CONIC_FORMS.get(type(node))) is None:
        raise unsupported(node)
    return form(node, list(args))


def _perspective(function: Any, scale: Any) -> tuple[Any, list[Any]]:
    """The function's conic form, with every constant term times the scale.

    CVXPY's own form mistakes several second-order cones for one.
    """
    cones = [item for x in function.variables() if x.bounds is not None for item in x.domain]

    def bound(node: Any) -> Any:
        if not (node.args and node.variables()):
            return node
        args = [bound(arg) for arg in node.args]
        if isinstance(node, AffAtom):
            return node.copy(args)
        value, more = conic_form(node, args)
        cones.extend(more)
        return cp.reshape(value, node.shape, order="F")

    def scaled(affine: Any) -> Any:
        constant = _at_zero(affine)
        return affine - constant + scale * constant

    value = scaled(bound(function))
    return value, [item.copy([scaled(arg) for arg in item.args]) for item in cones]


def _at_zero(node: Any) -> Any:
    if isinstance(node, cp.Variable):
        return np.zeros(node.shape)
    if not node.variables():
        return dense(node.value)
    return np.reshape(
        dense(node.numeric([np.asarray(_at_zero(arg)) for arg in node.args])), node.shape
    )


def real_form(node: Any, real: Sequence[Any], imaginary: Sequence[Any]) -> Any:
    """A real-valued atom of complex arguments, as atoms of their real and imaginary parts."""
    if type(node) not in REAL_FORMS:
        raise unsupported(node)
    return REAL_FORMS[type(node)](node, list(real), list(imaginary), {})[0]


def _rows(source: Any, t: Expression, x: Expression) -> Expression:
    rows = x.reshape(1, -1) if t.size == 1 else x if source.axis == 1 and x.ndim == 2 else x.T
    return rows.reshape(t.size, -1)


def _rotated(source: Any, t: Expression, x: Expression) -> list[Constraint]:
    """CVXPY writes a b >= r'r with a + b and a - b. This parts them again, and so their units."""
    rows, bounds = _rows(source, t, x), t.reshape(-1)
    if rows.shape[1] < 2:
        return norm_cones(bounds, rows)
    return squares_below(rows[:, 1:], bounds + rows[:, 0], bounds - rows[:, 0])


def _power_3d(source: Any, x: Expression, y: Expression, z: Expression) -> list[Constraint]:
    share = np.ravel(source.alpha.value)
    bases = as_expression([x.reshape(-1), y.reshape(-1)]).T
    return power_cones(bases, z, np.column_stack([share, 1 - share]))


def _power_nd(source: Any, w: Expression, z: Expression) -> list[Constraint]:
    bases, weights = (
        (item if source.axis else item.T).reshape(z.size, -1) for item in (w, source.alpha.value)
    )
    return power_cones(bases, z, weights)


CONES: dict[str, Callable[..., list[Constraint]]] = {
    "SOC": lambda source, t, x: norm_cones(t.reshape(-1), _rows(source, t, x)),
    "ExpCone": lambda source, x, y, z: [x + relative_entropy(y, z) <= 0],
    "RelEntrConeQuad": lambda source, x, y, z: [relative_entropy(x, y) <= z],
    "PowCone3D": _power_3d,
    "PowCone3DApprox": _power_3d,
    "PowConeND": _power_nd,
}
PERSPECTIVE_CONES = CONES | {"SOC": _rotated}


def simpler_constraints(source: Any) -> list[Any]:
    """CVXPY's semidefinite approximation of an operator relative entropy cone."""
    if type(source).__name__ != "OpRelEntrConeQuad":
        raise NotPolynomial(
            f"sdpfilter does not support the constraint type {type(source).__name__}"
        )
    try:
        from cvxpy.reductions.cone2cone.approx import OpRelEntrConeQuad_canon as canon
    except ImportError:  # before CVXPY 1.8
        from cvxpy.reductions.cone2cone.approximations import (  # type: ignore[no-redef]
            OpRelEntrConeQuad_canon as canon,
        )
    first, others = canon(source, source.args)
    return [first, *others]
