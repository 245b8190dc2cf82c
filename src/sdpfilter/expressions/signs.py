"""The sign of an expression, where its form alone shows it."""

from __future__ import annotations

from typing import Any

import numpy as np

from sdpfilter._core.graph import entrywise
from sdpfilter.expressions import operations

_KEEP_SIGNS = (
    operations.Add,
    operations.Multiply,
    operations.MatMul,
    operations.Scatter,
    operations._Moving,
)


def sign_of(node: Any, depth: int = 12) -> int:
    """1 if every entry is plainly positive, as in exp(x) + 1; 0 if none is negative; else -1."""
    operation = node._operation
    if node._is_complex or operation is None or not depth or not node.size:
        return -1
    if isinstance(operation, operations.Constant):
        return int(np.sign(operation.array.min()))
    if getattr(operation, "step", None) in (entrywise.Exp, entrywise.Softplus):
        return 1
    if getattr(operation, "is_nonnegative", False) or _is_square(node):
        return 0
    if not isinstance(operation, _KEEP_SIGNS):
        return -1
    signs = [sign_of(arg, depth - 1) for arg in node._args]
    if isinstance(operation, operations.Scatter):  # a sum, or else it may leave zeros
        return min([*signs, int(len(signs) == 1 and node.size < node._args[0].size)])
    return max(signs) if isinstance(operation, operations.Add) and min(signs) >= 0 else min(signs)


def _is_square(node: Any) -> bool:
    if isinstance(node._operation, operations.WholePower):
        return node._operation.exponent % 2 == 0
    return isinstance(node._operation, operations.Multiply) and node._args[0] is node._args[1]
