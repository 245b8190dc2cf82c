"""Turns all the sums of squares of one problem into plain constraints."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from sdpfilter._core.problem.structure import Floats, Ints
from sdpfilter.expressions.expression import Constraint, Expression
from sdpfilter.expressions.extensions import Composite, Expansion
from sdpfilter.expressions.graph import in_order, leaves_in
from sdpfilter.expressions.leaves import Variable
from sdpfilter.expressions.rewriting import rebuilt
from sdpfilter.expressions.terms import Terms
from sdpfilter.sos._bases import candidates
from sdpfilter.sos._coefficients import Expanded
from sdpfilter.sos._gram import Gram
from sdpfilter.sos._monomials import Family
from sdpfilter.sos._reduction import reduced
from sdpfilter.sos._scaling import logarithms_of_units
from sdpfilter.sos._unknowns import Coefficients

# Starts, in typical sizes: so many times a sum of squared monomials. At zero, V = s = 0 misses
# being a certificate only by its tiny margins, and traps the search. A V well above its multipliers
# has a small level set, on which the linearisation decides.
MULTIPLIER_START, DEFINITE_START = 4, 40


class Space(NamedTuple):
    """Exponents are those of ``x - family.origin - centre``, and then of a matrix's rows."""

    family: Family | None
    centre: tuple[float, ...]


class _Expanding(Composite):
    @staticmethod
    def _expanded(objective: Any, constraints: Sequence[Any]) -> tuple[list[Any], Expansion]:
        plain = list(constraints)
        return plain, GramForms(objective, plain)


@dataclass(frozen=True, eq=False, repr=False)
class SumOfSquares(_Expanding):
    """The constraint on the polynomial with these `coefficients` of the monomials in `support`."""

    space: Space
    support: Ints
    coefficients: Expression
    margin: float = 0.0

    @property
    def order(self) -> int:
        """Of a matrix of polynomials, or 1."""
        return self.support.shape[1] - len(self.space.centre)

    def multipliers(self) -> list[Multiplier]:
        return _multipliers_in([self.coefficients])

    def __repr__(self) -> str:
        return f"SumOfSquares({len(self.support)} terms)"


class Multiplier(Variable, _Expanding):
    """The coefficients of an unknown sum of squares."""

    def __init__(self, space: Space, support: Ints, name: str | None = None) -> None:
        candidates(support, support.shape[1] - len(space.centre))  # refuses one that is too large
        super().__init__(len(support), name=name)
        self.space, self.support = space, support

    def _default(self) -> Floats:
        return MULTIPLIER_START * _is_square(self.support)


def _is_square(exponents: Ints) -> Floats:
    return np.where((exponents % 2).any(axis=1), 0.0, 1.0)


def _definite(item: SumOfSquares, terms: Terms, is_unknown: np.ndarray) -> Ints:
    """The symbols of its squares, if the constraint only keeps an unknown polynomial positive."""
    own = terms.only(is_unknown[terms.factors].any(axis=1))
    is_plain = not own.has_sums and (is_unknown[own.factors].sum(axis=1) == 1).all()
    own = own.only(is_plain & (own.coefficients > 0) & (_is_square(item.support)[own.entries] > 0))
    return (own.factors * is_unknown[own.factors]).max(axis=1)


def _multipliers_in(roots: Sequence[Expression]) -> list[Multiplier]:
    return [leaf for leaf in leaves_in(in_order(roots)) if isinstance(leaf, Multiplier)]


def _symbols(expanded: Expanded) -> tuple[np.ndarray, Floats]:
    """Per symbol: whether it is a real variable's, and its value if it has one."""
    is_unknown, values = np.zeros(expanded.size, bool), np.full(expanded.size, np.nan)
    values[0] = 1
    for leaf in expanded.leaves:
        is_unknown[expanded.symbols_of(leaf)] = leaf._is_unknown and not leaf._is_complex
        if not leaf._is_unknown and leaf._flat is not None:
            values[expanded.symbols_of(leaf)] = leaf._flat
    return is_unknown, values


class Placed(NamedTuple):
    """A sum of squares, and the `places` of its plain constraints."""

    name: str
    constraint: SumOfSquares
    gram: Gram
    places: list[int]


