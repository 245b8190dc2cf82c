from sdpfilter._core.problem.model import Model
from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.runtime.clock import Clock

class Centring:
    def __init__(self, model: Model, clock: Clock) -> None: ...
    def begin(self, x: Floats) -> tuple[Floats, float] | None: ...
    def centre(
        self,
        x: Floats,
        z: Floats | None,
        guide: Floats | None,
        mu: float,
        price: Floats,
        steps: int,
    ) -> tuple[Floats, Floats, Floats, float, float] | None: ...
    def response(
        self, x: Floats, z: Floats, mu: float, price: Floats, changes: Floats
    ) -> tuple[Floats, Floats, Floats] | None: ...
