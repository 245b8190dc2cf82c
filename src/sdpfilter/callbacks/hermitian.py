"""A Hermitian matrix function, as the real one of twice the order that acts as it does."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from sdpfilter._arrays import complex_form
from sdpfilter._core.problem.structure import Floats
from sdpfilter.callbacks.differences import Domain
from sdpfilter.callbacks.functions import MatrixFunction


def _real_form(matrix: Any) -> Any:
    if sparse.issparse(matrix):
        return sparse.block_array([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])
    matrix = matrix if hasattr(matrix, "__array_namespace__") else np.asarray(matrix)
    if matrix.ndim < 2:
        return matrix.real  # a bare NaN for "undefined"
    join = matrix.__array_namespace__().concatenate  # JAX's while it traces
    top, bottom = join([matrix.real, -matrix.imag], -1), join([matrix.imag, matrix.real], -1)
    return join([top, bottom], -2)


def _real_forms(slopes: Any) -> Any:
    return (
        [_real_form(item) for item in slopes]
        if isinstance(slopes, (list, tuple))
        else _real_form(slopes)
    )


class HermitianFunction(MatrixFunction):
    def __init__(
        self, prefix: str, fun: Any, jac: Any, hess: Any, args: Any, domain: Domain, x: Floats
    ) -> None:
        if isinstance(jac, str) and jac == "cs":
            raise ValueError(f"{prefix}fun is complex, so jac='cs' cannot work")
        super().__init__(
            prefix,
            lambda *given: _real_form(fun(*given)),
            (lambda *given: _real_forms(jac(*given))) if callable(jac) else jac,
            (lambda y, z, *more: np.real(hess(y, complex_form(z), *more)))
            if callable(hess)
            else hess,
            args,
            domain,
            x,
        )

    def multiplier(self, weights: Floats) -> Any:
        return complex_form(self.unpack(weights))
