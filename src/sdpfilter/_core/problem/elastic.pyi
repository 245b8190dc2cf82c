import numpy as np
from numpy.typing import NDArray

from sdpfilter._core.problem.model import Model
from sdpfilter._core.problem.structure import Floats

class ElasticModel(Model):
    def __init__(self, inner: Model, relaxed: NDArray[np.bool_]) -> None: ...
    def weigh(self, weight: float, row_scales: Floats) -> None: ...
    def multipliers(self, z: Floats) -> Floats: ...
