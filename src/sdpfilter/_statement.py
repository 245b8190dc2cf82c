"""What a solver needs of a problem that runs without Python."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np

from sdpfilter._arrays import finite_array
from sdpfilter._core.problem.structure import Floats, Structure
from sdpfilter._core.problem.units import Units

# From another statement, a start and its parameters: the x reached, and if that is feasible.
Solve = Callable[["Statement", Floats, Any], tuple[Floats, bool]]


class Survey(Protocol):
    """A problem's natural units at these `parameters`, and the start that suits them."""

    parameters: Floats
    units: Units

    def start(self, x: Floats, is_open: Any) -> Floats: ...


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

    def open_entries(self, x0: Any) -> Any:
        """Per entry of x: whether this start leaves it to us."""
        return np.zeros(self.n, bool)

    def survey(self, structure: Structure, context: dict[str, Any]) -> Survey | None:
        """What the problem's data say of its units, if they can be read."""
        return None

    def signature(self, context: dict[str, Any]) -> tuple[int, list[float]]:
        """What a survey depends on: a token of this problem, and each parameter's largest entry."""
        return 0, []

    def complete(self, x: Floats, sizes: Floats, context: dict[str, Any], solve: Solve) -> Floats:
        """The core's start, perhaps with more variables. `sizes` are the units of them all."""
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
