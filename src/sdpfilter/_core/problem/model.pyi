from sdpfilter._core.problem.layout import Layout
from sdpfilter._core.problem.structure import Floats

class Model:
    layout: Layout
    evaluations: int
    differentiations: int
    typical_sizes: Floats
    def inspect(self, x: Floats) -> tuple[float, Floats, Floats, Floats]: ...
    def inspect_hessian(self, x: Floats, z: Floats) -> Floats: ...
