"""CVXPY's arrays as ours. One of more than two dimensions is held flat, by rows."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sdpfilter.expressions.expression import Expression, as_expression, rearranged
from sdpfilter.expressions.graph import Shape

Rule = Callable[..., Expression]  # from CVXPY's atom, and its arguments as ours


def held(shape: Shape) -> Shape:
    return shape if len(shape) <= 2 else (math.prod(shape),)


def fitted(result: Expression, shape: Shape) -> Expression:
    """A rule's result in the atom's shape."""
    own = held(shape)
    return result.reshape(own) if result.size == math.prod(own) else result + np.zeros(own)


def moved(array: Expression, shape: Shape, move: Callable[[Any], Any]) -> Expression:
    return rearranged(lambda n: np.ravel(move(n[0].reshape(shape))), [array])


def spread(array: Expression, own: Shape, shape: Shape) -> Expression:
    """Broadcast. A single entry stays a scalar."""
    if own == shape or array.size == 1:
        return array if own == shape else array.reshape(())
    return moved(array, own, lambda numbers: np.broadcast_to(numbers, shape)).reshape(held(shape))


def entrywise(function: Callable[..., Any]) -> Rule:
    def rule(node: Any, *args: Expression) -> Expression:
        return function(*(spread(arg, own.shape, node.shape) for arg, own in zip(args, node.args)))

    return rule


def along_axis(node: Any, array: Expression) -> Expression:
    """A matrix with a column for each entry of the atom's result, in CVXPY's order within it."""
    shape, axis = node.args[0].shape, getattr(node, "axis", None)
    if axis is None:
        return (array.T if len(shape) <= 2 else moved(array, shape, np.transpose)).reshape(-1, 1)
    axes = np.atleast_1d(axis).tolist()[::-1]
    columns = moved(array, shape, lambda numbers: np.moveaxis(numbers, axes, range(len(axes))))
    return columns.reshape(math.prod(shape[k] for k in axes), node.size)


def running(combine: Callable[[Any, Any], Any]) -> Rule:
    def rule(node: Any, array: Expression) -> Expression:
        shape, axis = (
            (array.size,) if node.axis is None else node.args[0].shape or (1,),
            node.axis or 0,
        )
        rows = moved(array, shape, lambda n: np.moveaxis(n, axis, 0)).reshape(shape[axis], -1)
        partial = [rows[0]]
        for index in range(1, shape[axis]):
            partial.append(combine(partial[-1], rows[index]))
        turned = np.moveaxis(np.broadcast_to(0, shape), axis, 0).shape
        return moved(as_expression(partial), turned, lambda n: np.moveaxis(n, 0, axis))

    return rule


def matrices(array: Expression, shape: Shape) -> list[Expression]:
    """Those of a stack, or the only one."""
    if len(shape) <= 2:
        return [array.reshape(shape or (1, 1))]
    return [row.reshape(shape[-2:]) for row in array.reshape(math.prod(shape[:-2]), -1)]


def rule_for(node: Any, rules: dict[str, Any]) -> Any:
    """By class name, since CVXPY moves its classes between modules. None if there is none."""
    return next(
        (rules[kind.__name__] for kind in type(node).__mro__ if kind.__name__ in rules), None
    )
