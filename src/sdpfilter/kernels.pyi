from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

class SparseDerivatives:
    n: int
    m: int
    def __init__(self, matrices: Iterable[Any]) -> None: ...

def violation(matrix: ArrayLike) -> float: ...
def apply(derivatives: Any, d: ArrayLike) -> NDArray[np.float64]: ...
def adjoint(derivatives: Any, Z: ArrayLike) -> NDArray[np.float64]: ...
def filter_accepts(
    pairs: ArrayLike, h: float, f: float, beta: float = 0.9, gamma: float = 0.1
) -> bool: ...
