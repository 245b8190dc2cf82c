from enum import IntEnum
from typing import Any

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti.plant import Plant

class Measure(IntEnum):
    ABSCISSA = 0
    H2 = 1
    HINF = 2
    DAMPING = 3
    BAND = 4
    GAIN_MARGIN = 5
    PHASE_MARGIN = 6
    OVERSHOOT = 7
    SETTLING = 8
    IAE = 9
    EXPRESSION = 10

class Case:
    def __init__(
        self, plant: Plant, unit: float, decay: float, fixed: Any, absorbed: Floats | None = None
    ) -> None: ...
    def follow(self, earlier: Case) -> bool: ...
    def slack_at(self, gain: Floats) -> float: ...

class Term:
    def __init__(self, case: Case, measure: int, limit: float | None = None) -> None: ...
    def measured(self, gain: Floats) -> tuple[float, float]: ...

class ExpressionTerm(Term):
    def __init__(
        self, case: Case, measure: int, limit: float | None, row: int, origin: float, scale: float
    ) -> None: ...

def norm_of(plant: Plant, gain: Floats, measure: int, rate: float = 0) -> float: ...
def gradients_of(plant: Plant, gains: Floats, measure: int) -> Floats: ...
