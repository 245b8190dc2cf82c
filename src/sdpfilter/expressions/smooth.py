"""Smooth atoms. Each class holds a value and a domain, and names the core's step for the rest."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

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
    needs_wall = False  # its slope is finite at the domain's edge, so nothing else holds x inside

    def degree(self, degrees: list[float]) -> float:
        return math.inf


@dataclass
class Function(Atom):
    """Of each entry."""

    name: str
    numpy: Callable[[Any], Any]
    step: Any
    domain: int = ANYWHERE

    def value(self, shape: Shape, a: Any) -> Any:
        return self.numpy(a)

    def probe(self, shape: Shape, a: Any) -> Any:
        return self.numpy(abs(a) if self.domain else np.tanh(a) if self.name == "exp" else a)

    def lower(self, lowering: Any, node: Node, a: Terms) -> Terms:
        return lowering.entrywise(self.step, a, node.size)


def _softplus(a: Any) -> Any:
    return np.logaddexp(0, a)


EXP = Function("exp", np.exp, entrywise.Exp)
LOG = Function("log", np.log, entrywise.Log, POSITIVE)
SINE = Function("sin", np.sin, entrywise.Sine)
SOFTPLUS = Function("logistic", _softplus, entrywise.Softplus)


class RealPower(Atom):
    def __init__(self, exponent: float) -> None:
        self.exponent, self.name = exponent, f"the power {exponent:g}"
        self.domain = POSITIVE if exponent % 1 else NONZERO
        self.needs_wall = exponent > 1

    def value(self, shape: Shape, a: Any) -> Any:
        is_on_wall = self.needs_wall & (-WALL_TOLERANCE < a) & (a < 0)
        return np.where(is_on_wall, 0.0, a) ** self.exponent

    def probe(self, shape: Shape, a: Any) -> Any:
        return self.value(shape, abs(a) if self.domain == POSITIVE else a)

    def lower(self, lowering: Any, node: Node, a: Terms) -> Terms:
        return lowering.entrywise(entrywise.Power, a, node.size, self.exponent)


class LogDet(Atom):
    name, domain = "log_det", DEFINITE

    def value(self, shape: Shape, a: Any) -> Any:
        return np.log(np.linalg.eigvalsh(a)).sum()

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
