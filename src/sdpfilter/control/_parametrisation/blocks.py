"""Controllers with named parameters, and the ways to join them."""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sdpfilter._arrays import finite_array
from sdpfilter._types import ExpressionLike
from sdpfilter.control._lti.state_space import System as FixedSystem
from sdpfilter.control._lti.state_space import matrices_of
from sdpfilter.control._lti.systems import is_system, require_timebase
from sdpfilter.control._parametrisation import symbolic
from sdpfilter.control._parametrisation.parameters import TunableParameters
from sdpfilter.control._parametrisation.symbolic import System, system_of
from sdpfilter.expressions import Expression
from sdpfilter.expressions.expression import _holds_expressions, as_expression

# Of a standard block's parameter: fixed, the user's own, or tuned.
Setting = float | Expression | None


class Block:
    """Joined by ``*`` in series, ``+`` in parallel and `diagonal`, also with fixed systems.

    One block that is used twice has the same parameters in both places.
    """

    __array_ufunc__ = None
    has_gain = False
    has_reference = False  # whether it measures r as well as the error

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
        self._system = system_of(a, b, c, Dk)
        if any(part._is_complex for part in self._system[:4]):
            raise ValueError("the matrices of a Tunable must be real")

    def realise(self, parameters: TunableParameters, channel: int, sets_gain: bool) -> System:
        return System(*self._system)  # an earlier release pickled a plain tuple


class _Fixed(Block):
    def __init__(self, system: Any) -> None:
        self.system, self.matrices = system, matrices_of(system, "a part of controller")

    def realise(self, parameters: TunableParameters, channel: int, sets_gain: bool) -> System:
        a, b, c, d = self.matrices
        if a.size:
            require_timebase(self.system, parameters.plant, "a part of controller")
        return system_of(a, b, c, d)


class _Series(Block):
    def __init__(self, left: Block, right: Block) -> None:
        self.left, self.right, self.has_gain = left, right, left.has_gain or right.has_gain
        self.has_reference = left.has_reference or right.has_reference

    def realise(self, parameters: TunableParameters, channel: int, sets_gain: bool) -> System:
        late = self.left.realise(parameters, channel, sets_gain)
        early = self.right.realise(parameters, channel, sets_gain and not self.left.has_gain)
        return symbolic.series(late, early)


class _Parallel(Block):
    def __init__(self, *parts: Block) -> None:
        self.parts, self.has_gain = parts, any(part.has_gain for part in parts)
        self.has_reference = any(part.has_reference for part in parts)

    def realise(self, parameters: TunableParameters, channel: int, sets_gain: bool) -> System:
        return symbolic.parallel(*(p.realise(parameters, channel, sets_gain) for p in self.parts))


class _Diagonal(_Parallel):
    def realise(self, parameters: TunableParameters, channel: int, sets_gain: bool) -> System:
        systems = []
        for part in self.parts:
            systems.append(part.realise(parameters, channel, sets_gain))
            channel += systems[-1].d.shape[1]
        return symbolic.side_by_side(systems)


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


def _checked(value: Any, key: str, is_positive: bool) -> Any:
    if isinstance(value, Expression):
        if value.size != 1:
            raise ValueError(f"{key} must be a scalar, got an expression of shape {value.shape}")
        value = value._as_real(key)
        return value.reshape(()) if value.shape else value
    least = 0 if is_positive else -math.inf
    if value is not None and not (
        isinstance(value, numbers.Real) and least < float(value) < math.inf
    ):
        kind = "positive" if is_positive else "finite"
        raise ValueError(f"{key} must be None or a {kind} number, or an expression, got {value!r}")
    return value


def _is(value: Any, number: float) -> bool:
    """Whether a parameter is fixed at this number."""
    return not (value is None or isinstance(value, Expression)) and bool(np.all(value == number))


class Standard(Block):
    """Stated in continuous time; a discrete plant gets its Tustin transform."""

    family = ""

    def __init__(self, name: str | None, positive: Sequence[str], **fixed: Setting) -> None:
        self.name = name
        self.fixed = {key: _checked(value, key, key in positive) for key, value in fixed.items()}

    def continuous(self, parameters: TunableParameters, channel: int | None) -> System:
        """`channel` is None where another block sets the loop's gain."""
        raise NotImplementedError

    def realise(self, parameters: TunableParameters, channel: int, sets_gain: bool) -> System:
        system = self.continuous(parameters, channel if sets_gain else None)
        return (
            symbolic.tustin(system, float(parameters.plant.dt)) if parameters.plant.dt else system
        )


class _Pid(Standard):
    family, has_gain = "pid", True

    def continuous(self, parameters: TunableParameters, channel: int | None) -> System:
        # A term on b r - y is that term on the error, plus b - 1 times it on r.
        kp = parameters.gain(self, "kp", channel, 0)
        on_r: Any = ([], kp * (parameters.share(self, "b") - 1)) if self.has_reference else None
        parts = [system_of([], [], [], kp, on_r)]
        if not _is(self.fixed["ki"], 0):
            parts.append(system_of(0, 1, parameters.gain(self, "ki", channel, 1), 0))
        if not _is(self.fixed["kd"], 0):
            kd, speed = (
                parameters.gain(self, "kd", channel, -1),
                1 / parameters.time(self, "tf", -1),
            )
            share = parameters.share(self, "c") - 1 if self.has_reference else None
            on_r = None if share is None else (share * speed, share * kd * speed)
            parts.append(system_of(-speed, speed, -kd * speed, kd * speed, on_r))
        return functools.reduce(symbolic.parallel, parts)


