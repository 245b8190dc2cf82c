"""CVXPY's nonsmooth atoms as ours, which may stand on either side in a nonconvex problem."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from sdpfilter.cvxpy.shapes import Rule, along_axis, matrices, running, spread
from sdpfilter.expressions import Expression, norm
from sdpfilter.expressions.epigraphs import Eigenvalue
from sdpfilter.expressions.expression import as_expression
from sdpfilter.expressions.nonsmooth import entrywise_extreme, extreme
from sdpfilter.expressions.piecewise import sums_of_largest


def _is_nonnegative(node: Any) -> bool:
    """Beyond affine arguments CVXPY relies on its domains: to it, a cube is never negative."""
    return bool(node.is_nonneg()) and all(arg.is_affine() for arg in node.args)


def _extreme(side: int) -> Rule:
    def rule(node: Any, array: Expression) -> Expression:
        count = float(getattr(node, "k", 1))
        return extreme(along_axis(node, array), side, 0, _is_nonnegative(node), count)

    return rule


def _entrywise_extreme(side: int) -> Rule:
    def rule(node: Any, *args: Expression) -> Expression:
        parts = [spread(arg, own.shape, node.shape) for arg, own in zip(args, node.args)]
        return entrywise_extreme(side, parts, _is_nonnegative(node))

    return rule


def _eigenvalue(atom: Eigenvalue, matrix: Expression) -> Expression:
    return Expression((), atom, [(matrix + matrix.H) / 2], is_complex=False)


def _largest_eigenvalues(node: Any, array: Expression) -> Expression:
    """CVXPY writes the least eigenvalue as -lambda_max(-X)."""
    source, count = node.args[0], float(getattr(node, "k", 1))
    is_negated = type(source).__name__ == "NegExpression"
    side = -1 if is_negated else 1
    inner = source.args[0] if is_negated else source
    atom = Eigenvalue(side, bool(inner.variables() and inner.is_affine() and inner.is_psd()), count)
    return side * as_expression(
        [_eigenvalue(atom, side * a) for a in matrices(array, source.shape)]
    )


def _condition_number(node: Any, matrix: Expression) -> Expression:
    return _eigenvalue(Eigenvalue(1, True), matrix) / _eigenvalue(Eigenvalue(-1, True), matrix)


def _p_norm(node: Any, array: Expression) -> Expression:
    columns, p = along_axis(node, array), float(node.p)
    return norm(columns, p, axis=0) if p > 1 else (columns**p).sum(0) ** (1 / p)


def _distance_ratio(node: Any, x: Expression, a: Expression, b: Expression) -> Expression:
    return norm(x - a) / norm(x - b)


def _huber(node: Any, x: Expression, threshold: Expression) -> Expression:
    """Its slope is continuous, so its pieces need no further variables."""

    def larger(a: Any, b: Any) -> Expression:
        return sums_of_largest(as_expression([a, b + 0 * a]).T)

    flat, limit = x.reshape(-1), threshold.reshape(())
    clipped = -larger(-larger(flat, -limit), -limit)
    return clipped * (2 * flat - clipped)


def sorted_product(x: Expression, weights: Any) -> Expression:
    """CVXPY's dotsort: a sum of sums of the largest entries."""
    padded = -np.sort(-np.pad(np.ravel(weights), (0, x.size - np.size(weights))))
    total = padded[-1] * x.sum()
    for index in np.flatnonzero(drops := -np.diff(padded)):
        total = total + drops[index] * extreme(x, 1, None, False, int(index) + 1)
    return total  # type: ignore[no-any-return]


KINKS: dict[str, Callable[..., Expression]] = {
    "abs": lambda node, a: abs(a),
    "maximum": _entrywise_extreme(1),
    "minimum": _entrywise_extreme(-1),
    **dict.fromkeys(("max", "sum_largest"), _extreme(1)),
    "min": _extreme(-1),
    "cummax": running(lambda a, b: entrywise_extreme(1, [a, b])),
    "norm1": lambda node, a: norm(along_axis(node, a), 1, axis=0),
    "norm_inf": lambda node, a: norm(along_axis(node, a), np.inf, axis=0),
    "Pnorm": _p_norm,
    "sigma_max": lambda node, a: norm(a, 2),
    "normNuc": lambda node, a: norm(a, "nuc" if a.ndim == 2 else 2),
    "lambda_max": _largest_eigenvalues,
    "condition_number": _condition_number,
    "dist_ratio": _distance_ratio,
    "huber": _huber,
}
