"""From a transfer matrix to states, checked against the matrix's own frequency response."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sdpfilter.control._lti import cascade
from sdpfilter.control._lti.connections import Matrices
from sdpfilter.control._lti.equilibration import equilibrated
from sdpfilter.control._lti.extended import Complexes
from sdpfilter.control._lti.shared_poles import degree_of, entries_of
from sdpfilter.control._lti.transfer import ROUNDING, TransferMatrix

# The relative change in a coefficient that may make entries share a pole: that of products of
# polynomials, and then of ever worse conversions from states.
TOLERANCES = (2 * ROUNDING, 1e-12, 1e-9)
FIT_ROUNDING = 1e-11  # a fit in double precision is asked for no more than this
FAITHFUL, EXCELLENT = 1e-6, 1e-11  # relative errors of the response, beyond the data's rounding
POINTS_PER_DECADE = 5


def _check_points(entries: Any, is_discrete: bool) -> Complexes:
    """Frequencies that the fit has not seen, with some beside each resonance."""
    low, high = cascade.speed_range(entries)
    poles = np.array(cascade.distinct_poles(entries), complex)
    if is_discrete:
        low, high, poles = min(low, 0.1), 3.1, np.log(1 + poles[poles != -1])
    grid = np.geomspace(low, high, int(POINTS_PER_DECADE * np.log10(high / low)) + 3)
    poles = poles[poles.imag > abs(poles.real)]
    points = 1j * np.append(grid, poles.imag + np.maximum(abs(poles.real), 1e-4 * poles.imag))
    # Just inside the unstable region, so that no point is an undamped pole.
    points += 1e-5 * points.imag
    return np.expm1(points) if is_discrete else points


def _error(matrix: TransferMatrix, values: Complexes, points: Complexes) -> float:
    """The largest relative error in any entry that rounding of its coefficients cannot explain."""
    worst, is_zero = 0.0, matrix.is_zero
    if not np.isfinite(values).all():
        return np.inf
    for value in values[values[:, is_zero].any(axis=1)]:
        # A zero entry is measured against the others, in units in which those are alike.
        rows, columns = equilibrated(abs(value) * ~is_zero)
        worst = max(worst, abs(rows[:, None] * value * columns)[is_zero].max())
    for i, j in zip(*np.nonzero(~is_zero)):
        top, bottom = matrix.numerators[i, j], matrix.denominators[i, j]
        above, below = (
            10 * (ROUNDING * item.terms(points) + item.uncertainty(points))
            for item in (top, bottom)
        )
        given, size = top.evaluated(points)
        misfit = abs(values[:, i, j] * bottom(points) - given)
        errors = (misfit - above - abs(values[:, i, j]) * below) / size
        worst = max(worst, float(np.nan_to_num(errors, nan=np.inf).max()))
    return worst


def _attempt(
    matrix: TransferMatrix, entries: Any, tolerance: float, by_columns: bool
) -> tuple[Matrices, float]:
    """A realisation and its error. Columns are realised as the rows of the transpose."""
    rows = entries.T if by_columns else entries
    a, b, c = cascade.by_rows(rows, matrix.is_discrete, max(tolerance, FIT_ROUNDING))
    points, d = _check_points(entries, matrix.is_discrete), matrix.feedthrough
    values = c @ cascade.resolved(a, b, points)
    if by_columns:
        a, b, c, values = a.T, c.T, b.T, values.mT
    system = a + matrix.is_discrete * np.eye(len(a)), b, c, d
    return system, _error(matrix, values + d, points)


def _may_cancel(matrix: TransferMatrix) -> bool:
    """Whether a looser tolerance could save a state. A single entry needs a zero near a pole."""
    if matrix.shape != (1, 1):
        return True
    zeros, poles = matrix.numerators[0, 0].roots[:, None], matrix.denominators[0, 0].roots
    # In discrete time it may also turn a pole into an integrator.
    return matrix.is_discrete or bool((abs(zeros - poles) <= abs(poles) / 2).any())


def realised(matrix: TransferMatrix, name: str) -> Matrices:
    """Of the realisations that match the response, the one with the fewest states."""
    found: list[tuple[Matrices, float]] = []

    def rank(item: tuple[Matrices, float]) -> tuple[bool, int, float]:
        return item[1] > FAITHFUL, len(item[0][0]), max(item[1], EXCELLENT)

    def has(states: float) -> bool:
        return any(rank(item) <= (False, states, EXCELLENT) for item in found)

    with np.errstate(all="ignore"):
        for tolerance in TOLERANCES:
            if has(math.inf) and not _may_cancel(matrix):
                break
            try:
                entries = entries_of(matrix.cleaned(), tolerance)
                for by_columns in (False, True):
                    if not has(degree_of(cascade.distinct_poles(entries))):
                        found.append(_attempt(matrix, entries, tolerance, by_columns))
            except ValueError:  # the response overflowed
                continue
    system, error = min(found, key=rank, default=(None, np.inf))
    if system is None or error > FAITHFUL:
        raise ValueError(
            f"{name} cannot be turned into states faithfully: the best realisation differs from "
            f"its frequency response by {error:.2g} relative. Give it as a state-space system"
        )
    return system