class GramForms(Expansion):
    """Made from the list of the user's constraints, which it turns into the plain ones.

    Attributes
    ----------
    given, implied
        The sums of squares among the user's constraints by their place, and those of the
        multipliers by their token.
    zeros
        By a variable's token: a mask of its entries that must be zero.
    guessed
        By a variable's token: the sizes of its entries that the indeterminates' units suggest.
    """

    guessed: Mapping[int, Floats] = MappingProxyType({})  # an earlier release pickled none

    def __init__(self, objective: Expression, constraints: list[Any]) -> None:
        self.starts = dict[int, Floats]()
        self.count, self.zeros = len(constraints), dict[int, np.ndarray]()
        given = {k: item for k, item in enumerate(constraints) if isinstance(item, SumOfSquares)}
        roots = [objective, *(c.expression for c in constraints if isinstance(c, Constraint))]
        implied = _implied(list(given.values()), roots)
        every = [*given.values(), *implied.values()]
        names = [f"constraints[{k}]" for k in given]
        names += [f"the multiplier {item.coefficients!r}" for item in implied.values()]
        placed, pins = list[Placed](), list[Constraint]()
        own_places = iter(given)
        for name, item, gram in zip(names, every, self._grams(every, pins)):
            first, *others = gram.constraints(item.margin)
            if (place := next(own_places, None)) is None:
                place = len(constraints)
                constraints.append(first)
            constraints[place] = first
            places = [place, *range(len(constraints), len(constraints) + len(others))]
            constraints += others
            placed.append(Placed(name, item, gram, places))
        constraints += pins
        self.given, self.implied = (
            dict(zip(given, placed)),
            dict(zip(implied, placed[len(given) :])),
        )
        roots = [objective, *(item.expression for item in constraints)]
        if not any(node._is_unknown for node in in_order(roots)):
            constraints.append(Variable() == 0)  # the Gram matrices are known, and only checked

    def _grams(self, every: list[SumOfSquares], pins: list[Constraint]) -> list[Gram]:
        """Adds to `pins` the equations that hold variables at zero."""
        roots = [item.coefficients for item in every]
        expanded = Expanded.of(roots)
        is_unknown, values = _symbols(expanded)
        forms = [(item.support, terms, item.order) for item, terms in zip(every, expanded.terms)]
        left, is_zero = reduced(forms, is_unknown)
        is_definite = np.zeros(expanded.size, bool)
        for item, own in zip(every, left):
            is_definite[_definite(item, own.terms, is_unknown)] = True
        for leaf in expanded.leaves:
            span = expanded.symbols_of(leaf)
            if isinstance(leaf, Coefficients) and is_definite[span].any():
                self.starts[leaf._token] = DEFINITE_START * is_definite[span]
            if (mask := is_zero[span]).any():
                self.zeros[leaf._token] = leaf._array(1.0 * mask) > 0
                pins.append(leaf._gather(leaf._sources.entries[mask]) == 0)

        def masked(_: int, node: Any, args: list[Any]) -> Any:
            mask = self.zeros.get(getattr(node, "_token", 0))
            return None if mask is None else node * ~mask

        copies = rebuilt(in_order(roots), masked) if self.zeros else {}
        units, logs = logarithms_of_units(
            [(c.space, len(c.space.centre), c.support, own.terms) for c, own in zip(every, left)],
            values,
        )
        self.guessed = {
            leaf._token: 2 ** logs[expanded.symbols_of(leaf)]
            for leaf in expanded.leaves
            if leaf._is_unknown
        }
        return [
            Gram(copies.get(id(root), root), item.support, own, columns)
            for root, item, own, columns in zip(roots, every, left, units)
        ]

    def sizes(self, variables: Sequence[Variable]) -> Floats:
        return np.concatenate([self.guessed.get(v._token, np.ones(v._count)) for v in variables])

    def default(self, variable: Variable) -> Floats:
        start = self.starts.get(variable._token, variable._default())
        is_zero = self.zeros.get(variable._token)
        return 1.0 * (
            start if is_zero is None else start * ~is_zero.ravel()[variable._sources.entries]
        )

    def name(self, place: int) -> str:
        every = (*self.given.values(), *self.implied.values())
        other = super().name(place) if place < self.count else "a term that must be zero"
        return next((item.name for item in every if place in item.places), other)

    def multipliers(self, plain: list[Any]) -> list[Any]:
        found = plain[: self.count]
        for place, item in self.given.items():
            found[place] = item.gram.moments([plain[k] for k in item.places])
        return found


def _implied(given: list[SumOfSquares], roots: list[Expression]) -> dict[int, SumOfSquares]:
    """The multipliers' own constraints. Each has the largest margin of any that it stands in."""
    margins = dict[int, float]()
    for item in given:
        for leaf in item.multipliers() if item.margin else ():
            margins[leaf._token] = max(margins.get(leaf._token, 0), item.margin)
    return {
        leaf._token: SumOfSquares(leaf.space, leaf.support, leaf, margins.get(leaf._token, 0))
        for leaf in _multipliers_in([*roots, *(item.coefficients for item in given)])
    }
