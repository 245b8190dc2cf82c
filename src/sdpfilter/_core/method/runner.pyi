from typing import Any

from sdpfilter._core.method.journal import Journal
from sdpfilter._core.problem.model import Model
from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.qsd.conic import ScsMeter
from sdpfilter._core.runtime.clock import Clock

class Runner:
    model: Model
    journal: Journal
    meter: ScsMeter
    x: Floats
    sizes: Floats
    is_feasible: bool
    is_known_feasible: bool
    is_solved: bool
    is_optimal: bool
    has_diverged: bool
    newton_cost: float
    def __init__(
        self, model: Model, settings: dict[str, Any], clock: Clock, meter: ScsMeter
    ) -> None: ...
    def start(self, x: Floats, memory: dict[str, Any] | None) -> bool: ...
    def memory(self) -> dict[str, Any]: ...
    def run(self, patience: float = ..., steps: float = ..., has_reserve: bool = False) -> int: ...
    def forget(self) -> None: ...
    def visit(self, x: Floats, z: Floats | None = None, may_finish: bool = True) -> bool: ...
    def curvature(self) -> int: ...
    def report(self, best: bool) -> tuple[Floats, float, Floats, Floats, dict[str, float]]: ...
    def scales(self) -> tuple[Floats, float, Floats]: ...
