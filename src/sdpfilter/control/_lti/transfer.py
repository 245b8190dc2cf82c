"""A transfer matrix as the user gave it: its coefficients, and what rounding left open in them.

Points and poles are measured from the pole of an integrator: they are s in continuous time and
z - 1 in discrete time. Fast sampling crowds the poles near z = 1, where z itself has few digits.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sdpfilter._arrays import finite_array
from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti import extended
from sdpfilter.control._lti.extended import Complexes, Decimals

ROUNDING = 1e-15  # relative: what a few products of polynomials leave in a coefficient
COPIES = 3  # of perturbed data, whose results show what rounding can change
RESIDUE = 1e-10  # relative, at the fastest pole: what a conversion from states leaves of a zero


@dataclass(frozen=True, eq=False)
class Polynomial:
    """`coefficients` are of the powers of point + `offset`: 1 for a polynomial in z, else 0.

    The first `noisy_head` and the last `noisy_tail` of them may be zeros spoilt by rounding.
    """

    coefficients: Decimals
    offset: float = 0
    noisy_head: int = 0
    noisy_tail: int = 0

    @property
    def degree(self) -> int:
        """-1 for the zero polynomial."""
        return len(self.coefficients) - 1

    @cached_property
    def centred(self) -> Decimals:
        """The coefficients of the powers of the point itself."""
        return extended.shifted(self.coefficients, self.offset)

    @cached_property
    def roots(self) -> Complexes:
        # Roots at z = 0 are delays, and exact as they stand.
        rest = np.trim_zeros(self.coefficients, "b")
        found = extended.roots(extended.shifted(rest, self.offset)) if len(rest) else np.zeros(0)
        return np.append(found, np.full(len(self.coefficients) - len(rest), -self.offset + 0j))

    @cached_property
    def sizes(self) -> Any:
        """What each coefficient's rounding is relative to. A small one may be a difference."""
        sizes = abs(self.coefficients.astype(float))
        if count := len(np.trim_zeros(sizes, "b")):
            with np.errstate(divide="ignore"):
                envelope = np.exp(extended.concave_envelope(np.log(sizes[:count])))
            sizes[:count] = sizes.max() if self.offset else envelope
        return sizes

    @cached_property
    def noise(self) -> Floats:
        """The whole of each coefficient that may be a spoilt zero, and 0 for the others."""
        noise = self.sizes.copy()
        noise[self.noisy_head : len(noise) - self.noisy_tail] = 0
        return noise

    @cached_property
    def _doubles(self) -> tuple[Floats, Floats]:
        return self.centred.astype(float), self.coefficients.astype(float)

    def evaluated(self, points: Complexes) -> tuple[Complexes, Any]:
        """The values and the size of their terms, in the powers in which the terms cancel less."""
        centred, given = self._doubles
        values, terms = np.polyval(centred, points), np.polyval(abs(centred), abs(points))
        if self.offset:
            others = np.polyval(abs(given), abs(points + self.offset))
            values = np.where(others < terms, np.polyval(given, points + self.offset), values)
            terms = np.minimum(others, terms)
        return values, terms

    def __call__(self, points: Complexes) -> Complexes:
        return self.evaluated(points)[0]

    def terms(self, points: Complexes) -> Any:
        """What the rounding of the coefficients is relative to, in the value."""
        return np.polyval(self.sizes, abs(points + self.offset))

    def uncertainty(self, points: Complexes) -> Floats:
        """How far rounding of the coefficients may have moved the value."""
        given, at = abs(self._doubles[1]), abs(points + self.offset)
        # On the unit circle many terms are alike in size, and their errors add as squares.
        terms = np.sqrt(np.polyval(given**2, at**2)) if self.offset else self.terms(points)
        return ROUNDING * terms + np.polyval(self.noise, at)

    def cleaned(self) -> Polynomial:
        """With the spoilt zeros restored."""
        kept = self.coefficients.copy()
        kept[len(kept) - self.noisy_tail :] = extended.lifted(np.zeros(self.noisy_tail))
        return Polynomial(kept[self.noisy_head :], self.offset)

    @extended.precise
    def perturbed(self, random: np.random.Generator) -> Polynomial:
        """As other rounding might have left it."""
        spread = ROUNDING * abs(self.coefficients.astype(float)) + self.noise
        change = extended.lifted(spread * random.standard_normal(len(spread)))
        return Polynomial(self.coefficients + change, self.offset)


