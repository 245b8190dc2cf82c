"""CVXPY's cone constraints as ours, and its own rewriting of nonsmooth atoms into them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from inspect import signature
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.complex2real.canonicalizers import CANON_METHODS as REAL_FORMS
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS as CONIC_FORMS

from sdpfilter.cvxpy.atoms import NotPolynomial, unsupported
from sdpfilter.cvxpy.means import power_cones
from sdpfilter.expressions import Constraint, Expression
from sdpfilter.expressions.elementary import relative_entropy
from sdpfilter.expressions.epigraphs import norm_cones
from sdpfilter.expressions.expression import as_expression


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
    if (form := _OWN_FORMS.get(type(node).__name__)) is not None:
        return form(*args)
    if (form := CONIC_FORMS.get(type(node))) is None:
        raise unsupported(node)
    if type(node).__name__ == "perspective" and "solver_context" in signature(form).parameters:
        return form(node, list(args), SimpleNamespace(solver_name=cp.CLARABEL))  # see `_packed`
    return form(node, list(args))


def real_form(node: Any, real: Sequence[Any], imaginary: Sequence[Any]) -> Any:
    """A real-valued atom of complex arguments, as atoms of their real and imaginary parts."""
    if type(node) not in REAL_FORMS:
        raise unsupported(node)
    return REAL_FORMS[type(node)](node, list(real), list(imaginary), {})[0]


def _second_order(source: Any, t: Expression, x: Expression) -> list[Constraint]:
    rows = x.reshape(1, -1) if t.size == 1 else x if source.axis == 1 and x.ndim == 2 else x.T
    return norm_cones(t.reshape(-1), rows.reshape(t.size, -1))


def _power_3d(source: Any, x: Expression, y: Expression, z: Expression) -> list[Constraint]:
    share = np.ravel(source.alpha.value)
    bases = as_expression([x.reshape(-1), y.reshape(-1)]).T
    return power_cones(bases, z, np.column_stack([share, 1 - share]))


def _power_nd(source: Any, w: Expression, z: Expression) -> list[Constraint]:
    bases, weights = (
        (item if source.axis else item.T).reshape(z.size, -1) for item in (w, source.alpha.value)
    )
    return power_cones(bases, z, weights)


def _packed(source: Any, entries: Expression) -> list[Constraint]:
    """Semidefinite matrices as Clarabel packs them."""
    order = source.cone_sizes()[0]
    i, j = np.tril_indices(order)
    weights = np.where(i == j, 1, np.sqrt(2))
    places = np.zeros((order, order), int)
    places[i, j] = places[j, i] = np.arange(len(i))
    return [(row / weights)[places] >> 0 for row in entries.reshape(-1, len(i))]


CONES: dict[str, Callable[..., list[Constraint]]] = {
    "SOC": _second_order,
    "ExpCone": lambda source, x, y, z: [x + relative_entropy(y, z) <= 0],
    "RelEntrConeQuad": lambda source, x, y, z: [relative_entropy(x, y) <= z],
    "PowCone3D": _power_3d,
    "PowCone3DApprox": _power_3d,
    "PowConeND": _power_nd,
}
INNER_CONES = CONES | {"SvecPSD": _packed}  # with one that only a conic form holds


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
