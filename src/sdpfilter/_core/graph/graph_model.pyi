from collections.abc import Sequence
from typing import Any

from sdpfilter._core.problem.model import Model
from sdpfilter._core.problem.structure import Floats, Structure

def trace(n: int, inputs: int, size: int, recipes: Sequence[tuple[Any, ...]]) -> list[Any]: ...

class GraphModel(Model):
    def __init__(self, program: Any, structure: Structure) -> None: ...
    def set_parameters(self, values: Floats) -> None: ...
