"""Bounds on powers and means, for solutions on the edge of a domain, where slopes fail.

Each cone is a block [[a, t], [t, b]]. CVXPY's own forms add a to b, which would tie their units.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from sdpfilter.cvxpy.shapes import along_axis
from sdpfilter.expressions import Constraint, Expression, Variable, exp, log
from sdpfilter.expressions.epigraphs import norm_cones
from sdpfilter.expressions.expression import as_expression, rearranged

Bounded = tuple[Expression, list[Constraint]]  # a bound on an atom, and the cones that make it one
LARGEST_DENOMINATOR = 1024  # as in CVXPY
MOST_TREES = 20


def squares_below(rows: Expression, a: Expression, b: Expression) -> list[Constraint]:
    """Each row's sum of squares is at most the product of its a and b, which are not negative."""
    is_single = rows.shape[1] == 1 and not rows._is_complex
    lengths = rows[:, 0] if is_single else Variable(rows.shape[0])
    cone = Constraint(-as_expression([a, lengths, lengths, b]).T, "<<", is_stack=True)
    return [cone, *([] if is_single else norm_cones(lengths, rows))]


def _pairs(shares: list[Fraction]) -> list[tuple[int, int]]:
    """A weighted mean as a tree of means of two, by the binary digits of the weights.

    The nodes are the bases, then the root, which also fills the weights up to a power of two, and
    then the pairs' means. The last of those is the root again.
    """
    total = math.lcm(*(share.denominator for share in shares))
    digits, pairs, carried = (total - 1).bit_length(), list[tuple[int, int]](), list[int]()
    counts = [*(int(share * total) for share in shares), 2**digits - total]
    for digit in range(digits):
        level = [node for node, count in enumerate(counts) if count >> digit & 1] + carried
        carried = [len(counts) + len(pairs) + index for index in range(len(level) // 2)]
        pairs += zip(level[::2], level[1::2])
    return pairs


def _below_mean(bases: Expression, weights: Any) -> Bounded:
    """Of each row. Unless the weights are simple fractions, the mean itself must do."""
    weights = np.array(weights, float)
    shares = [Fraction(weight).limit_denominator(LARGEST_DENOMINATOR) for weight in weights]
    if sum(shares) != 1 or abs(np.array(shares, float) - weights).max() > 1e-14:
        return exp(log(bases) @ weights), []
    idle = [bases[:, np.isin(weights, (0, 1))] >= 0] * bool(np.isin(weights, (0, 1)).any())
    if 1 in shares:
        return bases[:, shares.index(Fraction(1))], idle
    pairs, count = np.array(_pairs(shares)), bases.shape[0]
    inner = [Variable(count * (len(pairs) - 1)).reshape(count, -1)] if len(pairs) > 1 else []
    bound = Variable(count)
    nodes = rearranged(np.column_stack, [bases, bound, *inner, bound])
    means = nodes[:, len(shares) + 1 :].reshape(-1, 1)
    return bound, squares_below(means, *(nodes[:, k].reshape(-1) for k in pairs.T)) + idle


def root(node: Any, base: Expression) -> Bounded:
    p = getattr(node, "p_used", None) or node.p_rational
    return _below_mean(as_expression([base.reshape(-1), np.ones(base.size)]).T, [p, 1 - p])


def geometric_mean(node: Any, array: Expression) -> Bounded:
    return _below_mean(along_axis(node, array)[getattr(node, "_keep", slice(None))].T, node.w)


def quadratic_over_linear(node: Any, array: Expression, divisor: Expression) -> Bounded:
    rows, bound = along_axis(node, array).T, Variable(node.size)
    return bound, squares_below(rows, divisor.reshape(()) + np.zeros(node.size), bound)


def huber(node: Any, x: Expression, threshold: Expression) -> Bounded:
    """`excess` is the part of x beyond the threshold."""
    excess, length = Variable(x.size), Variable(x.size)
    bound = (x.reshape(-1) - excess) ** 2 + 2 * threshold.reshape(()) * length
    return bound, [excess <= length, -excess <= length]


def power_cones(bases: Expression, z: Expression, weights: Any) -> list[Constraint]:
    """With a row of bases, and of weights, for each entry of z."""
    weights, flat = np.broadcast_to(weights, bases.shape), z.reshape(-1)
    distinct, labels = np.unique(weights, axis=0, return_inverse=True)
    if len(distinct) > MOST_TREES:
        means = [(flat, exp((weights * log(bases)).sum(1)), list[Constraint]())]
    else:
        groups = [labels.ravel() == label for label in range(len(distinct))]
        means = [(flat[g], *_below_mean(bases[g], row)) for g, row in zip(groups, distinct)]
    return [item for part, mean, cones in means for item in (part <= mean, -part <= mean, *cones)]


BOUNDS = {
    **dict.fromkeys(("power", "Power"), root),
    **dict.fromkeys(("geo_mean", "GeoMean"), geometric_mean),
    "quad_over_lin": quadratic_over_linear,
    "huber": huber,
}
