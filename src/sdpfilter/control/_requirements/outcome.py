"""The result of a design."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti.plant import Plant
from sdpfilter.control._lti.systems import Signals
from sdpfilter.control._requirements.quantities import Requirement


@dataclass
class Design:
    """What `design` returns: a controller for ``u = F y``, or why there is none.

    Attributes
    ----------
    success : bool
        Whether the controller was verified on the plant as it was given: the loop is stable
        and well-posed by more than rounding, and the constraints hold.
    message : str
        How the search ended, with any warning; after a failure, the cause.
    objective : str
        ``"h2"``, ``"hinf"``, ``"abscissa"``, or ``"worst"`` for norms of both kinds.
    value : float
        The objective: a norm itself, not its square.
    gain : numpy.ndarray or None
        F, which for a dynamic controller is ``[[Dk, Ck], [Bk, Ak]]``.
    order : int
        The controller's states.
    parameters : dict
        A block's values by name.
    lower_bound : float or None
        A value that no controller of any order gets below.
    achieved : list of float
        A value for each of the constraints.
    requirements : list
        For each objective and constraint its ``name``, ``sense``, ``limit``, ``value`` and
        whether it is ``met``. After a failure, those of the closest attempt.
    converged : bool
        The search ended at a stationary point, or within 0.15% of `lower_bound`.
    gain_diverges : bool
        The gain is running off to infinity for little benefit.
    plants : list of Plant
        The plants in state-space form.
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

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle may lack the later fields."""
        vars(self).update(vars(Design(False, "", "")) | state)

    @property
    def controller(self) -> Any:
        """A state-space system from y to u, of python-control if the plant was, else of SciPy."""
        if self.gain is None:
            return None
        plant, gain, signals = self.plants[0], self.gain, self._signals
        nu, ny = plant.nu, plant.ny
        matrices = gain[nu:, ny:], gain[nu:, :ny], gain[:nu, ny:], gain[:nu, :ny]
        if self._wants_python_control:
            import control

            names = {"inputs": [*signals.outputs[-ny:]], "outputs": [*signals.inputs[-nu:]]}
            return control.ss(*matrices, plant.dt or signals.dt, **names if signals.inputs else {})
        from scipy.signal import StateSpace

        return StateSpace(*matrices, **({"dt": plant.dt} if plant.dt else {}))

    def __repr__(self) -> str:
        lines = [("success", f"{self.success}: {self.message}")]
        if self.gain is not None:
            lines.append((self.objective, f"{self.value:.8g}"))
        for row in self.requirements if len(self.requirements) > 1 else []:
            label = "minimised" if not row.sense else "met" if row.met else "not met"
            lines.append((label, f"{row.demand}: {row.value:.6g}"))
        shown = self.parameters
        if self.gain is not None and not shown:
            lines.append(("loop", "u = F y" if not self.order else "[u; xk'] = F [y; xk]"))
            shown = {"F": self.gain}
        for name, value in shown.items():
            text = np.array2string(
                np.array(value), precision=6, prefix=" " * 11, max_line_width=100
            )
            lines.append((name, text))
        return "\n".join(f"{name:>9}: {text}" for name, text in lines)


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
