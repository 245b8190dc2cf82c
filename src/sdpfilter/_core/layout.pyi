from sdpfilter._core.structure import Structure

class Layout:
    structure: Structure
    linear: bool
    def __init__(self, structure: Structure) -> None: ...
