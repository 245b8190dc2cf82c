"""Frequency weights on the outputs of a norm."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sdpfilter._arrays import finite_array
from sdpfilter.control._lti.connections import Matrices, side_by_side, static
from sdpfilter.control._lti.extended import Complexes
from sdpfilter.control._lti.given import GivenSystem
from sdpfilter.control._lti.modes import pole_text
from sdpfilter.control._lti.plant import Plant
from sdpfilter.control._lti.speeds import poles_of, rates
from sdpfilter.control._lti.systems import is_system, require_timebase

MARGINAL = 1e-9  # a damping ratio that is zero but for rounding


def _part(given: Any, plant: Plant, name: str) -> GivenSystem:
    if not is_system(given):
        matrix = finite_array(given, name)
        if matrix.ndim not in (0, 2) or not matrix.size:
            raise ValueError(f"{name} must be a number, a matrix or a system, got {given!r}")
        return GivenSystem(static(np.atleast_2d(matrix)), False, name)
    part = GivenSystem.of(given, name)
    if len(part.matrices[0]):
        require_timebase(given, plant, name)
        if plant.dt and not part.is_discrete:
            raise ValueError(f"{name} has no timebase; give it the plant's, dt = {plant.dt}")
    poles = poles_of(part.matrices[0], part.is_discrete)
    s = rates(poles, part.is_discrete)
    if len(bad := poles[(s != 0) & (s.real >= -MARGINAL * abs(s))]):
        raise ValueError(
            f"{name} has a pole at {pole_text(complex(bad[0].real, abs(bad[0].imag)))}; a weight "
            "must be stable, but for integrators"
        )
    return part


class Weight:
    """Block diagonal, with one of `parts` after the other along the outputs.

    `groups` are the sizes of the outputs as they were listed. A list has a weight for each of
    those, or for each single output. A weight of one input serves each output of its group.
    """

    def __init__(self, given: Any, groups: Sequence[int], plant: Plant, name: str) -> None:
        is_list = isinstance(given, (list, tuple)) or (
            isinstance(given, np.ndarray) and given.ndim == 1
        )
        if not is_list or (len(given) and all(isinstance(row, (list, tuple)) for row in given)):
            given, groups = [given], [sum(groups)]
        elif len(given) == sum(groups):
            groups = [1] * sum(groups)
        elif len(given) != len(groups):
            raise ValueError(f"{name} has {len(given)} entries, for {sum(groups)} outputs")
        self.parts: list[GivenSystem] = []
        for item, size in zip(given, groups):
            part = _part(item, plant, name)
            if part.shape[1] not in (1, size):
                raise ValueError(f"{name} has {part.shape[1]} inputs, for {size} outputs")
            self.parts += [part] * (size // part.shape[1])

    @property
    def matrices(self) -> Matrices:
        return side_by_side([part.matrices for part in self.parts])

    @property
    def poles(self) -> Complexes:
        """In s, or in z - 1."""
        return np.concatenate([part.poles for part in self.parts])

    def times(self, values: Complexes, points: Complexes) -> Complexes:
        """The weighted response, given a matrix per point."""
        rows = np.split(values, np.cumsum([part.shape[1] for part in self.parts])[:-1], axis=1)
        return np.hstack([part.response(points) @ own for part, own in zip(self.parts, rows)])
