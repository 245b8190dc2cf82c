"""A system as the user gave it: polynomials stay polynomials, and states stay the user's."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti.connections import Matrices
from sdpfilter.control._lti.extended import Complexes
from sdpfilter.control._lti.realise import realised
from sdpfilter.control._lti.speeds import poles_of
from sdpfilter.control._lti.state_space import balanced, matrices_of, responses
from sdpfilter.control._lti.transfer import TransferMatrix

MANY_POINTS = 500  # from which one triangular form beats a solve per point
BATCH_ENTRIES = 500_000


class GivenSystem:
    """Points and poles are s, or z - 1 if it `is_discrete`. `name` is for messages."""

    def __init__(self, form: TransferMatrix | Matrices, is_discrete: bool, name: str) -> None:
        self.form, self.is_discrete, self.name = form, is_discrete, name
        self.feedthrough = form.feedthrough if isinstance(form, TransferMatrix) else form[3]
        self.shape = self.feedthrough.shape

    @classmethod
    def of(cls, system: Any, name: str) -> GivenSystem:
        """Of a python-control or SciPy system."""
        if (form := TransferMatrix.of(system, name)) is not None:
            return cls(form, form.is_discrete, name)
        if not all(hasattr(system, letter) for letter in "ABCD"):
            raise TypeError(
                f"{name} must be a state-space system or a transfer function of python-control or "
                f"SciPy, got {type(system).__name__}"
            )
        a, b, c, d = (matrix.copy() for matrix in matrices_of(system, name))
        n = len(a) if a.size else 0
        matrices = a.reshape(n, n), b.reshape(n, d.shape[1]), c.reshape(len(d), n), d
        return cls(matrices, bool(getattr(system, "dt", 0)), name)

    @cached_property
    def matrices(self) -> Matrices:
        """For the search. Of a transfer matrix they are our own realisation."""
        return (
            realised(self.form, self.name) if isinstance(self.form, TransferMatrix) else self.form
        )

    @cached_property
    def poles(self) -> Complexes:
        if isinstance(self.form, TransferMatrix):
            return np.concatenate([item.roots for item in self.form.distinct_denominators])
        return poles_of(self.form[0], self.is_discrete) - self.is_discrete

    def response(self, points: Complexes) -> Complexes:
        """A matrix per point."""
        if isinstance(self.form, TransferMatrix):
            return self.form.values(points)
        a, b, _, d = self._centred
        if not len(a):
            return np.broadcast_to(d + 0j, (len(points), *d.shape))
        if len(points) < MANY_POINTS:
            return responses(self._centred, points)
        batches = np.array_split(points, 1 + len(points) * b.size // BATCH_ENTRIES)
        return np.concatenate([self._by_substitution(batch) for batch in batches]) + d

    @cached_property
    def _centred(self) -> tuple[Floats, ...]:
        a, b, c, d = self.matrices
        return balanced(a - self.is_discrete * np.eye(len(a)), b, c, d)

    @cached_property
    def _triangular(self) -> tuple[Complexes, Complexes, Complexes]:
        a, b, c, _ = self._centred
        upper, basis = linalg.rsf2csf(*linalg.schur(a))
        return upper, basis.conj().T @ b, c @ basis

    def _by_substitution(self, points: Complexes) -> Complexes:
        upper, b, c = self._triangular
        states = np.empty((*b.shape, len(points)), complex)
        for k in reversed(range(len(b))):
            coupled = np.tensordot(upper[k, k + 1 :], states[k + 1 :], 1)
            states[k] = (b[k, :, None] + coupled) / (points - upper[k, k])
        return np.tensordot(c, states, 1).transpose(2, 0, 1)
