"""Matrix expressions. They state problems and play no part in solving them."""

from sdpfilter.expressions import numpy_functions  # noqa: F401
from sdpfilter.expressions.atoms import (
    block_diag,
    bmat,
    diag,
    exp,
    imag,
    inv,
    kron,
    log,
    log_det,
    real,
    sqrt,
    sum,
    sum_squares,
    trace,
)
from sdpfilter.expressions.expression import Constraint, Expression
from sdpfilter.expressions.leaves import Parameter, Variable
from sdpfilter.expressions.multilinear import partial_trace
from sdpfilter.expressions.nonsmooth import abs, lambda_max, lambda_min, max, min, norm

__all__ = [
    "Constraint",
    "Expression",
    "Parameter",
    "Variable",
    "abs",
    "block_diag",
    "bmat",
    "diag",
    "exp",
    "imag",
    "inv",
    "kron",
    "lambda_max",
    "lambda_min",
    "log",
    "log_det",
    "max",
    "min",
    "norm",
    "partial_trace",
    "real",
    "sqrt",
    "sum",
    "sum_squares",
    "trace",
]
