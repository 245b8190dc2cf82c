"""Fixed-structure controller design in one call."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds

from sdpfilter.control._lti.loop import Loop
from sdpfilter.control._lti.plant import Plant
from sdpfilter.control._lti.state_space import System
from sdpfilter.control._lti.uncertain import Uncertain
from sdpfilter.control._multistart.scaled import ScaledProblem as _Designer
from sdpfilter.control._outer import delays
from sdpfilter.control._outer.request import Request, Start
from sdpfilter.control._outer.robust import RobustDesign
from sdpfilter.control._parametrisation.blocks import Block
from sdpfilter.control._requirements.outcome import Design, DesignInterrupted
from sdpfilter.control._requirements.quantities import Limit, OfChannel, StableController
from sdpfilter.expressions import Constraint, Expression, Variable
from sdpfilter.options import check_count, check_time_limit

__all__ = ["Design", "DesignInterrupted", "_Designer", "design"]

Sides = tuple[ArrayLike | None, ArrayLike | None]


def design(
    plant: Loop | Plant | System | Sequence[Loop | Plant | System] | Uncertain,
    objective: Literal["h2", "hinf", "abscissa"]
    | OfChannel
    | Sequence[OfChannel]
    | Expression
    | None = "h2",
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
    constraints: Sequence[Limit | StableController | Constraint] | None = None,
) -> Design:
    """Design a controller of a fixed structure.

    A `Loop` is closed by ``u = K (r - y)``, and any other plant by ``u = F y``, with no minus.

    Parameters
    ----------
    plant
        A `Loop`, a `Plant`, or a generalised plant of python-control or SciPy. For a list of
        them, or an `Uncertain` one, one controller minimises the worst plant's objective.
    objective
        ``"h2"`` or ``"hinf"``, the norm from w to z; or ``"abscissa"``, the largest real part
        of a pole (in discrete time, the spectral radius). Or an `Hinf`, `H2`, `IAE`, `Overshoot`
        or `SettlingTime` on some channels, or a list whose worst counts. Or an expression of the
        controller's variables, to be minimised. None asks only that the constraints hold.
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
        It need not stabilise. If it meets the constraints, the result is no worse, unless the
        plant is `Uncertain`.
    starts
        How many; by default 24, and fewer for plants of over 20 states.
    seed
        The same seed gives the same controller.
    time_limit
        Seconds for the search. Verification follows it.
    executor, progress
        As in `sdpfilter.multistart`.
    controller
        A structure with named parameters: `pid`, `mimo_pid`, `lead_lag`, `notch` or `Tunable`,
        joined by ``*``, ``+`` and `diagonal`.
    constraints
        Upper limits on `Hinf`, `H2`, `IAE`, `Overshoot` and `SettlingTime`; lower limits on
        `GainMargin`, `PhaseMargin`, `DiskMargin` and `Damping`; ``StableController()``; and
        inequalities between expressions of the controller's variables.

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
    order, seed = check_count(order, "order"), check_count(seed, "seed")
    start = Start(initial, None if starts is None else check_count(starts, "starts", 1))
    if controller is not None and (order or structure is not None):
        raise ValueError("controller sets the order and the structure; give neither beside it")
    demands = (
        objective,
        0.0 if decay_rate is None else decay_rate,
        math.inf if hinf_bound is None else hinf_bound,
        () if constraints is None else constraints,
    )
    how = seed, began + check_time_limit(time_limit), executor, progress
    request = Request(demands, nmeas, ncon, order, structure, bounds, controller, *how)
    # Overflow is part of the search: it steps back from such points, and verification rejects them.
    with np.errstate(all="ignore"):
        if isinstance(plant, Uncertain):
            result = RobustDesign(request, plant).run(start)
        else:
            result = delays.solve(
                request, plant if isinstance(plant, (list, tuple)) else [plant], start
            )
    result.achieved = [row.value for row in result.requirements[slice(*request.constraint_rows)]]
    result.time = time.time() - began
    if request.is_interrupted:
        raise DesignInterrupted(result)
    return result
