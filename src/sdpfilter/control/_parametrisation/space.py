"""The set of allowed controllers, as an affine function of well-scaled free variables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.optimize import Bounds, linprog

from sdpfilter._arrays import real_array
from sdpfilter._core.problem.structure import Floats
from sdpfilter._warnings import warn
from sdpfilter.callbacks.scipy_forms import as_bounds
from sdpfilter.control._lti.plant import Plant, shaped_gain

INSIDE = 0.02  # share of the room between bounds by which a start keeps clear of them


class NoController(Exception):
    """The requirements contradict each other; the message says how.

    `report` holds the requirements as the closest attempt met them, and `attempt` is its gain.
    """

    def __init__(
        self, message: str, report: Sequence[Any] = (), attempt: Floats | None = None
    ) -> None:
        super().__init__(message)
        self.report, self.attempt = list(report), attempt


def fixed_entries(structure: Any, shape: tuple[int, int]) -> Floats:
    """NaN where an entry is free, else its value."""
    if structure is None:
        return np.full(shape, np.nan)
    if isinstance(structure, (list, tuple)):
        structure = np.array(structure, object)
        structure[np.equal(structure, None)] = np.nan  # type: ignore[call-overload]
    fixed = shaped_gain(real_array(structure, "structure"), shape, "structure").copy()
    if np.isinf(fixed).any():
        raise ValueError("structure holds inf; mark a free entry with NaN")
    return np.where(fixed == 1, np.nan, 0) if np.isin(fixed, (0, 1)).all() else fixed


def _sides(bounds: Any, shape: tuple[int, int]) -> Any:
    """``(lower, upper)``, from that or from SciPy's pair per entry. Two pairs can be either."""
    items = list(bounds)
    if len(items) != shape[0] * shape[1] or any(np.shape(item) != (2,) for item in items):
        return items
    paired = [np.reshape(side, shape) for side in as_bounds(items)]
    if len(items) != 2 or shape[1] != 2 or any(limit is None for item in items for limit in item):
        return paired
    if (paired[0] <= paired[1]).all():
        if np.greater(*items).any():
            return paired
        if np.equal(*items).any() or not isinstance(bounds, tuple):
            warn(
                f"bounds is read as lower = {items[0]} and upper = {items[1]}, not as a pair per "
                "entry. To be clear, give scipy.optimize.Bounds(lower, upper)"
            )
    return items


def gain_bounds(bounds: Any, shape: tuple[int, int]) -> tuple[Floats, Floats]:
    if isinstance(bounds, Bounds):
        bounds = bounds.lb, bounds.ub
    elif np.iterable(bounds):
        bounds = _sides(bounds, shape)
    if bounds is not None and not np.iterable(bounds):
        bounds = -real_array(bounds, "bounds"), bounds
    try:
        low, high = (None, None) if bounds is None else bounds
        lower, upper = (
            np.broadcast_to(default if side is None else real_array(side, "bounds"), shape)
            for side, default in ((low, -np.inf), (high, np.inf))
        )
    except ValueError:
        raise ValueError(
            f"bounds must be a pair (lower, upper) of numbers or of arrays of shape {shape}"
        ) from None
    if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        raise ValueError("bounds must have lower <= upper in every entry")
    return lower, upper


def admits(gain: Floats, fixed: Floats, bounds: tuple[Floats, Floats]) -> bool:
    is_inside = (bounds[0] <= gain) & (gain <= bounds[1])
    return bool(np.where(np.isnan(fixed), is_inside, gain == fixed).all())


