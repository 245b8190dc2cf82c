"""Static output feedback as nonlinear SDPs, with Lyapunov matrices among the variables."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import linalg

from sdpfilter._arrays import finite_array
from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti.plant import Plant, shaped_gain
from sdpfilter.expressions import Expression, Variable, bmat, trace
from sdpfilter.problem import Problem

MARGIN = 1e-8  # relative; makes a Lyapunov inequality strict where the plant's data does not


def _lyapunov(a: Floats, right: Floats) -> Floats:
    """The X with a X + X a' + right = 0."""
    solution = linalg.solve_continuous_lyapunov(a, -right)
    return (solution + solution.T) / 2


def _is_stable(a: Floats) -> bool:
    return bool(np.linalg.eigvals(a).real.max() < -1e-14 * abs(a).max())


def _definite(matrix: Floats) -> Floats:
    """A positive semidefinite matrix, with its least eigenvalue raised to the margin."""
    values = np.linalg.eigvalsh(matrix)
    return matrix + max(MARGIN * (values[-1] or 1) - values[0], 0) * np.eye(len(matrix))


class Formulation(ABC):
    """A `problem` whose variables include the gain F of ``u = F y``."""

    def __init__(self, plant: Plant) -> None:
        if not isinstance(plant, Plant):
            raise TypeError(f"plant must be a Plant, got {type(plant).__name__}")
        if plant.dt or plant.D22.any() or not plant.nw or not plant.nz:
            raise ValueError(
                "plant must be in continuous time, with D22 = 0 and at least one "
                "disturbance and performance output; design() takes other plants"
            )
        self._plant = plant
        self._F = Variable((plant.nu, plant.ny), name="F")
        feedback: Any = self._F @ plant.C
        self.problem = self._state(plant.B @ feedback + plant.A, plant.D12 @ feedback + plant.C1)
        self.problem._objection = self._instability

    @abstractmethod
    def _state(self, a: Expression, c: Expression) -> Problem:
        """The problem, given the closed loop's A and C."""

    @abstractmethod
    def _lift(self, gain: Floats) -> dict[Variable, Any]:
        """Feasible values of the other variables, for a stabilising gain."""

    def _cold(self) -> dict[Variable, Any]:
        return {}

    def start(self, gain: Any = None) -> Floats:
        """A start for `solve`.

        Without `gain` it is the paper's: F all ones and identity matrices. A stabilising gain
        is kept and completed to a feasible point; any other gets the identity matrices.
        """
        if gain is None:
            return self.problem.vector({self._F: np.ones(self._F.shape), **self._cold()})
        gain = shaped_gain(finite_array(gain, "gain"), (self._plant.nu, self._plant.ny), "gain")
        rest = self._lift(gain) if _is_stable(self._plant.closed_loop(gain)[0]) else self._cold()
        return self.problem.vector({self._F: gain, **rest})

    def gain(self, x: Any) -> Floats:
        """The gain F in a vector of the problem's variables."""
        return self.problem.vector(x)[: self._F.size].reshape(self._F.shape)

    def _instability(self, x: Floats) -> str | None:
        plant = self._plant
        if _is_stable(plant.A + plant.B @ x[: self._F.size].reshape(self._F.shape) @ plant.C):
            return None
        return (
            "The KKT conditions hold, but the gain does not stabilise the plant. "
            "Try a stabilising start, or control.design."
        )


class _H2Nsdp(Formulation):
    def _state(self, a: Expression, c: Expression) -> Problem:
        p, eye = self._plant, np.eye(self._plant.nx)
        self._L = L = Variable(eye.shape, symmetric=True, name="L")
        self._V = V = Variable(eye.shape, symmetric=True, name="V")
        return Problem(
            trace(L @ (p.B1 @ p.B1.T)),
            [a.T @ L + L @ a + c.T @ c == 0, a.T @ V + V @ a << -eye, V >> eye],
        )

    def _lift(self, gain: Floats) -> dict[Variable, Any]:
        a, _, c, _ = self._plant.closed_loop(gain)
        V = _lyapunov(a.T, np.eye(len(a)))
        return {
            self._L: _lyapunov(a.T, c.T @ c),
            self._V: V * 2 / np.clip(np.linalg.eigvalsh(V)[0], 1e-12, 1),
        }


class _H2Bmi(Formulation):
    def _state(self, a: Expression, c: Expression) -> Problem:
        p = self._plant
        self._noise = _definite(p.B1 @ p.B1.T)
        self._Q = Q = Variable((p.nx, p.nx), symmetric=True, name="Q")
        self._X = X = Variable((p.nz, p.nz), symmetric=True, name="X")
        return Problem(
            trace(X), [a @ Q + Q @ a.T + self._noise << 0, bmat([[X, c @ Q], [Q @ c.T, Q]]) >> 0]
        )

    def _lift(self, gain: Floats) -> dict[Variable, Any]:
        a, _, c, _ = self._plant.closed_loop(gain)
        Q = _lyapunov(a, self._noise)
        X = c @ Q @ c.T
        return {self._Q: Q, self._X: (X + X.T) / 2}


