"""Polynomial matrix expressions. They state problems and play no part in solving them."""

from sdpfilter.expressions import numpy_functions  # noqa: F401
from sdpfilter.expressions.atoms import bmat, diag, kron, sum, sum_squares, trace
from sdpfilter.expressions.expression import Constraint, Expression
from sdpfilter.expressions.leaves import Parameter, Variable

__all__ = [
    "Constraint",
    "Expression",
    "Parameter",
    "Variable",
    "bmat",
    "diag",
    "kron",
    "sum",
    "sum_squares",
    "trace",
]
