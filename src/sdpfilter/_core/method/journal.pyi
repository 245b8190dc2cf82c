import enum
from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

from sdpfilter._core.problem.structure import Floats

KINDS: tuple[str, ...]
ROW: Any

class StepKind(enum.IntEnum):
    START = ...
    F_TYPE = ...
    H_TYPE = ...
    RECOVERY = ...
    NEWTON = ...

class Journal:
    stop_requested: bool
    steps: int
    f_steps: int
    h_steps: int
    recovery_steps: int
    newton_steps: int
    found_feasible: bool
    best_f: float
    best_x: Floats
    best_z: Floats
    last_kind: int
    def begin(self, observer: Callable[[Floats, Any], bool] | None) -> None: ...
    def inherit(self, earlier: Journal) -> None: ...
    def record_trial(
        self, kind: int, x: Floats, f: float, violation: float, error: float, length: float
    ) -> None: ...
    def history(self) -> NDArray[Any]: ...
    def forget_best(self) -> None: ...
