"""Controllers with named parameters, and the ways to join them."""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sdpfilter._types import ExpressionLike
from sdpfilter.control._lti.state_space import System as FixedSystem
from sdpfilter.control._lti.state_space import matrices_of
from sdpfilter.control._lti.systems import is_system, require_timebase
from sdpfilter.control._parametrisation.parameters import TunableParameters
from sdpfilter.expressions import Expression, inv
from sdpfilter.expressions.expression import as_expression

System = tuple[Expression, Expression, Expression, Expression]


def _system(a: Any, b: Any, c: Any, d: Any) -> System:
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
    return parts[0], parts[1], parts[2], d


def _beside(top: Expression, bottom: Expression, coupling: Any = None) -> Any:
    corner = np.zeros((top.shape[0], bottom.shape[1]))
    below = np.zeros((bottom.shape[0], top.shape[1])) if coupling is None else coupling
    return np.block([[top, corner], [below, bottom]])


class Block:
    """Joined by ``*`` in series, ``+`` in parallel and `diagonal`, also with fixed systems.

    One block that is used twice has the same parameters in both places.
    """

    __array_ufunc__ = None
    has_gain = False

    def realise(self, parameters: TunableParameters, channel: int, sets_gain: bool) -> System:
        """`channel` is its first input's place in y. Of blocks in series, one `sets_gain`."""
        raise NotImplementedError

    def __mul__(self, other: Any) -> Block:
        return _Series(self, _block(other))

    def __rmul__(self, other: Any) -> Block:
        return _Series(_block(other), self)

    def __add__(self, other: Any) -> Block:
        return _Parallel(self, _block(other))

    __radd__ = __add__

    def __neg__(self) -> Block:
        return self * -1

    def __sub__(self, other: Any) -> Block:
        return self + -_block(other)

    def __rsub__(self, other: Any) -> Block:
        return -self + other


def _block(value: Any) -> Block:
    if isinstance(value, Block):
        return value
    return _Fixed(value) if is_system(value) else Tunable([], [], [], value)


