"""A system with a dead time in each entry, as a rational core between delayed signals."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sdpfilter._core.problem.structure import Floats, Ints
from sdpfilter.control._lti import extended
from sdpfilter.control._lti.connections import (
    Matrices,
    block_diagonal,
    series,
    side_by_side,
    static,
)
from sdpfilter.control._lti.given import GivenSystem
from sdpfilter.control._lti.speeds import poles_of, rates
from sdpfilter.control._lti.state_space import linked
from sdpfilter.control._lti.transfer import Polynomial, TransferMatrix

SAME_DELAY = 1e-14  # relative to the longest


class Taps(NamedTuple):
    """The core's inputs or its outputs: which of the system's each one is, and after what delay."""

    signals: Ints
    delays: Floats

    def through(self, stand_in: Callable[[float], Matrices]) -> Matrices:
        return side_by_side([stand_in(delay) for delay in self.delays])

    @property
    def selection(self) -> Floats:
        return np.eye(self.signals.max() + 1)[self.signals]


def _taps(delays: Floats) -> tuple[Taps, np.ndarray]:
    """One per column and distinct delay, and which entries each of them serves."""
    pairs = [(j, delay) for j, column in enumerate(delays.T) for delay in np.unique(column)]
    taps = Taps(*map(np.array, zip(*pairs)))
    return taps, delays[:, taps.signals] == taps.delays


def _masked(system: GivenSystem, rows: Ints, columns: Ints, mask: np.ndarray) -> GivenSystem:
    """These rows and columns, with zeros outside the mask."""
    form = system.form
    if isinstance(form, TransferMatrix):
        part, offset = form[np.ix_(rows, columns)], form.denominators[0, 0].offset
        part.numerators[~mask] = Polynomial(extended.lifted(np.zeros(0)), offset)
        part.denominators[~mask] = Polynomial(extended.lifted(np.ones(1)), offset)
        return GivenSystem(part, system.is_discrete, system.name)
    if len(rows) > len(form[3]):
        a, b, c, d = _by_rows(tuple(form[k].T for k in (0, 2, 1, 3)), rows, mask.T)
        return GivenSystem((a.T, c.T, b.T, d.T), system.is_discrete, system.name)
    return GivenSystem(_by_rows(form, columns, mask), system.is_discrete, system.name)


def _by_rows(form: tuple[Floats, ...], columns: Ints, mask: np.ndarray) -> Matrices:
    """Each output gets a copy of the states that lead to it. Unlike a rank, that loses no mode."""
    a, b, c, d = form
    states = [linked(a.T, row[:, None]) for row in c]
    states[0] = np.union1d(states[0], np.setdiff1d(np.arange(len(a)), np.concatenate(states)))
    return (
        block_diagonal([a[np.ix_(own, own)] for own in states]),
        np.vstack([b[np.ix_(own, columns)] * row for own, row in zip(states, mask)]),
        block_diagonal([row[None, own] for own, row in zip(states, c)]),
        d[:, columns] * mask,
    )


def _unstable_count(system: GivenSystem) -> int:
    poles = poles_of(system.matrices[0], system.is_discrete)
    return int(np.count_nonzero(rates(poles, system.is_discrete).real >= 0))


class DelayedSystem:
    """`delays` are per entry of `system`, in samples if it is discrete.

    Each is the sum of one `early` at an input of the `core`, and one `late` at an output.
    """

    def __init__(self, system: GivenSystem, delays: Floats) -> None:
        self.system, self.delays, self.is_discrete = system, delays, system.is_discrete
        self.ny, self.nu = system.shape
        rows, columns = np.arange(self.ny), np.arange(self.nu)
        late = delays[:, 0] - delays[:, 0].min()
        early = delays[delays[:, 0].argmin()]
        if abs(late[:, None] + early - delays).max() <= SAME_DELAY * delays.max():
            self.core, self.outputs, self.inputs = system, Taps(rows, late), Taps(columns, early)
            self.early = np.broadcast_to(early, delays.shape)
        else:
            (by_input, served), (by_output, seen) = _taps(delays), _taps(delays.T)
            # The other way round, a pole that entries share may have copies that no feedback moves.
            self.core, self.outputs, self.inputs, self.early = min(
                (
                    _masked(system, rows, by_input.signals, served),
                    Taps(rows, np.zeros(self.ny)),
                    by_input,
                    delays,
                ),
                (
                    _masked(system, by_output.signals, columns, seen.T),
                    by_output,
                    Taps(columns, np.zeros(self.nu)),
                    0 * delays,
                ),
                key=lambda form: (_unstable_count(form[0]), sum(form[0].shape)),
            )
        self.late = delays - self.early

    def around(self, stand_in: Callable[[float], Matrices]) -> tuple[Matrices, Matrices]:
        """What follows the core and what goes before it, with a system in place of each delay."""
        return (
            series(static(self.outputs.selection.T), self.outputs.through(stand_in)),
            series(self.inputs.through(stand_in), static(self.inputs.selection)),
        )
