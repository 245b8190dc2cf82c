"""Expressions straight from the coefficient lists of a file."""

from __future__ import annotations

from typing import Any

import numpy as np

from sdpfilter.expressions import Expression, Variable
from sdpfilter.expressions.terms import Terms


def polynomial_array(
    x: Variable, shape: tuple[int, ...], entries: Any, factors: Any, values: Any
) -> Expression:
    """Entry ``entries[k]`` gains ``values[k] * prod(x[factors[k] - 1])``; factor 0 is one."""
    factors = np.asarray(factors, np.int64)
    symbols = np.where(factors > 0, x._terms.factors[0, 0] + factors - 1, 0)
    return Expression(shape, Terms.collect(entries, np.sort(symbols, axis=1), values), [x])
