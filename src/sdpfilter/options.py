"""The solver's options and their defaults."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

_HESSIANS = ("auto", "bfgs", "exact", "limited")  # in the order of the core's HessianMode
_VARIANTS = ("default", "paper")


def check_count(value: Any, name: str, least: int = 0) -> int:
    """A whole number of at least `least`."""
    if (
        isinstance(value, bool)
        or not isinstance(value, (int, float, numbers.Integral))
        or not least <= float(value) < math.inf
        or value != int(value)
    ):
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value!r}")
    return int(value)


def check_time_limit(seconds: Any) -> float:
    if seconds is None:
        return math.inf
    if (
        isinstance(seconds, bool)
        or not isinstance(seconds, numbers.Real)
        or not float(seconds) >= 0
    ):
        raise ValueError(f"time_limit must be a number of seconds, at least 0, got {seconds!r}")
    return float(seconds)


@dataclass(frozen=True)
class Options:
    """docs/reference.md describes each. `delta` to `eta1` are the paper's, with its values."""

    tol: float = 1e-6
    maxiter: int = 1000
    time_limit: float | None = None
    disp: bool = False
    variant: str = "default"
    hessian: str = "auto"
    restarts: int = 8
    explore: int = 16
    check_derivatives: bool = False
    delta: float = 0.2
    eta: float = 0.1
    gamma: float = 0.1
    beta: float = 0.9
    eta1: float = 0.5

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Options:
        known = [field.name for field in fields(cls)]
        for name in given:
            if name not in known:
                close = difflib.get_close_matches(
                    {"verbose": "disp"}.get(name, str(name)), known, 1
                )
                hint = f"did you mean {close[0]!r}?" if close else f"use one of {', '.join(known)}"
                raise ValueError(f"unknown option {name!r}; {hint}")
        return cls(**{name: value for name, value in given.items() if value is not None})

    def __post_init__(self) -> None:
        for name in ("tol", "delta", "eta", "gamma", "beta", "eta1"):
            value = getattr(self, name)
            if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
                raise ValueError(f"{name} must be a number between 0 and 1, got {value!r}")
        for name in ("gamma", "eta1"):
            if getattr(self, name) >= self.beta:
                raise ValueError(f"{name} must be less than beta = {self.beta}")
        for name, choices in (("variant", _VARIANTS), ("hessian", _HESSIANS)):
            if getattr(self, name) not in choices:
                raise ValueError(f"{name} must be one of {choices}, got {getattr(self, name)!r}")
        for name in ("maxiter", "restarts", "explore"):
            object.__setattr__(self, name, min(check_count(getattr(self, name), name), 2**31 - 1))
        check_time_limit(self.time_limit)

    @property
    def hessian_mode(self) -> str:
        return "bfgs" if self.hessian == "auto" and self.variant == "paper" else self.hessian

    def for_core(self) -> dict[str, Any]:
        names = ("tol", "maxiter", "delta", "eta", "gamma", "beta", "eta1", "restarts", "explore")
        return {
            **{name: getattr(self, name) for name in names},
            "hessian": _HESSIANS.index(self.hessian_mode),
            "enhanced": self.variant != "paper",
            "may_recover": True,
        }
