"""The result of a design."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti.plant import Plant
from sdpfilter.control._lti.state_space import linked
from sdpfilter.control._lti.systems import Signals
from sdpfilter.control._requirements.quantities import Requirement
from sdpfilter.control._requirements.table import table


@dataclass
class Design:
    """What `design` returns: a controller, or why there is none. Print it for a table.

    Attributes
    ----------
    success : bool
        Whether the controller was verified on the plant as it was given: the loop is stable
        and well-posed by more than rounding, and the constraints hold.
    message : str
        How the search ended, with any warning; after a failure, the cause.
    objective : str
        ``"h2"``, ``"hinf"``, ``"worst"`` for norms of both kinds, ``"abscissa"``, ``"iae"``,
        ``"overshoot"``, ``"settling"``, ``"expression"`` or ``"none"``.
    value : float
        The objective: a norm itself, not its square. Without an objective it is 0.
    gain : numpy.ndarray or None
        F, which for a dynamic controller is ``[[Dk, Ck], [Bk, Ak]]``. For a `Loop` it acts on the
        error, and with set-point weights also on r.
    order : int
        The controller's states.
    parameters : dict
        A block's values by name.
    lower_bound : float or None
        A value that no controller of any order gets below. Only a norm over all frequencies has
        one, and not with a delay that the search approximates.
    achieved : list of float
        A value for each of the constraints.
    requirements : list
        For each objective and constraint its ``name``, ``sense``, ``limit``, ``value`` and
        whether it is ``met``. After a failure, those of the closest attempt.
    worst_case : dict or None
        For an `Uncertain` plant, the parameters at which the objective was worst, or else the
        tightest constraint. It comes from a search, and is no proof.
    converged : bool
        The search ended at a stationary point, or within 0.15% of `lower_bound`.
    gain_diverges : bool
        The gain is running off to infinity for little benefit.
    plants : list of Plant
        The search's plants in state-space form. Those of a `Loop` hold what the requirements
        measure, and approximate the delays.
    time : float
        Seconds.
    """

    success: bool
    message: str
    objective: str
    value: float = math.inf
    gain: Floats | None = None
    converged: bool = False
    gain_diverges: bool = False
    order: int = 0
    time: float = 0.0
    plants: list[Plant] = field(default_factory=list)
    _wants_python_control: bool = False
    lower_bound: float | None = None
    parameters: dict[str, Any] = field(default_factory=dict)
    achieved: list[float] = field(default_factory=list)
    requirements: list[Requirement] = field(default_factory=list)
    _signals: Signals = field(default_factory=Signals)
    _channels: list[Any] = field(default_factory=list)  # per requirement: its kind and channels
    worst_case: dict[str, float] | None = None
    _worst_cases: list[Any] = field(default_factory=list)  # per requirement
    _attempt: Floats | None = None  # the closest gain, after a failure
    _originals: list[Any] = field(default_factory=list)  # where `plants` are not the user's
    _measures: list[Any] = field(default_factory=list)  # per requirement: its demand and paths

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle may lack the later fields."""
        vars(self).update(vars(Design(False, "", "")) | state)

    @property
    def controller(self) -> Any:
        """A state-space system from y to u, of python-control if the plant was, else of SciPy.

        For a `Loop` it is K, from the error to u, as ``feedback(G * K)`` takes it.
        """
        return None if self.gain is None else self._system(self.gain, False)

    @property
    def feedforward(self) -> Any:
        """With set-point weights, the system F in ``u = K (r - y) + F r``. Otherwise None."""
        has_one = self.gain is not None and self._fed_back < self.plants[0].ny
        return self._system(np.asarray(self.gain), True) if has_one else None

    @property
    def _fed_back(self) -> int:
        """How many of the measurements are not the reference."""
        return self._originals[0].ny if self._signals.is_loop else self.plants[0].ny

    def _system(self, gain: Floats, is_feedforward: bool) -> Any:
        plant, signals, count = self.plants[0], self._signals, self._fed_back
        nu, ny = plant.nu, plant.ny
        own = slice(count, ny) if is_feedforward else slice(count)
        a, b, c, d = gain[nu:, ny:], gain[nu:, own], gain[:nu, ny:], gain[:nu, own]
        if is_feedforward and len(a):  # without the integrators, which r alone does not drive
            kept = linked(a, b)
            a, b, c = a[np.ix_(kept, kept)], b[kept], c[:, kept]
        if self._wants_python_control:
            import control

            names = {"inputs": [*signals.outputs[-count:]], "outputs": [*signals.inputs[-nu:]]}
            names = {"inputs": [*signals.inputs[:count]]} if is_feedforward else names
            return control.ss(a, b, c, d, plant.dt or signals.dt, **names if signals.inputs else {})
        from scipy.signal import StateSpace

        return StateSpace(a, b, c, d, **({"dt": plant.dt} if plant.dt else {}))

    def __repr__(self) -> str:
        return table(self)


class DesignInterrupted(KeyboardInterrupt):
    """Ctrl-C during `design`.

    Parameters
    ----------
    design
        The best verified controller so far, or a failure if there was none. It is an
        attribute too.
    """

    def __init__(self, design: Design) -> None:
        super().__init__()
        self.design = design
