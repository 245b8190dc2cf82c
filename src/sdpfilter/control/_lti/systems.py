"""The user's systems as plants, and the way back: signal names, timebase and library."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdpfilter._arrays import finite_array
from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti.conditioning import rebuilt
from sdpfilter.control._lti.plant import Plant
from sdpfilter.control._lti.state_space import matrices_of
from sdpfilter.control._lti.transfer import TransferMatrix


def is_python_control(system: Any) -> bool:
    return any(kind.__module__.split(".")[0] == "control" for kind in type(system).__mro__)


def is_system(value: Any) -> bool:
    return hasattr(value, "dt")


def common_timebase(steps: list[Any]) -> Any:
    """By python-control's rule: None goes with anything, and True with any sampling period."""
    known = [step for step in steps if step is not None]
    periods = {float(step) for step in known if step is not True}
    if len(periods) > 1 or (0 in periods and any(step is True for step in known)):
        raise ValueError
    return next((step for step in known if step is not True), True if known else None)


def timebase(system: Any) -> Any:
    """SciPy's None means continuous time."""
    return system.dt if is_python_control(system) else system.dt or 0


def as_plants(given: Any, nmeas: int | None, ncon: int | None) -> list[Plant]:
    items, plants = given if isinstance(given, (list, tuple)) else [given], []
    for item in items:
        if not isinstance(item, Plant):
            if (is_system(item) or hasattr(item, "A")) and (nmeas is None or ncon is None):
                raise ValueError(
                    "a state-space system or transfer function needs nmeas and ncon, the numbers "
                    "of its last outputs and inputs that the controller uses. For a plain G, give "
                    "control.Loop(G)"
                )
            item = Plant.from_system(item, nmeas, ncon)  # type: ignore[arg-type]
        elif nmeas not in (None, item.ny) or ncon not in (None, item.nu):
            raise ValueError(f"nmeas and ncon do not match {item!r}; a Plant needs neither")
        plants.append(item)
    if not plants:
        raise ValueError("plant is an empty list")
    return with_common_timebase(
        plants, [timebase(item) if is_system(item) else 0 for item in items]
    )


def with_common_timebase(plants: list[Plant], steps: list[Any]) -> list[Plant]:
    """`steps` are their timebases as given. Raises ValueError unless one controller fits all."""
    for index, plant in enumerate(plants):
        try:
            dt = common_timebase(steps[: index + 1]) or 0
        except ValueError:
            dt = None
        if dt is None or (plant.nu, plant.ny) != (plants[0].nu, plants[0].ny):
            raise ValueError(
                f"plant[{index}] is {plant!r} but plant[0] is {plants[0]!r}; one "
                "controller needs the same nu, ny and dt in all"
            )
    return [plant if plant.dt is dt else rebuilt(plant, dt=dt) for plant in plants]


def as_given(given: Any, plants: list[Plant]) -> list[Plant | TransferMatrix]:
    """What verification starts from: the user's own polynomials, or the user's own matrices."""
    items = given if isinstance(given, (list, tuple)) else [given]
    return [
        plant if isinstance(item, Plant) else TransferMatrix.of(item, "plant") or plant
        for item, plant in zip(items, plants)
    ]


def gain_of(system: Any, plant: Plant, name: str) -> Floats:
    """``[[Dk, Ck], [Bk, Ak]]`` of a controller given as a system."""
    a, b, c, d = matrices_of(system, name)
    if d.shape != (plant.nu, plant.ny):
        raise ValueError(
            f"{name} has {d.shape[1]} inputs and {d.shape[0]} outputs, but the plant has "
            f"{plant.ny} measurements and {plant.nu} controls"
        )
    require_timebase(system, plant, name)
    order = len(a) if a.size else 0
    a, b, c = a.reshape(order, order), b.reshape(order, plant.ny), c.reshape(plant.nu, order)
    return finite_array(np.block([[d, c], [b, a]]), name)


def require_timebase(system: Any, plant: Plant, name: str) -> None:
    try:
        common_timebase([plant.dt, timebase(system)])
    except ValueError:
        raise ValueError(f"{name} has dt = {system.dt}, but the plant has {plant.dt}") from None


@dataclass(frozen=True)
class Signals:
    """The names of a plant's inputs and outputs, its own `dt`, and whether it is a `Loop`."""

    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    dt: Any = 0
    is_loop: bool = False

    @classmethod
    def of(cls, system: Any) -> Signals:
        if not is_python_control(system):
            return cls()
        return cls(tuple(system.input_labels), tuple(system.output_labels), system.dt)


def chosen(choice: Any, count: int, names: tuple[str, ...], what: str) -> tuple[int, ...]:
    """The numbers of some of `count` signals. The name "z" stands for z[0], z[1] and so on."""
    if choice is None or isinstance(choice, slice):
        return tuple(range(count)[choice or slice(None)])
    found: list[int] = []
    for item in choice if np.iterable(choice) and not isinstance(choice, str) else [choice]:
        if isinstance(item, str):
            named = [
                k for k, name in enumerate(names[:count]) if item in (name, name.split("[")[0])
            ]
            if not named:
                known = (
                    f"the names are {list(names[:count])}" if names else "the plant has no names"
                )
                raise ValueError(f"{what} names {item!r}, but {known}")
            found += named
        elif isinstance(item, bool) or not isinstance(item, numbers.Integral):
            raise TypeError(f"{what} must hold numbers or names, got {item!r}")
        elif not -count <= int(item) < count:
            raise ValueError(f"{what} holds {item}, but there are only {count} to choose from")
        else:
            found.append(int(item) % count)
    if not found or len(set(found)) < len(found):
        raise ValueError(f"{what} must choose at least one, and none twice; got {choice!r}")
    return tuple(found)
