from sdpfilter._core.problem.model import Model
from sdpfilter._core.problem.structure import Floats, Ints

class ShiftedModel(Model):
    def __init__(
        self, inner: Model, rows: Ints, columns: Ints, weights: Floats, rest: Floats
    ) -> None: ...
