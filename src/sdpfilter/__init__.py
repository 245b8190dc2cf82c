"""A filter method for nonlinear semidefinite programs.

State a problem with `Variable` and `Problem` and call `solve`, or give functions to `minimize`.
`sdpfilter.control` designs output-feedback controllers, and `sdpfilter.sos` states sums of squares.
"""

from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from types import ModuleType

from sdpfilter.branch_and_bound import solve_globally
from sdpfilter.callbacks.check import check_derivatives
from sdpfilter.callbacks.statement import MatrixConstraint
from sdpfilter.expressions import (
    Expression,
    Parameter,
    Variable,
    block_diag,
    bmat,
    diag,
    exp,
    imag,
    inv,
    kron,
    lambda_max,
    lambda_min,
    log,
    log_det,
    norm,
    partial_trace,
    real,
    sqrt,
    sum,
    sum_squares,
    trace,
)
from sdpfilter.expressions import abs as abs
from sdpfilter.expressions import max as max
from sdpfilter.expressions import min as min
from sdpfilter.io import FormatError, read
from sdpfilter.minimize import minimize
from sdpfilter.multistart import multistart
from sdpfilter.problem import Problem
from sdpfilter.result import Certificate, Result, Status
from sdpfilter.solver import Solver, solve

__version__ = version("sdpfilter")
# abs, max and min are left out, so that a star import does not hide the built-in ones.
__all__ = [
    "Certificate",
    "Expression",
    "FormatError",
    "MatrixConstraint",
    "Parameter",
    "Problem",
    "Result",
    "Solver",
    "Status",
    "Variable",
    "block_diag",
    "bmat",
    "check_derivatives",
    "diag",
    "exp",
    "get_include",
    "imag",
    "inv",
    "kron",
    "lambda_max",
    "lambda_min",
    "log",
    "log_det",
    "minimize",
    "multistart",
    "norm",
    "partial_trace",
    "read",
    "real",
    "solve",
    "solve_globally",
    "sqrt",
    "sum",
    "sum_squares",
    "trace",
]


def __getattr__(name: str) -> ModuleType:
    """Subpackages load on first use."""
    if name in ("control", "kernels", "plot", "sos"):
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def get_include() -> str:
    """The directory to put on Cython's include path, to cimport from sdpfilter.

    Returns
    -------
    str
        For ``cythonize(..., include_path=[sdpfilter.get_include()])``.
    """
    return str(Path(__file__).parent.parent)
