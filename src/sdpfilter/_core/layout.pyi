from sdpfilter._core.structure import Structure

class Layout:
    structure: Structure
    def __init__(self, structure: Structure) -> None: ...
