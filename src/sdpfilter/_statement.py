"""What a solver needs of a problem that runs without Python."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from sdpfilter._arrays import finite_array
from sdpfilter._core.problem.structure import Floats

# From another statement, a start and its parameters: the x reached, whether that is feasible,
# and whether it is final: a solution, or a least violation.
Solve = Callable[["Statement", Floats, Any], tuple[Floats, bool, bool]]


class OutsideDomain(ValueError):
    """The search for a start ended at `x`.

    If it `is_final`, no point near x is inside. If the domain `is_empty`, none at all is.
    """

    def __init__(self, domain: str, x: Floats, is_final: bool, is_empty: bool) -> None:
        super().__init__(domain, x, is_final, is_empty)
        self.domain, self.x, self.is_final, self.is_empty = domain, x, is_final, is_empty

    def __str__(self) -> str:
        return (
            f"no start was found inside {self.domain}; give x0, or raise time_limit or maxiter "
            "if you set them"
        )


class Form(NamedTuple):
    """Which reformulation of a problem was solved, so that a warm start can go on with it."""

    identity: tuple[int, Any]  # a token of the problem, and the exponents that parameters gave it
    plan: tuple[Any, ...]  # for its nonsmooth atoms
    n: int  # the user's variables


class Binding(NamedTuple):
    """The data of one solve. Only a problem in expressions has any."""

    symbols: Any = None  # the places of its variables and parameters
    parameters: Floats = np.zeros(0)
    form: Form | None = None


def start_vector(x0: Any, n: int) -> Floats:
    x = np.atleast_1d(finite_array(x0, "x0"))
    if x.shape != (n,):
        raise ValueError(f"x0 has shape {x.shape}, but the problem has {n} variables")
    return x


class Statement(ABC):
    """It never changes, so any number of solvers may share it."""

    n: int
    has_domains = False  # some function is not defined everywhere
    has_poles = False  # some function jumps from one infinity to the other
    is_relaxed = False  # a solution of it must pass `tightened` to be the user's
    is_polynomial = False  # with a nonlinear constraint, so `solve_globally` may know more
    is_lifted = False  # the core has larger blocks than the user, so a result needs an `audit`

    @abstractmethod
    def model(self, dense_hessian: bool) -> Any:
        """A new model, with workspaces of its own."""

    @abstractmethod
    def start(self, x0: Any) -> Floats:
        """The vector for a start as the user gave it."""

    @abstractmethod
    def multipliers(self, z: Floats) -> dict[str, Any]:
        """The result's fields that hold the core's multipliers."""

    def walled_model(self, dense_hessian: bool) -> Any:
        """The one to solve: it also has the constraints that its functions' domains imply."""
        return self.model(dense_hessian)

    def open_entries(self, x0: Any) -> Any:
        """Per entry of x: whether this start leaves it to us."""
        return np.zeros(self.n, bool)

    def known_sizes(self) -> Floats | None:
        """The typical sizes of x's entries, if the statement itself knows them."""
        return None

    def variant(self, parameters: Any, form: Form | None) -> Statement:
        """The form of this problem that suits these parameters and a warm start of this form."""
        return self

    def tightened(
        self, x: Floats, sizes: Floats, binding: Binding, tol: float, is_last: bool
    ) -> Statement | None:
        """None if the core's x means the same in the user's problem. Else a variant that relaxes
        less, or if it `is_last` nothing."""
        return None

    def complete(
        self, x: Floats, sizes: Floats, is_default: bool, binding: Binding, solve: Solve
    ) -> Floats:
        """The core's start, perhaps with more variables. `sizes` are typical of them all."""
        return x

    def is_walled_off(self, x: Floats, binding: Binding, solve: Solve) -> bool:
        """Whether its functions' domains leave no feasible point near x."""
        return False

    def objective_at(self, x: Floats, fun: float, binding: Binding) -> float:
        """The user's objective at the user's x, given the core's."""
        return fun

    def audit(self, x: Floats, z: Floats, binding: Binding, fields: dict[str, Any]) -> Any:
        """Complete the `multipliers` in `fields`, and measure the point in the user's constraints.

        Returns their violation, that relative to their terms, and a bound on the further error
        in the Lagrangian's slopes, in the objective's units.
        """
        return 0.0, 0.0, 0.0

    def variable_name(self, index: int) -> str:
        return f"x[{index}]"

    def constraint_name(self, row: int) -> str:
        return f"the constraint with row {row}"

    def bind(self, model: Any, parameters: Mapping[Any, Any] | None) -> Binding:
        """Load one solve's data into the model."""
        if parameters is not None:
            raise TypeError("parameters is for problems stated with expressions")
        return Binding()

    def load(self, model: Any, values: Floats) -> Binding:
        """As `bind`, from the values of another variant's binding."""
        return Binding()