class _MimoPid(Standard):
    family, has_gain = "mimo_pid", True

    def continuous(self, parameters: TunableParameters, channel: int | None) -> System:
        nu, ny = parameters.plant.nu, parameters.plant.ny
        eye = np.eye(min(nu, ny))

        def filtered(a: Any, b: Any, c: Any, d: Any, gain: Any) -> System:
            """One filter for each signal on the narrower side, so that no state is hidden."""
            if ny <= nu:
                return system_of(a * eye, b * eye, c * gain, d * gain)
            return system_of(a * eye, b * gain, c * eye, d * gain)

        parts = [system_of([], [], [], parameters.gains(self, "kp", 0))]
        if not _is(self.fixed["ki"], 0):
            parts.append(filtered(0, 1, 1, 0, parameters.gains(self, "ki", 1)))
        if not _is(self.fixed["kd"], 0):
            kd, speed = parameters.gains(self, "kd", -1), 1 / parameters.time(self, "tf", -1)
            parts.append(filtered(-speed, speed, -speed, speed, kd))
        return functools.reduce(symbolic.parallel, parts)


class _LeadLag(Standard):
    family, has_gain = "lead_lag", True

    def continuous(self, parameters: TunableParameters, channel: int | None) -> System:
        gain = parameters.gain(self, "gain", channel, 0)
        zero, pole = (parameters.frequency(self, key, 0) for key in ("zero", "pole"))
        return system_of(-pole, pole, gain * (1 - pole / zero), gain * pole / zero)


class _Notch(Standard):
    family = "notch"

    def continuous(self, parameters: TunableParameters, channel: int | None) -> System:
        speed = parameters.resonance(self, "frequency")
        width, depth = (
            parameters.ratio(self, "width", 1e-3, 10),
            parameters.ratio(self, "depth", 1e-4, 1),
        )
        a = speed * as_expression([[0, 1], [-1, -2 * width]])
        return system_of(a, [0, speed], [0, 2 * width * (depth - 1)], 1)


def pid(
    *,
    kp: Setting = None,
    ki: Setting = None,
    kd: Setting = None,
    tf: Setting = None,
    b: Setting = 1,
    c: Setting = 1,
    name: str | None = None,
) -> Block:
    """The controller ``kp + ki / s + kd s / (tf s + 1)``.

    Parameters
    ----------
    kp, ki, kd, tf
        A number stays fixed, and None is tuned. An expression of your own variables, such as
        ``ki=K / Ti``, has those tuned. ``kd=0`` makes a PI controller of one state.
    b, c
        Set-point weights, for a `Loop`: the proportional term acts on ``b r - y``, and the
        derivative on ``c r - y``. None is tuned, from 0 to 1 unless `bounds` says otherwise.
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
    block = _Pid(name, ["tf"], kp=kp, ki=ki, kd=kd, tf=tf, b=b, c=c)
    block.has_reference = not (_is(b, 1) and _is(c, 1))
    return block


def mimo_pid(
    *,
    kp: ExpressionLike | None = None,
    ki: ExpressionLike | None = None,
    kd: ExpressionLike | None = None,
    tf: Setting = None,
    name: str | None = None,
) -> Block:
    """The controller ``kp + ki / s + kd s / (tf s + 1)`` with full matrices, for all loops at once.

    Parameters
    ----------
    kp, ki, kd
        Matrices with a row per control and a column per measurement: fixed, expressions of your
        own variables, or None to be tuned. 0 leaves a term out.
    tf
        One time constant for all derivatives, as in `pid`.
    name
        Goes before the parameters' names, as in ``roll.kp``.

    Returns
    -------
    Block
        For the `controller` of `design`. For separate loops, join `pid` blocks by `diagonal`.

    Examples
    --------
    >>> from sdpfilter import control
    >>> full_pi = control.mimo_pid(kd=0)
    """
    block = _MimoPid(name, ["tf"], tf=tf)
    for key, value in {"kp": kp, "ki": ki, "kd": kd}.items():
        if _holds_expressions(value):
            block.fixed[key] = as_expression(value)._as_real(key)
        else:
            block.fixed[key] = None if value is None else finite_array(value, key)
    return block


def lead_lag(
    *,
    gain: Setting = None,
    zero: Setting = None,
    pole: Setting = None,
    name: str | None = None,
) -> Block:
    """The controller ``gain (s / zero + 1) / (s / pole + 1)``.

    Parameters
    ----------
    gain, zero, pole
        Numbers, expressions or None, as in `pid`. `zero` and `pole` are positive, in radians per
        unit of time.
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
    frequency: Setting = None,
    width: Setting = None,
    depth: Setting = None,
    name: str | None = None,
) -> Block:
    """The filter ``(s^2 + 2 depth width f s + f^2) / (s^2 + 2 width f s + f^2)``.

    Its gain is `depth` at the `frequency` f, and 1 far from it.

    Parameters
    ----------
    frequency, width, depth
        Positive: numbers, expressions or None, as in `pid`.
    name
        Goes before the parameters' names, as in ``roll.kp``.

    Returns
    -------
    Block
        For the `controller` of `design`. Join blocks by ``*``, ``+`` and `diagonal`.
    """
    fixed = {"frequency": frequency, "width": width, "depth": depth}
    return _Notch(name, list(fixed), **fixed)