class _HinfBmi(Formulation):
    def _state(self, a: Expression, c: Expression) -> Problem:
        p = self._plant
        self._P = P = Variable((p.nx, p.nx), symmetric=True, name="P")
        self._gamma = gamma = Variable(name="gamma")
        b, d = p.B1 + p.B @ self._F @ p.D21, p.D11 + p.D12 @ self._F @ p.D21
        bounded_real = bmat(
            [
                [a.T @ P + P @ a, P @ b, c.T],
                [b.T @ P, -gamma * np.eye(p.nw), d.T],
                [c, d, -gamma * np.eye(p.nz)],
            ]
        )
        return Problem(gamma, [bounded_real << 0, P >> 0])

    def _cold(self) -> dict[Variable, Any]:
        return {self._gamma: 1.0}

    def _lift(self, gain: Floats) -> dict[Variable, Any]:
        """P from the bounded real Riccati equation, a little above the closed loop's norm."""
        a, b, c, d = self._plant.closed_loop(gain)
        poles = np.linalg.eigvals(a)
        gamma: Any = max(
            1e-8,
            np.linalg.norm(d, 2),
            *(
                np.linalg.norm(c @ np.linalg.solve(1j * w * np.eye(len(a)) - a, b) + d, 2)
                for w in [0, *abs(poles)]
            ),
        )
        weight = c.T @ c + 1e-4 * np.linalg.norm(c, 2) ** 2 * np.eye(len(a))
        for _ in range(60):
            gamma *= 1.25
            r = d.T @ d - gamma**2 * np.eye(b.shape[1])
            try:
                P = linalg.solve_continuous_are(a, b, weight, r, s=c.T @ d)
            except (linalg.LinAlgError, ValueError):
                continue
            side = P @ b + c.T @ d
            residual = a.T @ P + P @ a + c.T @ c - side @ np.linalg.solve(r, side.T)
            if np.linalg.eigvalsh(residual)[-1] <= 0 <= np.linalg.eigvalsh(P)[0]:
                return {self._P: (P + P.T) / (2 * gamma), self._gamma: gamma}
        return self._cold()


def h2_nsdp(plant: Plant) -> Formulation:
    """The paper's (5.1): the squared H2 norm through a Lyapunov equation.

    Minimise ``trace(L B1 B1')`` subject to ``Af' L + L Af + Cf' Cf = 0``,
    ``Af' V + V Af <= -I`` and ``V >= I``. The identities replace the paper's strict
    inequalities, so that a feasible point proves stability. D11 and D21 are left out.

    Parameters
    ----------
    plant
        In continuous time, with D22 = 0.

    Returns
    -------
    Formulation
        Solve its ``problem`` from ``start()``, and read the answer with ``gain(result.x)``.
    """
    return _H2Nsdp(plant)


def h2_bmi(plant: Plant) -> Formulation:
    """The paper's (5.2): the squared H2 norm as a bilinear matrix inequality.

    Minimise ``trace(X)`` subject to ``Af Q + Q Af' + B1 B1' <= 0`` and
    ``[[X, Cf Q], [Q Cf', Q]] >= 0``, which implies ``Q >= 0``. A singular ``B1 B1'`` is made
    definite by 1e-8 of its norm. D11 and D21 are left out.

    Parameters
    ----------
    plant
        In continuous time, with D22 = 0.

    Returns
    -------
    Formulation
        Solve its ``problem`` from ``start()``, and read the answer with ``gain(result.x)``.

    Examples
    --------
    >>> import numpy as np, sdpfilter as sf
    >>> from sdpfilter import control
    >>> plant = control.Plant([[0, 1], [-1, 0]], np.eye(2), [0, 1], np.eye(2), [0, 1])
    >>> form = control.h2_bmi(plant)
    >>> form.gain(sf.solve(form.problem, form.start([[-1]])).x).round(3)
    array([[-2.]])
    """
    return _H2Bmi(plant)


def hinf_bmi(plant: Plant) -> Formulation:
    """The H-infinity norm through the bounded real lemma, a bilinear matrix inequality.

    Parameters
    ----------
    plant
        In continuous time, with D22 = 0.

    Returns
    -------
    Formulation
        Solve its ``problem`` from ``start()``, and read the answer with ``gain(result.x)``.
    """
    return _HinfBmi(plant)
