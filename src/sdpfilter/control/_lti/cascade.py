"""A minimal realisation of a transfer matrix, built one output at a time.

Each output adds a chain of first- and second-order sections, which the inputs and the earlier
states feed. So A is block triangular, and every pole stands on its diagonal exactly. A pole joins
the chain only if the output's response cannot be fitted without it. The fit is relative at every
frequency, which makes it independent of the units and of how far apart the poles lie.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti.extended import Complexes
from sdpfilter.control._lti.shared_poles import Poles, product_over

POINTS_PER_DECADE = 4
REACH = 10  # beyond the slowest and the fastest pole or zero
REWEIGHTINGS = 12
NEGLIGIBLE = (1e-8, 1e-11, 2e-14)  # a coupling's largest share in the response
LEAST_WEIGHT = 1e-7  # a smaller one would be lost in the least-squares solver's own rounding


def speed_range(entries: Any) -> tuple[float, float]:
    """Of the poles and zeros other than the integrators', widened by `REACH`."""
    speeds = abs(np.concatenate([[*item.poles, *item.numerator.roots] for item in entries.flat]))
    speeds = speeds[speeds > 0] if speeds.any() else np.ones(1)
    return speeds.min() / REACH, speeds.max() * REACH


def _sample_points(entries: Any, is_discrete: bool) -> Complexes:
    """Along a ray beside the imaginary axis, around each pole, and beside the unit circle."""
    (low, high), poles = speed_range(entries), _union(entries)
    count = int(POINTS_PER_DECADE * np.log10(high / low)) + poles.total() + 2
    points = [np.geomspace(low, high, count) * np.exp(1.3j)]
    if is_discrete:
        points.append(np.expm1(0.01 + 1j * np.linspace(0.1, 3.1, 2 * poles.total() + 2)))
    for pole, multiplicity in poles.items():
        gap = min((abs(pole - other) for other in poles if other != pole), default=np.inf)
        # Poles that lie close, for their distance from the axis, are seen together from outside.
        radius = max(abs(pole.real), 1e-3 * abs(pole), low * (not pole))
        radius = max(min(radius, gap / 3), abs(pole.real) / 10)
        angles = np.pi * (np.arange(multiplicity + 1) + 0.4) / (multiplicity + 1)
        points.append(pole + radius * np.exp(1j * angles))
    return np.concatenate(points)


def _chain(poles: Poles, slowest: float) -> tuple[Floats, int]:
    """The matrix of sections in series, and the state that ends the last one.

    The slow ones come first. A numerator is then expanded about the slow poles, like a polynomial
    in s, and its terms do not cancel at low frequencies.
    """
    poles = sorted(poles, key=abs)
    sections = [
        [[0, abs(pole)], [-abs(pole), 2 * pole.real]] if pole.imag else [[pole.real]]
        for pole in poles
    ]
    a, first, end = linalg.block_diag(*sections) if poles else np.zeros((0, 0)), 0, -1
    for pole, section in zip(poles, sections):
        if first:
            a[first + len(section) - 1, end] = max(abs(pole), slowest)
        first, end = first + len(section), first
    return a, end


def resolved(a: Floats, right: Any, points: Complexes) -> Complexes:
    """(s I - a)^-1 right at each point, for a lower block triangular a.

    Substitution keeps the relative accuracy of a state that is tiny at this frequency.
    """
    x = np.array(np.broadcast_to(right, (len(points), *np.shape(right)[-2:])), complex)
    s, k = points[:, None], 0
    while k < len(a):
        end = k + 1 + int(k + 1 < len(a) and a[k, k + 1] != 0)
        x[:, k:end] += a[k:end, :k] @ x[:, :k]
        if end == k + 1:
            x[:, k] /= s - a[k, k]
        else:
            (p, q), (r, t) = a[k:end, k:end]
            one, two = x[:, k].copy(), x[:, k + 1].copy()
            determinant = (s - p) * (s - t) - q * r
            x[:, k] = ((s - t) * one + q * two) / determinant
            x[:, k + 1] = (r * one + (s - p) * two) / determinant
        k = end
    return x


