"""Fixed-structure controller design in one call."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds

from sdpfilter._arrays import finite_array
from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._full_order import reduction
from sdpfilter.control._lti import conditioning
from sdpfilter.control._lti.plant import Plant, shaped_gain
from sdpfilter.control._lti.state_space import System
from sdpfilter.control._lti.systems import (
    Signals,
    as_given,
    as_plants,
    gain_of,
    is_python_control,
    is_system,
)
from sdpfilter.control._multistart.scaled import ScaledProblem as _Designer
from sdpfilter.control._multistart.task import Task
from sdpfilter.control._parametrisation.blocks import Block
from sdpfilter.control._parametrisation.tuning import Tuning
from sdpfilter.control._requirements.outcome import Design, DesignInterrupted
from sdpfilter.control._requirements.quantities import Limit, Norm, StableController
from sdpfilter.control._requirements.specification import Specification
from sdpfilter.expressions import Variable
from sdpfilter.options import check_count, check_time_limit

__all__ = ["Design", "DesignInterrupted", "_Designer", "design"]

Sides = tuple[ArrayLike | None, ArrayLike | None]


def design(
    plant: Plant | System | Sequence[Plant | System],
    objective: Literal["h2", "hinf", "abscissa"] | Norm | Sequence[Norm] = "h2",
    *,
    nmeas: int | None = None,
    ncon: int | None = None,
    order: int = 0,
    structure: ArrayLike | None = None,
    bounds: float | Bounds | Sides | Sequence[Sides] | Mapping[str | Variable, Sides] | None = None,
    decay_rate: float | None = None,
    hinf_bound: float | None = None,
    initial: ArrayLike | System | Mapping[str | Variable, ArrayLike] | None = None,
    starts: int | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    controller: Block | None = None,
    constraints: Sequence[Limit | StableController] | None = None,
) -> Design:
    """Design a controller ``u = F y`` (positive feedback) of a fixed structure.

    Parameters
    ----------
    plant
        A `Plant`, a python-control or SciPy system, or a list of either. For a
        list, one controller minimises the worst plant's objective.
    objective
        ``"h2"`` or ``"hinf"``, the norm from w to z; or ``"abscissa"``, the largest real part
        of a pole (in discrete time, the spectral radius). Or an `Hinf` or `H2` on some channels, or
        a list of those, whose worst counts.
    nmeas, ncon
        For a system: how many of its last outputs are y and last inputs are u.
    order
        The controller's states. Its matrices form the gain ``[[Dk, Ck], [Bk, Ak]]``.
    structure
        Shaped like the gain. Either a mask, true or 1 where an entry is free and 0 where it
        is zero; or NaN where an entry is free and the value where it is fixed.
    bounds
        ``(lower, upper)`` on the free entries, each a number, an array or None. With
        `controller`, a dict of such pairs by the parameters' names.
    decay_rate
        Every pole that a controller can move must have a real part below minus this (in
        discrete time, a modulus below ``exp(-decay_rate * dt)``).
    hinf_bound
        The H-infinity norm must stay below this.
    initial
        A gain or a system to use as the first start, or with `controller` a dict of parameters.
        It need not stabilise. If it meets the constraints, the result is no worse.
    starts
        How many; by default 24, and fewer for plants of over 20 states.
    seed
        The same seed gives the same controller.
    time_limit
        Seconds for the search. Verification follows it.
    executor, progress
        As in `sdpfilter.multistart`.
    controller
        A structure with named parameters: `pid`, `lead_lag`, `notch` or `Tunable`, joined by
        ``*``, ``+`` and `diagonal`.
    constraints
        Any of ``Hinf(...) <= limit``, ``H2(...) <= limit``, ``Damping() >= limit`` and
        ``StableController()``.

    Returns
    -------
    Design
        `success` means that `gain` was verified on the plant as given: the loop is stable,
        `value` was recomputed a second way, and the constraints hold. Otherwise `gain` is
        None and `message` says why.

    Raises
    ------
    ValueError, TypeError
        For an argument that makes no sense; the message names it.
    DesignInterrupted
        After Ctrl-C. It holds the best controller so far.

    Examples
    --------
    >>> import numpy as np
    >>> from sdpfilter import control
    >>> plant = control.Plant([[0, 1], [-1, 0]], np.eye(2), [0, 1], np.eye(2), [0, 1])
    >>> design = control.design(plant, "h2")
    >>> design.success, design.gain.round(3)
    (True, array([[-2.]]))
    """
    began = time.time()
    systems = plant if isinstance(plant, (list, tuple)) else [plant]
    plants = as_plants(plant, nmeas, ncon)
    demands = (
        objective,
        0.0 if decay_rate is None else decay_rate,
        math.inf if hinf_bound is None else hinf_bound,
        () if constraints is None else constraints,
        [Signals.of(system) for system in systems],
    )
    wanted = Specification(plants, *demands, as_given(plant, plants))
    order, seed = check_count(order, "order"), check_count(seed, "seed")
    count = None if starts is None else check_count(starts, "starts", 1)
    deadline = began + check_time_limit(time_limit)
    if controller is not None and (order or structure is not None):
        raise ValueError("controller sets the order and the structure; give neither beside it")

    def task_for(wanted: Specification, initial: Any, is_shown: bool) -> Task:
        how = deadline, executor, is_shown
        if controller is not None:
            tuning = Tuning(
                controller, wanted.balanced[0], wanted.conditioned[0].times, bounds, initial
            )
            return Task(wanted, tuning.order, None, None, None, tuning, *how)
        if initial is None:
            return Task(wanted, order, structure, bounds, None, None, *how)
        gain, states = _initial_gain(initial, wanted, order)
        return Task(wanted, states, structure, bounds, gain, None, *how)

    # Overflow is part of the search: it steps back from such points, and verification rejects them.
    with np.errstate(all="ignore"):
        task = task_for(wanted, initial, progress)
        result = task.run(count, seed)
        if task.doubts_the_sign(result):
            reversed_plants = [conditioning.scaled(item, u=-1) for item in plants]
            task.hint_at_the_sign(
                result, task_for(Specification(reversed_plants, *demands), None, False)
            )
    own = slice(len(wanted.objectives), len(wanted.objectives) + len(wanted.constraints))
    result.achieved = [row.value for row in result.requirements[own]]
    result._channels = [
        (item.quantity.kind, own) for item, own in zip(wanted.demands, wanted.channels)
    ]
    result._wants_python_control, result._signals = is_python_control(systems[0]), wanted.signals[0]
    result.order, result.plants, result.time = task.order, wanted.plants, time.time() - began
    if task.is_interrupted:
        raise DesignInterrupted(result)
    return result


def _initial_gain(initial: Any, wanted: Specification, order: int) -> tuple[Floats, int]:
    """A system sets the order if none is given, and gains idle states if it has too few."""
    first: Plant = wanted.plants[0]
    if is_system(initial):
        initial = gain_of(initial, first, "initial")
        states = len(initial) - first.nu
        if 0 < order < states:
            raise ValueError(f"initial has {states} states, which is more than order = {order}")
        order = order or states
        initial = reduction.padded(first, initial, order, max(wanted.rates[0], 10 * wanted.decay))
    shape = first.nu + order, first.ny + order
    return shaped_gain(finite_array(initial, "initial"), shape, "initial"), order
