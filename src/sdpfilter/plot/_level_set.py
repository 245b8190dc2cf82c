"""The picture of a polynomial's level set, over a vector field."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sdpfilter._arrays import finite_array
from sdpfilter._core.problem.structure import Floats
from sdpfilter.plot._figures import Figure, FigureBase, figure_of
from sdpfilter.sos import Polynomial
from sdpfilter.sos._monomials import Family
from sdpfilter.sos._polynomial import PolynomialLike

GRID, RAYS = 301, 180
ROOM = 1.5  # the picture's extent over the level set's


def _numeric(value: Any, name: str) -> Polynomial:
    polynomial = Polynomial(value)
    if not isinstance(polynomial.coefficients, np.ndarray):
        raise ValueError(f"{name} has unknown coefficients; give result.value({name})")
    return polynomial


def _first_crossings(excess: Callable[[Floats], Floats], directions: Floats) -> Floats:
    """How far along each direction the sign changes, to 10%, in any units. NaN if it never does."""
    distances = 1.1 ** np.arange(-400, 400.0)
    with np.errstate(all="ignore"):
        values = excess(distances[:, None, None] * directions)
    has_crossed = values * excess(np.zeros(2)) < 0
    return np.where(has_crossed.any(axis=0), distances[has_crossed.argmax(axis=0)], np.nan)


def _extents(excess: Callable[[Floats], Floats]) -> Floats:
    """Half the picture's width and height."""
    both = np.vstack([np.eye(2), -np.eye(2)])
    units = np.fmin(*_first_crossings(excess, both).reshape(2, 2))
    if np.isnan(units).any():
        raise ValueError("the level set does not cross both axes through the centre; give limits")
    angles = np.linspace(0, 2 * np.pi, RAYS, endpoint=False)
    directions = np.column_stack([np.cos(angles), np.sin(angles)]) * units
    reaches = _first_crossings(excess, directions)
    reaches = np.fmin(reaches, 4 * np.nanmedian(reaches))  # an unbounded set is cut off
    return ROOM * abs(reaches[:, None] * directions).max(axis=0)


def _slice(family: Family, states: Any, at: Any) -> tuple[list[int], Floats]:
    n, pair = len(family.names), list(states) if np.iterable(states) else []
    if len(pair) != 2 or pair[0] == pair[1] or not all(k in range(n) for k in pair):
        raise ValueError(f"states must be two different numbers below {n}, got {states!r}")
    centre = finite_array(family.origin if at is None else at, "at")
    if centre.shape != (n,):
        raise ValueError(f"at has shape {centre.shape}, expected ({n},)")
    return [int(k) for k in pair], centre


def level_set(
    V: Polynomial,
    field: PolynomialLike | None = None,
    level: float = 1.0,
    *,
    states: Sequence[int] = (0, 1),
    at: ArrayLike | None = None,
    limits: ArrayLike | None = None,
    figure: FigureBase | None = None,
) -> Figure:
    """The set where a polynomial is at most a level, over the streamlines of a vector field.

    Parameters
    ----------
    V, field
        A polynomial and a vector of them, with numbers as coefficients: see `Result.value`.
    level
        1 for the usual region of attraction, and 0 for a barrier.
    states
        The two indeterminates on the axes.
    at
        A point of the slice, which fixes the other states. By default their origin.
    limits
        ``[(left, right), (bottom, top)]``. By default they fit the set around `at`.
    figure
        To draw into; by default a new one.

    Returns
    -------
    matplotlib.figure.Figure
        In a slice the streamlines are those of the field's part in that plane.

    Examples
    --------
    >>> from sdpfilter import plot, sos
    >>> x, y = sos.indeterminates(2, ["angle", "rate"])
    >>> plot.level_set(x**2 + y**2, [y, -x - y]).axes[0].get_ylabel()
    'rate'
    """
    V = _numeric(V, "V")
    if V.shape or V._family is None or len(V._family.names) < 2:
        raise ValueError("V must be one polynomial in two or more indeterminates")
    (pair, centre), height = _slice(V._family, states, at), float(finite_array(level, "level"))
    flow = None if field is None else _numeric(field, "field")
    if flow is not None and (flow.shape != centre.shape or flow._family not in (None, V._family)):
        raise ValueError(f"field must be {len(centre)} polynomials in the indeterminates of V")
    plane = np.eye(len(centre))[pair]

    def excess(moves: Floats) -> Floats:
        return np.asarray(V(centre + moves @ plane) - height)

    if limits is None:
        box = centre[pair, None] + np.outer(_extents(excess), [-1, 1])
    elif (box := finite_array(limits, "limits")).shape != (2, 2) or (np.diff(box) <= 0).any():
        raise ValueError(f"limits must be [(left, right), (bottom, top)], got {limits!r}")
    across, up = (np.linspace(low, high, GRID) for low, high in box)
    moves = np.stack(np.meshgrid(across, up), axis=-1) - centre[pair]
    values, figure = excess(moves), figure_of(figure, 5.5, 5)
    axes = figure.subplots()
    if flow is not None:
        rates = flow(centre + moves @ plane)[..., pair].transpose(2, 0, 1)
        axes.streamplot(across, up, *rates, color="0.6", linewidth=0.6, arrowsize=0.8)
    if values.min() < 0:
        axes.contourf(across, up, values, [values.min(), 0], colors="C0", alpha=0.2)
    if values.min() < 0 < values.max():
        axes.contour(across, up, values, [0], colors="C0", linestyles="solid", zorder=3)
    names = V._family.names
    fixed = [f"{names[k]} = {centre[k]:g}" for k in range(len(names)) if k not in pair]
    title = f"V ≤ {height:g}" + f" at {', '.join(fixed)}" * bool(fixed)
    axes.set(xlabel=names[pair[0]], ylabel=names[pair[1]], xlim=box[0], ylim=box[1], title=title)
    return figure
