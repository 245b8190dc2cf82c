"""What a design can be asked to minimise or to keep."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

Choice = int | str | slice | Sequence[int | str] | None


class Quantity:
    """A measure of the closed loop."""

    kind: ClassVar[str]
    noun: ClassVar[str]

    def _limited(self, sense: str, limit: Any, is_allowed: bool, wanted: str) -> Limit:
        if isinstance(limit, bool) or not isinstance(limit, numbers.Real) or not is_allowed:
            raise ValueError(f"the limit of {self!r} must be {wanted}, got {limit!r}")
        return Limit(self, sense, float(limit), repr(self))


@dataclass(frozen=True, repr=False)
class Norm(Quantity):
    inputs: Choice = None
    outputs: Choice = None
    plants: Choice = None

    def __le__(self, limit: float) -> Limit:
        is_positive = isinstance(limit, numbers.Real) and float(limit) > 0
        return self._limited("<=", limit, is_positive, "a positive number")

    def __ge__(self, limit: float) -> Limit:
        raise TypeError(f"a norm can be kept below a limit, not above: write {self!r} <= limit")

    __lt__, __gt__ = __le__, __ge__

    def __repr__(self) -> str:
        given = [f"{name}={value!r}" for name, value in vars(self).items() if value is not None]
        return f"{type(self).__name__}({', '.join(given)})"


class Hinf(Norm):
    """The H-infinity norm from some entries of w to some of z: an objective, or ``<= limit``.

    Parameters
    ----------
    inputs, outputs
        Numbers or python-control's signal names, one or a list. By default all.
    plants
        Which of a list of plants, by number. By default the worst of all.

    Examples
    --------
    >>> from sdpfilter import control
    >>> (control.Hinf(outputs="y") <= 1.2).limit
    1.2
    """

    kind, noun = "hinf", "H-infinity norm"


class H2(Norm):
    """The H2 norm from some entries of w to some of z: an objective, or ``<= limit``.

    In continuous time it is finite only if the closed loop has no feedthrough.

    Parameters
    ----------
    inputs, outputs, plants
        As for `Hinf`.
    """

    kind, noun = "h2", "H2 norm"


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
