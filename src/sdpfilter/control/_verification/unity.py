"""The loop u = K (r - y - n), y = G (u + d), from the user's own G and its exact delays.

With a delay it has no end of poles. So the same controller is first checked on G with Pade's
approximants, as any rational loop is. By the argument principle the true loop is then stable too,
if the ratio of the two return differences, det(I + G K), does not wind around zero.
"""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti import delays
from sdpfilter.control._lti.connections import series
from sdpfilter.control._lti.delayed import DelayedSystem
from sdpfilter.control._lti.extended import Complexes
from sdpfilter.control._lti.given import GivenSystem
from sdpfilter.control._lti.path import Path
from sdpfilter.control._lti.plant import Plant
from sdpfilter.control._lti.transfer import TransferMatrix
from sdpfilter.control._verification.loops import ClosedLoop, Rejected, StateSpaceLoop
from sdpfilter.control._verification.responses import LoopResponses, as_stable_rates
from sdpfilter.control._verification.transfer_loop import (
    HIGH_GAIN,
    TOO_COARSE,
    TRUSTED,
    TransferLoop,
)

LOW_GAIN = 0.9  # of the loop, below which no phase can make it unstable
FAINT = 1e-6  # a loop's gain whose ripples do not matter
PER_RIPPLE = 12  # frequencies per period of the longest path's phase
MOST_RIPPLES = 8  # between two neighbours of the logarithmic grid, where the gain is low
MOST_POINTS = 300_000
SMOOTH = 0.3  # change in the logarithm of the ratio, between neighbours
FEWEST_STATES, MOST_STATES = 8, 24  # of an approximant


