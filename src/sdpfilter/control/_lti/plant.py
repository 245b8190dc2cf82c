"""The plant of an output-feedback problem."""

from __future__ import annotations

import numbers
import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sdpfilter._arrays import finite_array
from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti.state_space import System, matrices_of
from sdpfilter.options import check_count

# The signals that number each matrix's rows and columns.
SIGNALS = {
    "A": "xx",
    "B1": "xw",
    "B": "xu",
    "C1": "zx",
    "C": "yx",
    "D11": "zw",
    "D12": "zu",
    "D21": "yw",
    "D22": "yu",
}
_MEANINGS = {
    "x": "states",
    "w": "disturbances",
    "u": "controls",
    "z": "performance outputs",
    "y": "measurements",
}


def _fitted(name: str, array: Floats, sizes: dict[str, int]) -> Floats:
    """The matrix, once it agrees with the sizes known so far; it fixes the others."""
    rows, columns = tuple(SIGNALS[name])
    if array.ndim < 2:  # a vector lies along the axis where it fits
        is_column = sizes.get(rows) == array.size and sizes.get(columns, 1) == 1
        array = array.reshape((-1, 1) if is_column else (1, -1))
    if array.ndim > 2:
        raise ValueError(f"{name} must be a matrix, got shape {array.shape}")
    for signal, length in zip((rows, columns), array.shape):
        if sizes.setdefault(signal, length) != length:
            raise ValueError(
                f"{name} has shape {array.shape}, but the plant has "
                f"{sizes[signal]} {_MEANINGS[signal]}"
            )
    return array


def _padded(matrix: Floats, rows: int, columns: int) -> Floats:
    grown = np.zeros((len(matrix) + rows, matrix.shape[1] + columns))
    grown[: len(matrix), : matrix.shape[1]] = matrix
    return grown


