"""What a design can be asked to minimise or to keep."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sdpfilter._arrays import real_array
from sdpfilter.control._lti.state_space import System
from sdpfilter.expressions import Expression

Choice = int | str | slice | Sequence[int | str] | None


class Quantity:
    """A measure of the closed loop."""

    kind: ClassVar[str]
    noun: ClassVar[str]
    is_of_steps: ClassVar[bool] = False

    def _limited(self, sense: str, limit: Any, is_allowed: bool, wanted: str) -> Limit:
        if isinstance(limit, bool) or not isinstance(limit, numbers.Real) or not is_allowed:
            raise ValueError(f"the limit of {self!r} must be {wanted}, got {limit!r}")
        return Limit(self, sense, float(limit), repr(self))

    def excess(self, value: float, limit: float) -> float:
        """By how much a value misses a limit, free of units. For an objective, its logarithm."""
        return math.log(max(value, 1e-300) / (limit if limit < math.inf else 1))

    def tightened(self, limit: float, by: float) -> float:
        """The limit whose `excess` is minus `by`."""
        return limit * math.exp(-by)

    def __repr__(self) -> str:
        given = [
            f"{item.name}={_shown(value)}"
            for item in fields(self)  # type: ignore[arg-type]
            if (value := getattr(self, item.name)) is not None
            and (item.default is None or value != item.default)
        ]
        return f"{type(self).__name__}({', '.join(given)})"


def _shown(value: Any) -> str:
    """On one line: a weight that is a system or a matrix is only hinted at."""
    if isinstance(value, list):
        return f"[{', '.join(map(_shown, value))}]"
    if isinstance(value, tuple):
        return f"({', '.join(map(_shown, value))}{',' * (len(value) == 1)})"
    if isinstance(value, float):
        return f"{value:.6g}"
    return "W" if hasattr(value, "dt") or np.ndim(value) > 1 else repr(value)


@dataclass(frozen=True, repr=False)
class OfChannel(Quantity):
    """A measure from some inputs to some outputs, which is the better the lower it is."""

    inputs: Choice = None
    outputs: Choice = None
    plants: Choice = None

    def __le__(self, limit: float) -> Limit:
        is_positive = isinstance(limit, numbers.Real) and float(limit) > 0
        return self._limited("<=", limit, is_positive, "a positive number")

    def __ge__(self, limit: float) -> Limit:
        noun = "a norm" if isinstance(self, Norm) else f"the {self.noun}"
        raise TypeError(f"{noun} can be kept below a limit, not above: write {self!r} <= limit")

    __lt__, __gt__ = __le__, __ge__


@dataclass(frozen=True, repr=False)
class Norm(OfChannel):
    weight: ArrayLike | System | Sequence[float | System] | None = None
    band: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if self.band is None:
            return
        if self.kind != "hinf":
            raise ValueError("band is for Hinf; give H2 a weight that passes those frequencies")
        ends = real_array(self.band, "band")
        if ends.shape != (2,) or not 0 <= ends[0] < ends[1]:
            raise ValueError(f"band must be (low, high) with 0 <= low < high, got {self.band!r}")
        object.__setattr__(self, "band", tuple(ends.tolist()))


class Hinf(Norm):
    """The H-infinity norm from some entries of w to some of z: an objective, or ``<= limit``.

    Parameters
    ----------
    inputs, outputs
        Numbers, or the signal names of a `Loop` or of python-control, one or a list. By default
        all.
    plants
        Which of a list of plants, by number. By default the worst of all.
    weight
        Multiplies the outputs: a number, a matrix or a system, or a list with one for each of
        `outputs`. It must be proper, and stable but for integrators that the loop cancels.
    band
        ``(low, high)`` in radians per unit of time: the peak within these frequencies alone.

    Examples
    --------
    >>> from sdpfilter import control
    >>> (control.Hinf(outputs="y") <= 1.2).limit
    1.2
    >>> slow_tracking = control.Hinf("r", "e", band=(0, 0.3)) <= 0.5
    """

    kind, noun = "hinf", "H-infinity norm"


class H2(Norm):
    """The H2 norm from some entries of w to some of z: an objective, or ``<= limit``.

    In continuous time it is finite only if the closed loop has no feedthrough.

    Parameters
    ----------
    inputs, outputs, plants, weight
        As for `Hinf`.
    band
        Must be None. Give a weight that passes those frequencies.
    """

    kind, noun = "h2", "H2 norm"


@dataclass(frozen=True, eq=False)
class OfParameters(Quantity):
    """The largest entry of an expression of the controller's variables."""

    expression: Expression

    kind, noun = "expression", "value"


@dataclass(frozen=True)
class Abscissa(Quantity):
    """The largest real part of any pole; in discrete time, the spectral radius."""

    kind, noun = "abscissa", "spectral abscissa"


@dataclass(frozen=True)
class Decay(Quantity):
    """The slowest rate of decay among the poles that a controller can move."""

    kind, noun = "decay", "rate of decay"


@dataclass(frozen=True)
class Damping(Quantity):
    """The least damping ratio among the poles that a controller can move.

    Write ``Damping() >= ratio`` among the constraints, with a ratio from 0 to below 1. The
    weights' own poles do not count.

    Examples
    --------
    >>> from sdpfilter import control
    >>> constraints = [control.Damping() >= 0.5]
    """

    kind, noun = "damping", "damping ratio"

    def __ge__(self, limit: float) -> Limit:
        is_ratio = isinstance(limit, numbers.Real) and 0 <= float(limit) < 1
        return self._limited(">=", limit, is_ratio, "a number from 0 to below 1")

    def __le__(self, limit: float) -> Limit:
        raise TypeError("damping can be kept above a limit, not below: write Damping() >= limit")

    __lt__, __gt__ = __le__, __ge__


@dataclass(frozen=True)
class StableController(Quantity):
    """The constraint that the controller itself is stable.

    Integrators that its structure fixes, as a PID's, may stay. The value reported is the
    largest real part of its other poles, or in discrete time their largest modulus.

    Examples
    --------
    >>> from sdpfilter import control
    >>> constraints = [control.StableController()]
    """

    kind, noun = "controller", "abscissa of the controller"


@dataclass(frozen=True)
class Limit:
    """A constraint; or with no `sense`, an objective."""

    quantity: Any
    sense: str
    limit: float
    name: str

    def judge(self, value: float) -> Requirement:
        holds = {"<=": value <= self.limit, "<": value < self.limit, ">=": value >= self.limit}
        is_met = holds.get(self.sense, value < math.inf)
        return Requirement(self.name, self.sense, self.limit if self.sense else None, value, is_met)

    def __bool__(self) -> bool:
        raise TypeError("a constraint has no truth value; put it in design's constraints")


class Requirement(NamedTuple):
    """One line of a design's report. An objective has no `sense` and no `limit`."""

    name: str
    sense: str
    limit: float | None
    value: float
    met: bool

    @property
    def demand(self) -> str:
        return f"{self.name} {self.sense} {self.limit:.6g}" if self.sense else self.name
