import enum
from typing import Any

from sdpfilter._core.clock import Clock
from sdpfilter._core.conic import ScsMeter
from sdpfilter._core.journal import Journal
from sdpfilter._core.model import Model
from sdpfilter._core.structure import Floats

class Outcome(enum.IntEnum):
    OPTIMAL = 0
    INFEASIBLE = 1
    UNBOUNDED = 2
    ITERATION_LIMIT = 3
    TIME_LIMIT = 4
    STALLED = 5
    STOPPED = 6
    RECOVERY_FAILED = 7
    PAUSED = 8
    RUNNING = 9

class Driver:
    model: Model
    journal: Journal
    meter: ScsMeter
    x: Floats
    sizes: Floats
    is_feasible: bool
    is_known_feasible: bool
    is_solved: bool
    newton_cost: float
    def __init__(
        self, model: Model, settings: dict[str, Any], clock: Clock, meter: ScsMeter
    ) -> None: ...
    def start(self, x: Floats, memory: dict[str, Any] | None) -> bool: ...
    def memory(self) -> dict[str, Any]: ...
    def run(self, steps: float = ...) -> int: ...
    def forget(self) -> None: ...
    def visit(self, x: Floats, z: Floats | None = None) -> bool: ...
    def curvature(self) -> int: ...
    def report(self, best: bool) -> tuple[Floats, float, Floats, Floats, dict[str, float]]: ...
    def scales(self) -> tuple[Floats, float, Floats]: ...
