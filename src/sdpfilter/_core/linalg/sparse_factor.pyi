from scipy import sparse

class Elimination:
    flops: float
    entries: float
    def __init__(self, lower: sparse.csc_array) -> None: ...
