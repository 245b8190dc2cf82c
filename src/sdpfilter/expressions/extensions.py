"""What a modelling layer above the expressions, such as `sos`, gives the compiler."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numpy as np

Method = TypeVar("Method", bound=Callable[[Any, Any], Any])


class Outer:
    """An array whose entries hold expressions but are none, as a polynomial's do."""

    @classmethod
    def _of(cls, value: Any) -> Any:
        """From anything array-like that holds some of them."""
        raise NotImplementedError

    def _evaluated(self, value_of: Callable[[Any], Any]) -> Any:
        """The same with numbers for its expressions."""
        raise NotImplementedError

    def _as_start(self, value: Any) -> tuple[Any, Any]:
        """For a key of x0: its variable, and the start of that."""
        raise NotImplementedError


class IsOuter(TypeError):
    """An `Outer` of this `kind` stands where only an expression can."""

    def __init__(self, kind: type[Outer]) -> None:
        super().__init__(kind)
        self.kind = kind

    def __str__(self) -> str:
        return (
            f"a {self.kind.__name__} is no expression; use its coefficients or its value at a "
            "point, and nested lists to build a matrix of them"
        )


def yields_to_outer(method: Method) -> Method:
    """Let an `Outer` operand decide the result of an expression's operator."""

    @functools.wraps(method)
    def operator(self: Any, other: Any) -> Any:
        try:
            return method(self, other)
        except IsOuter as error:
            kind = error.kind
        return getattr(kind._of(self), method.__name__)(other)

    return cast(Method, operator)


class Composite:
    """A constraint that stands for several plain ones, or a variable that brings some with it."""

    @staticmethod
    def _expanded(objective: Any, constraints: Sequence[Any]) -> tuple[list[Any], Expansion]:
        """Plain constraints for a whole problem. Each that was plain keeps its place."""
        raise NotImplementedError


class Expansion:
    """The way back from the plain constraints to those that the user gave."""

    def default(self, variable: Any) -> Any:
        """The start of a variable's symbols, in multiples of their sizes."""
        return variable._default()

    def sizes(self, variables: Sequence[Any]) -> Any:
        """Those sizes, for all of x, or None if the solver should guess them."""
        return None

    def name(self, place: int) -> str:
        """Of a plain constraint, for messages."""
        return f"constraints[{place}]"

    def multipliers(self, plain: list[Any]) -> list[Any]:
        return plain


def holds(value: Any, kinds: Any) -> bool:
    """Whether it is one of these kinds, or is a nested list or an object array with one."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.ravel().tolist()
    if isinstance(value, (list, tuple)):
        return any(not isinstance(item, float) and holds(item, kinds) for item in value)
    return isinstance(value, kinds)
