from typing import Any

from sdpfilter._core.model import Model
from sdpfilter._core.structure import Structure

class CallbackModel(Model):
    def __init__(self, evaluator: Any, structure: Structure) -> None: ...
