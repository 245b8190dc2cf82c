"""Elementary functions of each entry, from the smooth atoms. NumPy and CVXPY both lead here."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sdpfilter.expressions import smooth
from sdpfilter.expressions.atoms import apply, exp, log
from sdpfilter.expressions.expression import Expression, as_expression

sin, tanh = partial(apply, smooth.SINE), partial(apply, smooth.TANH)
arctan, arcsinh = partial(apply, smooth.ARCTAN), partial(apply, smooth.ARCSINH)
expm1, log1p = partial(apply, smooth.EXPM1), partial(apply, smooth.LOG1P)
softplus, x_log_x = partial(apply, smooth.SOFTPLUS), partial(apply, smooth.X_LOG_X)
normal_cdf = partial(apply, smooth.NORMAL_CDF)


def cos(u: Expression) -> Expression:
    return sin(u + np.pi / 2)


def arcsin(u: Expression) -> Expression:
    return 2 * arctan(u / (1 + (1 - u) ** 0.5 * (1 + u) ** 0.5))


def log_add_exp(u: Any, v: Any) -> Expression:
    """It cannot overflow."""
    return u + softplus(as_expression(v) - u)


def relative_entropy(u: Any, v: Any) -> Expression:
    return x_log_x(u) - u * log(v)


# By their names in NumPy and SciPy.
FUNCTIONS: dict[str, Callable[..., Expression]] = {
    "sin": sin,
    "cos": cos,
    "tan": lambda u: sin(u) / cos(u),
    "arcsin": arcsin,
    "arccos": lambda u: np.pi / 2 - arcsin(u),
    "arctan": arctan,
    "sinh": lambda u: (expm1(u) - expm1(-u)) / 2,
    "cosh": lambda u: (exp(u) + exp(-u)) / 2,
    "tanh": tanh,
    "arcsinh": arcsinh,
    "arccosh": lambda u: 2 * arcsinh(((u - 1) / 2) ** 0.5),
    "arctanh": lambda u: (log1p(u) - log1p(-u)) / 2,
    "exp": exp,
    "exp2": lambda u: exp(np.log(2) * u),
    "expm1": expm1,
    "log": log,
    "log2": lambda u: log(u) / np.log(2),
    "log10": lambda u: log(u) / np.log(10),
    "log1p": log1p,
    "logaddexp": log_add_exp,
    **dict.fromkeys(("deg2rad", "radians"), lambda u: u * (np.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda u: u * (180 / np.pi)),
    "expit": lambda u: exp(-softplus(-u)),
    "ndtr": normal_cdf,
    "erfc": lambda u: 2 * normal_cdf(-np.sqrt(2) * u),
    "erf": lambda u: 2 * normal_cdf(np.sqrt(2) * u) - 1,
    "entr": lambda u: -x_log_x(u),
    "rel_entr": relative_entropy,
    "kl_div": lambda u, v: relative_entropy(u, v) - u + v,
}
