"""The linear relaxation of a program on any box, by products of its constraints with the bounds.

On a box, each branched variable is centre + radius * s with s in [-1, 1]. Every monomial in those
s, alone or times one other variable, becomes a column. A constraint stays true when it is
multiplied by 1 + s or 1 - s, and those products tie the columns together (Sherali and Adams). For a
scalar bound they are McCormick's inequalities, and for P >= 0 they say -P <= s P <= P.

With the nonlinear constraints multiplied too, the bound's error is quadratic in the box's width,
although the other variables are never branched on.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.runtime.capacity import require_memory
from sdpfilter.branch_and_bound import _constants
from sdpfilter.branch_and_bound._branching import linear_parts
from sdpfilter.branch_and_bound._polynomials import Cone, Program
from sdpfilter.expressions.terms import Terms

Powers = tuple[int, ...]  # of the branched variables
Monomial = tuple[Powers, int]  # and the symbol of its other factor, or 0


def _divisors(powers: Powers) -> Iterator[Powers]:
    return itertools.product(*(range(power + 1) for power in powers))


def _sum(a: Powers, b: Powers) -> Powers:
    return tuple(map(sum, zip(a, b)))


def _highest(every: Iterable[Powers]) -> list[Powers]:
    """Those that divide no other."""
    found = set(every)
    lower = {(*p[:k], p[k] - 1, *p[k + 1 :]) for p in found for k in range(len(p)) if p[k]}
    return sorted(found - lower)


@functools.cache
def _bound_product(degrees: Powers, uppers: Powers) -> list[tuple[Powers, float]]:
    """The terms of the product of (1 - s)^upper (1 + s)^(degree - upper), at most 1 on the box."""
    factors = [
        np.polynomial.polynomial.polyfromroots([1] * upper + [-1] * (degree - upper))
        * (-1) ** upper
        / 2**degree
        for degree, upper in zip(degrees, uppers)
    ]
    terms = ((p, math.prod(f[k] for f, k in zip(factors, p))) for p in _divisors(degrees))
    return [term for term in terms if term[1]]


class Source:
    """A constraint with each term's monomial split, and the `degrees` it is to be multiplied by."""

    def __init__(self, cone: Cone, branched: Sequence[int]) -> None:
        self.cone, factors = cone, cone.terms.factors
        powers = (factors[:, :, None] == np.array(branched, int)).sum(axis=1)
        others = (factors * ~np.isin(factors, branched)).max(axis=1)
        self.split: list[Monomial] = list(zip(map(tuple, powers.tolist()), others.tolist()))
        self.monomials, self.degrees = set(self.split), {(0,) * len(branched)}
        self.others = {other for _, other in self.monomials if other}
        self.is_mixed = any(other and any(powers) for powers, other in self.monomials)


def _choose_degrees(sources: list[Source], fixed: set[int], is_thorough: bool) -> set[Monomial]:
    """Returns the columns. The first source is the objective, and the last the number -1."""
    count, tied = len(next(iter(sources[0].degrees))), defaultdict[int, set[Powers]](set)
    rows = [source for source in sources[1:-1] if not source.others & fixed]
    for source in sources:
        source.degrees = {(0,) * count}
    for source in rows if is_thorough and any(item.is_mixed for item in sources) else ():
        if source.is_mixed:
            source.degrees |= set(map(tuple, np.eye(count, dtype=int).tolist()))
    while True:
        before = sum(map(len, tied.values()))
        for source in sources:
            for (powers, other), degrees in itertools.product(
                source.monomials, _highest(source.degrees)
            ):
                if (top := _sum(powers, degrees)) not in tied[other]:
                    require_memory(math.prod(p + 1 for p in top) ** 2, "the relaxation", 200)
                    tied[other].update(_divisors(top))
        if sum(map(len, tied.values())) == before:
            break
        for source in rows:
            if not source.is_mixed:
                source.degrees.update(*(tied[other] for other in source.others))
    for source in [*(item for item in rows if not item.others), sources[-1]]:
        source.degrees.update(
            p for p in tied[0] if all(_sum(p, own) in tied[0] for own, _ in source.monomials)
        )
    return {(powers, other) for other, every in tied.items() for powers in every}


def _flops(sources: list[Source], columns: int) -> float:
    """About those of the relaxation's Newton matrix, and of a correction of its multipliers."""
    counts = (sum(math.prod(d + 1 for d in own) for own in _highest(s.degrees)) for s in sources)
    return float(columns) ** 2 * sum(n * s.cone.order**2 for n, s in zip(counts, sources))


