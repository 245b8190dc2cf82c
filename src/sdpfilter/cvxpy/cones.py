"""CVXPY's cone constraints as ours, and its own rewriting of nonsmooth atoms into them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from cvxpy.reductions.complex2real.canonicalizers import CANON_METHODS as REAL_FORMS
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS as CONIC_FORMS

from sdpfilter.cvxpy.atoms import NotPolynomial, unsupported
from sdpfilter.expressions import Constraint, Expression, exp, log
from sdpfilter.expressions.nonsmooth import norm_cones


def conic_form(node: Any, args: Sequence[Any]) -> tuple[Any, list[Any]]:
    """A CVXPY expression in new variables that bounds the atom, and the constraints on them."""
    if type(node) not in CONIC_FORMS:
        raise unsupported(node)
    return CONIC_FORMS[type(node)](node, list(args))  # type: ignore[no-any-return]


def real_form(node: Any, real: Sequence[Any], imaginary: Sequence[Any]) -> Any:
    """A real-valued atom of complex arguments, as atoms of their real and imaginary parts."""
    if type(node) not in REAL_FORMS:
        raise unsupported(node)
    return REAL_FORMS[type(node)](node, list(real), list(imaginary), {})[0]


def _second_order(source: Any, t: Expression, x: Expression) -> list[Constraint]:
    rows = x.reshape(1, -1) if t.size == 1 else x if source.axis == 1 and x.ndim == 2 else x.T
    return norm_cones(t.reshape(-1), rows.reshape(t.size, -1))


def _within(z: Expression, bound: Expression) -> list[Constraint]:
    return [z <= bound, -z <= bound]


def _power_3d(source: Any, x: Expression, y: Expression, z: Expression) -> list[Constraint]:
    share = np.ravel(source.alpha.value)
    return _within(
        z.reshape(-1), exp(share * log(x.reshape(-1)) + (1 - share) * log(y.reshape(-1)))
    )


def _power_nd(source: Any, w: Expression, z: Expression) -> list[Constraint]:
    logs = source.alpha.value * log(w)
    return _within(z, exp(logs.sum(source.axis if w.ndim == 2 else None)))


CONES: dict[str, Callable[..., list[Constraint]]] = {
    "SOC": _second_order,
    "ExpCone": lambda source, x, y, z: [x <= y * (log(z) - log(y)), y >= 0, z >= 0],
    "RelEntrConeQuad": lambda source, x, y, z: [x * (log(x) - log(y)) <= z, x >= 0, y >= 0],
    "PowCone3D": _power_3d,
    "PowCone3DApprox": _power_3d,
    "PowConeND": _power_nd,
}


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
