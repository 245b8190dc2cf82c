import numpy as np
from numpy.typing import NDArray

def damped_bfgs_update(
    matrix: NDArray[np.float64], step: NDArray[np.float64], change: NDArray[np.float64]
) -> None: ...