@dataclass(frozen=True, eq=False)
class TransferMatrix:
    """Arrays of `Polynomial`, a row per output. Equal denominators are one object."""

    numerators: Any
    denominators: Any
    is_discrete: bool

    @classmethod
    def of(cls, system: Any, name: str) -> TransferMatrix | None:
        """Of a python-control or SciPy transfer function; None for any other system."""
        if all(hasattr(system, letter) for letter in "ABCD"):
            return None
        is_discrete = bool(getattr(system, "dt", 0))
        if hasattr(system, "to_zpk") and hasattr(system, "gain"):
            top, bottom = (
                np.atleast_1d(np.poly(np.asarray(roots) - is_discrete))
                for roots in (system.zeros, system.poles)
            )
            return cls.read([[system.gain * top]], [[bottom]], name, is_discrete, offset=0)
        if not (hasattr(system, "num") and hasattr(system, "den")):
            return None
        numerators, denominators = system.num, system.den
        if hasattr(system, "to_zpk"):  # SciPy's have one input and one denominator
            numerators = [[row] for row in np.atleast_2d(numerators)]
            denominators = [[denominators]] * len(numerators)
        return cls.read(numerators, denominators, name, is_discrete, offset=float(is_discrete))

    @classmethod
    def read(
        cls, numerators: Any, denominators: Any, name: str, is_discrete: bool, offset: float
    ) -> TransferMatrix:
        """From nested lists of coefficients."""
        shape = len(numerators), len(numerators[0])
        tops, bottoms = np.empty(shape, object), np.empty(shape, object)
        seen: dict[bytes, Polynomial] = {}
        for i, j in np.ndindex(shape):
            entry = f"entry [{i}, {j}] of {name}"
            top, bottom = (
                np.trim_zeros(np.atleast_1d(finite_array(table[i][j], entry)), "f")
                for table in (numerators, denominators)
            )
            if not len(bottom):
                raise ValueError(f"{entry} has a zero denominator")
            if len(top) > len(bottom):
                raise ValueError(f"{entry} is improper: it has more zeros than poles")
            bottom = bottom if len(top) else np.ones(1)
            tops[i, j] = Polynomial(extended.lifted(top), offset)
            bottoms[i, j] = seen.setdefault(
                bottom.tobytes(), Polynomial(extended.lifted(bottom), offset)
            )
        matrix = cls(tops, bottoms, is_discrete)
        return matrix._with_noise_marked() if not is_discrete and matrix._is_converted() else matrix

    @property
    def shape(self) -> tuple[int, int]:
        return self.numerators.shape

    @property
    def is_zero(self) -> Any:
        return np.vectorize(lambda top: top.degree < 0, otypes=[bool])(self.numerators)

    @property
    def distinct_denominators(self) -> list[Polynomial]:
        return list(dict.fromkeys(self.denominators.flat))

    def _is_converted(self) -> bool:
        """A conversion from states gives each row, or each column, a common denominator."""
        return self.numerators.size > 1 and any(
            all(len(set(line[~skipped])) <= 1 for line, skipped in zip(lines, zeros))
            for lines, zeros in (
                (self.denominators, self.is_zero),
                (self.denominators.T, self.is_zero.T),
            )
        )

    def _with_noise_marked(self) -> TransferMatrix:
        fastest = max(abs(item.roots).max(initial=0) for item in self.distinct_denominators)
        if not fastest:
            return self
        bottoms = {
            item: replace(item, noisy_tail=_spoilt_zeros(item.coefficients, fastest))
            for item in self.distinct_denominators
        }

        def marked(top: Polynomial) -> Polynomial:
            tail = _spoilt_zeros(top.coefficients, fastest)
            rest = np.trim_zeros(top.coefficients[: len(top.coefficients) - tail], "b")
            return replace(top, noisy_head=_spoilt_zeros(rest[::-1], 1 / fastest), noisy_tail=tail)

        return self._mapped(marked, bottoms.__getitem__)

    def _mapped(self, top: Any, bottom: Any) -> TransferMatrix:
        tops, bottoms = np.frompyfunc(top, 1, 1), np.frompyfunc(bottom, 1, 1)
        return TransferMatrix(tops(self.numerators), bottoms(self.denominators), self.is_discrete)

    def cleaned(self) -> TransferMatrix:
        bottoms = {item: item.cleaned() for item in self.distinct_denominators}
        return self._mapped(Polynomial.cleaned, bottoms.__getitem__)

    @cached_property
    def rounded_copies(self) -> list[TransferMatrix]:
        """This matrix, and then `COPIES` of it as other rounding might have left it."""
        random = np.random.default_rng(0)
        return [self, *(self._perturbed(random) for _ in range(COPIES))]

    def _perturbed(self, random: np.random.Generator) -> TransferMatrix:
        bottoms = {item: item.perturbed(random) for item in self.distinct_denominators}
        return self._mapped(lambda top: top.perturbed(random), bottoms.__getitem__)

    def __getitem__(self, index: Any) -> TransferMatrix:
        return TransferMatrix(self.numerators[index], self.denominators[index], self.is_discrete)

    def values(self, points: Complexes) -> Complexes:
        """A matrix per point."""
        values = np.empty((len(points), *self.shape), complex)
        bottoms = {item: item(points) for item in self.distinct_denominators}
        for i, j in np.ndindex(self.shape):
            values[:, i, j] = self.numerators[i, j](points) / bottoms[self.denominators[i, j]]
        return values

    def response(self, points: Complexes) -> tuple[Complexes, Floats]:
        """The `values`, and how far the coefficients' rounding may have moved each entry."""
        values = self.values(points)
        errors = np.empty(values.shape)
        bottoms = {d: (d(points), d.uncertainty(points)) for d in self.distinct_denominators}
        for i, j in np.ndindex(self.shape):
            top, (bottom, doubt) = self.numerators[i, j], bottoms[self.denominators[i, j]]
            # A denominator that is all rounding could be zero, and the entry then anything.
            least = np.maximum(abs(bottom) - doubt, 1e-30 * doubt)
            errors[:, i, j] = (top.uncertainty(points) + abs(values[:, i, j]) * doubt) / least
        return values, errors

    @cached_property
    @extended.precise
    def feedthrough(self) -> Floats:
        """The value at infinity."""
        values = np.zeros(self.shape)
        for i, j in np.ndindex(self.shape):
            top, bottom = self.numerators[i, j], self.denominators[i, j]
            if top.degree == bottom.degree:
                values[i, j] = top.coefficients[0] / bottom.coefficients[0]
        return values


def _spoilt_zeros(coefficients: Decimals, speed: float) -> int:
    """How many of the last coefficients are negligible at this speed, without being meant.

    A conversion from states leaves such residue where a root at zero should be. A true pair of
    roots at +a and -a differs from it in that their sum vanishes to the last digit.
    """
    terms = abs(coefficients.astype(float)) / speed ** np.arange(len(coefficients))
    for count in range(len(terms) - 1, 0, -1):
        if terms[-count:].max() <= RESIDUE * terms[-count - 1]:
            small = np.array(sorted(extended.roots(coefficients), key=abs)[:count])
            return count if abs(small.sum()) > 1e-14 * abs(small).max() else 0
    return 0
