"""What a solver needs of a problem that runs without Python."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sdpfilter._arrays import finite_array
from sdpfilter._core.problem.structure import Floats


def start_vector(x0: Any, n: int) -> Floats:
    x = np.atleast_1d(finite_array(x0, "x0"))
    if x.shape != (n,):
        raise ValueError(f"x0 has shape {x.shape}, but the problem has {n} variables")
    return x


class Statement(ABC):
    """It never changes, so any number of solvers may share it."""

    n: int

    @abstractmethod
    def model(self, dense_hessian: bool) -> Any:
        """A new model, with workspaces of its own."""

    @abstractmethod
    def start(self, x0: Any) -> Floats:
        """The vector for a start as the user gave it."""

    @abstractmethod
    def multipliers(self, z: Floats) -> dict[str, Any]:
        """The result's fields that hold the core's multipliers."""

    def complete(self, x: Floats, context: dict[str, Any], solve: Callable[..., Floats]) -> Floats:
        """The core's start, perhaps with more variables. It may `solve(statement, x, data)`."""
        return x

    def objective_at(self, x: Floats, fun: float, context: dict[str, Any]) -> float:
        """The user's objective at the user's x, given the core's."""
        return fun

    def variable_name(self, index: int) -> str:
        return f"x[{index}]"

    def constraint_name(self, row: int) -> str:
        return f"the constraint with row {row}"

    def bind(self, model: Any, parameters: Mapping[Any, Any] | None) -> dict[str, Any]:
        """Load one solve's data into the model; returns what the result must remember of it."""
        if parameters is not None:
            raise TypeError("parameters is for problems stated with expressions")
        return {}
