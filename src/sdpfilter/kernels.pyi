from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import sparray, spmatrix

class SparseDerivatives:
    n: int
    m: int
    def __init__(self, matrices: Iterable[ArrayLike | sparray | spmatrix]) -> None: ...

_Derivatives = ArrayLike | Iterable[sparray | spmatrix] | SparseDerivatives

def violation(matrix: ArrayLike) -> float: ...
def apply(derivatives: _Derivatives, d: ArrayLike) -> NDArray[np.float64]: ...
def adjoint(derivatives: _Derivatives, Z: ArrayLike) -> NDArray[np.float64]: ...
def filter_accepts(
    pairs: ArrayLike, h: float, f: float, beta: float = 0.9, gamma: float = 0.1
) -> bool: ...
