"""Modes that no controller moves.

A mode counts as cut off only if changing each entry of the matrices by a tiny share of itself would
make that exact. Unlike a test of rank, this is the same in all units, and a slow mode does not
vanish beside a fast one.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti.plant import Plant
from sdpfilter.control._lti.speeds import poles_of, rates
from sdpfilter.control._lti.state_space import linked, minimal

CUT_OFF = 1e-11  # the share by which an entry may change
LARGEST_SURVEYED = 60  # states, beyond which only the suspects are tested before a search
NOISE_LEVELS = (1e-15, 1e-12, 1e-9)  # in turn: below this an entry of a computed vector is zero


def pole_text(pole: complex) -> str:
    return f"{pole.real:.6g}" + (f" +- {pole.imag:.6g}j" if pole.imag else "")


class FixedMode(NamedTuple):
    pole: complex
    is_uncontrollable: bool

    def __str__(self) -> str:
        kind = "uncontrollable from u" if self.is_uncontrollable else "unobservable from y"
        return f"the mode at {pole_text(self.pole)} is {kind}"


def _unreached(a: Floats, b: Floats, pole: complex, tolerance: float) -> Any:
    """A row h with h a = pole h and h b = 0, or None (the Hautus test)."""
    n, pole = len(a), pole if pole.imag else pole.real
    pencil = np.hstack([a - pole * np.eye(n), b])
    terms = np.hstack([abs(a) + abs(pole) * np.eye(n), abs(b)])
    # First among the states that no path leads to, where rounding has the least room.
    for states in (np.setdiff1d(np.arange(n), linked(a, b)), np.arange(n)):
        if not len(states):
            continue
        scaled = pencil[states] / np.maximum(terms[states].max(axis=0), 1e-300)
        row = np.zeros(n, pencil.dtype)
        row[states] = np.linalg.svd(scaled, full_matrices=False)[0][:, -1].conj()
        for noise in NOISE_LEVELS:
            row[abs(row) < noise] = 0
            if (abs(row @ pencil) <= tolerance * (abs(row) @ terms)).all():
                return row
    return None


def fixed_poles(p: Plant) -> Any:
    """All that no controller moves, such as the weights' own."""
    return minimal(p.A, p.B, p.C)[3]


def unstable_fixed_mode(p: Plant, suspects: Any, tolerance: float = CUT_OFF) -> FixedMode | None:
    """One that is not stable. `suspects` are estimates of the `fixed_poles`."""
    # Rounding scatters a repeated pole, but not its one copy that is cut off.
    poles = np.asarray(suspects, complex)
    if p.nx <= LARGEST_SURVEYED or tolerance > CUT_OFF:
        poles = np.append(poles, poles_of(p.A, bool(p.dt)))
    s = rates(poles, bool(p.dt))
    is_unstable = s.real >= -1e-14 * (abs(s) + bool(p.dt))
    for pole in np.unique(poles[is_unstable & (poles.imag >= 0)])[::-1]:
        for is_uncontrollable, a, b in ((True, p.A, p.B), (False, p.A.T, p.C.T)):
            if _unreached(a, b, pole, tolerance) is not None:
                return FixedMode(pole, is_uncontrollable)
    return None


def weight_integrator(p: Plant) -> FixedMode | None:
    """An integrator that w drives and u does not, or that z shows and y does not."""
    origin = complex(bool(p.dt))
    if origin not in poles_of(p.A, bool(p.dt)):
        return None
    for is_uncontrollable, a, b, own in ((True, p.A, p.B, p.B1), (False, p.A.T, p.C.T, p.C1.T)):
        row = _unreached(a, b, origin, CUT_OFF)
        if row is not None and (abs(row @ own) > CUT_OFF * (abs(row) @ abs(own))).any():
            return FixedMode(origin, is_uncontrollable)
    return None