class Products:
    """The objective and the rows, as a constant linear map of the sources' `data` on a box.

    Attributes
    ----------
    powers, others
        Per column, its monomial. Column 0 is the number 1.
    orders, starts
        Of the cones, in rising order, and the first row of each. Row 0 is the objective.
    is_hard
        Per cone: whether it is a product of bounds alone, which always has a solution.
    rows, columns, places, weights
        Each adds ``weights * data[places]`` to an entry of the relaxation's matrix.
    data_columns
        Per entry of `data`: the column that it multiplies in its own constraint.
    bounds
        For each row that is a power of one bound: the row, its variable, the power and the side.
    """

    def __init__(self, program: Program, branched: Sequence[int], cones: list[Cone]) -> None:
        cones = cones + [part for cone in cones for part in linear_parts(cone)]
        minus_one = Cone(Terms.constant(np.zeros(1, int), -np.ones(1)))
        sources = [Source(c, branched) for c in (Cone(program.objective), *cones, minus_one)]
        fixed = {int(k) for atom in program.atoms for k in np.append(atom.value, atom.argument)}
        monomials = _choose_degrees(sources, fixed, True)
        if _flops(sources, len(monomials)) > _constants.MOST_FLOPS:
            monomials = _choose_degrees(sources, fixed, False)
        zero = (0,) * len(branched)
        monomials |= {(zero, other) for other in fixed}
        columns = sorted(monomials, key=lambda item: (item[1], sum(item[0]), item[0]))
        self.powers = np.array([powers for powers, _ in columns], int).reshape(len(columns), -1)
        self.others = np.array([other for _, other in columns])
        self._lay_out(sources, self._expand(sources), {m: k for k, m in enumerate(columns)})

    def _expand(self, sources: list[Source]) -> list[dict[tuple[int, Monomial], int]]:
        """Sets up `data`. Returns each source's places in it, by entry and monomial in s."""
        layouts, parts, ends, first = [], [], list[list[int]](), 0
        pairs = dict[tuple[Powers, Powers], int]()
        for source in sources:
            terms, order = source.cone
            layout = dict[tuple[int, Monomial], int]()
            for entry, number, (powers, other) in zip(
                terms.entries.tolist(), terms.coefficients.tolist(), source.split
            ):
                for kept in _divisors(powers):
                    if (key := (entry, (kept, other))) not in layout:
                        layout[key] = len(ends)
                        ends.append([first + k for k in divmod(entry, order)])
                    weight = number * math.prod(map(math.comb, powers, kept))
                    parts.append(
                        (layout[key], pairs.setdefault((powers, kept), len(pairs)), weight)
                    )
            layouts.append(layout)
            first += order
        places, chosen, self._numbers = np.array(parts).T
        self._places, self._pairs, self._ends = (
            places.astype(int),
            chosen.astype(int),
            np.array(ends),
        )
        self._exponents = np.array(list(pairs), int).reshape(len(pairs), 2, -1)
        self._owners = np.repeat(np.arange(len(sources)), [s.cone.order for s in sources])
        self._is_offset = np.zeros(len(ends), bool)
        self._is_offset[[k for (_, (p, o)), k in layouts[0].items() if not (o or any(p))]] = True
        return layouts

    def _lay_out(self, sources: list[Source], layouts: list, columns: dict[Monomial, int]) -> None:
        cones = [
            (source.cone.order, k, degrees, uppers)
            for k, source in enumerate(sources)
            for degrees in _highest(source.degrees)
            for uppers in _divisors(degrees)
        ]
        size = sum(
            len(layouts[k]) * math.prod(d + 1 for d in degrees) for _, k, degrees, _ in cones
        )
        require_memory(
            size + sum(item[0] ** 2 for item in cones) * len(columns) / 8, "the relaxation", 400
        )
        parts, bounds, first, last = [], [], 0, len(sources) - 1
        cones.sort()
        for order, k, degrees, uppers in cones:
            parts += [
                (first + entry, columns[_sum(own, powers), other], place, weight)
                for powers, weight in _bound_product(degrees, uppers)
                for (entry, (own, other)), place in layouts[k].items()
            ]
            if k == last and len(used := np.flatnonzero(degrees)) == 1:
                power, upper = degrees[used[0]], uppers[used[0]]
                bounds += [(first, used[0], power, upper > 0)] * (upper in (0, power))
            first += order**2
        *indices, self.weights = np.array(parts).T
        self.rows, self.columns, self.places = (item.astype(int) for item in indices)
        self.data_columns = np.array([columns[m] for layout in layouts for _, m in layout])
        self.orders = np.array([item[0] for item in cones[1:]])
        self.starts = 1 + np.append(0, np.cumsum(self.orders**2))
        self.is_hard = np.array([item[1] == last for item in cones[1:]])
        self.bounds = np.array(bounds, int).reshape(-1, 4)

    def data(self, centre: Floats, radius: Floats) -> tuple[Floats, Floats, float]:
        """The sources' scaled coefficients on a box, their terms' sizes, and row 0's scale."""
        powers, kept = self._exponents.swapaxes(0, 1)
        terms = self._numbers * (centre ** (powers - kept) * radius**kept).prod(axis=1)[self._pairs]
        data, sizes = np.bincount(self._places, terms), np.bincount(self._places, abs(terms))
        (i, j), seen = self._ends.T, abs(data) * ~self._is_offset
        diagonal, whole = np.zeros(len(self._owners)), np.zeros(len(self._owners))
        np.maximum.at(diagonal, i, seen * (i == j))
        np.maximum.at(whole, self._owners[i], seen)
        scales = np.where(diagonal > 0, diagonal, np.where(whole, whole, 1)[self._owners]) ** 0.5
        factors = 1 / (scales[i] * scales[j])
        return data * factors, sizes * factors, float(scales[0] ** 2)
