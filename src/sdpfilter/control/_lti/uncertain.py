"""A plant whose parameters are known only to lie in ranges."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sdpfilter._arrays import finite_array
from sdpfilter.control._lti.loop import Loop
from sdpfilter.control._lti.plant import Plant
from sdpfilter.control._lti.state_space import System
from sdpfilter.control._lti.systems import is_system

WIDE = 10  # ratio of a range's ends, from which it is searched by its logarithm


class Uncertain:
    """A family of plants, of which `design` serves every one and minimises the worst.

    The worst case comes from a search of the ranges. That is no proof.

    Parameters
    ----------
    function
        Takes the parameters by name, and returns a `Loop`, a `Plant` or a system. It is called only
        in this process, and only within the ranges.
    **ranges
        ``(lower, upper)`` for each parameter.

    Raises
    ------
    TypeError, ValueError
        If a range is no finite pair, or the function does not take these names.

    Examples
    --------
    >>> from scipy import signal
    >>> from sdpfilter import control
    >>> plants = control.Uncertain(
    ...     lambda gain: control.Loop(signal.lti([gain], [1, 3, 3, 1])), gain=(0.8, 1.2)
    ... )
    >>> design = control.design(
    ...     plants,
    ...     None,
    ...     controller=control.pid(kd=0),
    ...     constraints=[control.Hinf("r", "e") <= 1.4],
    ... )
    >>> design.worst_case
    {'gain': 1.2}
    """

    def __init__(
        self, function: Callable[..., Loop | Plant | System], /, **ranges: tuple[float, float]
    ) -> None:
        if not callable(function) or is_system(function):
            raise TypeError(
                f"function must make a plant from the parameters, got {type(function).__name__}"
            )
        if not ranges:
            raise ValueError("ranges is empty; give each parameter as name=(lower, upper)")
        self.function, self.ranges = function, {}
        for name, given in ranges.items():
            ends = finite_array(given, name)
            if ends.shape != (2,) or ends[0] > ends[1]:
                raise ValueError(f"{name} must be a pair (lower, upper), got {given!r}")
            self.ranges[name] = float(ends[0]), float(ends[1])
        try:
            inspect.signature(function).bind(**ranges)
        except TypeError as error:
            raise TypeError(f"function does not fit the ranges {[*ranges]}: {error}") from None
        except ValueError:  # a compiled function may have no signature
            pass

    @property
    def _varied(self) -> list[str]:
        return [name for name, (low, high) in self.ranges.items() if low < high]

    def _values(self, point: Sequence[float]) -> dict[str, float]:
        """At a point of the unit cube, which has an axis for each of `_varied`."""
        values = {name: low for name, (low, _) in self.ranges.items()}
        for name, share in zip(self._varied, point):
            low, high = self.ranges[name]
            is_wide = low * high > 0 and not 1 / WIDE < high / low < WIDE
            value = low * (high / low) ** share if is_wide else low + share * (high - low)
            values[name] = high if share == 1 else float(np.clip(value, low, high))
        return values

    def _plant(self, point: Sequence[float]) -> Any:
        values = self._values(point)
        try:
            plant = self.function(**values)
        except Exception as error:
            raise ValueError(
                f"Uncertain's function fails at {described(values)}: {error}"
            ) from error
        if not (isinstance(plant, (Loop, Plant)) or is_system(plant)):
            raise TypeError(
                "Uncertain's function must return a Loop, a Plant or a system, but at "
                f"{described(values)} it returns {type(plant).__name__}"
            )
        return plant

    def __repr__(self) -> str:
        return f"Uncertain({', '.join(f'{name}={ends}' for name, ends in self.ranges.items())})"


def described(values: dict[str, float]) -> str:
    return ", ".join(f"{name} = {value:.5g}" for name, value in values.items())