class GainSpace:
    """``gain.ravel() = offset + basis @ x``, with `lower` and `upper` on the entries that move."""

    def __init__(
        self,
        fixed: Floats,
        bounds: tuple[Floats, Floats],
        scales: Floats,
        strictly_proper: Sequence[Plant],
    ) -> None:
        self.shape, self._rules = fixed.shape, (fixed, bounds)
        lower, upper = (side.ravel() for side in bounds)
        fixed = np.where(np.isnan(fixed.ravel()) & (lower == upper), lower, fixed.ravel())
        self.scales = np.minimum(scales.ravel(), np.where(lower < upper, upper - lower, np.inf))
        self.offset = np.nan_to_num(fixed)
        free = np.isnan(fixed)
        self.basis = sparse.diags_array(self.scales).tocsc()[:, free]
        self._is_coupled = False
        if any(p.D11.any() or (p.D12.any() and p.D21.any()) for p in strictly_proper):
            self._cancel_feedthrough(strictly_proper)
        self.size = self.basis.shape[1]
        moves = abs(self.basis).sum(axis=1) > 0
        if ((self.offset < lower) | (self.offset > upper))[free & ~moves].any():
            raise NoController("zero feedthrough needs a gain outside the bounds")
        self.lower, self.upper = np.where(moves, lower, -np.inf), np.where(moves, upper, np.inf)
        self.is_bounded = bool(np.isfinite([self.lower, self.upper]).any())
        self._centre = self._interior_point() if self._is_coupled and self.is_bounded else None

    def _cancel_feedthrough(self, plants: Sequence[Plant]) -> None:
        """Keep only gains with D11 + D12 F D21 = 0, without which the H2 norm is infinite."""
        equations = np.vstack([np.kron(p.D12, p.D21.T) for p in plants])
        right = -np.concatenate([p.D11.ravel() for p in plants]) - equations @ self.offset
        matrix = equations @ self.basis
        # Each equation in its own units, or the rank would depend on those of w and z.
        sizes = np.maximum(abs(matrix).max(axis=1, initial=0), abs(right))
        matrix, right = (
            matrix[sizes > 0] / sizes[sizes > 0, None],
            right[sizes > 0] / sizes[sizes > 0],
        )
        tied = abs(matrix).sum(axis=0) > 0
        solution = np.linalg.lstsq(matrix[:, tied], right, rcond=1e-12)[0]
        if np.linalg.norm(matrix[:, tied] @ solution - right) > 1e-10 * np.linalg.norm(right):
            raise NoController(
                "the H2 norm is infinite: no allowed gain makes the closed-loop feedthrough "
                "D11 + D12 F D21 zero. Remove D11, or use objective='hinf'"
            )
        null = linalg.null_space(matrix[:, tied], rcond=1e-12) if tied.any() else np.zeros((0, 0))
        null[abs(null) < 1e-14] = 0
        solution[abs(solution) < 1e-14 * abs(solution).max(initial=0)] = 0
        self.offset = self.offset + self.basis[:, tied] @ solution
        self.basis = sparse.hstack(
            [self.basis[:, ~tied], self.basis[:, tied] @ sparse.csc_array(null)]
        ).tocsc()
        self._is_coupled = bool(null.size)

    def _interior_point(self) -> Floats:
        rows = sparse.diags_array(1 / self.scales) @ self.basis
        room = np.concatenate([self.upper - self.offset, self.offset - self.lower])
        room /= np.tile(self.scales, 2)
        matrix = sparse.hstack([sparse.vstack([rows, -rows]), np.ones((len(room), 1))]).tocsr()
        answer = linprog(
            -np.eye(1, self.size + 1, self.size)[0],
            matrix[np.isfinite(room)],
            room[np.isfinite(room)],
            bounds=[(None, None)] * self.size + [(0, 1)],
        )
        if not answer.success or answer.x[-1] <= 1e-9:
            raise NoController("zero feedthrough needs a gain outside the bounds")
        return answer.x[:-1]

    def gain(self, x: Floats) -> Floats:
        return (self.offset + self.basis @ x).reshape(self.shape)

    def nearest(self, gain: Floats) -> Floats:
        """The variables of an allowed gain near this one, strictly inside the bounds."""
        margin = INSIDE * self.scales
        entries = np.clip(gain.ravel(), self.lower + margin, self.upper - margin)
        x = self.basis.T @ ((entries - self.offset) / self.scales**2)
        while self._centre is not None and not self.contains(self.gain(x)):
            x = (x + self._centre) / 2
        return x

    @property
    def signs(self) -> Floats:
        """Per entry: 1 or -1 where the bounds allow only that sign, else 0."""
        return 1.0 * (self.lower >= 0) - (self.upper <= 0)

    def admits(self, gain: Floats) -> bool:
        return admits(gain.reshape(self.shape), *self._rules)

    def contains(self, gain: Floats) -> bool:
        return bool(((self.lower < gain.ravel()) & (gain.ravel() < self.upper)).all())
