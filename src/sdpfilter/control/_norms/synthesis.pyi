import enum
from collections.abc import Sequence
from typing import Any

from sdpfilter._core.problem.model import Model
from sdpfilter._core.problem.structure import Floats

class Measure(enum.IntEnum):
    ABSCISSA = 0
    H2 = 1
    HINF = 2

class SynthesisModel(Model):
    value: float
    least_slack: float
    def __init__(
        self,
        plants: Sequence[Any],
        units: Sequence[float],
        decays: Sequence[float],
        offset: Floats,
        basis: Any,
        lower: Floats,
        upper: Floats,
    ) -> None: ...
    def aim(self, measure: int, barrier: float, hinf_bound: float = ...) -> None: ...
    def forget(self) -> None: ...
    def at(self, x: Floats) -> float: ...