class UnityResponses(LoopResponses):
    """The loop of a `Loop`. `gain` has `measured` inputs: e, and with set-point weights also r."""

    def __init__(self, plant: DelayedSystem, gain: Floats, measured: int, exact: bool) -> None:
        self.plant, self.is_discrete, ny, nu = plant, plant.is_discrete, plant.ny, plant.nu
        a, b, c, d = gain[nu:, measured:], gain[nu:, :measured], gain[:nu, measured:], gain[:nu]
        self.controller = GivenSystem((a, b, c, d[:, :measured]), self.is_discrete, "controller")
        self.delay = 0.0 if self.is_discrete else float(plant.delays.max())
        self._is_stable = False  # once that is confirmed
        self._kept: dict[bool, tuple[Floats, Any]] = {}
        self._open_rates = rates = as_stable_rates(
            np.append(plant.system.poles, self.controller.poles), self.is_discrete
        )
        self.fastest_ringing = float(rates.imag[rates.imag > -rates.real].max(initial=0))
        if self.is_discrete:
            stand_in = partial(delays.all_pass, order=plant.delays.max(), is_discrete=True)
        else:
            reach = self.delay and self._last_high_gain(self._open_grid(), 0) * self.delay
            self.order = int(np.clip(FEWEST_STATES + 0.6 * reach, FEWEST_STATES, MOST_STATES))
            stand_in = partial(delays.low_pass, order=self.order)
        after, before = plant.around(stand_in)
        super().__init__(self._closed(series(before, (a, b[:, :ny], c, d[:, :ny]), after), exact))
        # A stand-in's late states respond so faintly that their rounding would look like a pole.
        self.loop.feedback.watch_only(range(len(before[0]), len(before[0]) + len(a)))

    def require_stable(self) -> None:
        if self._is_stable:  # a picture asks once for each panel
            return
        super().require_stable()
        if self.delay and self._winding(0):
            raise Rejected("the loop is unstable with the exact delay")
        if isinstance(form := self.plant.system.form, TransferMatrix):
            self._require_determined(form)
        self._is_stable = True

    def _closed(self, controller: tuple[Floats, ...], exact: bool) -> ClosedLoop:
        """The delays' stand-ins join the controller, so that G's own data stay as they are."""
        (a, b, c, d), core = controller, self.plant.core
        gain = np.block([[-d, -c], [b, a]])
        (ny, nu), form = core.shape, core.form
        if not isinstance(form, TransferMatrix):
            a, b, c, d = form
            if len(a):
                return StateSpaceLoop(
                    Plant(a, [], b, [], c, D22=d, dt=self.is_discrete), gain, exact
                )
            form = TransferMatrix.read(d[..., None], np.ones((ny, nu, 1)), "G", self.is_discrete, 0)
        return TransferLoop(form, ny, nu, gain, exact)

    def _lags(self, points: Complexes, is_exact: bool) -> Any:
        plant = self.plant
        if not plant.delays.any():
            return 1
        if self.is_discrete:
            return (1 + points[:, None, None]) ** -plant.delays
        if is_exact:
            return np.exp(-points[:, None, None] * plant.delays)
        early, late = (
            delays.low_pass_response(part, self.order, points) for part in (plant.early, plant.late)
        )
        return early * late

    def _parts(self, frequencies: Floats, is_exact: bool) -> tuple[Complexes, ...]:
        """G, K, the feedforward from r, and the sensitivity. The latest are kept."""
        if self._kept.get(is_exact, (None,))[0] is not frequencies:
            points, ny = self.points(frequencies), self.plant.ny
            g = self.plant.system.response(points) * self._lags(points, is_exact)
            k, f = np.split(self.controller.response(points), [ny], axis=2)
            difference = np.eye(ny) + g @ k
            s = 1 / difference if ny == 1 else np.linalg.inv(difference)
            self._kept[is_exact] = frequencies, (g, k, f, s)
        return self._kept[is_exact][1]

    def at(self, path: Path, frequencies: Floats, is_exact: bool = True) -> Complexes:
        (g, k, f, s), ny, nu = self._parts(frequencies, is_exact), self.plant.ny, self.plant.nu
        if path.opening:
            j, ks = path.inputs[0], k @ s
            late, early = (ks, g) if path.opening == "input" else (g, ks)
            return -late[:, j : j + 1] @ early[:, :, j : j + 1]
        values = np.zeros((len(frequencies), 2 * ny + nu, 2 * ny + nu), complex)
        e, y, u = np.split(values, [ny, 2 * ny], axis=1)
        r, d, n = slice(ny), slice(ny, ny + nu), slice(ny + nu, None)
        # Products only, since a difference such as 1 - T would lose S where the gain is high.
        u[..., n], y[..., d] = -k @ s, s @ g
        y[..., n], u[..., d] = g @ u[..., n], -k @ y[..., d]
        e[..., r], e[..., ny:] = s, -y[..., ny:]
        y[..., r], u[..., r] = -y[..., n], -u[..., n]
        if f.size:
            e[..., r] -= y[..., d] @ f
            y[..., r] += y[..., d] @ f
            u[..., r] += f + u[..., d] @ f
        return values[:, list(path.outputs)][:, :, list(path.inputs)]

    def _require_determined(self, matrix: TransferMatrix) -> None:
        """The coefficients' rounding must not matter, but where the loop's gain is high."""
        grid = self.grid_around(self.rates)[::4]
        _, k, _, s = self._parts(grid, True)
        doubts = _radii(matrix.response(self.points(grid))[1] @ abs(k @ s))
        if (doubts[abs(np.linalg.eigvals(s)).min(axis=1) > 1 / HIGH_GAIN] > TRUSTED).any():
            raise Rejected(TOO_COARSE)

    def _open_grid(self) -> Floats:
        return self.grid_around(np.append(self._open_rates, -1 / self.delay))

    def _gain_bounds(self, frequencies: Floats, decay: float) -> Floats:
        """On the eigenvalues of G K, whatever the delays' phases are."""
        points = 1j * frequencies - decay
        g = abs(self.plant.system.response(points)) * np.exp(decay * self.plant.delays)
        return _radii(g @ abs(self.controller.response(points)[..., : self.plant.ny]))

    def _last_high_gain(self, grid: Floats, decay: float) -> float:
        """The frequency of the grid from which the loop's gain stays below 1, if there is one."""
        g = abs(self.plant.system.feedthrough) * np.exp(decay * self.plant.delays)
        final = _radii((g @ abs(self.controller.feedthrough[:, : self.plant.ny]))[None])[0]
        is_high = self._gain_bounds(grid, decay) > max(LOW_GAIN, (1 + final) / 2)
        return (
            float(np.append(grid, np.inf)[np.flatnonzero(is_high).max(initial=-1) + 1])
            if final < 1
            else np.inf
        )

    @property
    def _spacing(self) -> float:
        """No term of the return difference is delayed by more than one entry of each row."""
        return 2 * np.pi / PER_RIPPLE / self.plant.delays.max(axis=1).sum()

    def _with_ripples(self, grid: Floats, most: Any) -> Floats:
        """With up to so many more frequencies after each one."""
        counts = np.minimum(np.diff(grid) // self._spacing, most).astype(int)
        if counts.sum() > MOST_POINTS:
            raise Rejected(
                "the loop's gain is high too far above 1 / delay to confirm its stability"
            )
        steps = 1 + np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        return np.union1d(grid, np.repeat(grid[:-1], counts) + steps * self._spacing)

    def _differences(self, frequencies: Floats, decay: float) -> list[Complexes]:
        """I + G K, with the exact delays and with their stand-ins."""
        points, ny = 1j * frequencies - decay, self.plant.ny
        g, k = self.plant.system.response(points), self.controller.response(points)[..., :ny]
        return [np.eye(ny) + (g * self._lags(points, is_exact)) @ k for is_exact in (True, False)]

    def _refined(self, grid: Floats, decay: float) -> tuple[Floats, Complexes]:
        """The grid, halved until the ratio of the determinants is smooth on it; and that ratio."""

        def ratios(frequencies: Floats) -> Complexes:
            return np.divide(*map(np.linalg.det, self._differences(frequencies, decay)))

        values = ratios(grid)
        while True:
            is_rough = ~(abs(np.log(values[1:] / values[:-1])) <= SMOOTH)
            places = 1 + np.flatnonzero(is_rough & (np.diff(grid) < 1.01 * self._spacing))
            if not len(places):
                return grid, values
            middles = (grid[places - 1] + grid[places]) / 2
            if len(grid) > MOST_POINTS or (grid[places] - middles < 1e-13 * middles).any():
                raise Rejected("the loop is not stable beyond rounding with the exact delay")
            grid, values = (
                np.insert(grid, places, middles),
                np.insert(values, places, ratios(middles)),
            )

    def _winding(self, decay: float) -> int:
        """How many more poles than the stand-in the loop has right of -decay."""
        rates = as_stable_rates(np.append(self.rates, self._open_rates) + decay, False)
        grid = self.grid_around(rates)
        if (last := self._last_high_gain(grid, decay)) == np.inf:
            raise Rejected("the loop's gain does not fall below 1, so with a delay it is unstable")
        grid = grid[grid <= last]
        grid, ratios = self._refined(self._with_ripples(grid, np.inf), decay)
        # From there on each eigenvalue of I + G K stays in the right half plane.
        exact, rational = (
            np.angle(np.linalg.eigvals(item)).sum() for item in self._differences(grid[-1:], decay)
        )
        turned = np.unwrap(np.angle(ratios))[-1] - (exact - rational)
        return round(abs(turned) / np.pi) + (ratios[0].real < 0)

    @cached_property
    def grid(self) -> Floats:
        if not self.delay:
            return self.grid_around(self.rates)
        grid = self.grid_around(np.append(self.rates, self._open_rates[self._open_rates.imag != 0]))
        gains = self._gain_bounds(grid, 0)
        gains = np.maximum(gains[:-1], gains[1:])
        most = np.where(gains > LOW_GAIN, np.inf, MOST_RIPPLES * PER_RIPPLE * (gains > FAINT))
        try:
            return self._refined(self._with_ripples(grid, most), 0)[0]
        except Rejected:
            if self._is_stable:
                raise
            return grid  # for a picture of an unstable loop

    def filled(self, grid: Floats, frequency: float) -> Floats:
        near = grid[(grid > frequency / 1.3) & (grid < 1.3 * frequency)]
        if not self.delay or np.diff(near).max(initial=0) < 1.01 * self._spacing:
            return np.zeros(0)
        # Where that would take too many, each ripple is as high as its neighbours.
        return (
            self._with_ripples(near, MOST_POINTS // 100)
            if np.ptp(near) < 1e4 * self._spacing
            else near
        )

    def confirmed_abscissa(self, abscissa: float) -> float:
        if not self.delay:
            return abscissa
        safe, doubted, trial = 0.0, -abscissa, -abscissa * (1 - 1e-6)
        while doubted - safe > 1e-5 * -abscissa:
            try:
                is_clear = not self._winding(trial)
            except Rejected:
                is_clear = False
            safe, doubted = (trial, doubted) if is_clear else (safe, trial)
            trial = (safe + doubted) / 2
        return -safe


def _radii(matrices: Floats) -> Floats:
    """The spectral radius of each; infinite where an entry is."""
    if matrices.shape[1] == 1:
        return np.nan_to_num(matrices[:, 0, 0], nan=np.inf)
    return abs(np.linalg.eigvals(np.nan_to_num(matrices, nan=1e150).clip(0, 1e150))).max(axis=1)
