from typing import Any

from sdpfilter._core.problem.model import Model
from sdpfilter._core.problem.structure import Structure

class CallbackModel(Model):
    def __init__(self, evaluator: Any, structure: Structure) -> None: ...
