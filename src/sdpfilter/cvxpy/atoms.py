"""CVXPY's affine and smooth atoms as expressions.

An array of more than two dimensions is held flat, by rows. Rules go by class name, since CVXPY
moves its classes between modules.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from scipy import sparse

from sdpfilter.expressions import Expression, exp, inv, kron, log, log_det, smooth, trace
from sdpfilter.expressions.atoms import apply
from sdpfilter.expressions.expression import as_expression, rearranged
from sdpfilter.expressions.operations import dense

Rule = Callable[..., Expression]


class NotPolynomial(cp.error.SolverError, ValueError):
    """The problem has a part that sdpfilter cannot take from CVXPY, such as an integer."""


def unsupported(node: Any) -> NotPolynomial:
    return NotPolynomial(
        f"sdpfilter does not support the atom {type(node).__name__}, in {str(node)[:80]}: it is "
        "neither smooth, nor convex or concave"
    )


def held(shape: tuple[int, ...]) -> tuple[int, ...]:
    return shape if len(shape) <= 2 else (math.prod(shape),)


def _moved(array: Expression, shape: tuple[int, ...], move: Callable[[Any], Any]) -> Expression:
    return rearranged(lambda n: np.ravel(move(n[0].reshape(shape))), [array])


def spread(array: Expression, own: tuple[int, ...], shape: tuple[int, ...]) -> Expression:
    if own == shape or not own:
        return array
    return _moved(array, own, lambda numbers: np.broadcast_to(numbers, shape)).reshape(held(shape))


def _entrywise(function: Callable[..., Any]) -> Rule:
    def rule(node: Any, *args: Expression) -> Expression:
        return function(*(spread(arg, own.shape, node.shape) for arg, own in zip(args, node.args)))

    return rule


def _along_axis(node: Any, array: Expression) -> Expression:
    """A matrix with a column for each entry of the atom's result."""
    shape, axis = node.args[0].shape, getattr(node, "axis", None)
    if axis is None:
        return array.reshape(array.size, 1)
    axes = np.atleast_1d(axis).tolist()
    moved = _moved(array, shape, lambda numbers: np.moveaxis(numbers, axes, range(len(axes))))
    return moved.reshape(math.prod(shape[k] for k in axes), node.size)


def _total(node: Any, array: Expression) -> Expression:
    return _along_axis(node, array).sum(0)


def _power(node: Any, base: Expression) -> Expression:
    return base ** float(getattr(node.p, "value", node.p))


def _convolution(node: Any, left: Expression, right: Expression) -> Expression:
    pairs = np.add.outer(np.arange(left.size), np.arange(right.size)).ravel()
    summing = sparse.coo_array((np.ones(len(pairs)), (pairs, np.arange(len(pairs)))))
    return summing @ kron(left.reshape(-1), right.reshape(-1))


def _matrix_product(node: Any, left: Expression, right: Expression) -> Expression:
    first, second = (arg.shape for arg in node.args)
    if max(len(first), len(second)) <= 2:
        return left @ right if first and second else left * right
    first, second = (1,) * (len(first) < 2) + first, second + (1,) * (len(second) < 2)
    first, second = (*first[:-1], 1, first[-1]), second
    turned = _moved(right, second, lambda numbers: np.swapaxes(numbers, -1, -2))
    second = (*second[:-2], 1, second[-1], second[-2])
    shape = np.broadcast_shapes(first, second)
    products = spread(left.reshape(-1), first, shape) * spread(turned, second, shape)
    return products.reshape(-1, shape[-1]).sum(1)


def _running(combine: Callable[[Any, Any], Any]) -> Rule:
    def rule(node: Any, array: Expression) -> Expression:
        shape, axis = (array.size,) if node.axis is None else node.args[0].shape, node.axis or 0
        rows = _moved(array, shape, lambda n: np.moveaxis(n, axis, 0)).reshape(shape[axis], -1)
        partial = [rows[0]]
        for index in range(1, shape[axis]):
            partial.append(combine(partial[-1], rows[index]))
        turned = np.moveaxis(np.broadcast_to(0, shape), axis, 0).shape
        return _moved(as_expression(partial), turned, lambda n: np.moveaxis(n, 0, axis))

    return rule


def _geometric_mean(node: Any, array: Expression) -> Expression:
    return exp(np.array(node.w, float) @ log(_along_axis(node, array)))


def _quadratic(x: Expression, matrix: Expression) -> Expression:
    columns = x.reshape(matrix.shape[0], -1)
    return (columns.conj() * (matrix @ columns)).sum().real


def _linear(node: Any, *args: Expression) -> Expression:
    """Any linear atom, through the matrix that CVXPY itself finds for it."""
    stand_ins = [cp.Variable(argument.shape) for argument in node.args]
    for stand_in in stand_ins:
        stand_in.value = np.zeros(stand_in.shape)
    atom = node.copy(stand_ins)
    if not atom.is_affine():
        raise unsupported(node)
    gradients = atom.grad
    total = as_expression(np.reshape(atom.value, -1, order="F"))
    for stand_in, argument in zip(stand_ins, args):
        matrix = gradients[stand_in]
        matrix = matrix if sparse.issparse(matrix) else np.reshape(matrix, (argument.size, -1))
        total = total + matrix.T @ _moved(argument, stand_in.shape, np.transpose)
    return _moved(total, node.shape[::-1], np.transpose)


