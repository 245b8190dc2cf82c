"""Each constraint as rows of the core's cones."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from sdpfilter._core.problem.structure import Floats
from sdpfilter.callbacks.differences import Domain
from sdpfilter.callbacks.functions import (
    ComplexValues,
    LinearFunction,
    MatrixFunction,
    VectorFunction,
    as_args,
)
from sdpfilter.callbacks.hermitian import HermitianFunction
from sdpfilter.callbacks.scipy_forms import dict_args
from sdpfilter.callbacks.statement import MatrixConstraint, limits

EQUALITY, INEQUALITY, BLOCK = range(3)


def args_of(constraint: Any) -> tuple[Any, ...]:
    if isinstance(constraint, Mapping):
        return dict_args(constraint)
    return as_args(getattr(constraint, "args", ()))


def function_of(constraint: Any, name: str, domain: Domain, x: Floats) -> VectorFunction:
    prefix, args = f"{name}.", args_of(constraint)
    if isinstance(constraint, Bounds):
        return LinearFunction(prefix, sparse.eye_array(len(x)), len(x))
    if isinstance(constraint, LinearConstraint):
        return LinearFunction(prefix, constraint.A, len(x))
    given = constraint if isinstance(constraint, Mapping) else vars(constraint)
    kind = MatrixFunction if isinstance(constraint, MatrixConstraint) else VectorFunction
    arguments = prefix, given["fun"], given.get("jac"), given.get("hess"), args, domain, x
    try:
        return kind(*arguments)
    except ComplexValues:
        return HermitianFunction(*arguments)


class Piece:
    """Row ``rows[k]`` of the core is ``signs[k] * (value[sources[k]] - offsets[k])``."""

    def __init__(self, constraint: Any, name: str, domain: Domain, x: Floats) -> None:
        self.constraint = constraint
        self.function = function = function_of(constraint, name, domain, x)
        self.reported_sign = 1.0  # makes the multipliers of one-sided constraints non-negative
        if isinstance(constraint, MatrixConstraint):
            self.reported_sign = 1.0 if constraint.sense == "<=" else -1.0
            self.sources = np.arange(function.count)
            self.cones = np.full(function.count, BLOCK)
            self.signs = np.full(function.count, self.reported_sign)
            self.offsets = np.zeros(function.count)
        elif isinstance(constraint, Mapping):
            is_equality = constraint["type"].lower() == "eq"
            self.reported_sign = 1.0 if is_equality else -1.0
            self._split(*limits(0, 0 if is_equality else np.inf, function.count, name))
        else:
            self._split(*limits(constraint.lb, constraint.ub, function.count, name))
        self.rows = np.zeros(len(self.sources), np.int64)

    def _split(self, lower: Floats, upper: Floats) -> None:
        equal = lower == upper
        groups = [
            np.flatnonzero(mask)
            for mask in (equal, ~equal & np.isfinite(upper), ~equal & np.isfinite(lower))
        ]
        counts = [len(group) for group in groups]
        self.sources = np.concatenate(groups)
        self.cones = np.repeat([EQUALITY, INEQUALITY, INEQUALITY], counts)
        self.signs = np.repeat([1.0, 1.0, -1.0], counts)
        self.offsets = np.where(self.signs > 0, upper[self.sources], lower[self.sources])

    def weights(self, z: Floats) -> Floats:
        """The coefficient of each of the function's values in the Lagrangian."""
        return np.bincount(self.sources, self.signs * z[self.rows], self.function.count).astype(
            float
        )

    def multiplier(self, z: Floats) -> Floats:
        return self.function.multiplier(self.weights(z) * self.reported_sign)

    def entries(self, jacobian: Any) -> tuple[Any, Any, Floats]:
        """The core's rows, columns and values of a Jacobian's stored entries."""
        picked = sparse.csr_array(jacobian)[self.sources].tocoo()
        return self.rows[picked.row], picked.col, picked.data * self.signs[picked.row]
