"""What a design can be asked of its response to a unit step."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from typing import ClassVar

from sdpfilter.control._norms.step import FLOOR
from sdpfilter.control._requirements.quantities import Limit, OfChannel
from sdpfilter.control._verification.steps import NO_OVERSHOOT


@dataclass(frozen=True, repr=False)
class StepMeasure(OfChannel):
    is_of_steps = True
    usual_output: ClassVar[str] = "y"  # of a `Loop`, with the input "r"


class Overshoot(StepMeasure):
    """How far a step response passes its final value, as a share of that value.

    It is an objective, or ``<= limit``: 0.05 is 5%. Below 1e-5 it counts as none.

    Parameters
    ----------
    inputs, outputs
        Names or numbers; for a `Loop`, by default "r" and "y". With several of each, the step in
        each input is judged at the output in the same place, and the worst counts.
    plants
        Which of a list of plants, by number. By default the worst of all.

    Examples
    --------
    >>> from sdpfilter import control
    >>> constraints = [control.Overshoot("r", "y") <= 0.05]
    """

    kind, noun = "overshoot", "overshoot"

    def __le__(self, limit: float) -> Limit:
        is_share = isinstance(limit, numbers.Real) and float(limit) >= 0
        return self._limited("<=", limit, is_share, "a share of the final value, at least 0")

    __lt__ = __le__

    def excess(self, value: float, limit: float) -> float:
        return math.log(
            (value + FLOOR) / (max(limit, NO_OVERSHOOT) + FLOOR if limit < math.inf else 1)
        )

    def tightened(self, limit: float, by: float) -> float:
        return max((max(limit, NO_OVERSHOOT) + FLOOR) * math.exp(-by) - FLOOR, NO_OVERSHOOT / 3)


@dataclass(frozen=True, repr=False)
class SettlingTime(StepMeasure):
    """When a step response comes within `tolerance` of its final value for good.

    It is an objective, or ``<= limit``, in the plant's units of time.

    Parameters
    ----------
    inputs, outputs, plants
        As for `Overshoot`.
    tolerance
        A share of the final value. For a response that settles at zero, as to a load disturbance,
        a share of its peak.

    Examples
    --------
    >>> from sdpfilter import control
    >>> constraints = [control.SettlingTime("r", "y") <= 8]
    """

    tolerance: float = 0.02

    kind, noun = "settling", "settling time"

    def __post_init__(self) -> None:
        if not (isinstance(self.tolerance, numbers.Real) and 1e-4 <= self.tolerance < 1):
            raise ValueError(
                f"tolerance must be a share from 1e-4 to below 1, got {self.tolerance!r}"
            )


class IAE(StepMeasure):
    """The integral of the absolute value of a step response, which must settle at zero.

    It is an objective, or ``<= limit``. In discrete time it is the sum times the sampling period.

    Parameters
    ----------
    inputs, outputs
        Names or numbers; for a `Loop`, by default "r" and "e". With several, each input gets a step
        in turn, and the integrals of all outputs add up.
    plants
        Which of a list of plants, by number. By default the worst of all.

    Examples
    --------
    >>> from sdpfilter import control
    >>> tracking, load_rejection = control.IAE("r", "e"), control.IAE("d", "y")
    """

    kind, noun, usual_output = "iae", "IAE", "e"
