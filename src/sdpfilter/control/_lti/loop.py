"""The usual negative-feedback loop around a plain G."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sdpfilter._arrays import finite_array
from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti.connections import Matrices, series
from sdpfilter.control._lti.delayed import DelayedSystem
from sdpfilter.control._lti.delays import all_pass
from sdpfilter.control._lti.given import GivenSystem
from sdpfilter.control._lti.plant import Plant, partitioned
from sdpfilter.control._lti.state_space import System
from sdpfilter.control._lti.systems import Signals, is_system, timebase

MOST_SAMPLES = 1000  # in a discrete delay, each of which is a state in the verification
NEGLIGIBLE = 1e-7  # of G's shortest time constant: a delay that would only make the search stiff


class Approximation(NamedTuple):
    """Of each delay: by so many states, after making it `stretch` times as long."""

    states: int
    stretch: float = 1


def _delays(delay: ArrayLike, shape: tuple[int, ...]) -> Floats:
    delays = finite_array(delay, "delay")
    if delays.shape not in ((), shape, shape[1:], (shape[0], 1)):
        raise ValueError(
            f"delay has shape {delays.shape}; give a number, one per input {shape[1:]}, one per "
            f"output {(shape[0], 1)} or one per entry {shape}"
        )
    if (delays < 0).any():
        raise ValueError(f"delay must be at least 0, got {delays.min():g}")
    return np.broadcast_to(delays, shape).copy()


def _in_samples(delays: Floats, period: float) -> Floats:
    samples = np.round(delays / period)
    if not np.allclose(delays / period, samples, 1e-9, 1e-9):
        raise ValueError(f"delay must be a multiple of G's sampling period, which is {period:g}")
    if samples.max() > MOST_SAMPLES:
        raise ValueError(
            f"delay is {samples.max():.0f} samples, and at most {MOST_SAMPLES} are allowed; "
            "design in continuous time"
        )
    return samples


class Loop:
    """The negative-feedback loop ``u = K (r - y - n)``, ``y = G (u + d)``: a plant for `design`.

    Its inputs are the reference ``"r"``, the load disturbance ``"d"`` and the noise ``"n"``. Its
    outputs are the error ``"e"``, which is r - y, the output ``"y"`` and the control ``"u"``. With
    several loops, ``"y[1]"`` is one entry and ``"y"`` all of them.

    Parameters
    ----------
    G
        A transfer function or a state-space system of python-control or SciPy, continuous or
        discrete.
    delay
        A dead time in G's units of time: a number, one per input, a column with one per output, or
        a matrix with one per entry. For a discrete G, multiples of its sampling period.

    Attributes
    ----------
    G, delay
        As given; `delay` as a matrix.

    Raises
    ------
    TypeError, ValueError
        If G is no proper system, or `delay` does not fit it.

    Examples
    --------
    >>> from scipy import signal
    >>> from sdpfilter import control
    >>> loop = control.Loop(signal.lti([1], [10, 1]), delay=2)
    >>> design = control.design(
    ...     loop,
    ...     control.IAE("d", "y"),
    ...     controller=control.pid(kd=0),
    ...     constraints=[control.Hinf("r", "e") <= 1.4],
    ... )
    >>> round(design.parameters["kp"], 1), round(design.parameters["ki"], 2)
    (1.6, 0.25)
    """

    def __init__(self, G: System, delay: ArrayLike = 0) -> None:
        system = GivenSystem.of(G, "G")
        if not system.feedthrough.size:
            raise ValueError(f"G needs inputs and outputs, but its shape is {system.shape}")
        self.G, self.delay = G, _delays(delay, system.shape)
        self.delay.flags.writeable = False
        self._dt = timebase(G) if is_system(G) else 0
        delays = _in_samples(self.delay, float(self._dt)) if self._dt else self.delay
        if not (len(system.matrices[0]) or delays.any()):
            raise ValueError("G is a constant and there is no delay, so the loop has no dynamics")
        self._delayed = DelayedSystem(system, delays)

    def _is_exact(self, approximation: Approximation) -> bool:
        longest = self._delayed.delays.max()
        return not longest or bool(
            self._dt and longest <= approximation.states and approximation.stretch == 1
        )

    def _plant(self, approximation: Approximation, has_reference: bool) -> Plant:
        """The generalised plant. K may also measure r itself."""
        delayed, (states, stretch) = self._delayed, approximation
        fastest = 0 if self._dt else abs(delayed.system.poles).max(initial=0)

        def stand_in(delay: float) -> Matrices:
            is_negligible = 0 < delay * fastest < NEGLIGIBLE
            return all_pass(0 if is_negligible else stretch * delay, states, bool(self._dt))

        after, before = delayed.around(stand_in)
        a, b, c, d = series(after, delayed.core.matrices, before)
        # Each signal as rows over the states, r, d, n and u.
        ny, nu, nx = delayed.ny, delayed.nu, len(a)
        x, r, load, n, u = np.split(np.eye(nx + 2 * (ny + nu)), np.cumsum([nx, ny, nu, ny]))
        y = c @ x + d @ (u + load)
        measured = np.vstack([r - y - n, r[: ny * has_reference]])
        rates, shown = a @ x + b @ (u + load), np.vstack([r - y, y, u, measured])
        system = rates[:, :nx], rates[:, nx:], shown[:, :nx], shown[:, nx:]
        return Plant(**partitioned(system, len(measured), nu), dt=self._dt)

    @property
    def _signals(self) -> Signals:
        """The controller's ports come last, as in any generalised plant."""

        def names(letters: str) -> tuple[str, ...]:
            counts = [self._delayed.nu if key in "du" else self._delayed.ny for key in letters]
            return tuple(
                f"{key}[{k}]" if count > 1 else key
                for key, count in zip(letters, counts)
                for k in range(count)
            )

        return Signals(names("rdnu"), names("eyue"), self._dt, is_loop=True)

    def __repr__(self) -> str:
        delay = f", delay up to {self.delay.max():g}" * bool(self.delay.any())
        time = f", dt={self._dt}" * bool(self._dt)
        return f"Loop(ny={self._delayed.ny}, nu={self._delayed.nu}{delay}{time})"
