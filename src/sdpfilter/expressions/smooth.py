"""Smooth atoms. Each class holds a value and a domain, and names the core's step for the rest."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from sdpfilter._core.graph import entrywise, spectral
from sdpfilter.expressions.graph import Node, Operation, Shape
from sdpfilter.expressions.terms import Terms

WALL_TOLERANCE = 1e-6

# What an atom asks of its argument.
ANYWHERE, POSITIVE, NONZERO, DEFINITE, NONSINGULAR = range(5)


class Atom(Operation):
    is_polynomial = False
    name: str
    domain = ANYWHERE
    edge = 0.0  # the number that a `POSITIVE` argument must exceed
    is_closed = False  # it has a value on that edge, so an entry may be constant there
    is_barrier = False  # it falls to -inf there, so a problem that wants it large stays inside
    is_nonnegative = False

    def degree(self, degrees: list[float]) -> float:
        return math.inf


@dataclass
class Function(Atom):
    """Of each entry."""

    name: str
    numpy: Callable[[Any], Any]
    step: Any
    domain: int = ANYWHERE
    edge: float = 0.0
    is_closed: bool = False
    is_barrier: bool = False

    def value(self, shape: Shape, a: Any) -> Any:
        return self.numpy(a)

    def probe(self, shape: Shape, a: Any) -> Any:
        return self.numpy(abs(a) if self.domain else np.tanh(a) if self.can_overflow else a)

    @property
    def can_overflow(self) -> bool:
        return self.step in (entrywise.Exp, entrywise.Expm1)

    def lower(self, lowering: Any, node: Node, a: Terms) -> Terms:
        return lowering.entrywise(self.step, a, node.size)


def _softplus(a: Any) -> Any:
    return np.logaddexp(0, a)


def _x_log_x(a: Any) -> Any:
    return special.xlogy(a, a)


EXP = Function("exp", np.exp, entrywise.Exp)
EXPM1 = Function("expm1", np.expm1, entrywise.Expm1)
LOG = Function("log", np.log, entrywise.Log, POSITIVE, is_barrier=True)
LOG1P = Function("log1p", np.log1p, entrywise.Log1p, POSITIVE, -1.0, is_barrier=True)
X_LOG_X = Function("entr", _x_log_x, entrywise.XLogX, POSITIVE, is_closed=True)
SINE = Function("sin", np.sin, entrywise.Sine)
TANH = Function("tanh", np.tanh, entrywise.Tanh)
ARCTAN = Function("arctan", np.arctan, entrywise.Arctan)
ARCSINH = Function("arcsinh", np.arcsinh, entrywise.Arcsinh)
SOFTPLUS = Function("logistic", _softplus, entrywise.Softplus)
NORMAL_CDF = Function("ndtr", special.ndtr, entrywise.NormalCdf)


def eigenvalues(a: Any) -> Any:
    """NaN, and not an error, where an inner atom is outside its domain."""
    return np.linalg.eigvalsh(a) if np.isfinite(a).all() else np.full(len(a), np.nan)


def singular_values(a: Any) -> Any:
    return np.linalg.svdvals(a) if np.isfinite(a).all() else np.full(min(a.shape), np.nan)


class RealPower(Atom):
    def __init__(self, exponent: float) -> None:
        self.exponent, self.name = exponent, f"the power {exponent:g}"
        self.domain = POSITIVE if exponent % 1 else NONZERO
        self.is_closed, self.is_nonnegative = exponent > 0, exponent % 2 != 1

    def value(self, shape: Shape, a: Any) -> Any:
        is_on_wall = (self.exponent > 1) & (-WALL_TOLERANCE < a) & (a < 0)
        return np.where(is_on_wall, 0.0, a) ** self.exponent

    def probe(self, shape: Shape, a: Any) -> Any:
        return self.value(shape, abs(a) if self.domain == POSITIVE else a)

    def lower(self, lowering: Any, node: Node, a: Terms) -> Terms:
        return lowering.entrywise(entrywise.Power, a, node.size, self.exponent)


class ParameterPower(Atom):
    """Its exponent holds no variable. That value decides its domain, so a solve puts it in."""

    def value(self, shape: Shape, a: Any, exponent: Any) -> Any:
        return np.power(a, exponent)

    def probe(self, shape: Shape, a: Any, exponent: Any) -> Any:
        return np.power(a if np.iscomplexobj(a) else abs(a), exponent)


class LogDet(Atom):
    name, domain, is_barrier = "log_det", DEFINITE, True

    def value(self, shape: Shape, a: Any) -> Any:
        return np.log(eigenvalues(a)).sum()

    def probe(self, shape: Shape, a: Any) -> Any:
        return np.linalg.slogdet(a)[1]

    def lower(self, lowering: Any, node: Node, a: Terms) -> Terms:
        order = node._args[0].shape[0]
        return lowering.step(spectral.LogDet, 1, *lowering.operands(a, order**2), order)


class Inverse(Atom):
    name, domain = "inv", NONSINGULAR

    def value(self, shape: Shape, a: Any) -> Any:
        try:
            return np.linalg.inv(a)
        except np.linalg.LinAlgError:
            return np.full(shape, np.nan)

    def lower(self, lowering: Any, node: Node, a: Terms) -> Terms:
        operands = lowering.operands(a, node.size)
        return lowering.step(spectral.Inverse, node.size, *operands, node.shape[0])


class Determinant(Atom):
    name = "det"

    def value(self, shape: Shape, a: Any) -> Any:
        return np.linalg.det(a)

    def lower(self, lowering: Any, node: Node, a: Terms) -> Terms:
        order = node._args[0].shape[0]
        return lowering.step(spectral.Determinant, 1, *lowering.operands(a, order**2), order)
