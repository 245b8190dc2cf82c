"""CVXPY's affine and smooth atoms as expressions."""

from __future__ import annotations

import functools
import operator
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from sdpfilter.cvxpy.shapes import Rule, along_axis, entrywise, matrices, moved, running, spread
from sdpfilter.expressions import Expression, exp, inv, kron, log, log_det, trace
from sdpfilter.expressions.atoms import squared_moduli
from sdpfilter.expressions.elementary import FUNCTIONS, log_add_exp, softplus
from sdpfilter.expressions.expression import as_expression, rearranged
from sdpfilter.expressions.multilinear import convolve, in_halves, product_of_rows
from sdpfilter.expressions.operations import dense

_FUNCTION_NAMES = {"SuppFuncAtom": "suppfunc", "PartialProblem": "partial_optimize"}


class NotPolynomial(cp.error.SolverError, ValueError):
    """The problem has a part that sdpfilter cannot take from CVXPY, such as an integer."""


def _name(node: Any) -> str:
    """That of the function that the user called."""
    return _FUNCTION_NAMES.get(type(node).__name__, type(node).__name__)


def typed(node: Any) -> str:
    shown = [node.f, node.args[0]] if _name(node) == "perspective" else node.args
    return f"{_name(node)}({', '.join(map(str, shown))[:80]})"


def unsupported(node: Any) -> NotPolynomial:
    return NotPolynomial(
        f"sdpfilter does not support the atom {typed(node)}: it is neither smooth, nor convex or "
        "concave"
    )


def _total(node: Any, array: Expression) -> Expression:
    return along_axis(node, array).sum(0)


def _matrix_product(node: Any, left: Expression, right: Expression) -> Expression:
    first, second = (arg.shape for arg in node.args)
    if max(len(first), len(second)) <= 2:
        return left @ right if first and second else left * right
    first, second = (1,) * (len(first) < 2) + first, second + (1,) * (len(second) < 2)
    first, second = (*first[:-1], 1, first[-1]), second
    turned = moved(right, second, lambda numbers: np.swapaxes(numbers, -1, -2))
    second = (*second[:-2], 1, second[-1], second[-2])
    shape = np.broadcast_shapes(first, second)
    products = spread(left.reshape(-1), first, shape) * spread(turned, second, shape)
    return products.reshape(-1, shape[-1]).sum(1)


def _geometric_mean(node: Any, array: Expression) -> Expression:
    weighted = along_axis(node, array)[getattr(node, "_keep", slice(None))]
    return exp(np.array(node.w, float) @ log(weighted))


def _quadratic(x: Expression, matrix: Expression) -> Expression:
    columns = x.reshape(matrix.shape[0], -1)
    return (columns.conj() * (matrix @ columns)).sum().real


def linear(node: Any, *args: Expression) -> Expression:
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
        total = total + matrix.T @ moved(argument, stand_in.shape, np.transpose)
    return moved(total, node.shape[::-1], np.transpose)


def _rearranged(node: Any, *args: Expression) -> Expression:
    def arrange(numbers: list[Any]) -> Any:
        arrays = [part.reshape(own.shape).astype(float) for part, own in zip(numbers, node.args)]
        return np.ravel(dense(node.numeric(arrays)))

    return rearranged(arrange, args)


def sum_of_squares(node: Any, u: Expression) -> Expression:
    return _total(node, squared_moduli(u))


_MOVING = (
    "index special_index transpose reshape Promote broadcast_to Hstack Vstack Concatenate "
    "diag_vec diag_mat upper_tri"
)
_NAMED_ALIKE = "exp log log1p entr sin cos tan sinh tanh"
RULES: dict[str, Rule] = {
    "AddExpression": entrywise(lambda *args: functools.reduce(operator.add, args)),
    "NegExpression": lambda node, a: -a,
    "multiply": entrywise(operator.mul),
    "MulExpression": _matrix_product,
    "DivExpression": entrywise(operator.truediv),
    "kron": lambda node, a, b: kron(a, b),
    "Sum": _total,
    "Trace": lambda node, a: as_expression([trace(m) for m in matrices(a, node.args[0].shape)]),
    "cumsum": running(operator.add),
    "cumprod": running(operator.mul),
    "Prod": lambda node, a: product_of_rows(along_axis(node, a)),
    "QuadForm": lambda node, x, matrix: _quadratic(x, matrix.reshape(x.size, x.size)),
    "Wrap": lambda node, a: a,
    "real": lambda node, a: a.real,
    "imag": lambda node, a: a.imag,
    "conj": lambda node, a: a.conj(),
    **{name: entrywise(FUNCTIONS[name]) for name in _NAMED_ALIKE.split()},
    "asinh": entrywise(FUNCTIONS["arcsinh"]),
    "atanh": entrywise(FUNCTIONS["arctanh"]),
    "normcdf": entrywise(FUNCTIONS["ndtr"]),
    "logistic": entrywise(softplus),
    "xexp": entrywise(lambda u: u * exp(u)),
    "log_sum_exp": lambda node, a: in_halves(log_add_exp, along_axis(node, a)),
    "log_det": lambda node, a: log_det((a + a.H) / 2),
    "one_minus_pos": lambda node, a: 1 - a,
    "eye_minus_inv": lambda node, a: inv(np.eye(a.shape[0]) - a),
    "gmatmul": lambda node, a: exp(node.A.value @ log(a)),
    **dict.fromkeys(
        ("conv", "convolve"), lambda node, a, b: convolve(a.reshape(-1), b.reshape(-1))
    ),
    **dict.fromkeys(_MOVING.split(), _rearranged),
}
# Smooth only inside their domains. A convex problem often ends on the edge, so there cones serve.
INTERIOR_RULES: dict[str, Rule] = {
    **dict.fromkeys(("geo_mean", "GeoMean"), _geometric_mean),
    "quad_over_lin": lambda node, a, b: sum_of_squares(node, a) / b.reshape(()),
    "MatrixFrac": lambda node, x, matrix: _quadratic(x, inv(matrix)),
    "tr_inv": lambda node, a: trace(inv(a)).real,
}
