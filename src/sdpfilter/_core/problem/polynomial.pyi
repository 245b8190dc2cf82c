from typing import Any

from sdpfilter._core.problem.model import Model
from sdpfilter._core.problem.structure import Floats, Structure

class PolynomialModel(Model):
    def __init__(self, program: Any, structure: Structure) -> None: ...
    def set_parameters(self, values: Floats) -> None: ...
