import enum

from sdpfilter._core.problem.model import Model
from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.runtime.clock import Clock

class Ending(enum.IntEnum):
    BUDGET_SPENT = 0
    NO_PROGRESS = 1
    TARGET_REACHED = 2
    OUT_OF_TIME = 3

class NonsmoothBfgs:
    steps: int
    negligible: float
    x: Floats
    f: float
    def __init__(self, model: Model, clock: Clock) -> None: ...
    def start(self, x: Floats, scales: Floats, inverse: Floats | None = None) -> bool: ...
    def run(
        self, budget: int, relative: float, absolute: float = 0, target: float = ...
    ) -> Ending: ...
    def stationarity(self, radius: float) -> float: ...