def _rearranged(node: Any, *args: Expression) -> Expression:
    def arrange(numbers: list[Any]) -> Any:
        arrays = [part.reshape(own.shape).astype(float) for part, own in zip(numbers, node.args)]
        return np.ravel(dense(node.numeric(arrays)))

    return rearranged(arrange, args)


def _softplus(u: Expression) -> Expression:
    return apply(smooth.SOFTPLUS, u)


def _squared(u: Expression) -> Expression:
    return u.real**2 + u.imag**2 if u._is_complex else u**2


_MOVING = (
    "index special_index transpose reshape Promote broadcast_to Hstack Vstack Concatenate "
    "diag_vec diag_mat upper_tri"
)
RULES: dict[str, Rule] = {
    "AddExpression": _entrywise(lambda *args: functools.reduce(operator.add, args)),
    "NegExpression": lambda node, a: -a,
    "multiply": _entrywise(operator.mul),
    "MulExpression": _matrix_product,
    "DivExpression": _entrywise(operator.truediv),
    "kron": lambda node, a, b: kron(a, b),
    "Sum": _total,
    "Trace": lambda node, a: trace(a),
    "cumsum": _running(operator.add),
    "cumprod": _running(operator.mul),
    "Prod": lambda node, a: math.prod(_along_axis(node, a), start=as_expression(1)),
    "QuadForm": lambda node, x, matrix: _quadratic(x, matrix.reshape(x.size, x.size)),
    "Wrap": lambda node, a: a,
    "real": lambda node, a: a.real,
    "imag": lambda node, a: a.imag,
    "conj": lambda node, a: a.conj(),
    "exp": _entrywise(exp),
    "log": _entrywise(log),
    "log1p": _entrywise(lambda u: log(1 + u)),
    "logistic": _entrywise(_softplus),
    "entr": _entrywise(lambda u: -u * log(u)),
    "xexp": _entrywise(lambda u: u * exp(u)),
    "rel_entr": _entrywise(lambda u, v: u * (log(u) - log(v))),
    "kl_div": _entrywise(lambda u, v: u * (log(u) - log(v)) - u + v),
    "log_sum_exp": lambda node, a: functools.reduce(
        lambda u, v: u + _softplus(v - u),
        _along_axis(node, a),  # which cannot overflow
    ),
    "log_det": lambda node, a: log_det((a + a.H) / 2),
    "sin": _entrywise(np.sin),
    "cos": _entrywise(np.cos),
    "tan": _entrywise(lambda u: np.sin(u) / np.cos(u)),
    "sinh": _entrywise(lambda u: (exp(u) - exp(-u)) / 2),
    "tanh": _entrywise(lambda u: 2 * exp(-_softplus(-2 * u)) - 1),
    "asinh": _entrywise(lambda u: log(u + (u**2 + 1) ** 0.5)),
    "atanh": _entrywise(lambda u: (log(1 + u) - log(1 - u)) / 2),
    "one_minus_pos": lambda node, a: 1 - a,
    "eye_minus_inv": lambda node, a: inv(np.eye(a.shape[0]) - a),
    "gmatmul": lambda node, a: exp(node.A.value @ log(a)),
    **dict.fromkeys(("conv", "convolve"), _convolution),
    **dict.fromkeys(_MOVING.split(), _rearranged),
}
# Smooth only inside their domains. A convex problem often ends on the edge, so there cones serve.
INTERIOR_RULES: dict[str, Rule] = {
    **dict.fromkeys(("power", "Power"), _power),
    **dict.fromkeys(("geo_mean", "GeoMean"), _geometric_mean),
    "quad_over_lin": lambda node, a, b: _total(node, _squared(a)) / b.reshape(()),
    "MatrixFrac": lambda node, x, matrix: _quadratic(x, inv(matrix)),
    "tr_inv": lambda node, a: trace(inv(a)).real,
}


def _is_smooth_to_its_edge(node: Any) -> bool:
    if type(node).__name__ == "quad_over_lin":
        return not node.args[1].variables()
    exponent = getattr(getattr(node, "p", None), "value", getattr(node, "p", None))
    is_power = type(node).__name__.lower().startswith("power")
    return is_power and exponent is not None and (exponent >= 1 or exponent == 0)


def translate_atom(node: Any, args: Sequence[Expression], is_convex: bool = False) -> Any:
    """The expression, or None for an atom that needs cones."""
    rules = RULES if is_convex and not _is_smooth_to_its_edge(node) else RULES | INTERIOR_RULES
    names = [kind.__name__ for kind in type(node).__mro__]
    rule = next((rules[name] for name in names if name in rules), None)
    if rule is None and not isinstance(node, AffAtom):
        return None
    result = (rule or _linear)(node, *args)
    shape = held(node.shape)
    return result.reshape(shape) if result.size == node.size else result + np.zeros(shape)