class _RowFit:
    """One output as the end of a chain, plus a combination of the `sources`.

    These are the responses of the earlier states and of the inputs themselves. Each of them may
    also feed each state of the chain, and all these couplings are linear unknowns.
    """

    def __init__(
        self, row: Any, sources: Complexes, points: Complexes, slowest: float, poles: Poles
    ) -> None:
        self.chain, self.end = _chain(poles, slowest)
        n, inputs = len(self.chain), len(row)
        paths = np.ones((len(points), n + 1), complex)  # to the output, directly in the last column
        if n:
            paths[:, :n] = resolved(self.chain, np.eye(n), points)[:, self.end]
        self.shape = n + 1, sources.shape[1]
        effects = np.einsum("pk,psj->pjks", paths, sources).reshape(len(points), inputs, -1)
        bottoms = np.transpose([product_over(item.poles, points) for item in row])
        target = np.transpose([item.numerator(points) for item in row]) / bottoms
        sizes = np.transpose([item.numerator.terms(points) for item in row]) / abs(bottoms)
        is_zero = ~sizes.any(axis=0)
        if is_zero.any() and not is_zero.all():
            # A zero entry has no size of its own. It is measured against what could leak into it.
            reach = (abs(effects[:, ~is_zero]) / sizes[:, ~is_zero, None]).max(axis=(0, 1))
            leaks = abs(effects[:, is_zero][..., reach > 0]) / reach[reach > 0]
            sizes[:, is_zero] = leaks.max(axis=2, initial=0)
        weights = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)
        weighted = (effects * weights[..., None]).reshape(-1, effects.shape[2])
        self.norms = np.maximum(abs(weighted).max(axis=0), 1e-300)
        self.matrix = np.vstack([weighted.real, weighted.imag]) / self.norms
        self.target = np.append((target * weights).real, (target * weights).imag)
        self.shares = self._solved(np.ones(len(self.norms)))
        self.misfit = self._misfit(self.shares)

    def _solved(self, weights: Floats) -> Floats:
        shares, used = np.zeros(len(weights)), weights > 0
        if used.any():
            matrix = self.matrix[:, used] * weights[used]
            solution = linalg.lstsq(matrix, self.target, 1e-15, lapack_driver="gelsy")[0]
            shares[used] = weights[used] * solution
        return shares

    def _misfit(self, shares: Floats) -> float:
        return float(abs(self.matrix @ shares - self.target).max())

    def couplings(self) -> Floats:
        """A row per state of the chain and one for the output, with a column per source.

        Many couplings give the same response. Reweighted least squares finds a sparse choice, in
        which terms do not cancel and a path that the user's system lacks is exactly zero.
        """
        shares, allowed = self.shares, max(10 * self.misfit, 1e-13)
        for _ in range(REWEIGHTINGS):
            # The smallest couplings may only fit the rounding. As many go as the fit can spare.
            trials = (
                self._solved(np.maximum(abs(shares), LEAST_WEIGHT) * (abs(shares) > negligible))
                for negligible in NEGLIGIBLE
            )
            before = shares
            shares = next((item for item in trials if self._misfit(item) <= allowed), shares)
            if np.allclose(shares, before, 1e-6, 0):
                break
        return (shares * (abs(shares) > NEGLIGIBLE[-1]) / self.norms).reshape(self.shape)


def _union(entries: Any) -> Counter[complex]:
    union: Counter[complex] = Counter()
    for entry in entries.flat:
        union |= Counter(entry.poles)
    return union


def distinct_poles(entries: Any) -> Poles:
    """Each with its highest multiplicity in any entry. No realisation has fewer."""
    return list(_union(entries).elements())


def _shortest_fit(
    fit: Callable[[Poles], _RowFit],
    own: Counter[complex],
    earlier: Counter[complex],
    tolerance: float,
) -> _RowFit:
    """The fit with the fewest of the row's poles. Only those of earlier rows can be spared."""
    new = [pole for pole in own.elements() if pole not in earlier]
    shared = [pole for pole in own.elements() if pole in earlier]
    if (best := fit(new)).misfit <= tolerance or not shared:
        return best
    best = fit(new + shared)
    for pole in dict.fromkeys(shared):
        while pole in shared and len(shared) > 1:
            fewer = shared.copy()
            fewer.remove(pole)
            if (trial := fit(new + fewer)).misfit > tolerance:
                break
            best, shared = trial, fewer
    return best


def by_rows(entries: Any, is_discrete: bool, tolerance: float) -> tuple[Floats, Floats, Floats]:
    """A, B and C for an array of `Entry`. `tolerance` is the relative misfit that spares a pole."""
    outputs, inputs = entries.shape
    a, b, c = np.zeros((0, 0)), np.zeros((0, inputs)), np.zeros((outputs, 0))
    slowest, owns = REACH * speed_range(entries)[0], [_union(row) for row in entries]
    chains: dict[int, range] = {}  # the states that each finished row added
    # Short rows first: the longer ones are often these, filtered by a weight.
    for i in sorted((i for i in range(outputs) if owns[i]), key=lambda i: owns[i].total()):
        related = [k for k in chains if owns[k] & owns[i]]
        states, n = [state for k in related for state in chains[k]], len(a)
        points = _sample_points(entries[[i, *related]], is_discrete)
        direct = np.broadcast_to(np.eye(inputs), (len(points), inputs, inputs))
        sources = np.concatenate([resolved(a, b, points)[:, states], direct], axis=1)
        fit = partial(_RowFit, entries[i], sources, points, slowest)
        best = _shortest_fit(fit, owns[i], _union(entries[related]), tolerance)
        couplings, added = best.couplings(), len(best.chain)
        a, c = linalg.block_diag(a, best.chain), np.pad(c, ((0, 0), (0, added)))
        a[n:, states], c[i, states] = couplings[:-1, : len(states)], couplings[-1, : len(states)]
        b, c[i, n:] = np.vstack([b, couplings[:-1, len(states) :]]), np.arange(added) == best.end
        chains[i] = range(n, n + added)
    return a, b, c