class Plant:
    """A linear plant, to be closed by ``u = F y`` (positive feedback).

    The equations are::

        x' = A x + B1 w + B u
        z  = C1 x + D11 w + D12 u
        y  = C x + D21 w + D22 u

    Parameters
    ----------
    A, B1, B, C1, C
        Matrices. A vector will do where there is one way to read it. B1 and C1 may be empty.
    D11, D12, D21, D22
        Zero if None or empty.
    dt
        0 in continuous time. In discrete time the sampling period, or True if that is not
        known.

    Attributes
    ----------
    nx, nw, nu, nz, ny : int
        The numbers of states, disturbances, controls, performance outputs and measurements.

    Raises
    ------
    ValueError
        If a matrix is not finite, or does not fit the others.

    Examples
    --------
    >>> from sdpfilter import control
    >>> control.Plant(A=[[0, 1], [-1, 0]], B1=[0, 1], B=[0, 1], C1=[1, 0], C=[0, 1])
    Plant(nx=2, nw=1, nu=1, nz=1, ny=1)
    """

    A: Floats
    B1: Floats
    B: Floats
    C1: Floats
    C: Floats
    D11: Floats
    D12: Floats
    D21: Floats
    D22: Floats

    def __init__(
        self,
        A: ArrayLike,
        B1: ArrayLike,
        B: ArrayLike,
        C1: ArrayLike,
        C: ArrayLike,
        D11: ArrayLike | None = None,
        D12: ArrayLike | None = None,
        D21: ArrayLike | None = None,
        D22: ArrayLike | None = None,
        dt: float | None = 0,
    ) -> None:
        sizes: dict[str, int] = {}
        for name, value in zip(SIGNALS, (A, B1, B, C1, C, D11, D12, D21, D22)):
            array = np.zeros(0) if value is None else finite_array(value, name)
            if name[0] == "D" and (not array.size or (array.size == 1 and not array.any())):
                array = np.zeros([sizes[signal] for signal in SIGNALS[name]])
            elif not array.size and name in ("B1", "C1"):
                array = np.zeros((sizes["x"], 0) if name == "B1" else (0, sizes["x"]))
            elif not array.size:
                raise ValueError(f"{name} is empty")
            elif name == "A" and array.size > 1 and array.shape != (len(array), len(array)):
                raise ValueError(f"A must be square, got shape {array.shape}")
            setattr(self, name, _fitted(name, array, sizes))
        self.nx, self.nw, self.nu, self.nz, self.ny = (sizes[signal] for signal in "xwuzy")
        if dt is not None and not (isinstance(dt, numbers.Real) and 0 <= float(dt) < np.inf):
            raise ValueError(f"dt must be 0, a sampling period or True, got {dt!r}")
        self.dt = dt or 0

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Plant:
        """Read a plant from a file.

        Parameters
        ----------
        path
            A MAT, NPZ or JSON file that holds the matrices under this class's names.

        Returns
        -------
        Plant
            With zeros for the D blocks that the file lacks.

        Raises
        ------
        FormatError
            If the file is broken or its matrices do not fit.
        """
        from sdpfilter.io.errors import FormatError
        from sdpfilter.io.plants import read_plant

        given = read_plant(path)
        try:
            return cls(**given)
        except (TypeError, ValueError) as error:
            raise FormatError(path, str(error)) from None

    @classmethod
    def from_system(cls, system: System, nmeas: int, ncon: int) -> Plant:
        """From a python-control or SciPy system, split as `hinfsyn` splits it.

        Parameters
        ----------
        system
            A state-space system or a transfer function.
        nmeas, ncon
            How many of its last outputs are y, and how many of its last inputs are u.

        Returns
        -------
        Plant
            For a transfer function, a minimal realisation.

        Raises
        ------
        ValueError
            If the sizes do not fit, or no realisation matches the frequency response.
        """
        A, B, C, D = matrices_of(system, "plant")
        nz, nw = len(C) - check_count(nmeas, "nmeas", 1), B.shape[1] - check_count(ncon, "ncon", 1)
        if nz < 0 or nw < 0:
            raise ValueError(
                f"nmeas = {nmeas} and ncon = {ncon} do not fit a system with "
                f"{len(C)} outputs and {B.shape[1]} inputs"
            )
        return cls(**partitioned((A, B, C, D), nmeas, ncon), dt=getattr(system, "dt", 0))

    def closed_loop(self, gain: ArrayLike) -> tuple[Floats, Floats, Floats, Floats]:
        """The loop from w to z under ``u = gain @ y``.

        Parameters
        ----------
        gain
            For a dynamic controller, ``[[Dk, Ck], [Bk, Ak]]``.

        Returns
        -------
        tuple of numpy.ndarray
            A, B, C and D.
        """
        gain = finite_array(gain, "gain")
        order = max(len(gain) - self.nu, 0) if gain.ndim == 2 else 0
        p = self.augmented(order)
        gain = through_d22(shaped_gain(gain, (p.nu, p.ny), "gain"), p.D22, -1)
        into_x, into_z = p.B @ gain, p.D12 @ gain
        return (
            p.A + into_x @ p.C,
            p.B1 + into_x @ p.D21,
            p.C1 + into_z @ p.C,
            p.D11 + into_z @ p.D21,
        )

    def augmented(self, order: int) -> Plant:
        """The plant for which a dynamic controller of this order is a static gain."""
        if not order:
            return self
        grown = {
            name: _padded(getattr(self, name), *(order * (s in "xuy") for s in signals))
            for name, signals in SIGNALS.items()
        }
        for name in "BC":
            grown[name][-order:, -order:] = np.eye(order)
        return Plant(**grown, dt=self.dt)

    def __repr__(self) -> str:
        time = f", dt={self.dt}" if self.dt else ""
        return f"Plant(nx={self.nx}, nw={self.nw}, nu={self.nu}, nz={self.nz}, ny={self.ny}{time})"


def partitioned(system: tuple[Floats, ...], ny: int, nu: int) -> dict[str, Floats]:
    """A `Plant`'s matrices by name, for a system whose last outputs are y and last inputs u."""
    a, b, c, d = system
    nz, nw = len(c) - ny, b.shape[1] - nu
    blocks = (
        b[:, :nw],
        b[:, nw:],
        c[:nz],
        c[nz:],
        d[:nz, :nw],
        d[:nz, nw:],
        d[nz:, :nw],
        d[nz:, nw:],
    )
    return dict(zip(SIGNALS, (a, *blocks)))


def through_d22(gain: Floats, d22: Floats, sign: int) -> Any:
    """The gain that does with D22 what this one does without; for `sign` -1, the reverse."""
    if not d22.any():
        return gain
    # Only the rows of u are solved for, so that a zero Dk stays exactly zero.
    nu, around = d22.shape[1], sign * gain[:, : len(d22)] @ d22
    top = np.linalg.solve(np.eye(nu) + around[:nu], gain[:nu])
    return np.vstack([top, gain[nu:] - around[nu:] @ top])


def shaped_gain(array: Any, shape: tuple[int, int], name: str) -> Any:
    """A gain as a matrix. A scalar or a vector will do where there is one way to read it."""
    if array.shape != shape and not (array.ndim < 2 and array.size == max(shape) == np.prod(shape)):
        raise ValueError(f"{name} has shape {array.shape}, expected {shape}")
    return array.reshape(shape)
