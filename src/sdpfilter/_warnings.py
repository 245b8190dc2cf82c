"""Warnings that point at the user's own line."""

from __future__ import annotations

import sys
import warnings
from typing import Any

_LIBRARIES = ("sdpfilter", "scipy", "numpy", "cvxpy")


def warn(message: str) -> None:
    frame: Any = sys._getframe(1)
    level = 2
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)
