"""Gain, phase and disk margins, as constraints on a design."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from typing import ClassVar, Literal

from sdpfilter.control._requirements.quantities import Choice, Limit, Quantity

OPENINGS = ("input", "output", "both")


@dataclass(frozen=True, repr=False)
class Margin(Quantity):
    at: Literal["input", "output", "both"] = "both"
    plants: Choice = None

    allowed: ClassVar[tuple[float, float, str]]  # the limit's open range, and that in words

    def __post_init__(self) -> None:
        if not (isinstance(self.at, str) and self.at in OPENINGS):
            raise ValueError(
                f"at must be one of {OPENINGS}, got {self.at!r}; a limit is written "
                f"{type(self).__name__}() >= limit"
            )

    def __ge__(self, limit: float) -> Limit:
        low, high, wanted = self.allowed
        is_inside = isinstance(limit, numbers.Real) and low < float(limit) < high
        return self._limited(">=", limit, is_inside, wanted)

    def __le__(self, limit: float) -> Limit:
        raise TypeError(f"a margin can be kept above a limit, not below: write {self!r} >= limit")

    __lt__, __gt__ = __le__, __ge__

    def excess(self, value: float, limit: float) -> float:
        return math.log(limit) - math.log(max(value, 1e-300))

    def tightened(self, limit: float, by: float) -> float:
        return limit * math.exp(by)


class GainMargin(Margin):
    """The factor by which the loop's gain may rise, and also fall, before the loop is unstable.

    Write ``GainMargin() >= ratio`` among the constraints, with a ratio and not decibels. Every
    crossover counts. Without any the value is infinite.

    Parameters
    ----------
    at
        With several loops, each is opened in turn while the others stay closed: at every
        ``"input"`` of the plant, at every ``"output"``, or by default at ``"both"``. The least
        margin counts.
    plants
        Which of a list of plants, by number. By default the worst of all.

    Examples
    --------
    >>> from sdpfilter import control
    >>> constraints = [control.GainMargin() >= 3]
    """

    kind, noun = "gain_margin", "gain margin"
    allowed = 1, 1e6, "a ratio between 1 and 1e6 (not decibels)"


class PhaseMargin(Margin):
    """The degrees of lag, and also of lead, that the loop may gain before it is unstable.

    Write ``PhaseMargin() >= degrees`` among the constraints. Every crossover counts. Without any
    the value is infinite.

    Parameters
    ----------
    at, plants
        As for `GainMargin`.

    Examples
    --------
    >>> from sdpfilter import control
    >>> constraints = [control.PhaseMargin() >= 60]
    """

    kind, noun = "phase_margin", "phase margin"
    allowed = 0, 180, "a number of degrees between 0 and 180"

    def excess(self, value: float, limit: float) -> float:
        return math.radians(limit - value)

    def tightened(self, limit: float, by: float) -> float:
        return limit + math.degrees(by)


class DiskMargin(Margin):
    """The balanced disk margin alpha, which is one over the peak of ``abs(S - 1/2)``.

    Write ``DiskMargin() >= alpha`` among the constraints. The loop then stays stable under every
    factor ``(1 + d / 2) / (1 - d / 2)`` with a complex ``abs(d) < alpha``, which changes its gain
    and its phase at once.

    Parameters
    ----------
    at, plants
        As for `GainMargin`.

    Examples
    --------
    >>> from sdpfilter import control
    >>> constraints = [control.DiskMargin() >= 0.5]
    """

    kind, noun = "disk_margin", "disk margin"
    allowed = 0, math.inf, "a positive number"
