from enum import IntEnum
from typing import Any

from sdpfilter._core.problem.model import Model
from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._norms.terms import Case, Term

class Aim(IntEnum):
    STABILISE = 0
    SATISFY = 1
    MINIMISE = 2

class SynthesisModel(Model):
    value: float
    level: float
    least_slack: float
    def __init__(
        self,
        cases: list[Case],
        terms: list[Term],
        offset: Floats,
        basis: Any,
        lower: Floats,
        upper: Floats,
        scales: Floats,
        shaping: Model | None = None,
    ) -> None: ...
    def aim(self, goal: int, barrier: float) -> None: ...
    def forget(self) -> None: ...
    def at(self, x: Floats) -> float: ...
