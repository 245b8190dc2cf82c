"""Expressions straight from the coefficient lists of a file."""

from __future__ import annotations

from typing import Any

import numpy as np

from sdpfilter.expressions import Expression, Variable
from sdpfilter.expressions.operations import Stored
from sdpfilter.expressions.terms import Terms


def polynomial_array(
    x: Variable, shape: tuple[int, ...], entries: Any, factors: Any, values: Any
) -> Expression:
    """Entry ``entries[k]`` gains ``values[k] * prod(x[factors[k] - 1])``; factor 0 is one."""
    terms = Terms.collect(entries, np.sort(np.asarray(factors, np.int64), axis=1), values)
    return Expression(shape, Stored(terms), [x])
