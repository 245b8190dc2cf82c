"""State-space systems whose matrices are expressions, and their connections."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sdpfilter.expressions import Expression, inv
from sdpfilter.expressions.expression import as_expression


class System(NamedTuple):
    """`reference` holds B and D for r, which is as wide as the input, if it is used."""

    a: Expression
    b: Expression
    c: Expression
    d: Expression
    reference: tuple[Any, Any] | None = None

    @property
    def from_reference(self) -> tuple[Any, Any]:
        return self.reference or (np.zeros(self.b.shape), np.zeros(self.d.shape))

    @property
    def gain(self) -> Expression:
        """``[[Dk, Ck], [Bk, Ak]]``, where the columns for r follow the others in Dk and Bk."""
        b, d = ([part] for part in self.reference) if self.reference else ([], [])
        return as_expression(np.block([[self.d, *d, self.c], [self.b, *b, self.a]]))


def system_of(a: Any, b: Any, c: Any, d: Any, reference: Any = None) -> System:
    d = as_expression(d)
    d = d if d.ndim == 2 else d.reshape(1, -1)
    a = as_expression(a)
    order = math.isqrt(a.size)
    shapes = {"Ak": (order, order), "Bk": (order, d.shape[1]), "Ck": (d.shape[0], order)}
    parts = []
    for (name, shape), part in zip(shapes.items(), map(as_expression, (a, b, c))):
        if part.size != math.prod(shape) or (part.ndim == 2 and part.size and part.shape != shape):
            raise ValueError(
                f"{name} has shape {part.shape}, expected {shape} for {order} states and a Dk of "
                f"shape {d.shape}"
            )
        parts.append(part.reshape(shape))
    if reference is not None:
        reference = tuple(
            as_expression(x).reshape(y.shape) for x, y in zip(reference, (parts[1], d))
        )
    return System(parts[0], parts[1], parts[2], d, reference)


def _beside(top: Any, bottom: Any, coupling: Any = None) -> Any:
    corner = np.zeros((top.shape[0], bottom.shape[1]))
    below = np.zeros((bottom.shape[0], top.shape[1])) if coupling is None else coupling
    return np.block([[top, corner], [below, bottom]])


def side_by_side(systems: Sequence[System]) -> System:
    a, b, c, d = (functools.reduce(_beside, parts) for parts in zip(*(s[:4] for s in systems)))
    if not any(item.reference for item in systems):
        return System(a, b, c, d)
    pairs = zip(*(item.from_reference for item in systems))
    return system_of(a, b, c, d, [functools.reduce(_beside, parts) for parts in pairs])


def _spread(system: System, count: int) -> System:
    """A single loop, once for each of `count` signals."""
    return side_by_side([system] * count) if system.d.shape == (1, 1) else system


def series(late: System, early: System) -> System:
    late, early = _spread(late, early.d.shape[0]), _spread(early, late.d.shape[1])
    (a, b, c, d), (e, f, g, h), reference = late[:4], early[:4], None
    if d.shape[1] != h.shape[0]:
        raise ValueError(f"blocks of shapes {d.shape} and {h.shape} do not match for *")
    if late.reference:
        raise ValueError(
            "a pid with set-point weights must take the error itself, so put it last in a product"
        )
    if early.reference:
        into, direct = early.reference
        reference = np.vstack([into, b @ direct]), d @ direct
    into, out_of = np.vstack([f, b @ h]), np.hstack([d @ g, c])
    return system_of(_beside(e, a, b @ g), into, out_of, d @ h, reference)


def parallel(first: System, second: System) -> System:
    (a, b, c, d), (e, f, g, h), reference = first[:4], second[:4], None
    if d.shape != h.shape:
        raise ValueError(f"blocks of shapes {d.shape} and {h.shape} do not match for +")
    if first.reference or second.reference:
        into, direct = zip(first.from_reference, second.from_reference)
        reference = np.vstack(into), direct[0] + direct[1]
    return system_of(_beside(a, e), np.vstack([b, f]), np.hstack([c, g]), d + h, reference)


def tustin(system: System, period: float) -> System:
    if not system.a.size:
        return system
    eye = np.eye(system.a.shape[0])
    inverse = inv(eye - period / 2 * system.a)

    def mapped(b: Any, d: Any) -> tuple[Any, Any]:
        into = period * inverse @ b
        return into, d + system.c @ into / 2

    b, d = mapped(system.b, system.d)
    reference = system.reference and mapped(*system.reference)
    return System(2 * inverse - eye, b, system.c @ inverse, d, reference)
