from sdpfilter._core.problem.structure import Structure

class Layout:
    structure: Structure
    linear: bool
    def __init__(self, structure: Structure) -> None: ...
    def hurry(self, is_hurried: bool) -> None: ...
