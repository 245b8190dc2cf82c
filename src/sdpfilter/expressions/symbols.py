"""The numbering of a problem's symbols: 1, then the variables, then the parameters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.expressions.graph import Node
from sdpfilter.expressions.lowering import value_at
from sdpfilter.expressions.terms import Terms


class SymbolTable:
    """Holds no leaf itself, so a result that carries it stays small and pickles."""

    def __init__(self, leaves: Sequence[Any]) -> None:
        starts = np.cumsum([1] + [leaf._count for leaf in leaves])
        self.starts = {leaf._token: int(start) for leaf, start in zip(leaves, starts)}
        self.size = int(starts[-1])

    def span(self, leaf: Any) -> slice:
        """Among the variables and then the parameters."""
        if leaf._token not in self.starts:
            raise ValueError(f"{leaf!r} is not part of this problem")
        return slice(self.starts[leaf._token] - 1, self.starts[leaf._token] - 1 + leaf._count)

    def terms(self, leaf: Any) -> Terms:
        own = leaf._terms
        return Terms(own.entries, own.factors + self.starts[leaf._token], own.coefficients)

    def evaluate(self, expression: Node, x: Floats, parameters: Floats) -> Any:
        numbers = np.concatenate([x, parameters])
        value = value_at(expression, lambda leaf: leaf._array(numbers[self.span(leaf)]))
        array = np.array(value, complex if expression._is_complex else float)
        return array if expression.shape else array.item()
