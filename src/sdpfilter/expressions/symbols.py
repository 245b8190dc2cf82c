"""The numbering of a problem's symbols: 1, then the variables, then the parameters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats, Ints
from sdpfilter.expressions.expression import as_expression
from sdpfilter.expressions.leaves import POSITION_BITS, Leaf


class SymbolTable:
    """Holds no leaf itself, so a result that carries it stays small and pickles."""

    def __init__(self, leaves: Sequence[Leaf]) -> None:
        starts = np.cumsum([1] + [leaf._count for leaf in leaves])
        self.starts = {leaf._token: int(start) for leaf, start in zip(leaves, starts)}
        pairs = sorted([(0, 0), *zip((leaf._serial for leaf in leaves), starts)])
        self._serials, self._offsets = np.array(pairs, np.int64).T

    def number(self, factors: Ints) -> Ints:
        serials, positions = np.divmod(factors, 2**POSITION_BITS)
        return self._offsets[np.searchsorted(self._serials, serials)] + positions

    def evaluate(self, expression: Any, x: Floats, parameters: Floats) -> Any:
        expression = as_expression(expression)
        for leaf in expression._leaves.values():
            if leaf._token not in self.starts:
                raise ValueError(f"{leaf!r} is not part of this problem")
        terms, symbols = expression._terms, np.concatenate([[1.0], x, parameters])
        products = terms.coefficients * symbols[self.number(terms.factors)].prod(axis=1)
        values = np.bincount(terms.entries, products, expression.size).astype(float)
        return values.reshape(expression.shape) if expression.shape else float(values[0])
