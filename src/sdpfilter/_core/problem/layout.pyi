from sdpfilter._core.problem.structure import Floats, Structure

class Layout:
    n: int
    rows: int
    structure: Structure
    linear: bool
    def __init__(self, structure: Structure) -> None: ...
    def excess_of(self, c: Floats) -> Floats: ...
    def hurry(self, is_hurried: bool) -> None: ...
