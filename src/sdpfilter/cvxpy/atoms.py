"""CVXPY's atoms as polynomial expressions."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from scipy import sparse

from sdpfilter.expressions import Expression, bmat, kron, sum_squares
from sdpfilter.expressions.expression import as_expression


class NotPolynomial(cp.error.SolverError, ValueError):
    """The problem has a part that sdpfilter cannot take from CVXPY."""


def _unsupported(node: Any, why: str = "") -> NotPolynomial:
    return NotPolynomial(
        f"sdpfilter does not support the atom {type(node).__name__}{why}, in {str(node)[:80]}. "
        "It takes polynomials from CVXPY; for other functions use sdpfilter.minimize"
    )


def _constant(node: Any, argument: Expression, why: str) -> Any:
    if argument._terms.factors.any():
        raise _unsupported(node, why)
    terms = argument._terms
    return np.bincount(terms.entries, terms.coefficients, argument.size).reshape(argument.shape)


def _power(node: Any, args: Sequence[Expression]) -> Expression:
    exponent = getattr(node.p, "value", node.p)
    if (
        isinstance(node.p, cp.Parameter)
        or np.size(exponent) != 1
        or not (float(exponent).is_integer() and exponent >= 0)
    ):
        raise _unsupported(node, " with an exponent other than a constant 0, 1, 2, ...")
    return args[0] ** int(exponent)


def _quad_over_lin(node: Any, args: Sequence[Expression]) -> Expression:
    divisor, axis = (
        _constant(node, args[1], " with an unknown divisor"),
        getattr(node, "axis", None),
    )
    if not (divisor > 0).all():
        raise _unsupported(node, " with a divisor that is not positive")
    if isinstance(axis, tuple):
        axis = axis[0] if len(axis) < args[0].ndim else None
    return (sum_squares(args[0]) if axis is None else (args[0] ** 2).sum(axis)) / divisor


def _product(node: Any, args: Sequence[Expression]) -> Expression:
    factors = (
        args[0].reshape(-1, 1)
        if node.axis is None or args[0].ndim < 2
        else (args[0] if node.axis % 2 == 0 else args[0].T)
    )
    return math.prod(factors, start=as_expression(1))


def _convolution(node: Any, args: Sequence[Expression]) -> Expression:
    left, right = (argument.reshape(-1) for argument in args)
    pairs = np.add.outer(np.arange(left.size), np.arange(right.size)).ravel()
    return sparse.coo_array((np.ones(len(pairs)), (pairs, np.arange(len(pairs))))) @ kron(
        left, right
    )


def _matrix_product(node: Any, args: Sequence[Expression]) -> Expression:
    return args[0] @ args[1] if args[0].shape and args[1].shape else args[0] * args[1]


def _linear(node: Any, args: Sequence[Expression]) -> Expression:
    """Any linear atom, through the matrix that CVXPY itself finds for it."""
    stand_ins = [cp.Variable(argument.shape) for argument in node.args]
    for stand_in in stand_ins:
        stand_in.value = np.zeros(stand_in.shape)
    atom = node.copy(stand_ins)
    if not atom.is_affine():
        raise _unsupported(node)
    gradients = atom.grad
    total = as_expression(np.reshape(atom.value, -1, order="F"))
    for stand_in, argument in zip(stand_ins, args):
        matrix = gradients[stand_in]
        matrix = matrix if sparse.issparse(matrix) else np.reshape(matrix, (argument.size, -1))
        total = total + matrix.T @ argument.T.reshape(-1)
    return total.reshape(node.shape[::-1]).T


def _rearranged(node: Any, args: Sequence[Expression]) -> Expression:
    """An atom that only moves entries: it shows where by moving their numbers."""
    firsts = np.cumsum([1] + [argument.size for argument in args])
    numbers = node.numeric(
        [
            np.arange(first, first + argument.size, dtype=float).reshape(argument.shape)
            for first, argument in zip(firsts, args)
        ]
    )
    numbers = numbers.toarray() if sparse.issparse(numbers) else np.asarray(numbers)
    entries = bmat([[as_expression(0), *(argument.reshape(1, -1) for argument in args)]])
    return entries.reshape(-1)[numbers.astype(int)]


# By class name, since CVXPY moves its classes between modules.
_RULES: dict[str, Callable[[Any, Sequence[Expression]], Expression]] = {
    "AddExpression": lambda node, args: sum(args[1:], args[0]),
    "NegExpression": lambda node, args: -args[0],
    "multiply": lambda node, args: args[0] * args[1],
    "MulExpression": _matrix_product,
    "DivExpression": lambda node, args: (
        args[0] / _constant(node, args[1], " with an unknown divisor")
    ),
    "kron": lambda node, args: kron(*args),
    "QuadForm": lambda node, args: (
        args[0].reshape(-1) @ (args[1].reshape(args[0].size, -1) @ args[0].reshape(-1))
    ),
    "quad_over_lin": _quad_over_lin,
    "Prod": _product,
    **dict.fromkeys(("power", "Power"), _power),
    **dict.fromkeys(("conv", "convolve"), _convolution),
    **dict.fromkeys(("Wrap", "real", "conj"), lambda node, args: args[0]),
    **dict.fromkeys(
        (
            "index",
            "special_index",
            "transpose",
            "reshape",
            "Promote",
            "broadcast_to",
            "Hstack",
            "Vstack",
            "Concatenate",
            "diag_vec",
            "diag_mat",
            "upper_tri",
        ),
        _rearranged,
    ),
}


def translate_atom(node: Any, args: Sequence[Expression]) -> Expression:
    if len(node.shape) > 2:
        raise _unsupported(node, " with more than two dimensions")
    for kind in type(node).__mro__:
        if kind.__name__ in _RULES:
            result = _RULES[kind.__name__](node, args)
            return (
                result.reshape(node.shape)
                if result.size == node.size
                else (result + np.zeros(node.shape))
            )
    if isinstance(node, AffAtom):
        return _linear(node, args)
    raise _unsupported(node)