class Tunable(Block):
    """A controller in the plant's timebase, whose entries may be expressions of `Variable`.

    Parameters
    ----------
    Ak, Bk, Ck, Dk
        Its state-space matrices. For a static controller the first three are ``[]`` or None.

    Examples
    --------
    >>> import sdpfilter as sf
    >>> from sdpfilter import control
    >>> corner = sf.Variable(name="corner")
    >>> filtered_pi = control.Tunable(-corner, corner, 1, 0) * control.pid(kd=0)
    """

    def __init__(
        self,
        Ak: ExpressionLike | None,
        Bk: ExpressionLike | None,
        Ck: ExpressionLike | None,
        Dk: ExpressionLike,
    ) -> None:
        a, b, c = (as_expression([] if part is None else part) for part in (Ak, Bk, Ck))
        direct: Any = Dk
        if a.size and not isinstance(Dk, Expression) and np.ndim(direct) == 0 and not Dk:
            order = math.isqrt(a.size)
            Dk = np.zeros((c.size // order, b.size // order))
        self._system = _system(a, b, c, Dk)
        if any(part._is_complex for part in self._system):
            raise ValueError("the matrices of a Tunable must be real")

    def realise(self, parameters: TunableParameters, channel: int, sets_gain: bool) -> System:
        return self._system


class _Fixed(Block):
    def __init__(self, system: Any) -> None:
        self.system, self.matrices = system, matrices_of(system, "a part of controller")

    def realise(self, parameters: TunableParameters, channel: int, sets_gain: bool) -> System:
        a, b, c, d = self.matrices
        if a.size:
            require_timebase(self.system, parameters.plant, "a part of controller")
        return _system(a, b, c, d)


class _Series(Block):
    def __init__(self, left: Block, right: Block) -> None:
        self.left, self.right, self.has_gain = left, right, left.has_gain or right.has_gain

    def realise(self, parameters: TunableParameters, channel: int, sets_gain: bool) -> System:
        late = self.left.realise(parameters, channel, sets_gain)
        early = self.right.realise(parameters, channel, sets_gain and not self.left.has_gain)
        late, early = _spread(late, early[3].shape[0]), _spread(early, late[3].shape[1])
        (a, b, c, d), (e, f, g, h) = late, early
        if d.shape[1] != h.shape[0]:
            raise ValueError(f"blocks of shapes {d.shape} and {h.shape} do not match for *")
        return _system(_beside(e, a, b @ g), np.vstack([f, b @ h]), np.hstack([d @ g, c]), d @ h)


def _spread(system: System, count: int) -> System:
    """A single loop, once for each of `count` signals."""
    return _diagonal([system] * count) if system[3].shape == (1, 1) else system


def _diagonal(systems: Sequence[System]) -> System:
    a, b, c, d = (functools.reduce(_beside, parts) for parts in zip(*systems))
    return a, b, c, d


class _Parallel(Block):
    def __init__(self, *parts: Block) -> None:
        self.parts, self.has_gain = parts, any(part.has_gain for part in parts)

    def realise(self, parameters: TunableParameters, channel: int, sets_gain: bool) -> System:
        (a, b, c, d), (e, f, g, h) = (p.realise(parameters, channel, sets_gain) for p in self.parts)
        if d.shape != h.shape:
            raise ValueError(f"blocks of shapes {d.shape} and {h.shape} do not match for +")
        return _system(_beside(a, e), np.vstack([b, f]), np.hstack([c, g]), d + h)


class _Diagonal(_Parallel):
    def realise(self, parameters: TunableParameters, channel: int, sets_gain: bool) -> System:
        systems = []
        for part in self.parts:
            systems.append(part.realise(parameters, channel, sets_gain))
            channel += systems[-1][3].shape[1]
        return _diagonal(systems)


def diagonal(blocks: Sequence[Block | FixedSystem | ArrayLike]) -> Block:
    """Decentralised control: each block closes its own loops.

    Parameters
    ----------
    blocks
        Blocks, numbers, matrices or fixed systems, in the order of y and u.

    Returns
    -------
    Block
        For the `controller` of `design`. Join blocks by ``*``, ``+`` and `diagonal`.
    """
    if not isinstance(blocks, (list, tuple)) or not blocks:
        raise ValueError(f"blocks must be a list of at least one block, got {blocks!r}")
    return _Diagonal(*map(_block, blocks))


class Standard(Block):
    """A single loop in continuous time; a discrete plant gets its Tustin transform."""

    family = ""

    def __init__(self, name: str | None, positive: Sequence[str], **fixed: float | None) -> None:
        for key, value in fixed.items():
            least = 0 if key in positive else -math.inf
            if value is not None and not (
                isinstance(value, numbers.Real) and least < float(value) < math.inf
            ):
                kind = "positive" if key in positive else "finite"
                raise ValueError(f"{key} must be None or a {kind} number, got {value!r}")
        self.name, self.fixed = name, fixed

    def continuous(self, parameters: TunableParameters, channel: int | None) -> System:
        """`channel` is None where another block sets the loop's gain."""
        raise NotImplementedError

    def realise(self, parameters: TunableParameters, channel: int, sets_gain: bool) -> System:
        a, b, c, d = self.continuous(parameters, channel if sets_gain else None)
        if not (parameters.plant.dt and a.size):
            return a, b, c, d
        period, eye = float(parameters.plant.dt), np.eye(a.shape[0])
        inverse = inv(eye - period / 2 * a)
        into = period * inverse @ b
        return 2 * inverse - eye, into, c @ inverse, d + c @ into / 2


class _Pid(Standard):
    family, has_gain = "pid", True

    def continuous(self, parameters: TunableParameters, channel: int | None) -> System:
        system = _system([], [], [], parameters.gain(self, "kp", channel, 0))
        parts = [Tunable(*system)]
        if self.fixed["ki"] != 0:
            parts.append(Tunable(0, 1, parameters.gain(self, "ki", channel, 1), 0))
        if self.fixed["kd"] != 0:
            kd, speed = (
                parameters.gain(self, "kd", channel, -1),
                1 / parameters.time(self, "tf", -1),
            )
            parts.append(Tunable(-speed, speed, -kd * speed, kd * speed))
        return functools.reduce(_Parallel, parts).realise(parameters, 0, False)  # type: ignore[arg-type]


class _LeadLag(Standard):
    family, has_gain = "lead_lag", True

    def continuous(self, parameters: TunableParameters, channel: int | None) -> System:
        gain = parameters.gain(self, "gain", channel, 0)
        zero, pole = (parameters.frequency(self, key, 0) for key in ("zero", "pole"))
        return _system(-pole, pole, gain * (1 - pole / zero), gain * pole / zero)


class _Notch(Standard):
    family = "notch"

    def continuous(self, parameters: TunableParameters, channel: int | None) -> System:
        speed = parameters.resonance(self, "frequency")
        width, depth = (
            parameters.ratio(self, "width", 1e-3, 10),
            parameters.ratio(self, "depth", 1e-4, 1),
        )
        a = speed * as_expression([[0, 1], [-1, -2 * width]])
        return _system(a, [0, speed], [0, 2 * width * (depth - 1)], 1)


def pid(
    *,
    kp: float | None = None,
    ki: float | None = None,
    kd: float | None = None,
    tf: float | None = None,
    name: str | None = None,
) -> Block:
    """The controller ``kp + ki / s + kd s / (tf s + 1)``.

    Parameters
    ----------
    kp, ki, kd, tf
        One that is given stays fixed, and the others are tuned. ``kd=0`` makes a PI
        controller of one state.
    name
        Goes before the parameters' names, as in ``roll.kp``.

    Returns
    -------
    Block
        For the `controller` of `design`. Join blocks by ``*``, ``+`` and `diagonal`.

    Examples
    --------
    >>> from sdpfilter import control
    >>> plant = control.Plant(A=-1, B1=1, B=1, C1=[[1], [0]], C=1, D12=[0, 1])
    >>> design = control.design(plant, "hinf", controller=control.pid(ki=0, kd=0))
    >>> round(float(design.parameters["kp"]), 2)
    -1.0
    """
    return _Pid(name, ["tf"], kp=kp, ki=ki, kd=kd, tf=tf)


def lead_lag(
    *,
    gain: float | None = None,
    zero: float | None = None,
    pole: float | None = None,
    name: str | None = None,
) -> Block:
    """The controller ``gain (s / zero + 1) / (s / pole + 1)``.

    Parameters
    ----------
    gain, zero, pole
        One that is given stays fixed, and the others are tuned. `zero` and `pole` are
        positive, in radians per unit of time.
    name
        Goes before the parameters' names, as in ``roll.kp``.

    Returns
    -------
    Block
        For the `controller` of `design`. Join blocks by ``*``, ``+`` and `diagonal`.
    """
    return _LeadLag(name, ["zero", "pole"], gain=gain, zero=zero, pole=pole)


def notch(
    *,
    frequency: float | None = None,
    width: float | None = None,
    depth: float | None = None,
    name: str | None = None,
) -> Block:
    """The filter ``(s^2 + 2 depth width f s + f^2) / (s^2 + 2 width f s + f^2)``.

    Its gain is `depth` at the `frequency` f, and 1 far from it.

    Parameters
    ----------
    frequency, width, depth
        Positive. One that is given stays fixed, and the others are tuned.
    name
        Goes before the parameters' names, as in ``roll.kp``.

    Returns
    -------
    Block
        For the `controller` of `design`. Join blocks by ``*``, ``+`` and `diagonal`.
    """
    fixed = {"frequency": frequency, "width": width, "depth": depth}
    return _Notch(name, list(fixed), **fixed)
