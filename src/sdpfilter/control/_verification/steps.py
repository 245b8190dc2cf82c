"""Step responses from a loop's frequency response and its poles, and what is measured on them.

The response is expanded in the orthonormal rational functions that have those poles. Their cascade
is well conditioned however the poles crowd, and the misfit shows if a pole is missing. What the
exact delay adds to its rational stand-in is brief, and comes from an inverse Fourier transform.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti.extended import Complexes
from sdpfilter.control._lti.path import Path
from sdpfilter.control._verification.loops import Rejected
from sdpfilter.control._verification.responses import LoopResponses

MISFIT = 1e-6  # of the response's peak
ZERO = 1e-7  # of the largest deviation: a final value that is rounding
NO_OVERSHOOT = 1e-5  # below which an overshoot is reported as none
STEP = 0.004  # times a pole's speed: straight lines between the samples then err by 2e-6
DOUBLINGS, MOST_BLOCKS = 8, 20_000  # a block has 2 ** DOUBLINGS samples
FIRST_SAMPLES, MOST_SAMPLES, FIRST_SPAN = 2**12, 2**18, 32  # of a transform; the span is in delays
BLUR = 1.5  # samples: the width of the Gaussian that keeps a jump from ringing
DIED_OUT = 1e-6  # of the largest deviation
RESOLVED, UNBLURRED = 1e-4, 1e-2  # in a level: what the blur changes, and what it might hide


class Curve(NamedTuple):
    """The response to a unit step is `final` + `deviations`. Discrete times are in samples."""

    times: Floats
    deviations: Floats
    final: float
    is_discrete: bool

    @property
    def settles_at_zero(self) -> bool:
        return abs(self.final) <= ZERO * abs(self.deviations).max()

    def band(self, share: float) -> float:
        return share * (abs(self.deviations).max() if self.settles_at_zero else abs(self.final))


Level = Callable[[list[Curve]], float]


def overshoot(curve: Curve) -> float:
    if curve.settles_at_zero:
        raise Rejected("the step response settles at zero, so it has no overshoot")
    return max(float((curve.deviations / curve.final).max()), 0.0)


def excursion(curve: Curve, share: float, time: float) -> float:
    """The largest deviation from this time on, over the band."""
    sizes = abs(curve.deviations)
    later = sizes[curve.times > time].max(
        initial=abs(np.interp(time, curve.times, curve.deviations))
    )
    return float(later / (curve.band(share) or 1))


def settling_time(curve: Curve, share: float) -> float:
    band = curve.band(share)
    if not len(outside := np.flatnonzero(abs(curve.deviations) > band)):
        return 0.0
    if outside[-1] + 1 == len(curve.times):
        return math.inf
    (early, late), (out, back) = (part[outside[-1] :][:2] for part in curve[:2])
    time = early + (late - early) * (out - math.copysign(band, out)) / (out - back)
    return float(max(math.ceil(time), early + 1) if curve.is_discrete else time)


def absolute_error(curve: Curve) -> float:
    if not curve.settles_at_zero:
        raise Rejected("the step response does not settle at zero, so the IAE is infinite")
    sizes = abs(curve.deviations)
    return float(np.trapezoid(sizes, curve.times) + curve.is_discrete * sizes[0] / 2)


def _cascade(poles: Complexes, is_discrete: bool, points: Complexes) -> tuple[Complexes, ...]:
    """A and b of all-pass sections in series, and the response of each state at the points."""
    gains = np.sqrt(-2 * poles.real - is_discrete * abs(poles) ** 2)
    outputs = gains if is_discrete else -gains
    directs = -(1 + poles).conj() if is_discrete else np.ones(len(poles))
    rows, feed = np.zeros((len(poles), len(poles) + 1), complex), np.eye(1, len(poles) + 1)[0] + 0j
    for k in range(len(poles)):  # `feed` is what enters section k, over the input and the states
        rows[k], feed = gains[k] * feed, directs[k] * feed
        feed[k + 1] = outputs[k]
    own = gains / (points[:, None] - poles)
    own[:, 1:] *= np.cumprod(directs + outputs * own, axis=1)[:, :-1]
    return rows[:, 1:] + np.diag(poles), rows[:, 0], own


def _simulated(
    a: Complexes, c: Complexes, x: Complexes, rates: Complexes, is_discrete: bool
) -> tuple[Floats, Floats]:
    """Times, and c exp(A t) x by columns. The step doubles as the fast poles die out."""
    n, speeds, decays = len(a), abs(rates), -rates.real
    step = 1.0 if is_discrete else STEP / speeds.max()
    powers = [np.eye(n) + a if is_discrete else linalg.expm(a * step)]
    times: list[Floats] = []
    time, values, rows = 0.0, [], None
    # A pole of multiplicity k lasts about k of its time constants.
    while time * decays.min() < 25 + 2 * n:
        if len(times) == MOST_BLOCKS:
            raise Rejected("the step response rings for too long to be measured")
        while 2 * step * (speeds * np.exp(-decays * time / (2 + n / 2))).max() <= STEP:
            step, powers, rows = 2 * step, powers[1:] or [powers[0] @ powers[0]], None
            if step > time:
                break
        while len(powers) <= DOUBLINGS:
            powers.append(powers[-1] @ powers[-1])
        if rows is None:
            rows = c
            for power in powers[:DOUBLINGS]:
                rows = np.vstack([rows, rows @ power])
        times.append(time + step * np.arange(2**DOUBLINGS))
        values.append((rows @ x).real.reshape(-1, len(c)))
        time, x = time + step * 2**DOUBLINGS, powers[DOUBLINGS] @ x
    return np.concatenate(times), np.concatenate(values)


def _rational_curves(loop: LoopResponses, path: Path) -> list[Curve]:
    spectrum, is_discrete = loop.loop.spectrum, loop.is_discrete
    poles, rates = spectrum.poles[spectrum.is_stable], spectrum.rates[spectrum.is_stable]
    order = np.argsort(-abs(rates))
    grid = loop.grid_around(loop.rates)
    grid = np.union1d(grid[::2], np.linspace(0, abs(rates.imag).max(), 3 * len(poles))[1:])
    grid = grid[grid > 0]
    values, points = loop.at(path, grid, is_exact=False).reshape(len(grid), -1), loop.points(grid)
    values, points = np.vstack([values, values.conj()]), np.append(points, points.conj())
    a, b, basis = _cascade(poles[order], is_discrete, points)
    basis = np.column_stack([basis, np.ones(len(points))])
    sizes = abs(basis).max(axis=0)
    fit = np.linalg.lstsq(basis / sizes, values)[0] / sizes[:, None]
    peaks = abs(values).max(axis=0)
    # An entry that is all rounding has no poles to miss, and counts as zero.
    is_noise = abs(basis @ fit - values).max(axis=0) > MISFIT * peaks
    if (peaks[is_noise] > 1e-10 * peaks.max()).any():
        raise Rejected("rounding leaves the step response uncertain")
    fit[:, is_noise] = 0
    start = linalg.solve_triangular(a, b, lower=True)
    times, deviations = _simulated(a, fit[:-1].T, start, rates, is_discrete)
    finals = (fit[-1] - start @ fit[:-1]).real
    return [Curve(times, own, final, is_discrete) for own, final in zip(deviations.T, finals)]


def _corrected(
    loop: LoopResponses, path: Path, curves: list[Curve]
) -> Iterator[tuple[list[Curve], list[Curve]]]:
    """With the exact delay, ever finer. Each comes with a version that is blurred twice as much."""
    count, span = FIRST_SAMPLES, FIRST_SPAN * loop.delay
    while count < MOST_SAMPLES and loop.fastest_ringing * span / count > 0.3:
        count *= 2
    sizes = np.array([abs(curve.deviations).max() for curve in curves])
    while count <= MOST_SAMPLES:
        frequencies: Floats = np.linspace(2 * np.pi, np.pi * count, count // 2) / span
        step = span / count
        changes = loop.at(path, frequencies) - loop.at(path, frequencies, is_exact=False)
        changes = changes.reshape(len(frequencies), -1).T / (1j * frequencies * step)
        blur = np.exp(-((BLUR * step * frequencies) ** 2) / 2)
        # The last part holds what the blur has moved before the time zero.
        fine, coarse = (
            fft.irfft(np.pad(changes * own, ((0, 0), (1, 0))))[:, : count * 7 // 8]
            for own in (blur, blur**4)
        )
        if (abs(fine[:, count // 2 :]).max(axis=1) > DIED_OUT * sizes).any():
            span *= 2
        else:
            times = step * np.arange(fine.shape[1])
            yield _added(curves, times, fine), _added(curves, times, coarse)
        count *= 2


def _added(curves: list[Curve], times: Floats, changes: Floats) -> list[Curve]:
    every = np.union1d(times, curves[0].times)
    return [
        curve._replace(
            times=every,
            deviations=np.interp(every, *curve[:2]) + np.interp(every, times, own, right=0),
        )
        for curve, own in zip(curves, changes)
    ]


def _is_resolved(level: Level, fine: list[Curve], coarse: list[Curve]) -> bool:
    """A sharp peak may be lost in both versions, but they differ around it."""
    own = level(fine)
    widened = (
        [
            a._replace(deviations=a.deviations + side * abs(a.deviations - b.deviations))
            for a, b in zip(fine, coarse)
        ]
        for side in (-2, 2)
    )
    return abs(level(coarse) - own) <= RESOLVED and max(map(level, widened)) - own <= UNBLURRED


def step_responses(
    loop: LoopResponses, path: Path, level: Level | None = None
) -> list[list[Curve]]:
    """One or two versions, each with a curve for every output and, within that, every input.

    With a delay they are refined until their `level`, a logarithm, is resolved, or as far as they
    can be if they jump. The second version is then a coarser one, and shows the error that is left.
    """
    curves, found = _rational_curves(loop, path), None
    if not loop.delay:
        return [curves]
    for found in _corrected(loop, path, curves):
        if level is None or _is_resolved(level, *found):
            break
    if found is None:
        raise Rejected("the step response rings for too long to be measured with the exact delay")
    return list(found)
